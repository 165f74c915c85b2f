"""When each row was read, and how long it stands for."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gedopt._common import InputError, warn
from gedopt.units import time_base

# A step this many times as long as those around it is a hole in the record.
_HOLE = 20


@dataclass(frozen=True)
class Timeline:
    """The `order` that sorts the rows; then their `index`, `time` and `duration` in usual steps.

    `step` is in seconds, or None where the rows have no times.
    """

    order: np.ndarray | slice
    index: pd.Index
    time: np.ndarray
    duration: np.ndarray
    step: float | None

    def amount(self, unit: str | None) -> tuple[str | None, float]:
        """Return the unit of a rate's total, and what one usual step at a rate of 1 adds to it."""
        base = time_base(unit)
        return (base[0], self.step / base[1]) if base and self.step else (None, np.nan)


def timeline(index: pd.Index) -> Timeline:
    """Read the times of rows; without any, take the rows as evenly spaced."""
    times = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    if times.dtype == object and times.inferred_type in ("date", "datetime"):
        times = pd.DatetimeIndex(times)
    if isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex):
        if times.hasnans:
            row = int(times.isna().argmax()) + 1
            raise InputError(f"Row {row} of the readings has no time. Give it one, or remove it.")
        order = slice(None) if times.is_monotonic_increasing else times.argsort(kind="stable")
        seconds = (times[order] - times.min()).total_seconds().to_numpy()
        steps = np.diff(seconds)
        if steps.any():
            step = float(np.median(steps[steps > 0]))
            steps = np.append(steps / step, steps[-1] / step)
            if steps.max() > _HOLE * steps.min():
                around = pd.Series(steps).where(steps > 0).rolling(21, 1, center=True).median()
                steps = np.where(steps > _HOLE * around, around, steps)
            return Timeline(order, index[order], seconds / step, steps, step)
    warn(
        "The readings have no times, so the rows are taken as evenly spaced and in order. "
        "Episodes are dated by row, and have no total quantity."
    )
    return Timeline(
        slice(None), index, np.arange(len(index), dtype=float), np.ones(len(index)), None
    )
