"""The one time axis: the order of a table's rows, and the span that each stands for."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from gedopt._common.errors import InputError

# A second, in the microseconds that moments are counted in.
SECOND = 1_000_000
_DAY = 86_400
# A step this many times the median of the steps around it is a hole in the record.
_HOLE = 20
_STEPS_AROUND = 21


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """The rows of a table in order of time; every array is in that order.

    A *moment* is a whole number of microseconds, in UTC where the table has a zone. Rows
    without times keep their order, and count as one second apart.

    Attributes
    ----------
    order : slice or ndarray
        Sorts the table's rows.
    index : Index
        The sorted labels of the rows.
    timed : bool
        Whether the rows have times.
    moments, start, end : ndarray
        Each row's own moment, and those between which it stands for the plant.
    step : float
        The usual seconds between rows; 0 if there is nothing to tell it from.
    after_hole : ndarray
        Marks the rows that follow a hole in the record. They stand for no part of the hole.
    """

    order: np.ndarray | slice
    index: pd.Index
    timed: bool
    moments: np.ndarray
    start: np.ndarray
    end: np.ndarray
    step: float
    after_hole: np.ndarray

    def __len__(self) -> int:
        return len(self.moments)

    @cached_property
    def rows(self) -> np.ndarray:
        """The position of each row in the table."""
        return np.arange(len(self))[self.order]

    @cached_property
    def seconds(self) -> np.ndarray:
        """The seconds from the first row to each."""
        return (self.moments - self.moments[0]) / SECOND

    @cached_property
    def duration(self) -> np.ndarray:
        """The seconds that each row stands for."""
        return (self.end - self.start) / SECOND

    @cached_property
    def elapsed(self) -> np.ndarray:
        """The seconds since the row before ended, hole or not; the first row's own duration."""
        return np.diff(self.end, prepend=self.start[0]) / SECOND

    @property
    def ending(self) -> bool:
        """Whether a row is stamped at the end of its span, which then includes that moment."""
        return bool(self.moments[0] == self.end[0])

    @property
    def zone(self) -> Any:
        """The time zone of the table, or None."""
        return getattr(self.index, "tz", None) or getattr(self.index[0], "tzinfo", None)

    def times(self, moments: Any) -> pd.Index:
        """Return moments as times in the table's zone."""
        moments = np.atleast_1d(np.asarray(moments, np.int64))
        if isinstance(self.index, pd.TimedeltaIndex):
            return pd.TimedeltaIndex(moments.astype("m8[us]"))
        times = pd.DatetimeIndex(moments.astype("M8[us]"))
        return times.tz_localize("UTC").tz_convert(self.zone) if self.zone else times

    def moments_of(self, times: Any, origin: str = "the other table") -> np.ndarray:
        """Return other times as moments; those that state no zone are in the table's."""
        times = pd.DatetimeIndex(times)
        if times.tz is not None and self.zone is None:
            raise InputError(
                f"The times of {origin} state a zone, and those of the readings do not. Name the "
                'zone of the readings, as --timezone Europe/Oslo (timezone="Europe/Oslo" in '
                "read_table)."
            )
        return _moments(_localised(times, self.zone) if times.tz is None else times)

    def unsorted(self, array: np.ndarray) -> np.ndarray:
        """Return an array that is in order of time to the order of the table."""
        return array if isinstance(self.order, slice) else array[np.argsort(self.order)]


def time_axis(
    index: pd.Index, stamps: Literal["end", "start", "dates"] = "end", every: float | None = None
) -> TimeAxis:
    """Read the times of a table's rows.

    Parameters
    ----------
    index : Index
        Times, dates, periods or elapsed times. Anything else is no time.
    stamps : {"end", "start", "dates"}
        Whether a row stands for the span that ends at its time, for the one that starts
        there, or for its own calendar day. A period always stands for itself.
    every : float, optional
        The seconds in each row's period, where they are known.
    """
    times = _times(index)
    if times is None:
        moments = np.arange(len(index), dtype=np.int64) * SECOND
        spans = (moments, moments - SECOND, moments)
        return TimeAxis(slice(None), index, False, *spans, 1.0, np.zeros(len(index), bool))
    if times.hasnans:
        row = int(times.isna().argmax()) + 1
        raise InputError(f"Row {row} of the readings has no time. Give it one, or remove it.")
    order = slice(None) if times.is_monotonic_increasing else times.argsort(kind="stable")
    index, times = index[order], times[order]
    moments = _moments(times)
    steps = np.diff(moments)
    step = every or (float(np.median(steps[steps > 0])) / SECOND if steps.any() else 0.0)
    lengths = _without_holes(steps)
    after_hole = np.append(False, lengths < steps)
    if isinstance(index, pd.PeriodIndex):
        start, end = moments, _moments((index + 1).to_timestamp())
    elif stamps == "dates":
        start, end, step = moments, _later(times, _DAY), step or _DAY
    elif stamps == "start":
        start = moments
        end = _later(times, every) if every else moments + np.append(lengths, round(step * SECOND))
    else:
        start = (
            _later(times, -every) if every else moments - np.append(round(step * SECOND), lengths)
        )
        end = moments
    return TimeAxis(order, index, True, moments, start, end, step, after_hole)


def holds_dates(index: pd.Index) -> bool:
    """Say whether every time of an index is midnight."""
    times = _times(index)
    if not isinstance(times, pd.DatetimeIndex):
        return False
    return not (_moments(times.tz_localize(None)) % (_DAY * SECOND)).any()


def _times(index: pd.Index) -> Any:
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if index.dtype == object and index.inferred_type in ("date", "datetime"):
        # Times with different offsets, as on both sides of a change of the clocks, stay objects.
        zoned = getattr(index[0], "tzinfo", None) is not None
        return pd.DatetimeIndex(pd.to_datetime(index, utc=zoned))
    return index if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) else None


def _moments(times: Any) -> np.ndarray:
    return times.as_unit("us").asi8


def _localised(times: pd.DatetimeIndex, zone: Any) -> pd.DatetimeIndex:
    """Read clock times in a zone; an hour that repeats is taken as its first run."""
    return times.tz_localize(zone, np.ones(len(times), bool), "shift_forward") if zone else times


def _later(times: Any, seconds: float) -> np.ndarray:
    """Move times on; whole days follow the local clock, so they may have 23 or 25 hours."""
    if seconds % _DAY or getattr(times, "tz", None) is None:
        return _moments(times) + round(seconds * SECOND)
    return _moments(_localised(times.tz_localize(None) + pd.Timedelta(seconds=seconds), times.tz))


def _without_holes(steps: np.ndarray) -> np.ndarray:
    """Give each hole the length of the steps around it."""
    if not len(steps) or steps.max() <= _HOLE * steps.min():
        return steps
    real = pd.Series(steps).where(steps > 0)
    around = real.rolling(_STEPS_AROUND, 1, center=True).median().to_numpy()
    return np.where(steps > _HOLE * around, around, steps).astype(np.int64)
