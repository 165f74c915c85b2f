"""Time in a table: its timestamps, or its row numbers where it has none."""

import numbers
import re
from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd

from gedopt._common import InputError

# A number of rows, or a duration as text.
Span = int | str
_SECONDS = {"d": 86400, "h": 3600, "min": 60, "s": 1}


def span(value: object, what: str) -> Span:
    """Return a number of rows, or a duration in its shortest form, such as ``90min``."""
    text = str(value).strip()
    if not isinstance(value, bool) and (isinstance(value, numbers.Integral) or text.isdigit()):
        if int(text) >= 0:
            return int(text)
    elif isinstance(value, timedelta | np.timedelta64) or re.search("[A-Za-z:]", text):
        try:
            given = re.sub(r"(?<=[\d ])d$", "D", text) if isinstance(value, str) else value
            seconds = pd.Timedelta(given).total_seconds()
        except (ValueError, TypeError):
            seconds = -1
        # 1M could be a minute or a month.
        if seconds >= 0 and seconds % 1 == 0 and not text.endswith("M"):
            unit = next(unit for unit, size in _SECONDS.items() if seconds % size == 0)
            return f"{int(seconds) // _SECONDS[unit]}{unit}" if seconds else 0
    raise InputError(
        f"The {what} is {value!r}. Give a duration such as 30min, 2h or 1d, or a whole number "
        "of rows; it cannot be negative, since a sensor does not see the future."
    )


def ticks(length: str) -> int:
    """Return a duration in microseconds, the unit of `Clock.moments`."""
    return pd.Timedelta(length.replace("d", "D")) // pd.Timedelta(microseconds=1)


def moments_of(index: pd.DatetimeIndex) -> np.ndarray:
    """Return timestamps as microseconds."""
    return index.as_unit("us").asi8


@dataclass(frozen=True)
class Clock:
    """The moments of a table's rows, in order: microseconds if `timed`, else row numbers."""

    moments: np.ndarray
    timed: bool

    @property
    def step(self) -> float:
        """The usual time between rows."""
        steps = np.diff(np.unique(self.moments))
        return float(np.median(steps)) if len(steps) else 0.0

    @property
    def seconds(self) -> float:
        """The usual time between rows in seconds; 0 without times."""
        return self.step / 1e6 if self.timed else 0.0

    def latest(self, moments: np.ndarray, live: np.ndarray | None = None) -> np.ndarray:
        """Return the last `live` row at or before each moment; -1 if it is two steps stale."""
        rows = np.arange(len(self.moments)) if live is None else np.flatnonzero(live)
        if not len(rows):
            return np.full(len(moments), -1)
        at = np.searchsorted(self.moments[rows], moments, side="right") - 1
        step = Clock(self.moments[rows], True).step if self.timed else 0
        age = moments - self.moments[rows[at]]
        return np.where((at >= 0) & ((age < 2 * step) | (age == 0)), rows[at], -1)

    def before(self, lag: Span, live: np.ndarray | None = None) -> np.ndarray:
        """Return the row that is `lag` before each row, or -1."""
        if isinstance(lag, str):
            return self.latest(self.moments - self.duration(lag), live)
        return np.maximum(np.arange(len(self.moments)) - lag, -1)

    def average(self, values: np.ndarray, window: Span) -> np.ndarray:
        """Return the mean of each column over the window that ends at each row."""
        if isinstance(window, str):
            frame = pd.DataFrame(values, self.moments.astype("datetime64[us]"))
            rolling = frame.rolling(pd.Timedelta(microseconds=self.duration(window)))
        else:
            rolling = pd.DataFrame(values).rolling(window, min_periods=1)
        return rolling.mean().to_numpy()

    def duration(self, length: Span) -> int:
        """Return a span in the unit of `moments`; rows count as usual steps."""
        if not isinstance(length, str):
            return round(length * self.step) if self.timed else length
        if not self.timed:
            raise InputError(
                f"A span of {length} needs times, and the table has none. Add a time column, "
                "or design the sensor with a number of rows in its place."
            )
        return ticks(length)


def take(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return the given rows of `values`, with gaps where a row is -1."""
    taken = values[rows]
    taken[rows < 0] = np.nan
    return taken
