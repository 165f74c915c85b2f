"""Serial elimination: which meters to distrust in each row, and by how much."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gedopt.estimation import (
    FEASIBLE,
    INFEASIBLE,
    Estimate,
    Fit,
    System,
    corrected_p_value,
    critical_value,
    distinct_tests,
    estimate,
    fit,
    global_p_value,
    only_periods,
    resting_on_bounds,
    standardised,
)

# A rival at least half as likely as the best explanation is named with it.
RIVAL = 2 * np.log(2)
# In a large plant one bad meter drowns in the global test, so a meter that fails its own test
# at this share of alpha raises the alarm too.
STAND_OUT = 1e-3
_MOST_SUSPECTS = 100
_TANK_ROUNDS = 8


@dataclass(frozen=True)
class Suspects:
    """One entry per suspect meter and row; groups count from 1 within a row."""

    row: np.ndarray
    group: np.ndarray
    meter: np.ndarray
    bias: np.ndarray
    sigma: np.ndarray
    p_value: np.ndarray

    def clear(self) -> np.ndarray:
        """Mark the suspects that are alone in their group."""
        key = self.row * (_MOST_SUSPECTS + 1) + self.group
        _, label, counts = np.unique(key, return_inverse=True, return_counts=True)
        return counts[label] == 1


@dataclass(frozen=True)
class _Evidence:
    """The measurement test of some rows: arrays over (rows, meters), and the tests per row."""

    z: np.ndarray
    information: np.ndarray
    tests: np.ndarray

    @classmethod
    def of(cls, system: System, result: Fit) -> "_Evidence":
        z, information = (
            system.by_period(array).take(system.meter, axis=1)
            for array in (standardised(result), result.information)
        )
        return cls(np.nan_to_num(z), information, distinct_tests(z))

    def take(self, rows: np.ndarray) -> "_Evidence":
        return _Evidence(self.z[rows], self.information[rows], self.tests[rows])

    def worst(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each row's worst meter, its squared statistic, and its p-value."""
        meter = np.abs(self.z).argmax(axis=1)
        z = self.z[np.arange(len(meter)), meter]
        return meter, z**2, corrected_p_value(z, self.tests)

    def rivals(self, rows: np.ndarray, meter: np.ndarray, group: int) -> list[np.ndarray]:
        """List each row's `meter` with those that explain its residuals about as well."""
        square = self.z**2
        own = square[np.arange(len(meter)), meter][:, None]
        where, meters = np.nonzero((square >= own * (1 - 1e-6) - RIVAL) & (square > own / 2))
        z, sigma = self.z[where, meters], self.information[where, meters] ** -0.5
        p_value = corrected_p_value(z, self.tests[where])
        return [rows[where], np.full(len(z), group), meters, z * sigma, sigma, p_value]


def find_suspects(system: System, found: Estimate, alpha: float) -> Suspects:
    """Set the worst meter aside until the rest of each row passes."""
    search = _over_time if system.plant.tanks else _row_by_row
    empty = [np.zeros(0, kind) for kind in (int, int, int, float, float, float)]
    parts = zip(empty, *search(system, found, alpha), strict=True)
    return _numbered(Suspects(*map(np.concatenate, parts)))


def _may_fail(
    statistic: np.ndarray, dof: np.ndarray, alpha: float
) -> tuple[np.ndarray, np.ndarray]:
    """Mark rows that fail the global test, and those in which a meter might stand out."""
    fails = global_p_value(statistic, dof) < alpha
    return fails, fails | ((statistic > critical_value(alpha * STAND_OUT, 1) ** 2) & (dof > 0))


def _without(system: System, found: Estimate, rows: np.ndarray, meters: np.ndarray) -> Fit:
    """Fit some rows again with their `meters` set aside; -1 stands for none."""
    s = found.s[rows]
    where, order = np.nonzero(meters >= 0)
    s[where, system.meter[meters[where, order]]] = np.inf
    tangent = fit(found.linear.take(rows), found.y[rows], s)
    if not system.plant.is_linear:
        # A gross error also distorts the tangent, which serves only if nothing better converges.
        again = estimate(system, found.y[rows], s)
        solved = again.status <= FEASIBLE
        for own, better in zip(tangent.arrays(), again.fit.arrays(), strict=True):
            own[solved] = better[solved]
    return tangent


def _row_by_row(system: System, found: Estimate, alpha: float) -> list[list[np.ndarray]]:
    without = partial(_without, system, found)
    fails, open_ = _may_fail(found.fit.statistic[:, 0], found.fit.dof[:, 0], alpha)
    rows = np.flatnonzero(open_ & (found.status != INFEASIBLE))
    result, fails = found.fit.take(rows), fails[rows]
    picks = np.zeros((len(found.y), 0), int)
    first: tuple[np.ndarray, _Evidence] | None = None
    while len(rows) and picks.shape[1] < _MOST_SUSPECTS:
        evidence = _Evidence.of(system, result)
        first = first or (rows, evidence)
        meter, square, p_value = evidence.worst()
        named = p_value < np.where(fails, alpha, alpha * STAND_OUT)
        picks = np.column_stack([picks, np.full(len(picks), -1)])
        # A row with no answer gets a suspect only if it has one without that meter.
        if len(
            lost := np.flatnonzero(named & (found.status[rows] > FEASIBLE) & (first[0] is rows))
        ):
            s = found.s[rows[lost]]
            s[np.arange(len(lost)), system.meter[meter[lost]]] = np.inf
            named[lost] = estimate(system, found.y[rows[lost]], s).status <= FEASIBLE
        picks[rows[named], -1] = meter[named]
        # Setting a meter aside lowers the statistic by its own square, so few rows need a refit.
        fails, open_ = _may_fail(result.statistic[:, 0] - square, result.dof[:, 0] - 1, alpha)
        rows, fails = rows[named & open_], fails[named & open_]
        if len(rows):
            result = without(rows, picks[rows])
    counts = (picks >= 0).sum(axis=1)
    beyond = _beyond_bounds(system, found, counts == 0, alpha)
    if first is None:
        return beyond
    alone = counts[first[0]] == 1
    parts = [first[1].take(alone).rivals(first[0][alone], picks[first[0][alone], 0], 0)]
    # With several suspects, each is judged again with all the others set aside.
    rows = np.flatnonzero(counts > 1)
    while len(rows):
        own, judged = picks[rows], []
        weakness = np.zeros(own.shape)
        for order in np.flatnonzero((own >= 0).any(axis=0)).tolist():
            where = np.flatnonzero(own[:, order] >= 0)
            evidence = _Evidence.of(system, without(rows[where], np.delete(own[where], order, 1)))
            z = evidence.z[np.arange(len(where)), own[where, order]]
            weakness[where, order] = corrected_p_value(z, evidence.tests)
            judged.append((order, where, evidence))
        again = weakness.max(axis=1) >= alpha
        for order, where, evidence in judged:
            kept = ~again[where]
            parts.append(
                evidence.take(kept).rivals(rows[where[kept]], own[where[kept], order], order)
            )
        picks[rows[again], weakness[again].argmax(axis=1)] = -1
        rows = rows[again]
    for part in [] if system.plant.is_linear else (part for part in parts if len(part[0])):
        rows, group, meter = part[:3]
        own = picks[rows]
        own[np.arange(len(rows)), group] = meter
        result, cells = without(rows, own), (np.arange(len(rows)), system.meter[meter])
        sigma = np.sqrt(found.s[rows][cells] ** 2 + result.variance[cells])
        part[3] = np.where(sigma < np.inf, found.y[rows][cells] - result.values[cells], part[3])
        part[4] = np.where(sigma < np.inf, sigma, part[4])
    return parts + beyond


def _beyond_bounds(
    system: System, found: Estimate, unexplained: np.ndarray, alpha: float
) -> list[list[np.ndarray]]:
    """Name a meter in rows that fail only because the readings break a bound."""
    bound = (found.dof > found.fit.dof)[:, 0] & unexplained & (found.status <= FEASIBLE)
    rows = np.flatnonzero(bound)
    rows = rows[global_p_value(found.statistic[rows, 0], found.dof[rows, 0]) < alpha]
    if not len(rows):
        return []
    parts = (found.linear.take(rows), found.y[rows], found.s[rows], found.values[rows])
    held, own = resting_on_bounds(system, *parts), slice(system.width)
    held = replace(held, score=held.score[:, own], information=held.information[:, own])
    evidence = _Evidence.of(system, held)
    meter, _, p_value = evidence.worst()
    named = p_value < alpha
    return [evidence.take(named).rivals(rows[named], meter[named], 0)]


def _over_time(system: System, found: Estimate, alpha: float) -> list[list[np.ndarray]]:
    """Tanks spread a fault over neighbouring rows, so each round takes only the peaks."""
    if found.status[0] > FEASIBLE:
        return []
    s, result, parts, picked = found.s.copy(), found.fit, [], []
    levels = np.isin(system.plant.metered, [tank.inventory for tank in system.plant.tanks])
    cut, involved = np.zeros((2, system.periods), bool)
    for order in range(_TANK_ROUNDS):
        evidence = _Evidence.of(system, result)
        # Beside a flow that was set aside, a level would take the blame for a lasting fault.
        evidence.z[np.ix_(np.convolve(cut, np.ones(3))[1:-1] > 0, levels)] = 0.0
        meter, square, p_value = evidence.worst()
        fails = global_p_value(result.statistic[0], result.dof[0]) < alpha
        # A wrong level may show only in the next row's balance.
        level = np.where(fails, alpha, alpha * STAND_OUT * np.append(fails[1:], False))
        square = np.where(p_value < level, square, 0)
        around = np.pad(square, 1)
        rows = np.flatnonzero((square > around[:-2]) & (square >= around[2:]))
        if not len(rows):
            break
        parts.append(evidence.take(rows).rivals(rows, meter[rows], order))
        picked.append((rows, meter[rows]))
        system.by_period(s)[rows, system.meter[meter[rows]]] = np.inf
        result = fit(found.linear, found.y, s)
        stock = levels[meter[rows]]
        cut[rows[~stock]] = involved[rows] = True
        involved[np.minimum(rows[stock] + 1, system.periods - 1)] = True
    if parts:
        # The sizes so far hold some of the neighbours' faults; a row's own balance holds none.
        result = fit(only_periods(system, found.linear, involved), found.y, s)
    for part, (rows, meters) in zip(parts, picked, strict=True):
        cells = rows * system.width + system.meter[meters]
        place = np.searchsorted(rows, part[0])
        own = part[2] == meters[place]
        bias = (found.y[0, cells] - result.values[0, cells]) / part[3][own]
        sigma = np.sqrt(found.s[0, cells] ** 2 + result.variance[0, cells]) / part[4][own]
        settled = np.isfinite(sigma)
        part[3] *= np.where(settled, bias, 1)[place]
        part[4] *= np.where(settled, sigma, 1)[place]
    return parts


def _numbered(found: Suspects) -> Suspects:
    """Merge groups that share a meter, list each meter once, and number the groups."""
    row, group, meter = found.row, found.group, found.meter
    if not len(row):
        return found
    _, first, label = np.unique(row * (meter.max() + 1) + meter, True, True)
    while len(first) < len(row):
        least = np.full(len(first), _MOST_SUSPECTS)
        np.minimum.at(least, label, group)
        if (least[label] == group).all():
            break
        keys, member = np.unique(row * _MOST_SUSPECTS + group, return_inverse=True)
        merged = np.full(len(keys), _MOST_SUSPECTS)
        np.minimum.at(merged, member, least[label])
        group = merged[member]
    strength = np.round(np.abs(found.bias / found.sigma), 6)
    first = first[np.lexsort((-strength[first], group[first], row[first]))]
    row, group = row[first], group[first]
    new_row = np.append(True, row[1:] != row[:-1])
    running = np.cumsum(new_row | np.append(True, group[1:] != group[:-1]))
    number = running - np.maximum.accumulate(np.where(new_row, running, 0)) + 1
    rest = (array[first] for array in (meter, found.bias, found.sigma, found.p_value))
    return Suspects(row, number, *rest)
