"""Meters that have stopped moving."""

import numpy as np

from gedopt.faults._linearisation import column_quantile, sample
from gedopt.faults._timeseries.record import Record, Spell
from gedopt.faults._timeseries.robust import has_run
from gedopt.faults._timeseries.screen.shutdowns import IDLE

_SHORTEST = 6
_BY_CHANCE = 1e-5


def stuck_spells(record: Record, tolerance: np.ndarray) -> list[Spell]:
    """Find where a meter stands still, unless its flow has really stopped.

    Readings within the `tolerance` are equal; a meter with NaN there is not looked at.
    """
    change, spells = np.diff(record.values, axis=0), list[Spell]()
    flat = np.abs(change, out=change) <= tolerance
    # Most meters constant throughout are made-up readings without noise.
    if flat.all(axis=0).sum() > np.count_nonzero(tolerance >= 0) / 2:
        return spells
    high = column_quantile(np.abs(sample(record.values)), 0.9)
    # A meter with many gaps may never repeat in neighbouring rows.
    patchy = (np.isnan(sample(record.values)).mean(axis=0) > 0.2) & (tolerance >= 0)
    for meter in np.flatnonzero(has_run(flat, _SHORTEST // 2) | patchy).tolist():
        column = np.where(record.sigma[:, meter] > 0, record.values[:, meter], np.nan)
        for start, end in _constant_runs(column, tolerance[meter]):
            if abs(column[start]) <= IDLE * high[meter]:
                stuck = _flows(record, sample(np.arange(start, end), 200), meter)
            else:
                # A stock that changes at an even rate was only interpolated.
                stuck = not record.stocks[meter]
            spells += [Spell("stuck", meter, start, end)] * stuck
    return spells


def _constant_runs(column: np.ndarray, tolerance: float) -> list[tuple[int, int]]:
    """Find the runs of one value that the meter's own rounding or sampling does not explain."""
    rows = np.flatnonzero(~np.isnan(column))
    if len(rows) < 2 * _SHORTEST:
        return []
    readings = column[rows]
    bounds = np.r_[0, np.flatnonzero(np.abs(np.diff(readings)) > tolerance) + 1, len(rows)]
    lengths = np.diff(bounds)
    ordinary = np.sort(sample(lengths, 50_000))[: -max(len(lengths) // 5000, 1)]
    ordinary = ordinary[ordinary <= 30 * np.median(ordinary)] if len(ordinary) else ordinary
    repeats = (ordinary.sum() - len(ordinary) + 0.5) / (ordinary.sum() + 10)
    # One repeat tends to follow another, for which the root allows.
    longest = 1 + np.log(_BY_CHANCE / len(lengths)) / np.log(np.sqrt(repeats))
    return [
        (int(rows[bounds[run]]), int(rows[bounds[run + 1] - 1]) + 1)
        for run in np.flatnonzero(lengths >= max(longest, _SHORTEST))
        if np.ptp(readings[bounds[run] : bounds[run + 1]]) <= 10 * tolerance
    ]


def _flows(record: Record, rows: np.ndarray, meter: int) -> bool:
    """Say whether the balances show a plausible flow through a meter that reads nothing."""
    evidence = record.evidence(rows)
    z = np.abs(np.median(evidence.score / np.sqrt(evidence.weight + 1e-300), axis=0))
    if z[meter] < max(3, z.max() / 2):
        return False
    flow = abs(np.median(evidence.score[:, meter] / (evidence.weight[:, meter] + 1e-300)))
    usual = abs(record.linear.usual[meter]), np.nanmax(np.abs(record.values[:, meter]))
    return bool(record.stocks[meter] or min(usual) / 5 < flow < 3 * max(usual))
