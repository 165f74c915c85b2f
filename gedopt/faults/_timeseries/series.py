"""The running rows of a time series, and their evidence summed over cells of rows.

Sizes here are in units of a place's standard error in a usual row, so that all places compare.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gedopt.faults._checks import on_threads, pieces
from gedopt.faults._kernels import record_rows
from gedopt.faults._linear import LinearPlant, column_quantile, sample
from gedopt.faults._timeseries.long_run_variance import block_sums
from gedopt_solvers.compiled import compiled_if_worthwhile

# A stream below this share of its high flow is idle, and its meter is not to be trusted.
IDLE = 0.03
_MOST_CELLS, _MOST_NUMBERS = 4200, 2e7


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
    are the sums of ``P r`` and P, so that any fault's evidence follows from them.
    """

    def __init__(self, linear: LinearPlant, values: np.ndarray, time: np.ndarray) -> None:
        self.linear, self.checks, self.values, self.time = linear, linear.checks, values, time
        self.rows, self.meters = values.shape
        self.places, dof = len(linear.places), self.checks.dof
        self.filled = _forward_filled(values)
        high = column_quantile(np.abs(sample(self.filled)), 0.9)
        self.high = linear.levels(np.maximum(high, self.checks.sigma)[None])[0] + 1e-300
        self.unit = 1 / np.sqrt(np.where(self.checks.weight > 0, self.checks.weight, 1.0))
        self.directions = self.checks.signatures * self.unit
        self.factors = np.ones(self.meters)
        self._swell: np.ndarray | None = None
        self._bend = linear.curvature(values)
        shape = (self.rows, self.places)
        self.z, self.weight, self.level = (np.zeros(shape, np.float32) for _ in range(3))
        cells = min(_MOST_CELLS, max(_MOST_NUMBERS // max(dof**2, 1), 64))
        self.cell = 2 ** int(np.ceil(np.log2(max(self.rows / cells, min(4, self.rows / 500), 1))))
        self.grid = self.bounds = np.append(np.arange(0, self.rows, self.cell), self.rows)
        self.pull = np.zeros((len(self.bounds) - 1, dof))
        self.information = np.zeros((len(self.pull), dof, dof))
        # Of weight, weight * level, weight * level², own score, and own score * level.
        self.sums = np.zeros((len(self.pull), 5, self.places))
        self._stale, self._weighed = np.ones(len(self.pull), dtype=bool), False
        self._widened: list[tuple[int, int, int, float]] = []

    @cached_property
    def edges(self) -> np.ndarray:
        """The time just before each row, and just after the last."""
        return np.append(self.time - 0.5, self.time[-1] + 0.5)

    def sigma(self, rows: np.ndarray, errors: np.ndarray | float = 0.0) -> np.ndarray:
        """Return the meters' sigmas in ascending rows, whose readings have these `errors`.

        A percentage is taken of the true flow once that is known. Taken of the reading, it would
        give low readings more weight, which a long run shows as a bias.
        """
        plant, high, readings = self.linear.plant, self.high[: self.meters], self.values[rows]
        flow = readings - errors
        if self._weighed and self.relative:
            reach = 0.3 * np.abs(flow)
            flow += (self.level[rows, : self.meters] * high - flow).clip(-reach, reach)
        sigma, idle = plant.reading_sigma(flow), np.abs(flow) < IDLE * high
        if self.relative and idle.any():
            # A percentage of nearly nothing is no measure of a meter's noise around zero.
            least = np.where(readings == 0, 0.05, 1.0) * plant.reading_sigma(high[None])
            sigma = np.maximum(sigma, idle * least)
        sigma *= self.factors if self._swell is None else self._swell[rows, None] * self.factors
        return self.widened(sigma, rows)

    def throughput(self, rows: np.ndarray | slice) -> np.ndarray:
        """Return the rows' mean flow as a share of the high one."""
        flows = np.append(self.linear.flows, np.zeros(self.places - self.meters)) * self._can_idle
        return (np.abs(self.level[rows]) @ (flows / max(flows.sum(), 1))).clip(0.05)

    def follow_throughput(self, exponent: float) -> None:
        """Let every sigma grow with this power of the throughput."""
        throughput = self.throughput(slice(None))
        self._swell = (throughput / np.median(throughput)) ** exponent
        self.touch(0, self.rows)

    def widened(self, sigma: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Multiply the sigmas of ascending rows where a meter was noisy."""
        for meter, start, end, factor in self._widened:
            sigma[slice(*rows.searchsorted([start, end])), meter] *= factor
        return sigma

    def widen(self, meter: int, start: int, end: int, factor: float) -> None:
        """Record that a meter's sigma is larger in some rows."""
        self._widened.append((meter, start, end, factor))
        self.touch(start, end)

    @property
    def relative(self) -> bool:
        """Whether any sigma is a percentage."""
        return bool(self.linear.plant.precision[1].any())

    def usable(self, rows: np.ndarray | slice) -> np.ndarray:
        """Return where `z` shows a place's noise: it is tested, and not idle."""
        return (self.weight[rows] > 0) & ~((np.abs(self.level[rows]) < IDLE) & self._can_idle)

    def typical(self, rows: np.ndarray, margin: int = 0) -> np.ndarray:
        """Return which places show their usual noise: not idle, nor beside a noisy meter."""
        typical = ~((np.abs(self.level[rows]) < IDLE) & self._can_idle)
        for meter, start, end, _ in self._widened:
            inside = (rows >= start - margin) & (rows < end)
            plenty = typical[~inside].sum(axis=0) * self.rows > max(self.rows / 10, 100) * len(rows)
            typical[np.ix_(inside, plenty & (np.abs(self.checks.cosines[meter]) > 0.2))] = False
        return typical

    def jitter(self, rows: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray]:
        """Return half the squared change of z into each row, and where that is known."""
        if isinstance(rows, slice):
            rows = np.arange(*rows.indices(self.rows))
        before = (rows - 1).clip(0)
        known = self.usable(rows) & (self.weight[before] > 0) & (rows > 0)[:, None]
        change = (self.z[rows] - self.z[before]) * known
        change *= change
        change *= 0.5
        return change, known

    def jitter_sums(self, size: int, cap: np.ndarray | float = np.inf) -> np.ndarray:
        """Return the sums of `jitter`, up to `cap`, and its counts, over blocks of `size` rows."""

        def summed(rows: slice) -> list[np.ndarray]:
            change, known = self.jitter(rows)
            return [block_sums(np.minimum(change, cap), size), block_sums(known, size)]

        parts = pieces(self.rows, -(-4 * self.checks.piece // size) * size)
        return np.concatenate(list(on_threads(summed, parts)), axis=1)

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

    def blank(self, rows: np.ndarray, meters: np.ndarray | int) -> None:
        """Turn readings into gaps."""
        self.values[rows, meters] = np.nan
        self._stale[self.bounds.searchsorted(rows, "right") - 1] = True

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
        cells = np.flatnonzero(self._stale)
        for array in (self.pull, self.information, self.sums):
            array[cells] = 0
        # Whole cells go to each thread, so that no two add to the same sums.
        batch = np.cumsum(np.diff(self.bounds)[cells]) // (2 * self.checks.piece)
        parts = np.split(cells, np.flatnonzero(np.diff(batch)) + 1) if len(cells) else []
        list(on_threads(lambda part: self._weigh(part, segments), parts))
        self._stale[:], self._weighed = False, True

    def _weigh(self, cells: np.ndarray, segments: Sequence[Segment]) -> None:
        checks, meters, lengths = (
            self.checks,
            self.meters,
            self.bounds[cells + 1] - self.bounds[cells],
        )
        cell = np.repeat(cells, lengths)
        rows = np.arange(len(cell)) + np.repeat(
            self.bounds[cells + 1] - np.cumsum(lengths), lengths
        )
        errors, true = self.errors(segments, rows), self.filled[rows]
        raw = true @ checks.matrix.T - checks.rhs - (0 if self._bend is None else self._bend[rows])
        biases = errors[:, :meters] * self.unit[:meters]
        sigma, totals = self.sigma(rows, biases), (self.information, self.pull)
        evidence = checks.evidence(
            raw - errors @ self.directions.T, sigma, None, (raw, cell, *totals)
        )
        true -= biases + checks.adjustments(evidence, sigma)
        flow = np.hstack([true, np.abs(true) @ self.linear.node_shares])
        compiled_if_worthwhile(10 * flow.size, record_rows)(
            *(rows, cell, (evidence.score, evidence.weight), errors, flow),
            *((self.unit, 1 / self.high), (self.z, self.weight, self.level), self.sums),
        )


def _forward_filled(values: np.ndarray) -> np.ndarray:
    """Fill each gap with the reading before it, or else the first after it, or else 0."""
    filled = values.copy()
    meters, rows = np.nonzero(np.isnan(values).T)
    if len(rows):
        opens = np.flatnonzero(
            (np.diff(rows, prepend=-2) != 1) | (np.diff(meters, prepend=-1) != 0)
        )
        lengths = np.diff(opens, append=len(rows))
        source = np.where(rows[opens] > 0, rows[opens] - 1, lengths.clip(None, len(values) - 1))
        filled[rows, meters] = np.repeat(np.nan_to_num(values[source, meters[opens]]), lengths)
    return filled
