"""Errors so large and so long that nothing else can be learnt until the meter is left out."""

import numpy as np

from gedopt.faults._linearisation import column_quantile, sample
from gedopt.faults._timeseries.naming import explained, ranked
from gedopt.faults._timeseries.record import Record, Spell
from gedopt.faults._timeseries.robust import best_stretch, block_rows, even_edges, runs

# In standard errors. An error lasts as long as it keeps a quarter of its usual size.
GROSS, _FADED = 12.0, 0.25
_BLOCKS, _FEWEST_BLOCKS, _MOST_SPELLS = 96, 4, 30
# An error that at least doubles between its first and last quarter is a drift.
_GROWTH = 2.0


def gross_spells(record: Record) -> tuple[Record, list[Spell]]:
    """Leave out the meters that are grossly wrong for a twenty-fourth of the run or more."""
    edges, spells = even_edges(len(record), _BLOCKS), list[Spell]()
    rows = block_rows(edges, 15)
    passed = np.zeros((len(rows), len(record.odds)), bool)
    while len(spells) < _MOST_SPELLS:
        middle = np.where(passed | (record.odds == 0), 0, np.median(record.z[rows], axis=1))
        windows = np.lib.stride_tricks.sliding_window_view(
            middle, min(_FEWEST_BLOCKS, len(middle)), axis=0
        )
        lasting = np.maximum(windows.min(axis=2), -windows.max(axis=2))
        block, seen_at = np.unravel_index(lasting.argmax(), lasting.shape)
        if lasting[block, seen_at] < GROSS:
            break
        side = np.sign(middle[block, seen_at])
        first, last = next(
            run for run in runs(side * middle[:, seen_at] > GROSS / 2) if run[1] > block
        )
        faded = _FADED * np.median(side * middle[first:last, seen_at])
        z, tested = side * record.z[:, seen_at], record.precision[:, seen_at] > 0
        start, end = best_stretch((z - faded).clip(-faded, faded) * tested, edges[block + 1] - 1)
        some = sample(np.arange(start, end), 500)
        # Flows that are far out mislead percentage sigmas, so only large differences count.
        gain = explained(record.z[some], record.precision[some]) / len(some)
        place, others = ranked(record, gain * GROSS)
        passed[first:last, record.look_alikes(int(seen_at))] = True
        # A leak is fitted like any other lasting fault, as no reading can be left out for it.
        if place < record.meters:
            spells.append(_shaped(record, place, start, end, others))
            record = record.without(spells[-1:])
    return record, spells


def _shaped(record: Record, meter: int, start: int, end: int, others: tuple[int, ...]) -> Spell:
    """Tell a drift from a bias, and follow a drift back to where it began."""
    rows = np.arange(start, end)
    rows = sample(rows[record.precision[rows, meter] > 0], 2000)
    in_errors = float(np.median(record.z[rows, meter]))
    error = np.abs(record.z[rows, meter] / record.precision[rows, meter])
    share = error / (np.abs(record.level(meter, rows)) + 1e-300)
    quarters = np.array_split(np.column_stack([record.time[rows], error, share]), 4)
    first, second, third, last = (column_quantile(quarter) for quarter in quarters)
    growing = (first[1] < second[1] < third[1]) and last[1] > _GROWTH * first[1]
    if not (growing and abs(np.log(last[2] / first[2])) > np.log(_GROWTH) / 2):
        return Spell("bias", meter, start, end, (start, start), others, error=in_errors)
    slope = (third[1] - first[1]) / (third[0] - first[0])
    began = first[0] - first[1] / slope
    # The meters' offsets, of up to two standard errors, shift the line.
    doubt = 2 / record.usual_precision[meter] / slope
    early, begin, late = np.minimum(
        record.time.searchsorted([began - doubt, began, began + doubt]), start
    )
    return Spell("drift", meter, int(begin), end, (int(early), int(late)), others, error=in_errors)
