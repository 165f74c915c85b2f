"""Several faults in one row: the most probable set, its equivalents, and each fault's share.

Each place offers an ordinary fault and, where the residual could need one, a gross fault. A set
costs ``min |r - F b|² + |b|² + sum(cost)``, which is minus twice the log of its posterior.
"""

import math
import time
from dataclasses import dataclass
from functools import cache
from itertools import combinations, islice

import numpy as np

from gedopt.faults._snapshot.posterior import SHARES
from gedopt_solvers.report import SolveReport, make_report

# Beyond this many sets HiGHS searches instead.
MOST_SETS = 600_000
# A place outside the likeliest explanation is listed from this probability on.
WORTH_LISTING = 0.1
_MOST_EQUIVALENTS, _MOST_TRIED = 20, 2000


@dataclass(frozen=True)
class FaultSet:
    """The chosen places with their sizes, and per place the probability and expected size.

    `rivals` gives the size and sigma of other likely places, and `alike` maps those that cannot
    be told from a chosen place to that place.
    """

    places: np.ndarray
    size: np.ndarray
    sigma: np.ndarray
    statistic: float
    probability: np.ndarray
    expected: np.ndarray
    rivals: dict[int, tuple[float, float]]
    alike: dict[int, int]
    equivalents: list[tuple[int, ...]]
    report: SolveReport


@dataclass(frozen=True)
class Candidates:
    """Possible faults: each has a place, a prior standard deviation, a signature and a cost."""

    place: np.ndarray
    scale: np.ndarray
    signatures: np.ndarray
    residual: np.ndarray
    cost: np.ndarray

    def solve(self, sets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the objective, and the sizes in units of `scale`, of sets of one length."""
        length = sets.shape[1]
        gram, pull = self.signatures.T @ self.signatures, self.residual @ self.signatures
        gram[np.diag_indices_from(gram)] = np.diag(gram) * (1 + 1e-14) + 1
        rows = np.ascontiguousarray(sets.T)
        # Gaussian elimination on all the sets at once.
        matrix = [[gram[rows[i], rows[j]] for j in range(i + 1)] for i in range(length)]
        sizes = pull[rows]
        objective = self.residual @ self.residual + self.cost[rows].sum(axis=0)
        for k in range(length):
            objective -= sizes[k] ** 2 / matrix[k][k]
            for i in range(k + 1, length):
                factor = matrix[i][k] / matrix[k][k]
                sizes[i] -= factor * sizes[k]
                for j in range(k + 1, i + 1):
                    matrix[i][j] -= factor * matrix[j][k]
        for k in reversed(range(length)):
            sizes[k] -= sum(matrix[i][k] * sizes[i] for i in range(k + 1, length))
            sizes[k] /= matrix[k][k]
        return objective, sizes.T

    def sizes(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """Return one set's sizes, their standard deviations, and the squared misfit left."""
        columns, scale = self.signatures[:, chosen], self.scale[chosen]
        inverse = np.linalg.inv(np.linalg.qr(np.vstack([columns, np.eye(len(chosen))]), mode="r"))
        size = inverse @ (self.residual @ columns @ inverse)
        misfit = float(np.sum((self.residual - columns @ size) ** 2))
        return size * scale, np.linalg.norm(inverse, axis=1) * scale, misfit


def candidates(
    signatures: np.ndarray,
    residual: np.ndarray,
    odds: np.ndarray,
    ordinary: np.ndarray,
    whole: np.ndarray,
) -> Candidates:
    """List the faults of a whitened row; `ordinary` and `whole` are prior standard deviations."""
    weight = np.sum(signatures**2, axis=0)
    live = np.flatnonzero((weight > 0) & (odds > 0))
    alone = np.abs(residual @ signatures[:, live]) / weight[live]
    wild = np.maximum(whole[live], alone)
    gross = (alone > 2 * ordinary[live]) & (alone**2 * weight[live] > 9)
    place = np.concatenate([live, live[gross]])
    scale = np.concatenate([ordinary[live], wild[gross]])
    share = np.concatenate(
        [np.full(len(live), sum(SHARES[:2])), (sum(SHARES[2:]) * whole[live] / wild)[gross]]
    )
    cost = np.log1p(scale**2 * weight[place]) - 2 * np.log(odds[place] * share)
    return Candidates(place, scale, signatures[:, place] * scale, residual, cost.clip(0))


def most_probable_set(
    found: Candidates, places: int, most: int, solver: str, time_limit: float
) -> FaultSet:
    """Find the best set of at most `most` faults, by listing them all or with HiGHS."""
    start, number = time.perf_counter(), len(found.cost)
    best, ceiling, sets = _descend(found, most)
    # A set whose price alone passes the ceiling by this much has no probability to speak of.
    most = min(most, int(np.searchsorted(np.cumsum(np.sort(found.cost)), ceiling + 20)))
    if solver == "auto" and sum(math.comb(number, k + 1) for k in range(most)) <= MOST_SETS:
        sets = [_all_sets(number, length) for length in range(most + 1)]
        solved = [found.solve(group) for group in sets]
        best, objective = _lowest(sets, solved)
        report = make_report(
            "optimal", objective, objective, time.perf_counter() - start, "listing"
        )
    else:
        best, report = _on_highs(found, most, best, ceiling, time_limit)
        sets = _neighbours(best, number, most)
        solved = [found.solve(group) for group in sets]
    probability, expected = _marginals(found, places, sets, solved)
    best = best[np.argsort(found.place[best])]
    size, sigma, statistic = found.sizes(best)
    unit = found.signatures / np.linalg.norm(found.signatures, axis=0)
    pairs = np.argwhere(np.abs(unit.T @ unit[:, best]) > 1 - 1e-12)
    chosen = found.place[best].tolist()
    alike = {int(found.place[one]): chosen[k] for one, k in pairs if found.place[one] not in chosen}
    rivals = {}
    for place in {*alike, *np.flatnonzero(probability >= WORTH_LISTING).tolist()} - {*chosen}:
        near = _neighbours(best, number, max(most, 1))
        near = [group[(found.place[group] == place).any(axis=1)] for group in near]
        other = _lowest(near, [found.solve(group) for group in near])[0]
        sizes, sigmas, _ = found.sizes(other)
        position = found.place[other].tolist().index(place)
        rivals[place] = (sizes[position], sigmas[position])
    equivalents = _equivalents(found, best)
    return FaultSet(
        found.place[best],
        size,
        sigma,
        statistic,
        probability,
        expected,
        rivals,
        alike,
        equivalents,
        report,
    )


def _marginals(
    found: Candidates,
    places: int,
    sets: list[np.ndarray],
    solved: list[tuple[np.ndarray, np.ndarray]],
) -> tuple[np.ndarray, np.ndarray]:
    """Return each place's probability and expected size over the `sets`."""
    probability, expected, total = np.zeros(places), np.zeros(places), 0.0
    lowest = _lowest(sets, solved)[1]
    for group, (objectives, sizes) in zip(sets, solved, strict=True):
        matters = objectives < lowest + 40
        weight, faults = np.exp((lowest - objectives[matters]) / 2), group[matters]
        # The ordinary and the gross fault of one place are alternatives, not a pair.
        weight *= np.all(np.diff(np.sort(found.place[faults], axis=1), axis=1) > 0, axis=1)
        total += weight.sum()
        amounts = weight[:, None] * sizes[matters] * found.scale[faults]
        np.add.at(probability, found.place[faults], weight[:, None])
        np.add.at(expected, found.place[faults], amounts)
    return probability / (total or 1), expected / (total or 1)


@cache
def _all_sets(number: int, length: int) -> np.ndarray:
    if not length:
        return np.zeros((1, 0), dtype=np.int16)
    shorter = _all_sets(number, length - 1)
    rows, last = np.nonzero(shorter.max(axis=1, initial=-1)[:, None] < np.arange(number))
    return np.column_stack([shorter[rows], last.astype(np.int16)])


def _lowest(
    sets: list[np.ndarray], solved: list[tuple[np.ndarray, np.ndarray]]
) -> tuple[np.ndarray, float]:
    pairs = [(group, part[0]) for group, part in zip(sets, solved, strict=True) if len(group)]
    group, objective = min(pairs, key=lambda pair: pair[1].min())
    return group[objective.argmin()].astype(int), float(objective.min())


def _neighbours(chosen: np.ndarray, number: int, most: int) -> list[np.ndarray]:
    """Return the sets within one addition, removal or swap of `chosen`, by length."""
    members = chosen.tolist()
    bases = [members, *(members[:k] + members[k + 1 :] for k in range(len(members)))]
    near = {tuple(sorted(base)) for base in bases}
    near |= {tuple(sorted({*base, extra})) for base in bases for extra in range(number)}
    groups = ([one for one in sorted(near) if len(one) == length] for length in range(most + 1))
    return [np.array(group, dtype=int) for group in groups if group]


def _descend(found: Candidates, most: int) -> tuple[np.ndarray, float, list[np.ndarray]]:
    """Return a set that no neighbour beats, whose objective bounds the search."""
    best, objective = np.zeros(0, dtype=int), math.inf
    while True:
        sets = _neighbours(best, len(found.cost), most)
        better, lower = _lowest(sets, [found.solve(group) for group in sets])
        if lower >= objective - 1e-9:
            return best, objective, sets
        best, objective = better, lower


def _on_highs(
    found: Candidates, most: int, known: np.ndarray, ceiling: float, time_limit: float
) -> tuple[np.ndarray, SolveReport]:
    from gedopt_models.fault_set import fault_set_model
    from gedopt_solvers.highs import solve

    model = fault_set_model(found.signatures, found.residual, found.cost, most, ceiling)
    for fault, chosen in model.chosen.items():
        chosen.set_value(int(fault in known))
    report = solve(model, time_limit, warm_start=True)
    best = np.array([fault for fault, one in model.chosen.items() if one.value > 0.5], dtype=int)
    objective = float(found.solve(best[None])[0][0])
    if objective > ceiling:
        best, objective = known, ceiling
    proven = report.status == "optimal" and objective <= report.objective * (1 + 1e-6) + 1e-6
    bound = objective if proven else min(report.bound, objective)
    status = "optimal" if proven else "feasible"
    return best, make_report(status, objective, bound, report.seconds, "highs")  # type: ignore[arg-type]


def _equivalents(found: Candidates, best: np.ndarray) -> list[tuple[int, ...]]:
    """Return the other sets of places that span the same residuals, and so fit as well."""
    if not len(best):
        return []
    unit = found.signatures / np.linalg.norm(found.signatures, axis=0)
    basis = np.linalg.qr(unit[:, best])[0]
    inside = np.flatnonzero(np.linalg.norm(unit - basis @ (basis.T @ unit), axis=0) < 1e-7)
    inside = inside[np.unique(found.place[inside], return_index=True)[1]]
    own, spanned = tuple(found.place[best].tolist()), basis.T @ unit
    sets = np.array(list(islice(combinations(inside, len(best)), _MOST_TRIED)), dtype=int)
    sets = sets.reshape(-1, len(best))
    sets = sets[np.abs(np.linalg.det(spanned.T[sets])) > 1e-9]
    ranked = (tuple(one) for one in found.place[sets[np.argsort(found.solve(sets)[0])]].tolist())
    return [one for one in ranked if one != own][:_MOST_EQUIVALENTS]
