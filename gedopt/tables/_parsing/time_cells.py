"""Times in the cells of a small table, which need not be in order."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gedopt._common import InputError
from gedopt.tables._options import ReadingOptions
from gedopt.tables._parsing.calendar import Calendar
from gedopt.tables._parsing.dates import read_stamps
from gedopt.tables._parsing.time_order import Timeline


def read_times(
    name: str, cells: Sequence[Any], places: Sequence[str], **options: Any
) -> pd.DatetimeIndex:
    """Read cells as `read_table` reads a time column; `places` are such as ``line 3``."""
    stamps = read_stamps(np.array(cells, object))
    if not stamps.valid.all():
        first = int(stamps.valid.argmin())
        raise InputError(
            f"{name}, {places[first]}: '{cells[first]}' is not a date and time. Write it like "
            "2026-03-14 06:00."
        )
    calendar = Calendar(name, ReadingOptions.of(**options))
    calendar.add(stamps, lambda at: f"'{cells[at]}' on {places[at]}")
    calendar.settle(None)
    calendar.check_not_swapped(stamps)
    timeline = Timeline(name, calendar)
    # Each cell is a series of its own, so that none is taken for an hour's second run.
    return timeline.index(timeline.moments(stamps, np.arange(len(cells))))
