"""Periods of one length on the local clock. Times are microseconds since 1970."""

import functools
from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd

from gedopt._common import InputError
from gedopt.tables._parsing.calendar import as_index
from gedopt.tables._parsing.dates import DAY, HOUR

MOST_PERIODS = 20_000_000
_FIRST_MONDAY = 4 * DAY


@dataclass(frozen=True)
class Periods:
    """The starts and ends of some periods, in order of time."""

    starts: np.ndarray
    ends: np.ndarray


class PeriodGrid:
    """The periods over a table whose rows are in order of time.

    With `ending`, a period includes its end and not its start.
    """

    def __init__(self, index: pd.DatetimeIndex, every: timedelta, ending: bool) -> None:
        self.length, self.ending = every // timedelta(microseconds=1), ending
        self._zone = index.tz
        # A day has 23 or 25 hours when the clocks change; an hour is always an hour.
        self._follows_clock = self._zone is not None and self.length > HOUR
        self.times = index.as_unit("us").asi8
        inside = self.times - ending
        clock = self._clock(inside)
        past = (clock - (_FIRST_MONDAY if self.length % (7 * DAY) == 0 else 0)) % self.length
        self.of_row, self._starts = pd.factorize(
            (clock if self._follows_clock else inside) - past, sort=True
        )
        self.with_rows = self._periods(self._starts)

    @functools.cached_property
    def unbroken(self) -> Periods:
        """All the periods from the first row to the last, with or without a row."""
        first, last = self._starts[[0, -1]]
        if (last - first) // self.length > MOST_PERIODS:
            raise InputError(
                f"The readings span more than {MOST_PERIODS:,} periods, which is the limit. "
                "Choose a longer period, or check the first and last times."
            )
        return self._periods(np.union1d(np.arange(first, last, self.length), self._starts))

    def index(self, times: np.ndarray) -> pd.DatetimeIndex:
        """Return times as an index in the table's zone."""
        index = as_index(times)
        return index if self._zone is None else index.tz_localize("UTC").tz_convert(self._zone)

    def _clock(self, times: np.ndarray) -> np.ndarray:
        return times if self._zone is None else self.index(times).tz_localize(None).asi8

    def _periods(self, starts: np.ndarray) -> Periods:
        edges = [starts, starts + self.length]
        if self._follows_clock:
            summer = np.ones(len(starts), bool)
            edges = [
                as_index(e).tz_localize(self._zone, summer, "shift_forward").asi8 for e in edges
            ]
        return Periods(*edges)
