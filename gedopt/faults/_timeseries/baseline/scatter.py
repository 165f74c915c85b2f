"""Each meter's own scatter, as the balances show it.

Let f be each meter's variance over its stated one, s its share in the variance of its own test,
and c the correlations of the tests. Then the variance of meter j's z is the sum over the meters
m of ``c[j, m]² s[m] f[m]``, which non-negative least squares solves for f.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls

from gedopt.estimation import critical_value
from gedopt.faults._linearisation import column_quantile, sample
from gedopt.faults._timeseries.record import Record, Spell
from gedopt.faults._timeseries.robust import median_spread

# Rows this far apart hardly share their noise, and do share their offsets and faults.
_APART = 12
# A sigma is too small from this multiple on.
_MISSTATED = 1.3
# A meter's scatter is given if the rows fix its variance to this share of the common one.
_VISIBLE = 0.35
# In a large plant, only so many meters that stand out get a variance of their own.
_MOST_FITTED = 60
# Real noise is neither independent nor normal, so many rows count for fewer.
_INDEPENDENT_SHARE, _MOST_INDEPENDENT = 0.5, 1500
# In standard deviations: a row with such a change has a wild reading, or the edge of a fault.
_OUTLYING = 4.5


@dataclass(frozen=True, eq=False)
class Scatter:
    """Each meter's observed over its stated sigma, and which of them prove the latter too small.

    The `ratio` is NaN where the balances hardly see a meter's noise.
    """

    ratio: np.ndarray
    too_small: np.ndarray


def learn_scatter(record: Record, noisy: list[Spell], alpha: float) -> tuple[Record, Scatter]:
    """Measure the scatter outside the `noisy` spells, and raise the sigmas that are too small."""
    ratio, too_small = np.full(record.meters, np.nan), np.zeros(record.meters, bool)
    changes = _changes(record, noisy)
    usual = column_quantile(sample(record.sigma, 1000))
    share = np.nan_to_num(usual * record.usual_precision[: record.meters]).clip(0, 1) ** 2
    seen = np.flatnonzero(((~np.isnan(changes)).sum(axis=0) >= 2 * _APART) & (share > 0))
    if not len(seen):
        return record, Scatter(ratio, too_small)
    spread = median_spread(changes[:, seen]) + 1e-9
    common = np.median(spread) ** 2
    picked = np.argsort(-np.abs(np.log(spread**2 / common)), kind="stable")[:_MOST_FITTED]
    own = seen[picked]
    # Whole rows are dropped, since the tests of neighbours differ by less than chance would.
    changes = changes[:, own]
    wild = np.abs(changes) > _OUTLYING * spread[picked]
    changes[wild.any(axis=1) if wild.any(axis=1).mean() < 0.3 else wild] = np.nan
    number = (~np.isnan(changes)).sum(axis=0).clip(1)
    variance = np.nansum(changes**2, axis=0) / number + 1e-18
    independent = np.minimum(_INDEPENDENT_SHARE * number, _MOST_INDEPENDENT)

    blend = record.linear.model.cosines(own)[:, : record.meters] ** 2 * share
    blend /= blend.sum(axis=1, keepdims=True)
    if len(own) == len(seen):
        common = np.median(variance)
    ratio[seen] = common
    ratio[own] = _fit(blend[:, own], share[own], variance, common, np.median(independent))
    ratio = np.sqrt(ratio)
    limit = critical_value(alpha, len(seen))
    too_small[seen] = common > _MISSTATED**2
    too_small[own] = np.log(variance) > limit * np.sqrt(2 / independent)
    # The meter's own excess must be a good part of what its test shows.
    too_small[own] &= (share[own] * (ratio[own] ** 2 - 1) > (variance - 1) / 4) | (
        common > _MISSTATED**2
    )
    too_small &= ratio > _MISSTATED
    if too_small.any():
        record = replace(record, sigma=record.sigma * np.where(too_small, ratio, 1)).weighed()
    visible = share * np.sqrt(np.median(independent) / 2) > 1 / _VISIBLE
    return record, Scatter(np.where(visible | too_small, ratio, np.nan), too_small)


def _changes(record: Record, noisy: list[Spell]) -> np.ndarray:
    """Return changes of each meter's z, scaled to have its variance; NaN where not known."""
    apart = min(_APART, len(record) // 40 + 1)
    later, meters = sample(np.arange(apart, len(record)), 6000), slice(record.meters)
    known = (record.precision[later, meters] > 0) & (record.precision[later - apart, meters] > 0)
    for spell in noisy:
        inside = (later >= spell.start) & (later - apart < spell.end)
        # Rows are kept alike for all meters, as long as enough are left.
        known[inside, slice(None) if inside.mean() < 1 / 4 / len(noisy) else spell.place] = False
    change = (record.z[later, meters] - record.z[later - apart, meters]).astype(float)
    return np.where(known, change / np.sqrt(2), np.nan)


def _fit(
    blend: np.ndarray, share: np.ndarray, variance: np.ndarray, common: float, rows: float
) -> np.ndarray:
    """Return the variances f, each drawn to the `common` one as far as the rows leave it open."""
    # This is the normal likelihood of the rows, to second order in f.
    information = rows / 2 / common**2 * share[:, None] * blend
    information = (information + information.T) / 2
    pull = rows / 2 / common**2 * share * (variance - common)
    fitted = np.full(len(share), common)
    for _ in range(4):
        # A meter that proves to differ is let go further.
        prior = 1 / ((common / 3) ** 2 + (fitted - common) ** 2)
        sizes, axes = np.linalg.eigh(information + np.diag(prior))
        root = axes.T * np.sqrt(sizes.clip(prior.min()))[:, None]
        fitted = nnls(root, root @ np.full(len(share), common) + np.linalg.solve(root.T, pull))[0]
    return fitted
