"""Least squares for segments over cells, and the best single segment given the others."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gedopt.faults._timeseries.long_run_variance import running_sum
from gedopt.faults._timeseries.series import Segment, Series

# In chi-square units, what a shape must gain over a bias that lasts from the first row to the last.
# An end costs most: to call a fault over while it lasts is the worse mistake.
_START, _END, _RAMP, _PLATEAU, _PROPORTIONAL = 3.0, 9.0, 3.0, 12.0, 2.0
_FLAT, _RISING, _LEVELLING = range(3)
_GRID = np.linspace(0, 1, 14)
_STEPS = np.arange(-3, 4)


@dataclass(frozen=True)
class Solution:
    """Fitted segments, their sizes' covariance, the chi-square gained, and the scores left."""

    segments: list[Segment]
    covariance: np.ndarray
    gain: float
    score: np.ndarray
    profiles: np.ndarray


class Fit:
    """The cells of a series as they stand."""

    def __init__(self, series: Series) -> None:
        self.series, self.bounds = series, series.bounds
        self.directions = series.directions
        self.score = series.pull @ self.directions
        self.weight, first, second, own, product = series.sums.transpose(1, 0, 2)
        lengths = np.diff(self.bounds)
        self.time = np.add.reduceat(series.time, self.bounds[:-1]) / lengths
        plain = series.level[self.bounds[:-1]].astype(float)
        self.level = np.divide(first, self.weight, out=plain, where=self.weight > 0)
        # Flow also moves within a cell, which tells a gain error from an offset.
        self._within = (product - own * self.level, (second - first * self.level).clip(0))
        self._cross: dict[int, np.ndarray] = {}

    def cells(self, segment: Segment) -> slice:
        """Return a segment's cells."""
        return slice(*self.bounds.searchsorted([segment.start, segment.end]))

    def cross(self, place: int) -> np.ndarray:
        """Return, per cell, what a unit fault at `place` adds to each place's score."""
        if place not in self._cross:
            pull = self.series.information @ self.directions[:, place]
            self._cross[place] = pull @ self.directions
        return self._cross[place]

    def profile(self, segment: Segment) -> np.ndarray:
        """Return a segment's error per unit of size in each of its cells."""
        cells = self.cells(segment)
        shape = self.series.shape(segment, self.time[cells])
        return shape * self.level[cells, segment.place] if segment.proportional else shape

    def solve(self, segments: Sequence[Segment]) -> Solution:
        """Fit the sizes of all the segments together."""
        places, spans = [one.place for one in segments], [self.cells(one) for one in segments]
        profiles = np.zeros((len(self.score), len(segments)))
        for k, segment in enumerate(segments):
            profiles[spans[k], k] = self.profile(segment)
        gram = np.zeros((len(segments), len(segments)))
        for k, (place, span) in enumerate(zip(places, spans, strict=True)):
            gram[k] = profiles[span, k] @ (self.cross(place)[span][:, places] * profiles[span])
        pull = np.einsum("ck,ck->k", profiles, self.score[:, places])
        covariance = np.linalg.inv(gram + np.diag(np.diag(gram) * 1e-11 + 1e-12))
        sizes, score = covariance @ pull, self.score.copy()
        for k, (place, span) in enumerate(zip(places, spans, strict=True)):
            score[span] -= self.cross(place)[span] * (sizes[k] * profiles[span, k, None])
        fitted = [replace(one, size=size) for one, size in zip(segments, sizes, strict=True)]
        gain = float(sizes @ pull) + sum(self.bonus(one) for one in fitted)
        return Solution(fitted, covariance, gain, score, profiles)

    def bonus(self, segment: Segment) -> float:
        """Return the chi-square that a proportional segment gains within its cells."""
        if not segment.proportional:
            return 0.0
        cells = self.cells(segment)
        gain = segment.size * self.series.shape(segment, self.time[cells])
        pull, weight = (part[cells, segment.place] for part in self._within)
        return float(2 * gain @ pull - gain**2 @ weight)

    def _overlap(self, others: Solution, cells: slice, places: int | slice) -> np.ndarray:
        """Return the cross terms with `others`, scaled so that squares sum to what they take."""
        near = np.flatnonzero(others.profiles[cells].any(axis=0))
        terms = np.empty((*self.score[cells, places].shape, len(near)))
        for position, k in enumerate(near):
            cross = self.cross(others.segments[k].place)[cells, places]
            terms[..., position] = (cross.T * others.profiles[cells, k]).T
        sizes, axes = np.linalg.eigh(others.covariance[np.ix_(near, near)])
        return terms @ (axes * np.sqrt(sizes.clip(0)))

    def elsewhere(self, segment: Segment, others: Solution) -> tuple[np.ndarray, np.ndarray]:
        """Return the score and the weight of a segment's shape at every place."""
        cells = self.cells(segment)
        shape = self.series.shape(segment, self.time[cells])[:, None]
        shape = shape * (self.level[cells] if segment.proportional else np.ones(self.series.places))
        whole = np.sum(self.weight[cells] * shape**2, axis=0)
        taken = np.einsum("ch,chk->hk", shape, self._overlap(others, cells, slice(None)))
        weight = whole - np.sum(taken**2, axis=1)
        free = weight > 1e-6 * whole
        return np.sum(others.score[cells] * shape, axis=0) * free, np.where(free, weight, 1e-300)

    def complexity(self, segment: Segment) -> float:
        """Return what a segment's shape must gain, in chi-square units."""
        edges = _START * (segment.start > 0) + _END * (segment.end < self.series.rows)
        ramp = (segment.full > segment.start) * (_RAMP if segment.full == segment.end else _PLATEAU)
        return edges + ramp + _PROPORTIONAL * segment.proportional

    def reshaped(self, seed: Segment, others: Solution, inflation: float) -> Segment:
        """Return the best bias, ramp or ramp with a plateau near `seed`, at its place."""
        reach = max(2 * seed.rows, 8 * self.series.cell)
        first = self.bounds.searchsorted(max(seed.start - reach, 0), "right") - 1
        last = self.bounds.searchsorted(min(seed.end + reach, self.series.rows))
        cells, bounds, place = slice(first, last), self.bounds[first : last + 1], seed.place
        level = self.level[cells, place] if seed.proportional else np.ones(last - first)
        origin = self.series.edges[seed.start]
        time, edges = self.time[cells] - origin, self.series.edges[bounds] - origin
        linear = np.column_stack([others.score[cells, place], self._overlap(others, cells, place)])
        linear *= level[:, None]
        weight = self.weight[cells, place] * level**2
        plain, timed = running_sum(linear), running_sum(linear * time[:, None])
        w0, w1, w2 = (running_sum(weight * time**power) for power in range(3))
        price = inflation * ((bounds > 0) & (bounds < self.series.rows))

        def merit(a: np.ndarray, k: np.ndarray, b: np.ndarray) -> np.ndarray:
            sums, whole = plain[b] - plain[k], w0[b] - w0[k]
            if k is not a:
                t, span = edges[a], (edges[k] - edges[a]).clip(1e-9)
                rise = timed[k] - timed[a] - t[:, None] * (plain[k] - plain[a])
                sums += rise / span[:, None]
                whole += (
                    w2[k] - w2[a] - 2 * t * (w1[k] - w1[a]) + t * t * (w0[k] - w0[a])
                ) / span**2
            free = whole - np.einsum("ij,ij->i", sums[:, 1:], sums[:, 1:])
            valid = (a < b) & (a <= k) & (k <= b) & (free > 1e-6 * whole) & (whole > 1e-12 * w0[-1])
            valid &= (k is a) | (k > a + 2)
            gain = sums[:, 0] ** 2 / np.where(valid, free, 1.0)
            return np.where(valid, gain - _START * price[a] - _END * price[b], -np.inf)

        def best_of(form: int, *axes: np.ndarray) -> tuple[float, np.ndarray]:
            if form == _LEVELLING:
                a, k, b = (axis.ravel() for axis in np.meshgrid(*axes, indexing="ij"))
            else:
                a, b = np.repeat(axes[0], len(axes[2])), np.tile(axes[2], len(axes[0]))
                k = a if form == _FLAT else b
            merits = merit(a, k, b)
            top = merits.argmax()
            return merits[top], np.array([a[top], k[top], b[top]])

        stride, found = len(bounds) // 400 + 1, list[tuple[float, np.ndarray]]()
        every = np.append(np.arange(0, len(bounds), stride), len(bounds) - 1)
        point = bounds.searchsorted([seed.start, seed.full, seed.end])
        grid = np.unique(
            np.append(bounds.searchsorted(bounds[0] + _GRID * np.ptp(bounds) - 1e-6), point)
        )
        for form, cost in ((_FLAT, 0.0), (_RISING, _RAMP), (_LEVELLING, _PLATEAU)):
            value, point = best_of(form, grid, grid, grid)
            for _ in range(6):
                before = value
                for axis in (2, 0, 1) if form == _LEVELLING else (2, 0):
                    axes = list(point[:, None])
                    axes[axis] = np.append(every, point[axis])
                    value, point = best_of(form, *axes)
                    if stride > 1:
                        near = point[axis] + np.arange(-3 * stride, 3 * stride + 1)
                        axes[axis] = near.clip(0, len(bounds) - 1)
                        value, point = best_of(form, *axes)
                if form == _LEVELLING:
                    axes = list((point[:, None] + 2 * stride * _STEPS).clip(0, len(bounds) - 1))
                    value, point = best_of(form, axes[0], axes[1], point[2:])
                    # A plateau that is not worth its price yet is only a step with a soft edge.
                    if value - cost * inflation < max(pair[0] for pair in found):
                        break
                if value <= before + 0.01 * inflation:
                    break
            found.append((value - cost * inflation, point))
        value, point = max(found, key=lambda pair: pair[0])
        if value == -np.inf:
            return seed
        start, full, end = bounds[point].tolist()
        return replace(seed, start=start, full=full, end=end)
