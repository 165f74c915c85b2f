"""From segments and spells to episodes: one for each fault, with its size and total."""

from dataclasses import dataclass

import numpy as np

from gedopt.faults._timeseries.search import CLOSE, Search
from gedopt.faults._timeseries.segment_fit import Solution
from gedopt.faults._timeseries.series import Segment, Series
from gedopt.faults._timeseries.stuck import Spell


@dataclass(frozen=True)
class Episode:
    """A fault over the running rows `start` to `end`; `total` is in its unit times usual steps."""

    place: int
    kind: str
    start: int
    end: int
    size: float
    sigma: float
    percent: float
    total: float
    total_sigma: float
    alternatives: tuple[int, ...]


def from_segments(search: Search, solution: Solution, duration: np.ndarray) -> list[Episode]:
    """Join the segments that are one fault changing its size, and measure each fault."""
    segments, faults = solution.segments, list[list[int]]()
    for k in sorted(range(len(segments)), key=lambda k: (segments[k].place, segments[k].start)):
        if faults and any(_continues(segments[j], segments[k], search) for j in faults[-1]):
            faults[-1].append(k)
        else:
            faults.append([k])
    return [_measured(search, solution, members, duration) for members in faults]


def _continues(earlier: Segment, later: Segment, search: Search) -> bool:
    if earlier.place != later.place:
        return False
    # A ramp starts from nothing, so the meter was put right just before it.
    carries_on = earlier.size * later.size > 0 and later.full == later.start
    margin = min(earlier.rows, later.rows) // 50
    return earlier.overlaps(later, margin + search.series.cell if carries_on else -5 * margin)


def _measured(
    search: Search, solution: Solution, members: list[int], duration: np.ndarray
) -> Episode:
    series, parts = search.series, [solution.segments[k] for k in members]
    place, start, end = parts[0].place, parts[0].start, max(part.end for part in parts)
    tested = np.flatnonzero(series.weight[start:end, place])
    if len(tested):
        start, end = start + int(tested[0]), start + int(tested[-1]) + 1
    rows, time = np.arange(start, end), duration[start:end] + 1e-12
    level = np.abs(series.level[start:end, place]) @ time / time.sum()
    totals, last = np.zeros(len(parts)), np.zeros(len(parts))
    for k, part in enumerate(parts):
        inside = rows[(rows >= part.start) & (rows < part.end)]
        totals[k] = series.profile(part, inside) @ duration[inside]
        if part.end >= end - series.cell:
            last[k] = series.level[inside, place].mean() if part.proportional else 1.0
    sizes = np.array([part.size for part in parts])
    growing = any(part.full - part.start > 0.2 * (end - start) for part in parts)
    growing |= len(parts) > 2 and bool(np.all(np.diff(np.abs(sizes)) > 0))
    main = max(parts, key=lambda part: part.size**2 * part.rows)
    # A ramp's start is estimated too, which adds a third to the variance.
    inflation = search.scan.inflation(main) * (4 / 3 if growing else 1)
    covariance = solution.covariance[np.ix_(members, members)] * inflation
    unit, measure = series.unit[place], last if growing else totals / time.sum()
    size = float(measure @ sizes * unit)
    flow = level * series.high[place]
    return Episode(
        place,
        "leak" if place >= series.meters else "drift" if growing else "bias",
        start,
        end,
        size,
        float(np.sqrt(measure @ covariance @ measure) * unit),
        _percent(size, flow),
        float(totals @ sizes * unit),
        float(np.sqrt(totals @ covariance @ totals) * unit),
        alternatives(search, solution, main),
    )


def _percent(size: float, flow: float) -> float:
    return 100 * size / flow if flow > 0.01 * abs(size) else np.nan


def alternatives(search: Search, solution: Solution, segment: Segment) -> tuple[int, ...]:
    """Return the other places that would explain a segment about as well, likeliest first."""
    others = search.scan.fit.solve([other for other in solution.segments if other is not segment])
    _, gain, merit = search.ranked(segment, others)
    groups = search.series.checks.groups
    close = gain > gain[segment.place] - CLOSE * search.scan.inflation(segment)
    close = (close | (groups == groups[segment.place])) & (gain > 0) & (search.odds > 0)
    return tuple(
        k for k in np.argsort(-merit, kind="stable").tolist() if close[k] and k != segment.place
    )


def from_noisy(series: Series, spell: Spell) -> Episode:
    """Describe a noisy spell; its errors cancel, so it has no total."""
    flow = (
        np.abs(series.level[spell.start : spell.end, spell.place]).mean() * series.high[spell.place]
    )
    sizes = (spell.size, spell.sigma, _percent(spell.size, flow), np.nan, np.nan)
    return Episode(spell.place, "noisy", spell.start, spell.end, *sizes, spell.alternatives)


def from_left_out(
    spell: Spell, error: np.ndarray, true: np.ndarray, sigma: np.ndarray, duration: np.ndarray
) -> Episode:
    """Describe unusable readings by their `error` from the `true` values of the balances."""
    known = ~np.isnan(error)
    sizes = (np.nan,) * 5
    if known.any():
        time = duration[known] + 1e-12
        mean, doubt = (
            error[known] @ time / time.sum(),
            np.linalg.norm(sigma[known] * time) / time.sum(),
        )
        flow, last = np.abs(true[known]).mean(), 2 if spell.kind == "drift" else 1
        sizes = (
            last * mean,
            last * doubt,
            _percent(last * mean, flow),
            mean * duration.sum(),
            doubt * duration.sum(),
        )
    return Episode(spell.place, spell.kind, spell.start, spell.end, *sizes, spell.alternatives)
