"""The dates of lasting changes to the row, with an interval for each start."""

from dataclasses import replace

import numpy as np

from gedopt.faults._timeseries.detect.blocks import dates_of
from gedopt.faults._timeseries.detect.change_points import Changes, fitted, place_gains
from gedopt.faults._timeseries.detect.shapes import price, valid
from gedopt.faults._timeseries.naming import ranked
from gedopt.faults._timeseries.record import Segment
from gedopt.faults._timeseries.robust import median_spread, running_sum, trimmed_spread

# In chi-square: the 95% point for a change point is 7.35, and the noise here is estimated.
_PLAUSIBLE = 9.0
# A row counts up to this many standard deviations beyond the two levels.
_OUTLYING = 3.0


def dated(found: Changes) -> Changes:
    """Date each segment to the row, and give it its `onset` and `alternatives`."""
    segments = list(found.segments)
    for k, one in enumerate(found.segments):
        onset, ending, start, end = _block_interval(found, k, 0), None, one.start, one.end
        if one.start == one.full and one.start > 0:
            start, onset = _row_edge(found, k, onset, rising=True)
        if one.end < len(found.blocks.record):
            end, ending = _row_edge(found, k, _block_interval(found, k, 2), rising=False)
        if end <= start:
            start, end = one.start, one.end
        full = (
            start if one.full == one.start else end if one.full == one.end else min(one.full, end)
        )
        others = ranked(found.blocks.record, place_gains(found, k), one.place)[1]
        onset = min(onset[0], start), max(onset[1], start)
        segments[k] = replace(
            one, start=start, full=full, end=end, onset=onset, ending=ending, alternatives=others
        )
    return fitted(found.blocks, tuple(segments))


def _block_interval(found: Changes, k: int, date: int) -> tuple[int, int]:
    """Return the range of a segment's start (0) or end (2) that the block means allow."""
    one, blocks = found.segments[k], found.blocks
    at = np.unique(np.append(blocks.edges, (blocks.edges[1:] + blocks.edges[:-1]) // 2))
    start, full, end = (np.full(len(at), row) for row in dates_of(one)[0])
    if date == 2:
        options = [(start, np.where(full == end, at, np.minimum(full, at)), at)]
    else:
        # A step may be a quick ramp, and a ramp a step, about the same middle.
        mirrored = np.minimum(start + full - at, end)
        options = [(at, at, end), (at, mirrored, end), (at, end, end)]
        options += [(at, full, end)] if one.full > one.start else []
    dates = np.vstack(
        [dates_of(one), valid(np.vstack([np.column_stack(o) for o in options]), blocks.edges)]
    )
    effect = blocks.effect(one.place, one.proportional)[:, one.place]
    test = found.tests[k].kinds.test(found.own_means(k), blocks.shapes(dates) * effect)
    odds = test.log_odds() - price(dates, blocks.edges)
    same_way = (test.size * one.size > 0).any(axis=0)
    likely = dates[(odds >= odds[0] - _PLAUSIBLE / 2) & (same_way | (odds == odds[0])), date]
    return int(likely.min()), int(min(likely.max(), blocks.edges[-1] - (date == 0)))


def _row_edge(
    found: Changes, k: int, interval: tuple[int, int], rising: bool
) -> tuple[int, tuple[int, int]]:
    """Return the row at which a segment starts or ends, and the range of rows that fit as well."""
    one, record = found.segments[k], found.blocks.record
    block = -(-len(record) // len(found.blocks))
    first, last = max(interval[0] - block, 0), min(interval[1] + block, len(record))
    first, last = (first, min(last, one.end - 1)) if rising else (max(first, one.start + 1), last)
    rows = np.arange(max(first - 4 * block, 0), min(last + 4 * block, len(record)))
    cosines, tested = record.cosines(one.place), record.precision[rows, one.place] > 0

    def z_of(segment: Segment) -> np.ndarray:
        return record.shift(segment, rows) * cosines[segment.place] * tested

    left = record.z[rows, one.place] - sum(map(z_of, found.segments))
    known = np.where(tested, left, np.nan)[:, None]
    if not tested.any() or last <= first:
        return (one.start if rising else one.end), interval
    # The errors of a stock cancel in a mean, and not in a median.
    level = np.nanmean(known) if record.stocks.any() else np.nanmedian(known)
    left, spread = (left - level) * tested, median_spread(known - level)[0]
    step = z_of(replace(one, start=0, full=0) if rising else replace(one, end=len(record)))
    reach = _OUTLYING * spread + 1e-9
    seen = (left + z_of(one)).clip(np.minimum(step, 0) - reach, np.maximum(step, 0) + reach)
    inside = slice(first - rows[0], last - rows[0])
    gain = running_sum((step * (2 * seen - step))[inside]) * (-1 if rising else 1)
    # Where rows without a test leave it open, a fault is dated from the first that shows it.
    best = len(gain) - 1 - int(gain[::-1].argmax()) if rising else int(gain.argmax())
    distance = np.abs(np.arange(len(gain)) - best).clip(1)
    variance = _long_run_variance(left.clip(-reach, reach), distance)
    likely = np.flatnonzero(gain[best] - gain <= _PLAUSIBLE * variance)
    return first + best, (first + int(likely[0]), min(first + int(likely[-1]), len(record) - 1))


def _long_run_variance(noise: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Return the variance of sums of so many rows, over that number."""
    total = running_sum(noise)
    known = np.unique(np.geomspace(1, max(len(noise) // 8, 1), 6).astype(int))
    spread = [trimmed_spread((total[n:] - total[:-n])[:, None])[0] ** 2 / n for n in known]
    return np.interp(np.log(lengths), np.log(known), spread)
