"""Samples, which have times of their own: joined to the rows, and held while they are valid."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gedopt._common import SECOND, InputError, TimeAxis, listed, time_axis, warn
from gedopt.measurements._columns import Columns
from gedopt.measurements._readings import require_times


@dataclass(frozen=True)
class Joined:
    """One meter's samples by row, in the order of the table.

    `limits` holds the lower and upper bound of a sample that is only a limit. `number` is
    equal in the rows that share a sample, and -1 where there is none.
    """

    values: np.ndarray
    limits: np.ndarray
    number: np.ndarray


def lab_samples(lab: Columns, axis: TimeAxis) -> dict[int, Joined]:
    """Join every meter of the lab's table to the rows."""
    require_times(axis, "Lab values are joined by time")
    own = time_axis(lab.table.index.dropna())
    if not own.timed or len(own) < len(lab.table):
        raise InputError(
            f"Each row of {lab.origin} needs the time of its sample. Add a time column, or give "
            "the DataFrame a DatetimeIndex."
        )
    for meter in lab.position:
        if lab.plant.meters[meter].totaliser:
            raise lab.error(meter, "a counter is no lab value. Put it with the readings.")
    moments = own.unsorted(axis.moments_of(own.times(own.moments), lab.origin))
    joined = join(lab, list(lab.position), moments, axis)
    if all((samples.number < 0).all() for samples in joined.values()):
        warn(
            f"No sample of {lab.origin} falls in the readings: it runs from {own.index[0]} to "
            f"{own.index[-1]}, and they from {axis.index[0]} to {axis.index[-1]}. Check the "
            "dates, or give the meters a 'hold'."
        )
    return joined


def own_samples(online: Columns, meters: list[int], axis: TimeAxis) -> dict[int, Joined]:
    """Join some meters of the readings' own table to rows, which may be longer than its own."""
    if not meters:
        return {}
    if not axis.timed and np.isnan(online.numbers(meters)[1:]).any():
        require_times(axis, f"{online.plant.tags[meters[0]]} has 'hold'")
    # A row that is stamped at its start is not yet under way at that moment.
    own = online.axis
    return join(online, meters, own.unsorted(own.moments + (not own.ending)), axis, repeats=True)


def join(
    columns: Columns, meters: list[int], moments: np.ndarray, axis: TimeAxis, repeats: bool = False
) -> dict[int, Joined]:
    """Give each row the mean of the samples in its span, or else the last that still holds.

    With `repeats`, an unchanged value in the next row is the same sample while that holds.
    """
    held_back = []
    raw, limits, joined = columns.numbers(meters), columns.limits(), {}
    order, no_limits = np.argsort(moments, kind="stable"), np.full((2, len(moments)), np.nan)
    for meter, column in zip(meters, raw.T, strict=True):
        results = np.vstack([columns.converted(meter, column), limits.get(meter, no_limits)])
        taken = order[~np.isnan(results).all(axis=0)[order]]
        hold = round((columns.plant.meters[meter].hold or 0) * SECOND)
        by_row, number = _by_row(moments[taken], results[:, taken], hold, axis)
        if hold and len(taken):
            if repeats:
                sample = _sample_numbers(column[order], moments[order], hold)
                number = np.where(number < 0, -1, sample[np.argsort(order)[taken]][number])
            early = _before_first_sample(number, moments[taken[0]], hold, axis)
            if early and not np.isnan(by_row[0, early]):
                by_row[:, :early], number[:early] = by_row[:, [early]], number[early]
                held_back.append(columns.plant.tags[meter])
        by_row = axis.unsorted(by_row.T).T
        joined[meter] = Joined(by_row[0], by_row[1:], axis.unsorted(number))
    if held_back:
        warn(
            f"The readings begin before the first sample of {listed(held_back)} in "
            f"{columns.origin}, so that sample also stands for the rows before it. To avoid that, "
            "add the sample that came before."
        )
    return joined


def _before_first_sample(number: np.ndarray, moment: int, hold: int, axis: TimeAxis) -> int:
    """Count the first rows that lack a sample only because the export begins between two."""
    return int((number >= 0).argmax()) if moment - axis.moments[0] < hold else 0


def _sample_numbers(values: np.ndarray, moments: np.ndarray, hold: int) -> np.ndarray:
    """Give each reading a number, the same where a historian repeats one result from row to row."""
    changes = np.append(True, values[1:] != values[:-1])
    run_start = np.maximum.accumulate(np.where(changes, np.arange(len(values)), 0))
    holds_passed = (moments - moments[run_start]) // hold
    return np.cumsum(changes | (np.diff(holds_passed, prepend=0) != 0)) - 1


def _by_row(
    moments: np.ndarray, results: np.ndarray, hold: int, axis: TimeAxis
) -> tuple[np.ndarray, np.ndarray]:
    """Return the value and the two limits of each row, and the number of its sample."""
    if not len(moments):
        return np.full((3, len(axis)), np.nan), np.full(len(axis), -1)
    first, last = (
        np.searchsorted(moments, edge, "right" if axis.ending else "left")
        for edge in (np.minimum(axis.start, axis.end - 1), axis.end)
    )
    valid = (last > first) | ((last > 0) & (axis.moments - moments[last - 1] < hold))
    number = np.where(valid, last - 1, -1)
    # Repeats of one sample share a time, and are held as their mean.
    first = np.minimum(first, np.searchsorted(moments, moments[last - 1]))
    by_row = np.where(valid, results[:, last - 1], np.nan)
    if len(several := np.flatnonzero(valid & (last - first > 1))):
        values = pd.Series(results[0])
        sums, counts = (np.append(0, own.cumsum()) for own in (values.fillna(0), values.notna()))
        spans = last[several], first[several]
        read = counts[spans[0]] - counts[spans[1]]
        by_row[0, several] = (sums[spans[0]] - sums[spans[1]]) / np.where(read, read, np.nan)
        by_row[1:, several[read > 0]] = np.nan
    return by_row, number
