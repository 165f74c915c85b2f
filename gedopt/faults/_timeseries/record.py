"""The values that the stages hand on: the searched rows, and the faults found in them.

A *place* is a meter or a node. Sizes are often in *standard errors*: those of a fault at the
place in one row, which is how far the meters' stated uncertainty could move the estimate.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from gedopt.estimation import Evidence, in_blocks
from gedopt.faults._linearisation import Linearisation, column_quantile, sample

_CELLS_AT_ONCE = 300_000


@dataclass(frozen=True)
class Segment:
    """A fitted error from the row `start` up to `end`, which grows until the row `full`.

    `size` and its `sigma` are in the place's unit, or shares of the reading if `proportional`.
    `onset` holds the earliest and the latest row at which it can have begun, and `ending` those
    at which it can have ended. A `standing` error was not seen as a change, but was judged
    against the stated uncertainty.
    """

    place: int
    start: int
    full: int
    end: int
    proportional: bool = False
    size: float = 0.0
    sigma: float = np.nan
    onset: tuple[int, int] | None = None
    ending: tuple[int, int] | None = None
    alternatives: tuple[int, ...] = ()
    standing: bool = False

    def overlaps(self, other: "Segment") -> bool:
        """Say whether the two share a row."""
        return self.start < other.end and other.start < self.end


@dataclass(frozen=True)
class Spell:
    """Rows in which a place is too wrong, or too noisy, for a fitted correction.

    A noisy meter has `factor` times its stated sigma there. Any other is left out, and its
    `error` is in standard errors. A spell that is `habitual` is one of many alike, which are
    remarked on together.
    """

    kind: Literal["bias", "drift", "stuck", "noisy"]
    place: int
    start: int
    end: int
    onset: tuple[int, int] | None = None
    alternatives: tuple[int, ...] = ()
    factor: float = np.nan
    error: float = np.inf
    habitual: bool = False


@dataclass(frozen=True, eq=False)
class Record:
    """The rows that are searched, with what each says of a fault at each place.

    Attributes
    ----------
    rows, time : ndarray
        Each row's position among all rows in order of time, and its time in usual steps.
    values, sigma : ndarray, shape (rows, meters)
        A sigma is NaN where the reading is not used. A stock stands as its rate of change.
    real_meters : int
        How many of the meters the plant has. The rest stand for shut lines and for stocks.
    stocks : ndarray, shape (meters,)
        Marks the stocks.
    odds : ndarray, shape (places,)
        The prior odds of a lasting fault at each place; 0 where there can be none.
    expected : ndarray or None
        The residuals that a sound plant leaves, through curvature and hold-up.
    z, precision : ndarray, shape (rows, places)
        A fault's size in standard errors, and one over that standard error; 0 without a test.
        They are empty until the record is `weighed`.
    """

    linear: Linearisation
    rows: np.ndarray
    time: np.ndarray
    values: np.ndarray
    sigma: np.ndarray
    real_meters: int
    stocks: np.ndarray
    odds: np.ndarray
    expected: np.ndarray | None
    z: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    precision: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    _cosines: dict[int, np.ndarray] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def meters(self) -> int:
        """The number of meters, which come first among the places."""
        return self.values.shape[1]

    @cached_property
    def usual_precision(self) -> np.ndarray:
        """Each place's median precision in the rows that test it; 0 if none does."""
        some = sample(self.precision, 1000)
        usual = column_quantile(np.where(some > 0, some, np.nan))
        unseen = np.flatnonzero(np.isnan(usual))
        usual[unseen] = self.precision[:, unseen].max(axis=0)
        return usual.astype(float)

    @cached_property
    def preference(self) -> np.ndarray:
        """The log odds of each place among look-alikes.

        The meter with the largest sigma needs the fewest of its own sigmas to explain a fault.
        """
        share = np.ones(len(self.odds))
        usual = column_quantile(sample(self.sigma, 1000))
        share[: self.meters] = np.nan_to_num(usual, nan=np.inf) * (
            self.usual_precision[: self.meters] + 1e-300
        )
        with np.errstate(divide="ignore"):
            return np.log(self.odds * share.clip(1e-9, 1) * (self.usual_precision > 0))

    @cached_property
    def distinct(self) -> np.ndarray:
        """The likeliest place of each group of look-alikes that is tested."""
        order = np.argsort(-self.preference, kind="stable")
        order = order[np.isfinite(self.preference[order])]
        return np.sort(order[np.unique(self.linear.model.groups[order], return_index=True)[1]])

    def look_alikes(self, place: int) -> np.ndarray:
        """Return the places that no row can tell from this one, itself included."""
        groups = self.linear.model.groups
        return np.flatnonzero((groups == groups[place]) & (self.usual_precision > 0))

    def cosines(self, place: int) -> np.ndarray:
        """Return how a fault of one standard error here moves the z of every place."""
        if place not in self._cosines:
            self._cosines[place] = self.linear.model.cosines(np.array([place]))[0]
        return self._cosines[place]

    def level(self, place: int, rows: slice | np.ndarray = slice(None)) -> np.ndarray:
        """Return a meter's readings, with the usual one in a gap."""
        return np.nan_to_num(self.values[rows, place], nan=self.linear.usual[place])

    def is_gain(self, place: int) -> bool:
        """Say whether the error at a place is stated as a percentage."""
        return place < self.meters and bool(self.linear.plant.precision[1][place])

    def growth(self, start: np.ndarray, full: np.ndarray, time: np.ndarray) -> np.ndarray:
        """Return the share of its size that an error has reached at a time since its start."""
        begin = self.time[start] - 0.5
        ramp = (time - begin) / (self.time[np.maximum(full - 1, start)] + 0.5 - begin)
        return np.where(full > start, ramp.clip(0, 1), 1.0)

    def profile(self, segment: Segment, rows: np.ndarray) -> np.ndarray:
        """Return a segment's error in some rows, for a size of 1."""
        start, full = np.array([[segment.start], [segment.full]])
        shape = self.growth(start, full, self.time[rows])
        shape *= (rows >= segment.start) & (rows < segment.end)
        return shape * self.level(segment.place, rows) if segment.proportional else shape

    def cancelling(self, rows: slice) -> np.ndarray:
        """Return by what factor each meter's error shrinks in a mean over some rows.

        That of a stock cancels from one tested row to the next. Any other may be systematic.
        """
        tested = self.precision[rows][:, np.flatnonzero(self.stocks)] > 0
        stretches = np.diff(tested, axis=0, prepend=False, append=False).sum(axis=0) / 2
        factor = np.ones(self.meters)
        factor[self.stocks] = tested.sum(axis=0).clip(1) / np.sqrt(stretches.clip(1))
        return factor

    def evidence(self, rows: np.ndarray, sigma: np.ndarray | None = None) -> Evidence:
        """Weigh some rows, with their own sigmas or others."""
        sigma, model = self.sigma[rows] if sigma is None else sigma, self.linear.model
        residuals = model.residuals(np.where(np.isnan(sigma), 0.0, self.values[rows]))
        if self.expected is not None:
            residuals -= self.expected[rows]
        return model.evidence(residuals, sigma)

    def weighed(self, rows: np.ndarray | None = None) -> "Record":
        """Return the record with `z` and `precision` worked out again, in some rows or all."""
        if rows is None:
            rows = np.arange(len(self))
            z, precision = np.empty((2, len(self), len(self.odds)), np.float32)
        elif len(rows):
            z, precision = self.z.copy(), self.precision.copy()
        else:
            return self

        def weigh(part: slice) -> None:
            own = rows[part]
            evidence = self.evidence(own)
            precision[own] = root = np.sqrt(evidence.weight)
            z[own] = evidence.score / (root + 1e-300)

        list(in_blocks(weigh, len(rows), _CELLS_AT_ONCE // len(self.odds) + 1))
        return replace(self, z=z, precision=precision)

    def shift(self, segment: Segment, rows: np.ndarray) -> np.ndarray:
        """Return by how many standard errors a segment moves its own place's z in some rows."""
        return segment.size * self.profile(segment, rows) * self.precision[rows, segment.place]

    def less(self, segments: Sequence[Segment]) -> "Record":
        """Return the record with some segments taken off z, as they would show in usual rows."""
        if not segments:
            return self
        z = self.z.copy()
        for one in segments:
            rows = np.arange(one.start, one.end)
            z[rows] -= np.outer(self.shift(one, rows), self.cosines(one.place)) * (z[rows] != 0)
        return replace(self, z=z)

    def without(self, spells: Sequence[Spell]) -> "Record":
        """Return the record with noisy meters given their wider sigma, and the rest left out."""
        if not spells:
            return self
        sigma, changed = self.sigma.copy(), np.zeros(len(self), bool)
        for spell in spells:
            # No reading can be left out in place of a leak, so its rows go whole.
            meters = spell.place if spell.place < self.meters else slice(None)
            sigma[spell.start : spell.end, meters] *= spell.factor
            changed[spell.start : spell.end] = True
        return replace(self, sigma=sigma).weighed(np.flatnonzero(changed))
