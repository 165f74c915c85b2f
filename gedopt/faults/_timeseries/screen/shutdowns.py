"""Rows in which the plant is shut down, or in which nothing new was read."""

import numpy as np

from gedopt.faults._linearisation import Linearisation, column_quantile, sample
from gedopt.faults._timeseries.robust import runs

# A stream below this share of its high flow is idle, and its meter is not to be trusted.
IDLE = 0.03
# The plant is shut where this share of its flows is under this share of their running values.
_MOST_FLOWS, _STOPPED = 0.8, 0.05
# A flow that only passes through zero is near it for fewer rows than this.
_SHORTEST_STOP = 4


def shut_rows(linear: Linearisation, values: np.ndarray, flows: np.ndarray) -> np.ndarray:
    """Mark the rows in which nearly all flows have stopped."""
    size, zero_noise = np.abs(sample(values)), 3 * linear.plant.precision[0]
    floor = np.fmax(zero_noise, IDLE * column_quantile(size, 0.75))
    usual = column_quantile(np.where(size > floor, size, np.nan))
    flows = flows & (usual > 2 * zero_noise)
    low = np.abs(values) < np.where(flows, np.maximum(_STOPPED * usual, zero_noise), 0)
    shut = low.any(axis=1)
    read = np.count_nonzero(~np.isnan(values[shut]) & flows, axis=1)
    shut[shut] = low[shut].sum(axis=1) >= _MOST_FLOWS * read
    for start, end in runs(shut):
        if end - start < _SHORTEST_STOP:
            shut[start:end] = ~np.nan_to_num(values[start:end, flows]).any(axis=1)
    return shut


def repeated_rows(values: np.ndarray) -> np.ndarray:
    """Mark the rows in which no reading differs from the row before."""
    repeated = np.isnan(values).all(axis=1)
    same = values[1:] == values[:-1]
    rows = np.flatnonzero(same.any(axis=1))
    repeated[rows + 1] = (same[rows] | np.isnan(values[rows + 1])).all(axis=1)
    return repeated


def with_low_flow_sigmas(
    linear: Linearisation, values: np.ndarray, sigma: np.ndarray
) -> np.ndarray:
    """Raise percentage sigmas that have no floor, from half the usual flow down.

    A percentage of next to nothing is no measure of a meter's error at zero, so the sigma rises
    again, to that of the usual flow. A reading of exactly zero is believed more.
    """
    plant, size = linear.plant, np.abs(sample(values))
    _, relative, floor, _ = plant.precision
    usual = column_quantile(np.where(size > IDLE * column_quantile(size, 0.9), size, np.nan))
    unfloored = (relative > 0) & (floor == 0) & linear.flows
    if unfloored.any():
        rows, meters = np.nonzero(np.abs(values) < np.where(unfloored, usual / 2, 0))
        share = np.abs(values[rows, meters]) / usual[meters]
        least = relative[meters] * usual[meters] * np.where(share == 0, _STOPPED, 1 - share)
        sigma[rows, meters] = np.maximum(sigma[rows, meters], least * (sigma[rows, meters] > 0))
    return sigma
