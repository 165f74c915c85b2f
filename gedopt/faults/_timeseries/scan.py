"""What counts as more than noise: limits that share `alpha` over every window and place."""

from collections.abc import Sequence

import numpy as np

from gedopt.faults._linear import column_quantile, sample
from gedopt.faults._timeseries.long_run_variance import (
    Blocks,
    Noise,
    learn_noise,
    running_sum,
    window_lengths,
    windows,
)
from gedopt.faults._timeseries.segment_fit import Fit
from gedopt.faults._timeseries.series import Segment, Series

_BLOCK, _ROUGH = 32, 2.5
_FINE_ROWS = 16_384


class Scan:
    """Windows of every length over a series; `allowed` marks the places that may be faulty."""

    def __init__(self, series: Series, allowed: np.ndarray, alpha: float, calm: bool) -> None:
        self.series, self.allowed = series, allowed
        self._block = max(_BLOCK, series.cell)
        # Once the noisy spells are `calm`, a large jump is the edge of a fault.
        sums, counts = series.jitter_sums(self._block, 10.0 if calm else np.inf)
        local = sums / np.where(counts >= _BLOCK / 4, counts, np.nan)
        ratio = local / np.maximum(column_quantile(local), 0.05)
        # Where a place is far noisier than elsewhere, its sums stray further too.
        self._roughness = np.where(ratio > _ROUGH, ratio, 1.0)
        lengths = window_lengths(series.rows)
        self._levels = np.flatnonzero(lengths >= min(max(series.cell, 3), series.rows))
        self._windows = [windows(series.grid, lengths[level]) for level in self._levels]
        counted = np.minimum(4 * (series.rows / lengths - 1) + 1, len(series.grid))
        distinct = len(np.unique(series.checks.groups[allowed & (series.checks.weight > 0)]))
        self._chances = alpha / (max(distinct, 1) * len(self._levels) * counted)
        self.update()

    def update(self) -> None:
        """Take up the series' cells afresh."""
        self.fit = Fit(self.series)
        rough = self._roughness[self.series.bounds[:-1] // self._block]
        self._variance = running_sum(self.fit.weight * rough)
        self._weight = running_sum(self.fit.weight)

    def learn(self, score: np.ndarray) -> tuple[Noise, Noise]:
        """Return the full and the hopeful fit of the noise in the cells' `score`."""
        series, starts = self.series, self.series.grid[:-1]
        before, after = ((starts + reach).clip(0, series.rows) for reach in (-8, 8 + series.cell))
        span = (series.edges[after] - series.edges[before]) / (after - before)
        cells, typical = series.bounds.searchsorted(starts), series.typical(starts, series.cell)
        sums = [np.add.reduceat(part, cells) * typical for part in (score, self.fit.weight)]
        stretch = min(4 * series.cell, series.rows)
        firsts = sample(
            np.arange(0, series.rows - stretch + 1, stretch), max(_FINE_ROWS // stretch, 1)
        )
        rows = np.add.outer(firsts, np.arange(stretch)).ravel()
        weight = series.weight[rows] * typical[rows // series.cell].astype(float)
        fine = Blocks(series.z[rows] * np.sqrt(weight), weight, span[rows // series.cell])
        return learn_noise(series.rows, fine, Blocks(sums[0], sums[1], span), series.cell)

    def assume(self, noise: Noise) -> None:
        """Set the limits by this noise."""
        self.noise, self._limits = noise, noise.limits(self._chances)

    def inflation(self, segment: Segment) -> float:
        """Return the variance of a segment's score, as a multiple of what white noise gives."""
        cells, place = self.fit.cells(segment), segment.place
        rough = self._variance[cells.stop, place] - self._variance[cells.start, place]
        plain = self._weight[cells.stop, place] - self._weight[cells.start, place]
        return self.inflations(segment)[place] * max(rough / (plain + 1e-300), 1)

    def inflations(self, segment: Segment) -> np.ndarray:
        """Return each place's usual inflation over a segment's length."""
        return self.noise.inflation[self.noise.at(segment.rows)]

    def limits(self, segment: Segment) -> np.ndarray:
        """Return the squared t that a segment of this length must pass at each place."""
        return self._limits[self.noise.at(segment.rows)]

    def limit(self, segment: Segment) -> float:
        """Return the chi-square that a segment must gain."""
        return self.limits(segment)[segment.place] * self.inflation(segment)

    def strongest(
        self, score: np.ndarray, smallest: float, barred: Sequence[Segment]
    ) -> Segment | None:
        """Return the window and place whose score passes its limit by the most, if any does."""
        grid, cosines = self.series.grid, self.series.checks.cosines
        at = self.fit.bounds.searchsorted(grid)
        score, variance = running_sum(score)[at], self._variance[at]
        top, seed = 0.0, None
        for level, (first, last) in zip(self._levels, self._windows, strict=True):
            start, end = grid[first], grid[last]
            rows = (end - start)[:, None]
            gain = (score[last] - score[first]) ** 2 / (
                variance[last] - variance[first] + 1e-9 * rows
            )
            margin = gain - self._limits[level] * self.noise.inflation[level]
            if margin.max() <= top:
                continue
            margin *= (gain >= smallest**2 * rows) & self.allowed
            for other in barred:
                shared = np.minimum(end, other.end) - np.maximum(start, other.start)
                margin[np.ix_(shared > 0.3 * (end - start), np.abs(cosines[other.place]) > 0.5)] = 0
            k, place = np.unravel_index(margin.argmax(), margin.shape)
            if margin[k, place] > top:
                top = margin[k, place]
                seed = Segment(int(place), int(start[k]), int(start[k]), int(end[k]))
        return seed
