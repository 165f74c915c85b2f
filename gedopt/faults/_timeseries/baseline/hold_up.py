"""Hold-up and delay: the part of the residuals that follows changes of the flows.

While a flow rises, vessels and pipes fill, and more goes in than comes out. So each residual is
regressed on the recent changes of the plant's main flow patterns. These are taken of reconciled
flows, whose noise is independent of the residuals; raw readings would explain their own noise.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.ndimage import maximum_filter1d

from gedopt.faults._linearisation import column_quantile, sample
from gedopt.faults._timeseries.record import Record
from gedopt.faults._timeseries.robust import median_spread, running_sum

_MOST_PATTERNS = 3
# A pattern counts if it moves by this many sigmas.
_MOVING = 2.0
# The rows back at which each window of the past ends. Meters upstream lead, so a few look ahead.
_LAGS, _LEADS = (1, 2, 3, 4, 6, 10, 18, 34, 66, 130, 258), (1, 2, 4, 8, 24, 72)
_ROWS_PER_TERM = 8
# In standard deviations: what counts as an outlier, and what no hold-up can cause.
_OUTLIER, _ABSURD = 4.0, 300.0
# In rows that it was not fitted on, hold-up must take this share off a residual's chi-square.
_WORTH, _FOLDS, _STRETCHES = 0.08, 2, 12
# The share of a correction that is taken as its own standard deviation.
_DOUBT = 0.25
# Scatter below this share of the stated sigmas is too small to matter.
_SMALLEST = 0.1


def allow_for_hold_up(record: Record, values: np.ndarray) -> tuple[Record, bool]:
    """Take hold-up out of the residuals, and say whether there was any.

    `values` has all the rows, since the flows during a shutdown shape the start-up after it.
    """
    reach = max(len(record) // 100, _LAGS[5])
    lags, leads = [k for k in _LAGS if k <= reach], [k for k in _LEADS if k <= reach]
    terms, model = len(lags) + len(leads) + 1, record.linear.model
    most = min(_MOST_PATTERNS, len(record) // (_ROWS_PER_TERM * terms))
    if not (most and model.dof):
        return record, False
    # Differences between rows this far apart see neither offsets nor lasting faults.
    apart = min(reach + 2, lags[-1] + 2)
    later = sample(np.arange(apart, len(record)), 3000)
    rows, pairs = np.unique([later, later - apart], return_inverse=True)
    later, earlier = pairs.reshape(2, -1)
    sigma, z, precision = record.sigma[rows], record.z[rows], record.precision[rows]
    adjustments = np.nan_to_num(sigma**2 * (z * precision)[:, : record.meters])
    reconciled = (record.values[rows] - adjustments) / model.sigma * record.linear.flows
    # A gap takes a part of the residuals with it, so the fullest rows are used if they suffice.
    gaps = np.isnan(sigma).sum(axis=1)
    gaps = np.maximum(gaps[later], gaps[earlier])
    kept = gaps <= np.quantile(gaps, 1 / 3)
    residuals = adjustments @ model.matrix.T / np.sqrt(model.covariance().diagonal())
    change = residuals[later] - residuals[earlier]
    kept &= np.abs(change).max(axis=1) < _ABSURD
    later, earlier, change = later[kept], earlier[kept], change[kept]
    if len(change) < _ROWS_PER_TERM * terms / 2:
        return record, False
    patterns = _patterns(reconciled[later] - reconciled[earlier], most)
    if not patterns.shape[1]:
        return record, False

    flows = _amounts(record, values, patterns / model.sigma[:, None])
    design = _history(flows, record.rows[rows], lags, leads)
    # The main flow itself soaks up gain errors, which are no hold-up and are left in.
    level = flows[record.rows[rows], :1]
    design, level = np.hstack([design, level]), level[later] - level[earlier]
    design = design[later] - design[earlier]
    gain = _held_out_misfit(level, change) - _held_out_misfit(design, change)
    if not np.any(gain > _WORTH + 2 * terms / len(change)):
        return record, False
    coefficients = _robust_fit(design, change)[:-1] * (gain > 0)
    scaled = _history(flows, record.rows, lags, leads) @ coefficients
    expected = scaled * np.sqrt(model.covariance().diagonal())
    # A lag that is a little off moves the error into the rows nearby.
    doubt = np.hypot(1, _DOUBT * maximum_filter1d(np.abs(scaled).max(axis=1), 2 * _LAGS[2] + 1))
    return replace(
        record,
        expected=expected if record.expected is None else record.expected + expected,
        sigma=record.sigma * (doubt / np.median(doubt)).clip(1)[:, None],
    ).weighed(), True


def _patterns(changes: np.ndarray, most: int) -> np.ndarray:
    """Return the directions in which the reconciled flows move most, a column each."""
    _, sizes, axes = np.linalg.svd(np.nan_to_num(changes), full_matrices=False)
    # Noise alone gives directions that are this large.
    noise = np.sqrt(changes.shape[0]) + np.sqrt(changes.shape[1])
    return axes[:most][sizes[:most] > _MOVING * noise].T


def _amounts(record: Record, values: np.ndarray, patterns: np.ndarray) -> np.ndarray:
    """Return how much of each pattern every row has; an unused reading counts as the last."""
    values = values.copy()
    # A wild reading must not pass for a change of the flow.
    limit = 10 * column_quantile(np.abs(sample(values)), 0.75) + 100 * record.linear.model.sigma
    values[record.rows] = np.where(np.isnan(record.sigma), np.nan, record.values)
    values[np.abs(values) > limit] = np.nan
    amounts = np.nan_to_num(pd.DataFrame(values, copy=False).ffill().bfill().to_numpy()) @ patterns
    return amounts - np.median(sample(amounts), axis=0)


def _history(flows: np.ndarray, rows: np.ndarray, lags: list[int], leads: list[int]) -> np.ndarray:
    """Return the mean flows in each window before and after some rows, less those in the row."""
    margin = max(lags[-1], leads[-1])
    total, at = running_sum(np.pad(flows, ((margin, margin), (0, 0)), "edge")), rows + margin
    edges = [-k for k in reversed(lags)] + [0, 1] + [k + 1 for k in leads]
    now = flows[rows]
    return np.hstack(
        [
            (total[at + last] - total[at + first]) / (last - first) - now
            for first, last in pairwise(edges)
            if first != 0
        ]
    )


def _robust_fit(design: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Fit by Huber's method."""
    weight, ridge = np.ones(len(design)), np.eye(design.shape[1])
    spread = np.fmax(median_spread(targets), _SMALLEST)
    for _ in range(5):
        weighted = design.T * weight
        coefficients = np.linalg.solve(weighted @ design + ridge, weighted @ targets)
        left = np.abs(targets - design @ coefficients) / spread
        weight = 1 / np.maximum(left.max(axis=1) / _OUTLIER, 1)
    return coefficients


def _held_out_misfit(design: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Return the log of each target's squared error, fitted on alternate stretches of the run.

    Slow noise, or one fault that happens to come with a change of flow, fits only where it is.
    """
    fold = np.arange(len(design)) * _STRETCHES // len(design) % _FOLDS
    left = np.empty_like(targets)
    for held in (fold == k for k in range(_FOLDS)):
        left[held] = targets[held] - design[held] @ _robust_fit(design[~held], targets[~held])
    cap = 2 * _OUTLIER * np.fmax(median_spread(targets), _SMALLEST)
    return np.log(np.mean(np.minimum(np.abs(left), cap) ** 2, axis=0) + _SMALLEST**2)
