"""Totalisers: from a count that only rises to the flow in each row."""

from dataclasses import dataclass

import numpy as np

from gedopt._common import SECOND, InputError, count, listed, warn
from gedopt.flowsheet import amount_of
from gedopt.measurements._columns import Columns
from gedopt.measurements._readings import CountedGap, require_times
from gedopt.units import conversion

# A jump at this many times the counter's highest ordinary rate is no flow.
_IMPLAUSIBLE = 5
# A flow meter whose readings nearly always rise over this many rows is taken for a counter.
_FEWEST_ROWS, _MOST_ROWS = 12, 500
_MOST_FALLS = 0.03
# One reset, or one dropout with its two jumps, does not make a counter one that is often reset.
_MOST_RESETS = 2


@dataclass(frozen=True)
class Count:
    """A counter's readings in order of time, with its wraps undone.

    `run` numbers the stretches between resets; only counts of one run can be subtracted.
    """

    total: np.ndarray
    run: np.ndarray


def unwrapped(columns: Columns, meter: int) -> Count:
    """Read a counter, and tell its wraps from its resets."""
    axis, rollover = columns.axis, columns.plant.meters[meter].rollover
    total = columns.numbers([meter])[axis.order, 0].copy()
    run, read = np.full(len(total), np.nan), np.flatnonzero(~np.isnan(total))
    if not len(read):
        return Count(total, run)
    if rollover and total[read].max() > rollover:
        row = axis.rows[np.nanargmax(total)]
        raise InputError(
            f"{columns.place(columns.position[meter], row)}: the count {np.nanmax(total):.10g} is "
            f"above the rollover of {rollover:.10g}. State the rollover in the column's own unit."
        )
    rise, seconds = np.diff(total[read]), np.diff(axis.seconds[read]).clip(1 / SECOND)
    fell = rise < 0
    after_fall = np.append(False, fell)[:-1] & ~fell
    fastest = (rise / seconds)[~fell & ~after_fall].max(initial=0.0)
    most = _IMPLAUSIBLE * fastest * seconds if fastest else (rollover or np.inf) / 2
    wrapped = fell & (rise + rollover <= most) if rollover else np.zeros(len(rise), bool)
    # A count that drops out for one reading jumps back in the next.
    broken = (fell & ~wrapped) | (after_fall & (rise > most))
    total[read[1:]] += np.cumsum(wrapped) * (rollover or 0.0)
    run[read] = np.append(0, np.cumsum(broken))
    if len(resets := read[1:][fell & ~wrapped]):
        remedy = "" if rollover else " If it wraps, say where, as 'totaliser: {rollover: 1e6}'."
        warn(
            f"The counter {columns.plant.tags[meter]} in {columns.origin} was reset or went back "
            f"{count(len(resets), 'time')}, at {listed(axis.index[resets], 3)}. Its flow is a gap "
            f"there.{remedy}"
        )
    return Count(total, run)


def counted_flow(
    columns: Columns, meter: int, counter: Count
) -> tuple[np.ndarray, list[CountedGap]]:
    """Return the flow since the row before, in the table's order, and that over each gap."""
    axis, stated = columns.axis, columns.plant.meters[meter]
    read = np.flatnonzero(~np.isnan(counter.total + counter.run))
    same_run = np.diff(counter.run[read]) == 0
    after, last = read[:-1][same_run], read[1:][same_run]
    means, adjacent = _mean_flow(columns, meter, counter, after, last), last == after + 1
    flow = np.full(len(axis), np.nan)
    flow[last[adjacent]] = means[adjacent]
    if np.isnan(flow).all():
        warn(
            f"The counter {stated.tag} is not read in two rows running, so it gives no "
            "flow in any row. Give more rows, or a period at whose ends it is read, as --every 1d "
            '(every="1d" in Python).'
        )
    # A gap could hide a reset of a counter that is often reset, or a whole turn of one that wraps.
    trusted = ~adjacent & ~np.isnan(means) & ((~same_run).sum() <= _MOST_RESETS)
    if stated.rollover and len(last):
        fastest = ((counter.total[last] - counter.total[after]) / (last - after)).max()
        trusted &= fastest * (last - after) < stated.rollover
    spans = zip(axis.rows[after[trusted]], axis.rows[last[trusted]], means[trusted], strict=True)
    return axis.unsorted(flow), [CountedGap(meter, *span) for span in spans]


def _mean_flow(
    columns: Columns, meter: int, counter: Count, after: np.ndarray, last: np.ndarray
) -> np.ndarray:
    """Return the mean flow between pairs of counts, in the variable's unit."""
    plant, axis, label_unit = columns.plant, columns.axis, columns.unit[meter]
    counted, rise = amount_of(plant.meters[meter].unit), counter.total[last] - counter.total[after]
    assert counted is not None
    lengths = last - after
    if counted.seconds is not None and len(axis) > 1:
        require_times(axis, f"{plant.tags[meter]} is a counter")
        lengths = (axis.end[last] - axis.end[after]) / SECOND / counted.seconds
    flow = rise / np.where(lengths > 0, lengths, np.nan)
    if label_unit:
        # A label may give the counter's amount, or its meter's rate.
        amount = amount_of(label_unit)
        try:
            flow *= conversion(amount.unit if amount else label_unit, counted.unit)[0]
        except InputError as error:
            raise columns.error(meter, error) from None
    return plant.converted(meter, flow)


def warn_of_undeclared_counters(columns: Columns, values: np.ndarray) -> None:
    """Point out flows that only rise, since counters balance whatever their meters do."""
    if len(values) < _FEWEST_ROWS:
        return
    steps = np.diff(values[:_MOST_ROWS], axis=0)
    rises, falls, known = ((kind).sum(axis=0) for kind in (steps > 0, steps < 0, ~np.isnan(steps)))
    rising = (rises >= np.maximum(known / 2, _FEWEST_ROWS - 1)) & (falls <= _MOST_FALLS * known)
    meters = (columns.plant.meters[k] for k in np.flatnonzero(rising))
    if tags := [meter.tag for meter in meters if meter.role == "flow" and not meter.totaliser]:
        warn(
            f"The readings of {listed(tags)} in {columns.origin} only rise, as a counter's do. "
            "Counters seem to balance even when a meter is wrong. If these are counters, add "
            "'totaliser: true' to their meters in the plant file."
        )
