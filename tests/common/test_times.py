import numpy as np
import pandas as pd
import pytest

from gedopt._common import InputError, holds_dates, time_axis

HOURS = pd.date_range("2026-03-01", periods=6, freq="h")


def test_a_row_stands_for_the_span_that_ends_at_its_time():
    axis = time_axis(HOURS[[4, 0, 2, 1, 5]])
    assert list(axis.rows) == [1, 3, 2, 0, 4]
    assert list(axis.duration / 3600) == [1, 1, 1, 2, 1]
    assert axis.times(axis.start)[0] == pd.Timestamp("2026-02-28 23:00")
    assert list(axis.unsorted(axis.seconds) / 3600) == [4, 0, 2, 1, 5]


def test_no_row_stands_for_a_hole():
    axis = time_axis(HOURS.append(HOURS + pd.Timedelta("10D")))
    assert list(np.flatnonzero(axis.after_hole)) == [6]
    assert axis.duration.sum() == 12 * 3600
    assert axis.elapsed.sum() == (240 + 6) * 3600


@pytest.mark.parametrize(("stamps", "every"), [("dates", None), ("start", 86400)])
def test_days_follow_the_local_clock(stamps, every):
    days = pd.date_range("2026-03-28", periods=3, freq="D", tz="Europe/Oslo")
    assert holds_dates(days) and not holds_dates(HOURS)
    axis = time_axis(days, stamps, every)
    assert list(axis.duration / 3600) == [24, 23, 24]
    assert axis.moments_of(["2026-03-30"])[0] == axis.start[2]


def test_a_period_stands_for_itself():
    axis = time_axis(pd.period_range("2026-01", periods=3, freq="M"))
    assert list(axis.duration / 86400) == list(axis.elapsed / 86400) == [31, 28, 31]


def test_rows_without_times_keep_their_order():
    axis = time_axis(pd.Index(["b", "a"]))
    assert not axis.timed and list(axis.index) == ["b", "a"] and list(axis.seconds) == [0, 1]


def test_a_missing_time_and_a_missing_zone_are_refused():
    with pytest.raises(InputError, match="Row 2 of the readings has no time"):
        time_axis(pd.DatetimeIndex(["2026-03-01", None]))
    with pytest.raises(InputError, match="--timezone"):
        time_axis(HOURS).moments_of(HOURS.tz_localize("UTC"))
