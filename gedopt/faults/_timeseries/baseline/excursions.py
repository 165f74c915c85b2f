"""Brief faults and wild readings, judged against the level around them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from gedopt.estimation import critical_value
from gedopt.faults._linearisation import column_quantile, sample
from gedopt.faults._timeseries.naming import DECISIVE, explained, ranked
from gedopt.faults._timeseries.record import Record, Segment, Spell
from gedopt.faults._timeseries.robust import (
    best_stretch,
    block_rows,
    even_edges,
    median_spread,
    running_median,
    running_sum,
    trimmed_spread,
)

# A reading is wild from this many standard errors on, and so many in a row are a fault.
_WILD, _SHORTEST = 6.5, 3
# The level around a row is the median over a fifth of the run. Longer faults are lasting ones.
_BLOCKS, _AROUND, _LONGEST = 96, 21, 1 / 20
_MOST_TRIED = 400
# An excursion that takes this share of the run is no passing habit.
_LASTS = 1 / 30
# An error is steady if it is this many times its own scatter.
_STEADY = 4.0
# A place is restless if this share of its other rows is four standard deviations out.
_RESTLESS = 0.005


@dataclass(frozen=True, eq=False)
class Excursions:
    """The brief faults, and the record without them.

    Those of meters are `spells`, and those of nodes `leaks`. `spikes` holds the rows and then the
    meters of the isolated wild readings. `restless` marks the places that often jump about.
    """

    record: Record
    spells: list[Spell]
    leaks: list[Segment]
    spikes: np.ndarray
    restless: np.ndarray


@dataclass(frozen=True, eq=False)
class _Level:
    """The usual z of every place in each block of rows, and the rows' spread about it.

    `swell` is how many times that spread the noise is around each block; it is at least 1.
    """

    edges: np.ndarray
    middle: np.ndarray
    spread: np.ndarray
    swell: np.ndarray

    @classmethod
    def of(cls, record: Record) -> "_Level":
        edges = even_edges(len(record), _BLOCKS)
        rows = block_rows(edges, 31)
        z = np.where(record.precision[rows.T] > 0, record.z[rows.T], np.nan)
        shape, width = z.shape[1:], min(_AROUND, len(rows) | 1)
        middle = running_median(column_quantile(z.reshape(len(z), -1)).reshape(shape), width)
        spread = np.nan_to_num(median_spread((z - middle).reshape(-1, shape[1]))) + 1e-6
        swell = np.ones(shape)
        if len(z) >= _AROUND // 2:
            local = median_spread((z - middle).reshape(len(z), -1)).reshape(shape)
            swell = np.maximum(running_median(local, width) / spread, 1)
        return cls(edges, middle.astype(np.float32), spread, swell.astype(np.float32))

    def departures(
        self, record: Record, rows: np.ndarray, places: np.ndarray | slice
    ) -> np.ndarray:
        """Return z less its usual level; NaN in a row without a test."""
        usual = self.middle[:, places][self.edges.searchsorted(rows, "right") - 1]
        cells = (rows, places) if isinstance(places, slice) else np.ix_(rows, places)
        return np.where(record.precision[cells] > 0, record.z[cells] - usual, np.nan)


def excursions(
    record: Record, upset: np.ndarray, known: Sequence[Segment], alpha: float
) -> Excursions:
    """Find the brief faults and the wild readings, and leave them out.

    `upset` marks the rows in which the plant starts, stops or jumps. `known` holds lasting
    faults, whose own ups and downs are no excursions.
    """
    whole, record = record, record.less(known)
    level, places = _Level.of(record), record.distinct
    wild = _WILD * np.maximum(level.spread[places], 1)
    departures = np.empty((len(record), len(places)), np.float32)
    for k, rows in enumerate(map(slice, level.edges, level.edges[1:])):
        own = (record.z[rows] - level.middle[k]) * (record.precision[rows] > 0) / level.swell[k]
        departures[rows] = own[:, places]
    wild_rows = np.flatnonzero((np.abs(departures) > wild.astype(np.float32)).any(axis=1))
    np.clip(departures, -wild, wild, out=departures, casting="unsafe")

    spells, tried = list[Spell](), 0
    windows = _unusual_windows(departures, level, places, alpha)
    while len(windows) and tried < _MOST_TRIED:
        column, first, last = windows[0].tolist()
        seen_at, tried = int(places[column]), tried + 1
        start, end, spell = _excursion(record, level, seen_at, first, last)
        near = np.abs(record.cosines(spell.place if spell else seen_at)[places]) > 0.02
        near[column] = True
        start, end = min(start, first), max(end, last)
        windows = windows[~(near[windows[:, 0]] & (windows[:, 1] < end) & (windows[:, 2] > start))]
        spells += [spell] if spell else []
    restless = _restless(record, level, spells)
    spells = _with_habits(record, level, spells, restless, upset)
    rest = whole.without(spells)
    spikes, jumps = _spikes(rest.less(known), level, wild_rows)
    if spikes.size:
        sigma = rest.sigma.copy()
        sigma[tuple(spikes)] = np.nan
        rest = replace(rest, sigma=sigma).weighed(spikes[0])
    spells += jumps
    leaks = [one for one in spells if one.place >= record.meters and not one.habitual]
    # A level that was wrong once spoils two changes of stock.
    again = (
        record.stocks[spikes[1]]
        & (np.diff(spikes[0], prepend=-2) == 1)
        & (np.diff(spikes[1], prepend=-1) == 0)
    )
    jumped = np.isin(spikes[0], [one.start for one in jumps])
    return Excursions(
        rest,
        [one for one in spells if one not in leaks],
        [_as_leak(record, level, one) for one in leaks],
        spikes[:, ~again & ~jumped & (spikes[1] < record.real_meters)],
        restless,
    )


def _as_leak(record: Record, level: _Level, spell: Spell) -> Segment:
    rows = np.arange(spell.start, spell.end)
    precision = record.precision[rows, spell.place].astype(float)
    z = np.nan_to_num(level.departures(record, rows, np.array([spell.place])))[:, 0]
    size = float(z @ precision / (precision @ precision))
    # The rows may share their noise, but those of a stock do not add up.
    sigma = float(
        level.spread[spell.place]
        * len(rows) ** -(0.5 if record.stocks.any() else 0.25)
        / precision.mean()
    )
    dates = (spell.start, spell.start, spell.end)
    return Segment(spell.place, *dates, False, size, sigma, spell.onset, None, spell.alternatives)


def _unusual_windows(
    departures: np.ndarray, level: _Level, places: np.ndarray, alpha: float
) -> np.ndarray:
    """Return the column, start and end of each window whose mean is too far out, clearest first.

    The windows double in length and overlap by half. Each length has its own measured spread.
    """
    rows, spread = len(departures), level.spread[places]
    found, tests = [np.zeros((0, 4))], max(2 * len(places) * rows, 1)
    normal, halves, length = critical_value(alpha, tests), departures, 2
    while True:
        even = len(halves) // 2 * 2
        halves, length = (halves[:even:2] + halves[1:even:2]) / 2, 2 * length
        if length > max(_LONGEST * rows, 4) or len(halves) < 2:
            break
        means = (halves[1:] + halves[:-1]) / 2
        some = sample(means)
        scale = np.nan_to_num(trimmed_spread(np.where(some == 0, np.nan, some)))
        if len(means) > 2 and length > rows / _BLOCKS / 4:
            # The level follows a part of any wander, which the departures then do not show.
            block = level.edges.searchsorted((np.arange(len(means)) + 1) * (length // 2)) - 1
            whole = means + level.middle[:, places][block]
            scale = np.maximum(scale, median_spread(whole[2:] - whole[:-2]) / np.sqrt(2))
        # The spread of few windows is uncertain, but a mean never scatters more than one row.
        student = -stdtrit(rows / length, alpha / tests * length / 4)
        limit = np.minimum(student * scale, normal * spread)
        limit = np.maximum(limit, max(normal / np.sqrt(length), 1))
        first, column = np.nonzero(np.abs(means) > limit.astype(np.float32))
        clarity = np.abs(means[first, column]) * np.sqrt(length)
        start = first * (length // 2)
        found.append(np.column_stack([column, start, start + length, clarity]))
    windows = np.vstack(found)
    return windows[np.argsort(-windows[:, 3], kind="stable"), :3].astype(int)


def _excursion(
    record: Record, level: _Level, seen_at: int, first: int, last: int
) -> tuple[int, int, Spell | None]:
    """Find the rows of the excursion in a window, and describe it unless it is something else."""
    reach = min(8 * (last - first), len(record) // 6) + 2 * _SHORTEST
    rows = np.arange(max(first - reach, 0), min(last + reach, len(record)))
    own = level.departures(record, rows, np.array([seen_at]))[:, 0]
    window = np.nan_to_num(own[first - rows[0] : last - rows[0]])
    side = np.sign(np.sign(window) @ np.minimum(np.abs(window), _WILD))
    own, spread = side * own, level.spread[seen_at]
    # A row belongs to it if it is nearer to its size than to nothing, or wild in itself.
    wild = _WILD * max(spread, 1)
    half = max(min(np.mean((side * window).clip(-wild, wild)) / 2, wild / 3), 1e-3)
    gain = np.nan_to_num((own - half).clip(-2 * half, 2 * half))
    anchor = first - rows[0] + int((side * window).argmax())
    start, end = best_stretch(gain, anchor, half * max(last - first, 4 * _SHORTEST))
    span = int(rows[0] + start), int(rows[0] + end)
    if np.count_nonzero(own[start:end] > half) < _SHORTEST:
        return *span, None
    # The median of the rows that show it, since an error may come and go with a pump.
    showing = start + np.flatnonzero(own[start:end] > half)
    size, margin = np.median(own[showing]), max(end - start, 2 * _SHORTEST)
    z = side * np.where(np.isnan(own), np.nan, record.z[rows, seen_at])
    flanks = (z[max(start - margin, 0) : start], z[end : end + margin])
    height = np.median(z[showing])
    drops = [height - np.nanmedian(flank) for flank in flanks if not np.isnan(flank).all()]
    # The edge of a lasting fault, or the tip of a drift, does not come back to one level.
    returns = len(drops) > 0 and min(drops) > 2 / 3 * max(size, *drops)
    # What is longer, and not plain in every row, is left to the test that allows for wander.
    longest = (2 * _LONGEST if size > _WILD * spread else _LASTS) * len(record)
    if not returns or end - start > longest + _SHORTEST:
        return *span, None
    inside = sample(rows[start:end], 500)
    all_places = np.nan_to_num(level.departures(record, inside, slice(None)))
    if size > _WILD:
        gains = explained(all_places, record.precision[inside])
    else:
        gains = all_places.sum(axis=0) ** 2 / len(inside)
    place, others = ranked(record, gains / max(spread, 0.1) ** 2 / 2)
    error = float(np.median(record.z[rows[showing], place]))
    scatter = max(spread, median_spread(own[start:end, None] - size)[0], 0.1)
    total = running_sum(gain)[: anchor + 1] * 4 * half / scatter**2
    near = total <= total[start] + 3 * DECISIVE
    near[: max(start - margin, 0)] = False
    likely = rows[: anchor + 1][near]
    return *span, Spell(
        "bias", place, *span, (int(likely[0]), int(likely[-1])), others, error=error
    )


def _restless(record: Record, level: _Level, spells: list[Spell]) -> np.ndarray:
    """Mark the places that also jump about outside the spells.

    A mast's shadow or a pump that switches gives excursions of every size, and the largest of
    them are no different in kind.
    """
    calm = np.ones(len(record), bool)
    for spell in spells:
        calm[max(spell.start - _SHORTEST, 0) : spell.end + _SHORTEST] = False
    rest = np.abs(level.departures(record, sample(np.flatnonzero(calm)), slice(None)))
    far = np.count_nonzero(rest > np.maximum(4 * level.spread, 2), axis=0)
    return far > max(_RESTLESS * len(rest), 4)


def _with_habits(
    record: Record, level: _Level, spells: list[Spell], restless: np.ndarray, upset: np.ndarray
) -> list[Spell]:
    """Mark excursions at a restless place or in an upset as habits, unless of another kind.

    That is one which lasts, or one which holds a steady level well beyond the unsteady ones.
    """
    sizes, steady = np.empty(len(spells)), np.empty(len(spells), bool)
    for k, spell in enumerate(spells):
        own = level.departures(record, np.arange(spell.start, spell.end), np.array([spell.place]))
        middle = column_quantile(own)
        sizes[k] = abs(middle[0])
        steady[k] = sizes[k] > _STEADY * median_spread(own - middle)[0]
    groups = record.linear.model.groups[[spell.place for spell in spells]]
    marked = []
    for spell, size, holds, group in zip(spells, sizes, steady, groups, strict=True):
        rivals = np.count_nonzero((groups == group) & ~steady & (sizes > size / 2))
        # A few rows can agree by chance.
        holds &= spell.end - spell.start >= 4 * _SHORTEST or size > 3 * _WILD
        apart = (holds and rivals < _SHORTEST) or spell.end - spell.start > _LASTS * len(record)
        usual = restless[spell.place] or upset[spell.start : spell.end].any()
        marked.append(replace(spell, habitual=bool(usual and not apart)))
    return marked


def _spikes(record: Record, level: _Level, rows: np.ndarray) -> tuple[np.ndarray, list[Spell]]:
    """Return the rows that also stand far from their neighbours, with a meter for each.

    A stock that jumps and does not come back is no wild reading, and is returned as a leak too.
    """
    meters, limit = slice(record.meters), _WILD * np.maximum(level.spread[: record.meters], 1)
    near = (rows[:, None] + [-3, -2, -1, 1, 2, 3]).clip(0, len(record) - 1)
    z = (record.z[rows, meters] - np.median(record.z[near, meters], axis=1)).astype(float)
    z *= (record.precision[rows, meters] > 0) & (record.sigma[rows] > 0)
    wild = (np.abs(z) > limit) & (np.abs(level.departures(record, rows, meters)) > limit)
    rows, near, z = (part[wild.any(axis=1)] for part in (rows, near, z))
    if not len(rows):
        return np.zeros((2, 0), int), []
    error = z / (record.precision[rows, meters] + 1e-30)
    # Of meters that look alike to the balances, the culprit is the one whose own reading jumps.
    around = column_quantile(record.values[near.T].reshape(near.shape[1], -1))
    jump = record.values[rows] - around.reshape(z.shape)
    mismatch = np.nan_to_num(np.abs(jump / np.where(error == 0, np.inf, error) - 1), nan=1)
    alike = z**2 >= (z**2).max(axis=1, keepdims=True) * (1 - 1e-5) - DECISIVE
    culprit, jumps = np.where(alike, mismatch, np.inf).argmin(axis=1), []
    for k in np.flatnonzero(
        record.stocks[culprit] & (rows > 1) & (rows < len(record) - 1)
    ).tolist():
        row, gauge = int(rows[k]), int(culprit[k])
        nodes = [
            n for n in record.look_alikes(gauge).tolist() if n >= record.meters and record.odds[n]
        ]
        if nodes and (record.z[[row - 1, row + 1], gauge] / z[k, gauge]).min() > -0.5:
            jumps.append(Spell("bias", nodes[0], row, row + 1, (row, row), (gauge,)))
    return np.array([rows, culprit]), jumps
