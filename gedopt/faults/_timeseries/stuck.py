"""Rows that say nothing new, and meters that have stopped moving."""

from dataclasses import dataclass

import numpy as np

from gedopt.faults._linear import LinearPlant, column_quantile, sample
from gedopt.faults._timeseries.series import IDLE, Series

_SHORTEST = 6
# The plant is shut where this share of its flows is below a tenth of their high values.
_SHUT = 0.8


@dataclass(frozen=True)
class Spell:
    """A meter that is noisy (with a `size`), or too wrong to use, from `start` up to `end`."""

    kind: str
    place: int
    start: int
    end: int
    size: float = np.nan
    sigma: float = np.nan
    stated: float = np.nan
    alternatives: tuple[int, ...] = ()


def shut_rows(linear: LinearPlant, values: np.ndarray) -> np.ndarray:
    """Return the rows in which the plant was not running."""
    high = column_quantile(np.abs(sample(values)), 0.99)
    flows = linear.flows & (high > 6 * linear.plant.reading_sigma(high[None])[0])
    zero_noise = 3 * linear.plant.precision[0]
    low = np.abs(values) < np.where(flows, np.maximum(0.1 * high, zero_noise), 0)
    shut = low.any(axis=1)
    read = np.count_nonzero(~np.isnan(values[shut]) & flows, axis=1)
    shut[shut] = low[shut].sum(axis=1) >= _SHUT * read
    return shut


def frozen_rows(values: np.ndarray) -> np.ndarray:
    """Return the rows in which no reading differs from the row before."""
    frozen = np.isnan(values).all(axis=1)
    same = values[1:] == values[:-1]
    rows = np.flatnonzero(same.any(axis=1))
    frozen[rows + 1] = (same[rows] | np.isnan(values[rows + 1])).all(axis=1)
    return frozen


def stuck_spells(series: Series) -> list[Spell]:
    """Find runs of one value that the meter's own rounding or sampling does not explain."""
    columns, spells, constant = np.ascontiguousarray(series.values.T), [], 0
    sigmas = series.linear.plant.reading_sigma(series.high[None, : series.meters])[0]
    for meter, column in enumerate(columns):
        rows = np.flatnonzero(~np.isnan(column))
        if len(rows) < 2 * _SHORTEST:
            continue
        readings = column[rows]
        change = np.abs(np.diff(readings))
        tolerance = min(0.01 * sigmas[meter], 0.01 * np.quantile(sample(change), 0.9))
        bounds = np.concatenate([[0], np.flatnonzero(change > tolerance) + 1, [len(rows)]])
        lengths = np.diff(bounds)
        constant += len(lengths) == 1
        for run in np.flatnonzero(lengths >= _longest_natural(lengths)):
            part = slice(bounds[run], bounds[run + 1])
            spell = Spell("stuck", meter, int(rows[part][0]), int(rows[part][-1]) + 1)
            shut = abs(readings[part][0]) < IDLE * series.high[meter]
            if np.ptp(readings[part]) <= 10 * tolerance and (not shut or _flows(series, spell)):
                spells.append(spell)
    # Most meters constant throughout are made-up readings without noise.
    return [] if constant > series.meters / 2 else spells


def _longest_natural(lengths: np.ndarray) -> float:
    """Return the length from which a run of equal readings is no accident."""
    rest = np.sort(sample(lengths, 50_000))[: -max(len(lengths) // 5000, 1)]
    rest = rest[rest <= 30 * np.median(rest)] if len(rest) else rest
    repeats = (rest.sum() - len(rest) + 0.5) / (rest.sum() + 10)
    # Autocorrelation makes one repeat follow another, for which the root allows.
    return max(_SHORTEST, 1 + np.log(1e-5 / len(lengths)) / np.log(np.sqrt(repeats)))


def _flows(series: Series, spell: Spell) -> bool:
    """Say whether the balances show a flow through a meter that reads nothing."""
    checks, meter = series.checks, spell.place
    rows = sample(np.arange(spell.start, spell.end), 200)
    evidence = checks.evidence(checks.residual(series.filled[rows]), series.sigma(rows))
    z = np.abs(np.median(evidence.z, axis=0))
    if z[meter] < max(3, 0.5 * z.max()):
        return False
    flow = abs(np.median(evidence.score[:, meter] / (evidence.weight[:, meter] + 1e-300)))
    usual = max(series.high[meter], series.linear.nominal[meter])
    return bool(0.2 * usual < flow < 3 * usual)
