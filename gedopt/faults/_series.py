"""The running rows of a time series, and their evidence summed over cells of rows.

Sizes here are in units of a place's standard error in a usual row, so that all places compare.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from gedopt.faults._linear import LinearPlant, column_quantile, sample

# A stream below this share of its high flow is idle, and its meter is not to be trusted.
IDLE = 0.03
_MOST_CELLS, _MOST_NUMBERS = 4096, 2e7


@dataclass(frozen=True)
class Segment:
    """A fault over the rows from `start` up to `end`, which grows until the row `full`."""

    place: int
    start: int
    full: int
    end: int
    proportional: bool = False
    size: float = 0.0

    @property
    def rows(self) -> int:
        """Its length."""
        return self.end - self.start

    def overlaps(self, other: "Segment", margin: int = 0) -> bool:
        """Say whether the two come within `margin` rows of sharing one."""
        return self.start < other.end + margin and other.start < self.end + margin


class Series:
    """Readings with what is known of them so far; `refresh` brings the rest up to date.

    Per row and place: `z` is the evidence left once the known faults are corrected, `weight` its
    precision, and `level` the true flow as a share of `high`. Per cell: `pull` and `information`
    are the sums of ``W'W r`` and ``W'W``, so that any fault's evidence follows from them.
    """

    def __init__(self, linear: LinearPlant, values: np.ndarray, time: np.ndarray) -> None:
        self.linear, self.checks, self.values, self.time = linear, linear.checks, values, time
        self.rows, self.meters = values.shape
        self.places, dof = len(linear.places), self.checks.dof
        self.filled = pd.DataFrame(values).ffill().bfill().fillna(0.0).to_numpy()
        high = column_quantile(np.abs(sample(self.filled)), 0.9)
        self.high = linear.levels(np.maximum(high, self.checks.sigma)[None])[0] + 1e-300
        self.unit = 1 / np.sqrt(np.where(self.checks.weight > 0, self.checks.weight, 1.0))
        self.sigma = self._sigma(values)
        bend = linear.curvature(values)
        self.bend = np.zeros((self.rows, 0)) if bend is None else bend
        shape = (self.rows, self.places)
        self.z, self.weight, self.level = (np.zeros(shape, np.float32) for _ in range(3))
        cells = min(_MOST_CELLS, max(_MOST_NUMBERS // max(dof**2, 1), 64))
        self.cell = int(max(-(-self.rows // cells), min(4, -(-self.rows // 500))))
        self.bounds = np.append(np.arange(0, self.rows, self.cell), self.rows)
        self.pull = np.zeros((len(self.bounds) - 1, dof))
        self.information = np.zeros((len(self.pull), dof, dof))
        # Of weight, weight * level, weight * level², own score, and own score * level.
        self.sums = np.zeros((len(self.pull), 5, self.places))
        self._stale = np.ones(len(self.pull), dtype=bool)
        self._widened: list[tuple[int, int, int]] = []

    @cached_property
    def edges(self) -> np.ndarray:
        """The time just before each row, and just after the last."""
        return np.append(self.time - 0.5, self.time[-1] + 0.5)

    def _sigma(self, readings: np.ndarray) -> np.ndarray:
        plant, high = self.linear.plant, self.high[: self.meters]
        sigma, usual = plant._sigma(readings), plant._sigma(high[None])[0]
        rows, meters = np.nonzero(np.abs(self.values) < IDLE * high)
        # A percentage of nearly nothing is no measure of a meter's noise around zero.
        share = np.where(self.values[rows, meters] == 0, 0.05, 1.0)
        sigma[rows, meters] = np.maximum(sigma[rows, meters], share * usual[meters])
        return sigma

    def settle_sigmas(self) -> None:
        """Take percentage sigmas of the true flow: of the reading, they would favour low noise."""
        if self.linear.plant._precision[1].any():
            true = self.level[:, : self.meters] * self.high[: self.meters]
            reach = np.maximum(4 * self.sigma, 0.3 * np.abs(self.values))
            self.sigma = self._sigma(true.clip(self.values - reach, self.values + reach))
            self.touch(0, self.rows)

    def usable(self, rows: slice = slice(None)) -> np.ndarray:
        """Return where `z` shows a place's noise: it is tested, and not idle."""
        idle = np.abs(self.level[rows]) < IDLE
        return (self.weight[rows] > 0) & ~(idle & self._can_idle)

    def typical(self) -> np.ndarray:
        """Return where `z` shows the usual noise: usable, and away from a widened sigma."""
        usable, directions = self.usable(), self.checks.directions
        for meter, start, end in self._widened:
            near = np.abs(directions[:, meter] @ directions) > 0.2
            elsewhere = usable[:start].sum(axis=0) + usable[end:].sum(axis=0)
            usable[start:end, near & (elsewhere > max(self.rows / 10, 100))] = False
        return usable

    def widen(self, meter: int, start: int, end: int, factor: float) -> None:
        """Multiply a meter's sigma in some rows."""
        self.sigma[start:end, meter] *= factor
        self._widened.append((meter, start, end))
        self.touch(start, end)

    @cached_property
    def _can_idle(self) -> np.ndarray:
        return self.high > 4 * self.linear.sigmas(self.checks.sigma[None])[0]

    def shape(self, segment: Segment, time: np.ndarray) -> np.ndarray:
        """Return how much of its size a segment has reached at times within it."""
        if segment.full == segment.start:
            return np.ones(len(time))
        begin, full = self.edges[segment.start], self.edges[segment.full]
        return ((time - begin) / max(full - begin, 1e-9)).clip(0, 1)

    def profile(self, segment: Segment, rows: np.ndarray) -> np.ndarray:
        """Return a segment's error per unit of size, in rows within it."""
        shape = self.shape(segment, self.time[rows])
        return shape * self.level[rows, segment.place] if segment.proportional else shape

    def errors(self, segments: Sequence[Segment], rows: np.ndarray) -> np.ndarray:
        """Return the segments' errors at each place, in ascending `rows`."""
        errors = np.zeros((len(rows), self.places))
        for segment in segments:
            first, last = rows.searchsorted([segment.start, segment.end])
            if first < last:
                profile = self.profile(segment, rows[first:last])
                errors[first:last, segment.place] += segment.size * profile
        return errors

    def blank(self, rows: np.ndarray | slice, meters: np.ndarray | int) -> None:
        """Turn readings into gaps."""
        self.values[rows, meters] = self.sigma[rows, meters] = np.nan
        self._stale[self.bounds.searchsorted(np.arange(self.rows)[rows], "right") - 1] = True

    def touch(self, start: int, end: int) -> None:
        """Mark rows as changed."""
        first = self.bounds.searchsorted(start, "right") - 1
        self._stale[first : self.bounds.searchsorted(end)] = True

    def split(self, around: Sequence[int]) -> bool:
        """Give each row near those `around` a cell of its own; say whether any lacked one."""
        near = np.add.outer(np.array(around, dtype=int), np.arange(-self.cell, self.cell + 1))
        if not np.isin(
            near[:, self.cell - 1 : self.cell + 2].clip(0, self.rows), self.bounds
        ).all():
            bounds = np.union1d(self.bounds, near.clip(0, self.rows))
            if len(bounds) * self.checks.dof**2 < 4 * _MOST_NUMBERS:
                old = self.bounds.searchsorted(bounds[:-1], "right") - 1
                self._stale = self._stale[old] | (np.diff(bounds) < np.diff(self.bounds)[old])
                self.pull, self.information = self.pull[old], self.information[old]
                self.bounds, self.sums = bounds, self.sums[old]
                return True
        return False

    def refresh(self, segments: Sequence[Segment]) -> None:
        """Weigh the changed rows again, with the `segments` corrected."""
        cell_of = np.repeat(np.arange(len(self._stale)), np.diff(self.bounds))
        changed = np.flatnonzero(self._stale[cell_of])
        for array in (self.pull, self.information, self.sums):
            array[self._stale] = 0
        self._stale[:] = False
        for piece in self.checks.pieces(len(changed)):
            rows = changed[piece]
            self._weigh(rows, cell_of[rows], self.errors(segments, rows))

    def _weigh(self, positions: np.ndarray, cells: np.ndarray, errors: np.ndarray) -> None:
        checks, meters = self.checks, self.meters
        together = positions[-1] - positions[0] == len(positions) - 1
        rows = slice(positions[0], positions[-1] + 1) if together else positions
        residual, sigma = checks.residual(self.filled[rows]), self.sigma[rows]
        if self.bend.size:
            residual -= self.bend[rows]
        evidence = checks.evidence(residual - errors @ checks.directions.T, sigma)
        sigma = np.where(np.isnan(sigma), 0.0, sigma)
        moved = sigma * evidence.score[:, :meters]
        moved = sigma * (moved if checks.correlation is None else moved @ checks.correlation)
        true = self.filled[rows] - errors[:, :meters] * self.unit[:meters] - moved
        level = self.linear.levels(true)
        level[:, :meters] = true
        level /= self.high
        terms = np.empty((len(level), 5, self.places))
        weight = np.multiply(evidence.weight, self.unit**2, out=terms[:, 0])
        np.multiply(weight, level, out=terms[:, 1])
        np.multiply(terms[:, 1], level, out=terms[:, 2])
        np.add(evidence.score * self.unit, weight * errors, out=terms[:, 3])
        np.multiply(terms[:, 3], level, out=terms[:, 4])
        self.z[rows], self.weight[rows], self.level[rows] = evidence.z, weight, level
        whitener = evidence.whitener
        information = whitener.transpose(0, 2, 1) @ whitener
        firsts = np.flatnonzero(np.diff(cells, prepend=-1))
        pull = np.einsum("rij,rj->ri", information, residual)
        for total, part in ((self.pull, pull), (self.information, information), (self.sums, terms)):
            total[cells[firsts]] += np.add.reduceat(part, firsts)
