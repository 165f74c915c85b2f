"""Times put in order, with the hour that repeats when the clocks go back.

A *moment* is an integer that sorts as time runs. It leaves room after each hour for a second
run of that hour, which a file without a zone cannot tell apart in any other way.
"""

import numpy as np
import pandas as pd

from gedopt._common import InputError, warn
from gedopt.tables._options import option
from gedopt.tables._parsing.calendar import Calendar, as_index
from gedopt.tables._parsing.dates import HOUR, NO_OFFSET, NO_TIME, SECOND, Stamps


def _usual_repeats() -> np.ndarray:
    """Return the hours since 1970 that repeat in Europe, North America and Australasia."""
    years = np.arange("1980", "2100", dtype="M8[Y]").astype("M8[M]")
    hours = []
    for month, sunday, repeated in ((10, -1, (1, 2, 3)), (10, 0, (1,)), (3, 0, (2,))):
        days = np.busday_offset((years + month).astype("M8[D]"), sunday, "forward", "Sun")
        hours += [days.astype(np.int64) * 24 + hour for hour in repeated]
    return np.sort(np.concatenate(hours))


_USUAL_REPEATS = _usual_repeats()


class Timeline:
    """Turns the stamps of one file into moments, block after block."""

    def __init__(self, name: str, calendar: Calendar) -> None:
        self._name, self._calendar, self._zone = name, calendar, calendar.zone
        # For a series and a repeated hour: its latest first-run time, and whether time went back.
        self._runs: dict[tuple[int, int], tuple[int, bool]] = {}
        self._repeated: set[int] = set()

    def moments(self, stamps: Stamps, series: np.ndarray | None = None) -> np.ndarray:
        """Return the moments of rows that come in the order in which they were recorded."""
        times = self._clock(stamps)
        if self._zone is None:
            hours = times // HOUR
            near = _USUAL_REPEATS[slice(*np.searchsorted(_USUAL_REPEATS, _ends(hours)))]
            if len(near):
                hours += self._second_run(times, np.isin(hours, near), series)
            return times + hours * HOUR
        local = stamps.offsets == NO_OFFSET
        instants = times - stamps.offsets * np.int64(60 * SECOND)
        if self._calendar.in_utc:
            instants[local] = times[local]
        elif local.any():
            clock = times[local]
            early, late = (self._localised(clock, summer) for summer in (True, False))
            if (early == NO_TIME).any():
                raise InputError(
                    f"{self._name} has the time {as_index(clock[early == NO_TIME])[0]}, which the "
                    f"clocks skip in {self._zone}. If its clock ignores summer time, give a fixed "
                    f"zone, such as {option('timezone', '+01:00')}."
                )
            second = self._second_run(
                clock, early != late, None if series is None else series[local]
            )
            instants[local] = np.where(second, np.maximum(early, late), np.minimum(early, late))
        return instants + instants // HOUR * HOUR

    def all_moments(self, stamps: Stamps, series: np.ndarray | None = None) -> np.ndarray:
        """Return the moments of a whole file, which may have its newest rows first."""
        times = self._clock(stamps)
        steps = np.diff(times if series is None else times[np.argsort(series, kind="stable")])
        forward, back = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
        order = np.arange(len(times))[:: -1 if back > forward else 1]
        if min(forward, back) > max(len(times) // 4, 2):  # in no order at all
            order = np.argsort(times, kind="stable")
        moments = np.empty_like(times)
        moments[order] = self.moments(stamps.take(order), None if series is None else series[order])
        return moments

    def index(self, moments: np.ndarray) -> pd.DatetimeIndex:
        """Return moments as the index of a table."""
        index = as_index(moments - (moments // HOUR + 1) // 2 * HOUR).rename("time")
        return index if self._zone is None else index.tz_localize("UTC").tz_convert(self._zone)

    def repeats(self, moments: np.ndarray) -> np.ndarray:
        """Return the times at which a clock without a zone goes back, among sorted moments."""
        hours = np.unique(moments[moments // HOUR % 2 == 1] // HOUR)
        return (hours + 1) // 2 * HOUR

    def warn(self) -> None:
        """Tell of repeated hours that could not be placed for certain."""
        if self._zone is None and self._repeated:
            warn(
                f"The hour from {_hour(min(self._repeated))} occurs twice in {self._name}, as when "
                f"the clocks go back. Both are kept, in order; {option('timezone', 'ZONE')} gives "
                "each its own time."
            )
        once = {hour for _, hour in self._runs} - self._repeated
        if self._zone is not None and once:
            warn(
                f"The hour from {_hour(min(once))} happened twice in {self._zone}, and is in "
                f"{self._name} once. It was taken as the first, before the clocks went back."
            )

    def _clock(self, stamps: Stamps) -> np.ndarray:
        return stamps.day_first if self._calendar.dayfirst else stamps.month_first

    def _localised(self, clock: np.ndarray, summer: bool) -> np.ndarray:
        return as_index(clock).tz_localize(self._zone, np.full(len(clock), summer), "NaT").asi8

    def _second_run(
        self, times: np.ndarray, repeats: np.ndarray, series: np.ndarray | None
    ) -> np.ndarray:
        second = np.zeros(len(times), bool)
        for row in np.flatnonzero(repeats):
            time = int(times[row])
            run = (0 if series is None else int(series[row]), time // HOUR)
            latest, back = self._runs.get(run, (time - 1, False))
            second[row] = back or time <= latest
            self._runs[run] = max(latest, time), back or time < latest
            if second[row]:
                self._repeated.add(run[1])
        return second


def _ends(hours: np.ndarray) -> list[int]:
    return [hours.min(), hours.max() + 1] if len(hours) else [0, 0]


def _hour(hour: int) -> str:
    return f"{as_index([hour * HOUR])[0]:%Y-%m-%d %H:%M}"
