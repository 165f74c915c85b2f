"""Lab values, and the online row that each of them belongs to."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gedopt._common import InputError, count, did_you_mean, listed, warn
from gedopt.sensors._data.history import History
from gedopt.sensors._data.spans import Span

# A target that repeats this often is one lab value held until the next.
HELD_SHARE = 0.75


@dataclass(frozen=True)
class Lab:
    """A column of lab values; `positions` are its rows in `history` that hold one."""

    history: History
    label: str
    positions: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, history: History, target: str) -> "Lab":
        """Find the target in a table, in the unit that `target` states if it states one."""
        label = history.label(target)
        if label is None:
            columns = history.frame.columns
            raise InputError(
                f"There is no column '{target.strip()}' in {history.source}."
                + did_you_mean(target, columns)
                + f" Its columns are {listed(map(str.strip, columns), 30)}. Name one as the "
                "target, or give the file that holds the lab values with --lab (lab= in Python)."
            )
        entries = history.frame[[label]].iloc[:, 0]
        values = history.in_unit_of(target)
        words = entries[entries.notna().to_numpy() & np.isnan(values)]
        if history.is_text(label):
            raise InputError(
                f"The target '{label.strip()}' in {history.source} is not numeric: it holds "
                f"{words.iloc[0]!s}. Choose the column with the lab values, or correct this one."
            )
        if len(words):
            warn(
                f"Left out {count(len(words), 'entry', 'entries')} of '{label.strip()}' with no "
                f"number, such as {words.iloc[0]!s}."
            )
        positions = np.flatnonzero(np.isfinite(values))
        fresh = np.diff(values[positions], prepend=np.nan) != 0
        if fresh.sum() > 1 and fresh.mean() < 1 - HELD_SHARE:
            warn(
                f"'{label.strip()}' repeats its last value on {1 - fresh.mean():.0%} of rows, as a "
                f"historian holds a lab result. Only its {fresh.sum():,} new values are used."
            )
            positions = positions[fresh]
        return cls(history, label, positions, values[positions])

    @property
    def moments(self) -> np.ndarray:
        """The time stamped on each value."""
        return self.history.clock.moments[self.positions]

    def rows_in(self, online: History, live: np.ndarray, delay: Span) -> np.ndarray:
        """Return the last `live` online row at least `delay` before each value, or -1."""
        ours, theirs = self.history, online
        if not (ours.clock.timed and theirs.clock.timed) and not (
            ours.clock.timed == theirs.clock.timed and ours.given.equals(theirs.given)
        ):
            lacking = theirs if ours.clock.timed else ours
            raise InputError(
                f"Lab values are joined to online data by time, and there are no times in "
                f"{lacking.source}. Add a time column, or put the lab values in the online table."
            )
        if ours.clock.timed and (ours.frame.index.tz is None) != (theirs.frame.index.tz is None):
            raise InputError(
                f"Of {ours.source} and {theirs.source}, only one states a time zone. Give both "
                "one, with --timezone (tz_localize in Python)."
            )
        rows = online.clock.latest(self.moments - online.clock.duration(delay), live)
        if not delay and np.array_equal(ours.clock.moments, theirs.clock.moments):
            # Rows may share a time, as where only the date is kept.
            rows = np.where(live[self.positions], self.positions, rows)
        return rows

    def never_meets(self, online: History) -> str:
        """Say that no value has online data, and what to check."""
        ours, theirs = self.history.frame.index[self.positions], online.frame.index
        return (
            f"No lab value meets the online data: the lab values run from {ours[0]} to "
            f"{ours[-1]}, and the rows of {online.source} from {theirs[0]} to {theirs[-1]}. "
            "Check that both cover the same period, in the same time zone and date order "
            "(--day-first), and check the delay."
        )


def lab_history(lab: Any, target: str) -> History:
    """Take lab values as a DataFrame, or as a Series by time."""
    return History.of(lab.to_frame(target) if isinstance(lab, pd.Series) else lab, "the lab table")
