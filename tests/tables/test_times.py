from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gedopt


def table(*times, heading="time"):
    return f"{heading};a\n" + "".join(f"{time};{row}\n" for row, time in enumerate(times))


@pytest.mark.parametrize(
    "text",
    [
        "2026-03-13T18:05:00",
        "2026-03-13 18:05:00.0000000",
        "2026-03-13 18:05:00,000",
        "2026-03-13-18.05.00.000000",
        "2026/3/13 18:05",
        "2026. 03. 13. 18:05",
        "2026年3月13日 18時05分",
        "2026/3/13 下午 6:05:00",
        "13/03/2026 18:05",
        "13/03/2026, 18h05",
        "13-03-26 18:05",
        "13.3.2026 18.05.00",
        "13.03.2026 18:05 Uhr",
        "3/13/2026 6:05:00 PM",
        "3/13/26 6:05\u202fp. m.",
        "13-Mar-26 18:05:00",
        "13-MAR-26 06.05.00.000000 PM",
        "13MAR2026:18:05:00",
        "13. März 2026 18:05",
        "13 de marzo de 2026 18:05",
        "Friday, March 13th, 2026 at 6:05 pm",
        "Mar 13 2026  6:05PM",
        "Fri Mar 13 18:05:00 2026",
        "Fr 13.03.2026 18:05",
        "18:05 13/03/2026",
        "20260313T180500",
        "20260313180500",
        "202603131805",
        "46094,753472",
        "46094.7534722222",
    ],
)
def test_ways_to_write_a_time(read, text):
    assert read(table(text)).index.tolist() == [pd.Timestamp("2026-03-13 18:05")]


@pytest.mark.parametrize(
    "text",
    [
        "2026-03-13T18:05:00Z",
        "2026-03-13 19:05:00+01:00",
        "2026-03-13 13:05:00.000 -0500",
        "2026-03-13T23:35+05:30[Asia/Kolkata]",
        "13/03/2026 19:05 CET",
        "13/03/2026 20:05 UTC+2",
        "Fri Mar 13 11:05:00 PDT 2026",
        "1773425100",
        "1773425100000",
    ],
)
def test_ways_to_write_a_zone(read, text):
    assert read(table(text)).index.tolist() == [pd.Timestamp("2026-03-13 18:05Z")]


def test_noon_midnight_and_months(read):
    index = read(table("3/13/26 12:00 AM", "3/13/26 12 PM", "3/13/26 24:00", "4/1/26")).index
    assert index.strftime("%d %H").tolist() == ["13 00", "13 12", "14 00", "01 00"]
    assert read(table("2026-01", "Feb 2026", heading="Month")).index.month.tolist() == [1, 2]


def test_a_heading_can_state_utc(read):
    index = read(table("2026-03-13 18:00", heading="Time (UTC)"), timezone="Europe/Oslo").index
    assert str(index[0]) == "2026-03-13 19:00:00+01:00"


def test_a_heading_can_state_the_order(read):
    assert read(table("01/02/2026", heading="Date (dd/mm/yyyy)")).index[0].month == 2
    assert read(table("01/02/2026", heading="MM/DD/YY")).index[0].month == 1


def test_the_whole_column_decides_the_order(read):
    assert read(table("01/02/2026", "13/02/2026")).index.month.tolist() == [2, 2]
    assert read(table("01/02/2026", "01/13/2026")).index.month.tolist() == [1, 1]
    assert read(table("01.02.2026")).index.month.tolist() == [2]
    assert read(table("03/03/2026")).index.month.tolist() == [3]
    assert read(table("01/13/2026"), "month first", dayfirst=True).index.day.tolist() == [13]


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        (["13/01/2026", "01/14/2026"], {}, r"two orders.*line 2.*line 3"),
        (["26/03/12", "26/03/13", "26/03/14"], {}, "year or the day first"),
        (["2026-03-13 06:00Z", "2026-03-13 07:00"], {}, "--timezone"),
        (["2026-03-29 02:30"], {"timezone": "Europe/Oslo"}, "clocks skip"),
        (["2026-11-03", "2026-12-03", "13/03/2026"], {}, "swapped day and month"),
    ],
)
def test_doubtful_times_are_refused(read, times, options, message):
    with pytest.raises(gedopt.InputError, match=message):
        read(table(*times), **options)


@pytest.mark.parametrize("step", ["1h", "20min"])
@pytest.mark.parametrize("form", ["wide", "newest first", "long"])
@pytest.mark.parametrize(
    ("zone", "start"), [("Europe/Oslo", "2026-10-25"), ("America/Chicago", "2026-11-01")]
)
def test_the_repeated_hour(read, step, form, zone, start):
    times = pd.date_range(start, f"{start} 05:00", freq=step, tz=zone)
    rows = [f"{time:%Y-%m-%d %H:%M},{row}" for row, time in enumerate(times)]
    if form == "long":
        text = "time,value,tag\n" + "".join(f"{row},{tag}\n" for tag in "ab" for row in rows)
    else:
        text = "time,a\n" + "\n".join(rows if form == "wide" else rows[::-1])
    zoned = read(text, timezone=zone)
    assert zoned.index.equals(times)
    assert zoned["a"].tolist() == list(range(len(times)))
    local = read(text, "occurs twice")
    assert local.index.equals(times.tz_localize(None))
    assert local["a"].tolist() == list(range(len(times)))


def test_offsets_that_change_give_utc(read):
    index = read(table("2026-10-25 02:30+02:00", "2026-10-25 02:30+01:00")).index
    assert index.tolist() == [pd.Timestamp("2026-10-25 00:30Z"), pd.Timestamp("2026-10-25 01:30Z")]


def test_a_lone_time_in_the_repeated_hour_is_told(read):
    index = read(table("2026-10-25 02:30"), "happened twice", timezone="Europe/Oslo").index
    assert index[0] == pd.Timestamp("2026-10-25 00:30Z")


@pytest.mark.parametrize(("every", "rule"), [("30min", "30min"), ("1 hour", "1h"), ("1d", "1D")])
@pytest.mark.parametrize("zone", [None, "Europe/Oslo", "Asia/Kolkata"])
def test_averages_agree_with_resample(read, small_blocks, every, rule, zone):
    start = "2026-10-24" if zone else "2026-05-01"
    times = pd.date_range(start, periods=400, freq="11min", tz=zone, name="time")
    frame = pd.DataFrame({"a": np.random.default_rng(0).normal(size=400)}, times)
    found = read(frame.to_csv(), every=every, timezone=zone)
    pd.testing.assert_frame_equal(found, frame.resample(rule).mean(), check_freq=False)


@given(
    times=st.lists(st.datetimes(datetime(1971, 1, 1), datetime(2068, 1, 1)), max_size=20),
    form=st.sampled_from(
        ["%Y-%m-%dT%H:%M:%S", "%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d-%b-%y %H:%M:%S"]
    ),
    padded=st.booleans(),
)
def test_any_time_reads_back(tmp_path_factory, times, form, padded):
    times = sorted({time.replace(microsecond=0) for time in [*times, datetime(2026, 3, 13)]})
    cells = [time.strftime(form) for time in times]
    cells = cells if padded else [cell.lstrip("0").replace(" 0", " ") for cell in cells]
    path = tmp_path_factory.getbasetemp() / "times.csv"
    path.write_text(table(*cells), encoding="utf-8")
    assert gedopt.read_table(path).index.tolist() == times
