"""Readings as every command takes them: by meter, in the variables' units."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from gedopt._common import InputError, TimeAxis, holds_dates, time_axis
from gedopt.flowsheet import Plant


@dataclass(frozen=True)
class Limit:
    """Bounds that results such as ``<0.01`` put on a variable; infinite in the other rows."""

    variable: int
    lower: np.ndarray
    upper: np.ndarray


@dataclass(frozen=True)
class Movement:
    """One ticket: the `quantity` of `variable` that moved between two moments, and its `sigma`.

    `rows` are the table's rows in which it moved, in order of time. `shares` says how much of
    it would fall in each at an even rate.
    """

    meter: int
    variable: int
    start: int
    end: int
    quantity: float
    sigma: float
    rows: np.ndarray
    shares: np.ndarray


@dataclass(frozen=True)
class CountedGap:
    """A counter's mean `flow` from the table's row `after` to its next count, in row `last`."""

    meter: int
    after: int
    last: int
    flow: float


@dataclass(frozen=True)
class Stamping:
    """What a table says of its times: the end of a row that they mark, and its length."""

    stamps: Literal["start", "end"] | None = None
    period: float | None = None

    def gives_dates(self, plant: Plant, index: pd.Index) -> bool:
        """Say whether each row stands for its own day: without tanks, if all are at midnight."""
        return self.stamps is None and not plant.tanks and holds_dates(index)

    def axis(self, plant: Plant, index: pd.Index) -> TimeAxis:
        """Return the time axis of rows."""
        if self.gives_dates(plant, index):
            return time_axis(index, "dates")
        return time_axis(index, self.stamps or "end", self.period)


@dataclass(frozen=True, eq=False)
class MeterReadings:
    """A plant's readings, in the order of their table.

    Attributes
    ----------
    values : ndarray of shape (rows, meters)
        In each variable's unit. NaN in a gap, on a shut line, and for a ticket.
    shut : ndarray of bool, shape (rows, variables), or None
        Marks the flows that are exactly 0.
    limits : tuple of Limit
    samples : mapping
        For each meter with `hold`, a number that is equal in the rows which share one
        reading, and -1 in a gap.
    from_lab : ndarray of bool, shape (meters,), or None
        Marks the meters that the lab's table holds.
    movements : tuple of Movement
    own_sigma : ndarray or None
        The readings' sigmas, where they are not those that the plant states.
    counted_gaps : tuple of CountedGap
        What counters counted over the rows in which they give no flow. `take` keeps none.
    """

    plant: Plant
    index: pd.Index
    values: np.ndarray
    shut: np.ndarray | None = None
    limits: tuple[Limit, ...] = ()
    samples: Mapping[int, np.ndarray] = field(default_factory=dict)
    from_lab: np.ndarray | None = None
    movements: tuple[Movement, ...] = ()
    own_sigma: np.ndarray | None = None
    stamping: Stamping = Stamping()
    counted_gaps: tuple[CountedGap, ...] = ()

    @cached_property
    def axis(self) -> TimeAxis:
        """The rows in order of time."""
        return self.stamping.axis(self.plant, self.index)

    @property
    def sigma(self) -> np.ndarray:
        """The standard deviation of each reading."""
        return self.plant.reading_sigma(self.values) if self.own_sigma is None else self.own_sigma

    @property
    def ties_rows(self) -> bool:
        """Whether stock or a movement ties rows together, so that they are one problem."""
        return bool(self.plant.tanks or self.movements)

    def take(self, rows: Any) -> "MeterReadings":
        """Keep some rows, and the movements that lie wholly within them."""
        movements = []
        if self.movements:
            place = np.full(len(self.index), -1)
            place[rows] = np.arange(len(place[rows]))
            whole = (own for own in self.movements if (place[own.rows] >= 0).all())
            movements = [replace(own, rows=place[own.rows]) for own in whole]
        return replace(
            self,
            index=self.index[rows],
            values=self.values[rows],
            shut=None if self.shut is None else self.shut[rows],
            limits=tuple(Limit(k.variable, k.lower[rows], k.upper[rows]) for k in self.limits),
            samples={meter: numbers[rows] for meter, numbers in self.samples.items()},
            movements=tuple(movements),
            own_sigma=None if self.own_sigma is None else self.own_sigma[rows],
            counted_gaps=(),
        )


def require_times(axis: TimeAxis, reason: str) -> None:
    """Refuse rows without times; `reason` says what needs them."""
    if not axis.timed:
        raise InputError(
            f"{reason}, so every row of readings needs a time. Add a time column, or give the "
            "DataFrame a DatetimeIndex."
        )
