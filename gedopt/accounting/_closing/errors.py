"""The errors of a problem's readings, as independent sources that each reading shares in."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from gedopt.accounting._closing.problem import Observations
from gedopt.flowsheet import Plant, correlation_power

PARTS = ("systematic", "random", "filling")
# Periods this far apart share a source, with random signs, so that a long run of tanks costs
# time in proportion to its length. Stock hardly ties together periods that are so far apart.
_REACH = 13
# Readings with one and the same error, such as a tank's assumed density, would be singular.
_NEARLY_ONE = 1 - 1e-6


@dataclass(frozen=True)
class ErrorSources:
    """Errors ``loadings @ z``, with z independent and standard normal.

    `meter` is the meter behind each source, or -1, and `part` its place in `PARTS`.
    """

    loadings: sparse.csr_array
    meter: np.ndarray
    part: np.ndarray


def error_sources(plant: Plant, readings: Observations) -> ErrorSources:
    """Return the real errors, in which a meter has one systematic error through all periods."""
    means, none = readings.means, np.zeros(len(readings.meter), int)
    slot = 2 * (readings.period % _REACH) + readings.of_stock
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (readings.period.max(initial=0) + 1, 2))
    sign = signs[readings.period, readings.of_stock.astype(int)]
    # Leeways have no meter, so each gets a place beyond the meters.
    leeway = pd.Series(readings.meter < 0).groupby(readings.period).cumsum().to_numpy()
    owner = np.where(readings.meter < 0, len(plant.meters) + leeway, readings.meter)
    blocks = [
        _by_meter(plant, readings, means.systematic, none),
        _by_meter(plant, readings, sign * means.random, slot),
        _spread(sign * means.filling, owner, slot),
        _spread(sign * means.interpolated, none + len(plant.meters), slot),
    ]
    meter = np.concatenate([block[1] for block in blocks])
    return ErrorSources(
        sparse.hstack([block[0] for block in blocks], format="csr"),
        np.where(meter < len(plant.meters), meter, -1),
        np.repeat([0, 1, 2, 2], [len(block[1]) for block in blocks]),
    )


def weighting(plant: Plant, readings: Observations) -> tuple[np.ndarray, tuple]:
    """Return the sigmas and the correlated pairs that weight the least squares.

    Flow meters' systematic errors count as new in each period. Otherwise the differences between
    periods would be taken to calibrate the meters exactly, and one period's fault would move
    all the others.
    """
    means = readings.means
    sigma = np.sqrt(means.systematic**2 + means.random**2 + means.filling**2)
    if not (plant.correlated_pairs or means.systematic[readings.of_stock].any()):
        return sigma, ()
    lasting = np.where(readings.of_stock, 0, readings.period + 1)
    slot = 2 * readings.period + readings.of_stock
    scale = 1 / np.where(sigma > 0, sigma, np.inf)
    shares = sparse.hstack(
        [
            _by_meter(plant, readings, scale * means.systematic, lasting)[0],
            _by_meter(plant, readings, scale * means.random, slot)[0],
        ]
    )
    pairs = sparse.triu(shares @ shares.T, 1, format="coo")
    columns = (pairs.row.tolist(), pairs.col.tolist(), (_NEARLY_ONE * pairs.data).tolist())
    return sigma, tuple(zip(*columns, strict=True))


def _spread(
    sigma: np.ndarray, owner: np.ndarray, slot: np.ndarray
) -> tuple[sparse.csr_array, np.ndarray]:
    """Give each owner a source in each slot; return the loadings and each source's owner."""
    rows, width = np.flatnonzero(sigma), owner.max(initial=0) + 1
    keys, source = np.unique((slot * width + owner)[rows], return_inverse=True)
    return sparse.csr_array((sigma[rows], (rows, source)), (len(sigma), len(keys))), keys % width


def _by_meter(
    plant: Plant, readings: Observations, sigma: np.ndarray, slot: np.ndarray
) -> tuple[sparse.csr_array, np.ndarray]:
    """As `_spread`, with the stated correlations between the meters of a slot."""
    meter = readings.meter.clip(0)
    if not plant.correlated_pairs:
        return _spread(sigma, meter, slot)
    size, slots, rows = len(plant.meters), slot.max(initial=0) + 1, np.arange(len(sigma))
    separate = sparse.csr_array((sigma, (rows, slot * size + meter)), (len(sigma), slots * size))
    root = sparse.kron(sparse.eye_array(slots), correlation_power(plant.correlation, 0.5))
    loadings = sparse.csr_array(separate @ root)
    loadings.eliminate_zeros()
    used = np.unique(loadings.indices)
    return loadings[:, used], used % size
