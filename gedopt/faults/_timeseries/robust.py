"""Runs, blocks and measures of spread that a few wild values do not sway."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gedopt.faults._linearisation import column_quantile

# The median of |x| for a standard normal x.
_MEDIAN_SIZE = 0.6745
# The mean square of the standard normals that are within this limit.
_TRIM, _TRIMMED_SQUARE = 3.5, 0.9939


def runs(mask: np.ndarray) -> np.ndarray:
    """Return the start and the end of each run of true values, a row each."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def running_sum(values: np.ndarray) -> np.ndarray:
    """Return the sums of the first 0, 1, 2, ... rows."""
    total = np.zeros((len(values) + 1, *values.shape[1:]))
    np.cumsum(values, axis=0, out=total[1:])
    return total


def even_edges(rows: int, blocks: int) -> np.ndarray:
    """Return the edges of at most so many blocks of about equal length."""
    return np.linspace(0, rows, min(blocks, rows) + 1).round().astype(int)


def block_rows(edges: np.ndarray, most: int) -> np.ndarray:
    """Return the same number of rows from each block, evenly spread, a block to a row."""
    lengths = np.diff(edges)
    number = min(most, lengths.max())
    return edges[:-1, None] + ((np.arange(number) + 0.5) / number * lengths[:, None]).astype(int)


def median_spread(deviations: np.ndarray) -> np.ndarray:
    """Return each column's standard deviation about 0, from its median size; NaN is a gap."""
    return column_quantile(np.abs(deviations)) / _MEDIAN_SIZE


def trimmed_spread(deviations: np.ndarray) -> np.ndarray:
    """Return each column's standard deviation about 0, without its outliers; NaN is a gap."""
    kept = np.abs(deviations) <= _TRIM * median_spread(deviations)
    number = np.where(kept.any(axis=0), kept.sum(axis=0), np.nan)
    return np.sqrt(np.sum(np.square(deviations), axis=0, where=kept) / number / _TRIMMED_SQUARE)


def running_median(values: np.ndarray, width: int) -> np.ndarray:
    """Return each column's running median, which passes over gaps and is drawn through them."""
    gaps, position = np.isnan(values), np.arange(len(values))
    result = _median_filter(np.where(gaps, 0, values), width)
    for column in np.flatnonzero(gaps.any(axis=0) & ~gaps.all(axis=0)):
        known = np.flatnonzero(~gaps[:, column])
        result[:, column] = np.interp(position, known, _median_filter(values[known, column], width))
    return result


def _median_filter(values: np.ndarray, width: int) -> np.ndarray:
    half = min(width, len(values)) // 2
    mirrored = np.concatenate([values[half:0:-1], values, values[-2 : -2 - half : -1]])
    return np.sort(sliding_window_view(mirrored, 2 * half + 1, axis=0))[..., half]


def best_stretch(gain: np.ndarray, inside: int, lull: float = np.inf) -> tuple[int, int]:
    """Return the start and end of the stretch around a position whose gains add up to most.

    It does not reach across a `lull`: a part whose gains add up to less than minus that.
    """

    def reach(gains: np.ndarray) -> int:
        total = running_sum(gains)
        fallen = np.maximum.accumulate(total) - total > lull
        return int(total[: np.append(fallen, True).argmax()].argmax())

    return inside - reach(gain[:inside][::-1]), inside + 1 + reach(gain[inside + 1 :])


def has_run(mask: np.ndarray, length: int) -> np.ndarray:
    """Mark the columns that are true in so many rows on end."""
    for _ in range(length - 1):
        mask = mask[1:] & mask[:-1]
    return np.asarray(mask.any(axis=0))
