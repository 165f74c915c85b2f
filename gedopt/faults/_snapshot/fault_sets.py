"""Several faults in one row: the most probable set, its equivalents, and each fault's share.

Each place offers an ordinary fault and, where the residual could need one, a gross fault. A set
costs ``min |r - F b|² + |b|² + sum(cost)``, which is minus twice the log of its posterior.
"""

import math
import time
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from gedopt.estimation import RIVAL, equivalent_sets, look_alikes
from gedopt.faults._snapshot.posterior import SHARES
from gedopt_solvers.report import SolveReport, make_report

# Beyond this many sets HiGHS searches instead.
MOST_SETS = 600_000
# A place outside the likeliest explanation is listed from this probability on.
WORTH_LISTING = 0.1
_MOST_EQUIVALENTS = 20
# A set whose objective is this far above the best has no probability to speak of.
_HOPELESS = 20
# A gross fault is offered where the ordinary one would need this many prior standard deviations,
# and is this many standard errors from nothing.
_GROSS, _SIGNIFICANT = 2, 3


@dataclass(frozen=True)
class FaultSet:
    """The chosen places with their sizes, and per place the probability and expected size.

    `rivals` gives the size and sigma of other likely places, and `alike` maps those that cannot
    be told from a chosen place, alone or as part of a set that fits as well, to that place.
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
class FaultCandidates:
    """Possible faults: each has a place, a prior standard deviation, a signature and a cost."""

    place: np.ndarray
    scale: np.ndarray
    signatures: np.ndarray
    residual: np.ndarray
    cost: np.ndarray

    @cached_property
    def _normal_equations(self) -> tuple[np.ndarray, np.ndarray]:
        gram = self.signatures.T @ self.signatures
        gram[np.diag_indices_from(gram)] = np.diag(gram) * (1 + 1e-14) + 1
        return gram, self.residual @ self.signatures

    def solve(self, sets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the objective, and the sizes in units of `scale`, of sets of one length."""
        length, (gram, pull) = sets.shape[1], self._normal_equations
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
) -> FaultCandidates:
    """List the faults of a whitened row; `ordinary` and `whole` are prior standard deviations."""
    weight = np.sum(signatures**2, axis=0)
    live = np.flatnonzero((weight > 0) & (odds > 0))
    alone = np.abs(residual @ signatures[:, live]) / weight[live]
    wild = np.maximum(whole[live], alone)
    gross = (alone > _GROSS * ordinary[live]) & (alone**2 * weight[live] > _SIGNIFICANT**2)
    place = np.concatenate([live, live[gross]])
    scale = np.concatenate([ordinary[live], wild[gross]])
    share = np.concatenate(
        [np.full(len(live), sum(SHARES[:2])), (sum(SHARES[2:]) * whole[live] / wild)[gross]]
    )
    cost = np.log1p(scale**2 * weight[place]) - 2 * np.log(odds[place] * share)
    return FaultCandidates(place, scale, signatures[:, place] * scale, residual, cost.clip(0))


def most_probable_set(
    options: FaultCandidates, places: int, most: int, solver: str, time_limit: float
) -> FaultSet:
    """Find the best set of at most `most` faults, by listing them all or with HiGHS."""
    start, number = time.perf_counter(), len(options.cost)
    best, ceiling, sets = _descend(options, most)
    most = min(most, int(np.searchsorted(np.cumsum(np.sort(options.cost)), ceiling + _HOPELESS)))
    if solver == "auto" and sum(math.comb(number, k + 1) for k in range(most)) <= MOST_SETS:
        sets = [_all_sets(number, length) for length in range(most + 1)]
        solved = [options.solve(group) for group in sets]
        best, objective = _lowest(sets, solved)
        report = make_report(
            "optimal", objective, objective, time.perf_counter() - start, "listing"
        )
    else:
        best, report = _on_highs(options, most, best, ceiling, time_limit)
        sets = _neighbours(best, number, most)
        solved = [options.solve(group) for group in sets]
    probability, expected = _marginals(options, places, sets, solved)
    best = best[np.argsort(options.place[best])]
    size, sigma, statistic = options.sizes(best)
    tied = _tied_sets(options, best, sets, solved)
    alike = _stand_ins(options, best, tied)
    chosen, rivals = options.place[best].tolist(), {}
    for place in {*alike, *np.flatnonzero(probability >= WORTH_LISTING).tolist()} - {*chosen}:
        holds = [(options.place[group] == place).any(axis=1) for group in sets]
        other = _lowest(
            [group[own] for group, own in zip(sets, holds, strict=True)],
            [(part[0][own], part[1][own]) for part, own in zip(solved, holds, strict=True)],
        )[0]
        sizes, sigmas, _ = options.sizes(other)
        position = options.place[other].tolist().index(place)
        rivals[place] = (sizes[position], sigmas[position])
    equivalents = _equivalents(options, best, tied)
    return FaultSet(
        options.place[best],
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
    options: FaultCandidates,
    places: int,
    sets: list[np.ndarray],
    solved: list[tuple[np.ndarray, np.ndarray]],
) -> tuple[np.ndarray, np.ndarray]:
    """Return each place's probability and expected size over the `sets`."""
    probability, expected, total = np.zeros(places), np.zeros(places), 0.0
    lowest = _lowest(sets, solved)[1]
    for group, (objectives, sizes) in zip(sets, solved, strict=True):
        matters = objectives < lowest + 2 * _HOPELESS
        weight, faults = np.exp((lowest - objectives[matters]) / 2), group[matters]
        # The ordinary and the gross fault of one place are alternatives, not a pair.
        weight *= np.all(np.diff(np.sort(options.place[faults], axis=1), axis=1) > 0, axis=1)
        total += weight.sum()
        amounts = weight[:, None] * sizes[matters] * options.scale[faults]
        np.add.at(probability, options.place[faults], weight[:, None])
        np.add.at(expected, options.place[faults], amounts)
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
    others = np.setdiff1d(np.arange(number), chosen)

    def grown(base: np.ndarray) -> np.ndarray:
        return np.column_stack([np.tile(base, (len(others), 1)), others])

    fewer = [np.delete(chosen, position) for position in range(len(chosen))]
    same = np.vstack([chosen[None], *map(grown, fewer)])
    groups = [np.array(fewer, dtype=int), same, grown(chosen)]
    return [group for group in groups if len(group) and group.shape[1] <= most]


def _descend(options: FaultCandidates, most: int) -> tuple[np.ndarray, float, list[np.ndarray]]:
    """Return a set that no neighbour beats, whose objective bounds the search."""
    best, objective = np.zeros(0, dtype=int), math.inf
    while True:
        sets = _neighbours(best, len(options.cost), most)
        better, lower = _lowest(sets, [options.solve(group) for group in sets])
        if lower >= objective - 1e-9:
            return best, objective, sets
        best, objective = better, lower


def _on_highs(
    options: FaultCandidates, most: int, known: np.ndarray, ceiling: float, time_limit: float
) -> tuple[np.ndarray, SolveReport]:
    from gedopt_models.fault_set import fault_set_model
    from gedopt_solvers.highs import solve

    model = fault_set_model(options.signatures, options.residual, options.cost, most, ceiling)
    for fault, chosen in model.chosen.items():
        chosen.set_value(int(fault in known))
    report = solve(model, time_limit, warm_start=True)
    best = np.array([fault for fault, one in model.chosen.items() if one.value > 0.5], dtype=int)
    objective = float(options.solve(best[None])[0][0])
    if objective > ceiling:
        best, objective = known, ceiling
    proven = report.status == "optimal" and objective <= report.objective * (1 + 1e-6) + 1e-6
    bound = objective if proven else min(report.bound, objective)
    status = "optimal" if proven else "feasible"
    return best, make_report(status, objective, bound, report.seconds, "highs")  # type: ignore[arg-type]


def _tied_sets(
    options: FaultCandidates,
    best: np.ndarray,
    sets: list[np.ndarray],
    solved: list[tuple[np.ndarray, np.ndarray]],
) -> list[np.ndarray]:
    """Return the likely sets of the same length that fit the row as well as the `best`."""
    group, objective = next(
        (group, part[0])
        for group, part in zip(sets, solved, strict=True)
        if group.shape[1] == len(best)
    )
    likely = np.flatnonzero(objective < objective.min() - 2 * math.log(WORTH_LISTING))
    ranked: np.ndarray = group[likely[np.argsort(objective[likely])][:_MOST_EQUIVALENTS]].astype(
        int
    )
    limit = options.sizes(best)[2] + RIVAL
    distinct = (one for one in ranked if len(set(options.place[one])) == len(one))
    return [one for one in distinct if options.sizes(one)[2] <= limit]


def _stand_ins(
    options: FaultCandidates, best: np.ndarray, tied: list[np.ndarray]
) -> dict[int, int]:
    """Map each place that the row cannot tell from one of the `best` to that one's place."""
    chosen = options.place[best].tolist()
    stand_ins: dict[int, int] = {}
    probes = np.random.default_rng(0).standard_normal((2, len(options.residual)))
    labels = look_alikes(probes @ options.signatures / np.linalg.norm(options.signatures, axis=0))
    for member, place in zip(best, chosen, strict=True):
        stand_ins |= dict.fromkeys(options.place[labels == labels[member]].tolist(), place)
    for other in (options.place[one].tolist() for one in tied):
        new, gone = sorted({*other} - {*chosen}), sorted({*chosen} - {*other})
        stand_ins = dict(zip(new, gone, strict=True)) | stand_ins
    return {place: member for place, member in stand_ins.items() if place not in chosen}


def _equivalents(
    options: FaultCandidates, best: np.ndarray, tied: list[np.ndarray]
) -> list[tuple[int, ...]]:
    """Return the other sets of places that fit as well, in this row or in any."""
    if not len(best):
        return []
    places, first = np.unique(options.place, return_index=True)
    chosen = np.searchsorted(places, options.place[best])
    sets = np.vstack([first[equivalent_sets(options.signatures[:, first], chosen)], *tied])
    ranked = np.sort(options.place[sets[np.argsort(options.solve(sets)[0])]], axis=1).tolist()
    own = tuple(options.place[best].tolist())
    return [one for one in dict.fromkeys(map(tuple, ranked)) if one != own][:_MOST_EQUIVALENTS]
