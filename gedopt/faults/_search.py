"""The search for biases, drifts and leaks: scan, add, reshape, and drop what is not needed.

A segment enters only through the scan, whose limits share `alpha` over every window and place.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.sparse.csgraph import connected_components

from gedopt.faults._fit import Fit, Solution
from gedopt.faults._linear import column_quantile
from gedopt.faults._noise import (
    Noise,
    block_sums,
    jitter,
    learn_noise,
    running_sum,
    window_lengths,
    windows,
)
from gedopt.faults._posterior import Priors
from gedopt.faults._regroup import regrouped
from gedopt.faults._series import Segment, Series

MOST_SEGMENTS = 150
_MOST_FAILURES, _RIVALS, _ON_TRUST = 12, 3, 6
# In chi-square units: a place this close to the best is an alternative.
CLOSE = 6.0
_BLOCK, _ROUGH = 32, 2.5
# No shape is exact, so what is under this share of an overlapping fault is that fault's.
_SHAPE_ERROR = 0.01


class Search:
    """Segments of at least `smallest` standard errors of one row, at the false rate `alpha`."""

    def __init__(self, series: Series, priors: Priors, alpha: float, smallest: float) -> None:
        self.series, self.priors, self.smallest = series, priors, smallest
        self.odds = priors.odds(series.meters, series.places - series.meters)
        change, known = jitter(series.z, series.usable())
        self._usable = series.typical()
        counts = block_sums(known, _BLOCK)
        local = block_sums(change, _BLOCK) / np.where(counts >= _BLOCK / 4, counts, np.nan)
        ratio = local / np.maximum(column_quantile(local), 0.05)
        # Where a place is far noisier than elsewhere, its sums stray further too.
        self._roughness = np.where(ratio > _ROUGH, ratio, 1.0)
        self._grid = np.append(np.arange(0, series.rows, series.cell), series.rows)
        lengths = window_lengths(series.rows)
        self._levels = np.flatnonzero(lengths >= min(max(series.cell, 3), series.rows))
        counted = np.minimum(4 * (series.rows / lengths - 1) + 1, len(self._grid))
        live = (series.checks.weight > 0) & (self.odds > 0)
        distinct = max(len(np.unique(series.checks.groups[live])), 1)
        self._chances = alpha / (distinct * len(self._levels) * counted)
        self._windows = [windows(self._grid, lengths[level]) for level in self._levels]
        self.update()

    def find(self, known: list[Segment], hints: Sequence[Segment] = ()) -> Solution:
        """Return segments that stand out from the noise that is left once they are removed.

        A few are first admitted on trust, since in place they would pass for slow noise.
        """
        full, hopeful = learn_noise(self.series.z, self._usable, self.series.time)
        self._assume(hopeful)
        solution = self.run(known, hints, len(known) + len(hints) + _ON_TRUST)
        removed = known
        for _ in range(6):
            if sorted(one.place for one in solution.segments) != sorted(
                one.place for one in removed
            ):
                full = learn_noise(self._left(solution), self._usable, self.series.time)[0]
            elif self.noise is full:
                break
            self._assume(full)
            removed, solution = solution.segments, self.run(solution.segments)
        return solution

    def _assume(self, noise: Noise) -> None:
        self.noise, self._limits = noise, noise.limits(self._chances)

    def _left(self, solution: Solution) -> np.ndarray:
        """Return the rows' z values, moved so that their cells have the solution's scores."""
        series, root = self.series, np.sqrt(self.series.weight)
        present = np.add.reduceat(series.z * root, series.bounds[:-1])
        shift = ((solution.score - present) / (self.fit.weight + 1e-30)).astype(np.float32)
        root *= np.repeat(shift, np.diff(series.bounds), axis=0)
        return np.add(root, series.z, out=root)

    def update(self) -> None:
        """Take up the series' cells afresh."""
        self.fit = Fit(self.series)
        rough = self._roughness[self.series.bounds[:-1] // _BLOCK]
        self._variance = running_sum(self.fit.weight * rough)
        self._weight = running_sum(self.fit.weight)

    def inflation(self, segment: Segment) -> float:
        """Return the variance of a segment's score, as a multiple of what white noise gives."""
        cells, place = self.fit.cells(segment), segment.place
        rough, plain = (
            s[cells.stop, place] - s[cells.start, place] for s in (self._variance, self._weight)
        )
        return self.noise.inflation[self.noise.at(segment.rows), place] * max(
            rough / (plain + 1e-300), 1
        )

    def _limit(self, segment: Segment) -> float:
        return self._limits[self.noise.at(segment.rows), segment.place] * self.inflation(segment)

    def _price(self, shape: Segment) -> np.ndarray:
        """Return what a shape must gain at each place, whatever its size."""
        level = self.noise.at(shape.rows)
        with np.errstate(divide="ignore"):
            extra = self.fit.complexity(shape) - 2 * np.log(self.odds / self.odds.max())
        return (self._limits[level] + extra) * self.noise.inflation[level]

    def _merit(self, solution: Solution) -> float:
        merit = solution.gain
        for k, one in enumerate(solution.segments):
            extra = self.fit.complexity(one) + self._surprise(one, np.array(one.size))[one.place]
            extra += CLOSE * any(
                o.place == one.place and o.overlaps(one) for o in solution.segments[:k]
            )
            merit -= self._limit(one) + (extra - 12) * self.inflation(one)
        return merit

    def _surprise(self, segment: Segment, size: np.ndarray) -> np.ndarray:
        """Return minus twice the log prior of a fault of `size` at each place."""
        series = self.series
        share = np.abs(self.fit.level[self.fit.cells(segment)]).mean(axis=0)
        size = size * (share if segment.proportional else 1) + np.zeros(series.places)
        level, high = share * series.high / series.unit, series.high / series.unit
        sigma = series.linear.sigmas(series.checks.sigma[None])[0] / series.unit
        doubt = 1 / segment.rows
        density = sum(
            part / np.sqrt(variance + doubt) * np.exp(-0.5 * size**2 / (variance + doubt))
            for part, variance in self.priors.variances(size, level, high, sigma)
        )
        return -2 * np.log(density * self.odds / self.odds.max() + 1e-300)

    def ranked(self, segment: Segment, others: Solution) -> tuple[np.ndarray, ...]:
        """Return, for a segment's shape at each place: the size, the gain and the merit."""
        score, weight = self.fit.elsewhere(segment, others)
        size, meters = score / weight, self.series.meters
        gain = size * score
        merit = gain - self._common(segment) * self._surprise(segment, size)
        merit[(gain == 0) | (self.odds == 0)] = -np.inf
        if segment.proportional:
            score, weight = self.fit.elsewhere(replace(segment, proportional=False), others)
        # A leak that a meter would explain just as well is put down to the meter.
        plain = score**2 / weight
        same = np.abs(plain[meters:, None] - plain[:meters]) <= 1e-8 * plain[:meters]
        merit[meters:][same.any(axis=1)] = -np.inf
        return size, gain, merit

    def _common(self, segment: Segment) -> float:
        return float(np.median(self.noise.inflation[self.noise.at(segment.rows)]))

    def best(self, seed: Segment, others: Solution) -> Segment | None:
        """Return the best segment near `seed` given the others, if it is needed at all."""
        fit, common = self.fit, self._common(seed)
        _, gain, merit = self.ranked(seed, others)
        places = [p for p in np.argsort(-merit)[:_RIVALS] if merit[p] > -np.inf]
        places = [p for p in places if gain[p] > 0.7 * gain[places[0]]]
        found = []
        for place in places:
            level = self.series.level[seed.start : seed.end : seed.rows // 500 + 1, place]
            moves = level.std() > 0.015 * abs(level.mean())
            for proportional in (False, True) if moves else (False,):
                one = replace(seed, place=int(place), proportional=proportional)
                one = fit.reshaped(one, others, common)
                size, gain, merit = self.ranked(one, others)
                one = replace(one, size=size[place])
                bonus = fit.bonus(one)
                value = merit[place] + bonus - common * fit.complexity(one)
                found.append((value, gain[place], one))
        if not found:
            return None
        _, gained, one = max(found, key=lambda entry: entry[0])
        return one if gained > self._limit(one) and self._large(one, others) else None

    def _large(self, segment: Segment, others: Solution) -> bool:
        fit = self.fit

        def strength(one: Segment) -> float:
            weight = fit.weight[fit.cells(one), one.place]
            return abs(one.size) * np.sqrt(weight @ fit.profile(one) ** 2 / one.rows)

        alike = np.abs(fit.directions[:, segment.place] @ fit.directions)
        shadows = (strength(o) * alike[o.place] for o in others.segments if o.overlaps(segment))
        return strength(segment) >= max(self.smallest, _SHAPE_ERROR * max(shadows, default=0))

    def _scan(self, solution: Solution, barred: Sequence[Segment]) -> Segment | None:
        """Return the window and place whose score passes its limit by the most."""
        at = self.fit.bounds.searchsorted(self._grid)
        score, variance = running_sum(solution.score)[at], self._variance[at]
        top, seed = 0.0, None
        for level, (first, last) in zip(self._levels, self._windows, strict=True):
            square, spread = (score[last] - score[first]) ** 2, variance[last] - variance[first]
            start, end = self._grid[first], self._grid[last]
            gain = square / (spread + 1e-9 * (end - start)[:, None])
            margin = gain - self._limits[level] * self.noise.inflation[level]
            margin[(gain < self.smallest**2 * (end - start)[:, None]) | (self.odds == 0)] = 0
            for other in barred:
                shared = np.minimum(end, other.end) - np.maximum(start, other.start)
                alike = np.abs(self.fit.directions[:, other.place] @ self.fit.directions) > 0.5
                margin[np.ix_(shared > 0.3 * (end - start), alike)] = 0
            k, place = np.unravel_index(margin.argmax(), margin.shape)
            if margin[k, place] > top:
                top = margin[k, place]
                seed = Segment(int(place), int(start[k]), int(start[k]), int(end[k]))
        return seed

    def _settled(self, segments: list[Segment], moved: Sequence[Segment]) -> Solution:
        """Reshape or drop each segment near those that `moved`, until none moves."""
        segments = list(segments)
        for _ in range(4):
            changed: list[Segment] = []
            for k in reversed(range(len(segments))):
                old = segments[k]
                if not any(other is not old and self._near(old, other) for other in moved):
                    continue
                new = self.best(old, self.fit.solve(segments[:k] + segments[k + 1 :]))
                segments[k : k + 1] = [new] if new else []
                if not new or replace(new, size=0.0) != replace(old, size=0.0):
                    changed.append(new or old)
            moved = changed
        return self.fit.solve(segments)

    def _near(self, one: Segment, other: Segment) -> bool:
        if one.place == other.place:
            return one.overlaps(other, max(one.rows, other.rows))
        cells = self.fit.cells(one)
        shared = abs(self.fit.cross(one.place)[cells, other.place].sum())
        own = np.sqrt(self.fit.weight[cells][:, [one.place, other.place]].sum(axis=0).prod())
        return shared > 0.02 * own and one.overlaps(other, min(one.rows, other.rows) // 10 + 1)

    def _rearranged(self, segments: list[Segment]) -> Iterator[tuple[list[Segment], list[Segment]]]:
        """Yield other sets to try, each with what changed: greedy steps can go astray."""
        for place in {one.place for one in segments}:
            own = [one for one in segments if one.place == place]
            own = [one for one in own if any(o is not one and o.overlaps(one) for o in own)]
            edges = sorted({edge for one in own for edge in (one.start, one.end)})
            pieces = [Segment(place, start, start, end) for start, end in pairwise(edges)]
            if pieces:
                rest = [one for one in segments if one not in own]
                cut = self.fit.solve(rest + pieces).segments[len(rest) :]
                yield rest + sorted(cut, key=lambda one: -abs(one.size)), own
        near = [[self._near(one, other) for one in segments] for other in segments]
        number, labels = connected_components(np.reshape(near, (len(near),) * 2), directed=False)
        for label in range(number):
            cluster = [one for one, own in zip(segments, labels, strict=True) if own == label]
            rest = [one for one in segments if one not in cluster]
            if len(cluster) > 1:
                other = regrouped(self.fit, cluster, self.fit.solve(rest).score, self._price)
                if other and sorted(o.place for o in other) != sorted(o.place for o in cluster):
                    yield rest + other, cluster
        for one in sorted(segments, key=lambda one: one.size**2 * one.rows):
            rest = [other for other in segments if other is not one]
            around = [other for other in rest if self._near(other, one)]
            if around:
                yield rest, [one]
            for other in around:
                if other.place == one.place and one.end <= other.start:
                    joined = Segment(one.place, one.start, one.start, other.end)
                    yield [*(o for o in rest if o is not other), joined], [one, other]

    def run(
        self, known: list[Segment], hints: Sequence[Segment] = (), most: int = MOST_SEGMENTS
    ) -> Solution:
        """Return the best set found from those `known`; `hints` are too short for the scan."""
        solution = self._settled(known, [replace(one) for one in known])
        barred, hints = list[Segment](), list(hints)
        tried: set[tuple[Segment, ...]] = set()
        for _ in range(4 * MOST_SEGMENTS):
            merit = self._merit(solution)
            room = len(solution.segments) < most and len(barred) < _MOST_FAILURES
            if seed := room and (self._scan(solution, barred) or (hints and hints.pop())):
                new = self.best(seed, solution)
                trial = self._settled([*solution.segments, new], [new]) if new else solution
                if self._merit(trial) > merit + 1e-3:
                    solution = trial
                else:
                    barred.append(seed)
                continue
            for segments, moved in self._rearranged(solution.segments):
                around = (one for one in segments if any(self._near(one, m) for m in moved))
                key = tuple(replace(one, size=0.0) for one in (*moved, *around))
                if key not in tried:
                    tried.add(key)
                    trial = self._settled(segments, moved)
                    if self._merit(trial) > merit + 1e-3:
                        solution = trial
                        break
            else:
                break
        return solution
