"""Hour-ending columns, zones in headings, and the days on which the clocks change."""

import numpy as np
import pandas as pd
import pytest

import gedopt

DAY = list(range(1, 25))
CHICAGO, MADRID = "America/Chicago", "Europe/Madrid"
ODD_DAYS = {
    "without 3": ("2026-03-08", CHICAGO, [1, 2, *DAY[3:]]),
    "without 2": ("2026-03-08", CHICAGO, [1, *DAY[2:]]),
    "to 23": ("2026-03-29", MADRID, DAY[:-1]),
    "2 twice": ("2026-11-01", CHICAGO, [f"{hour:02}:00" for hour in [1, 2, *DAY[1:]]]),
    "2X": ("2026-11-01", CHICAGO, ["01", "02", "02X", *DAY[2:]]),
    "HE02*": ("2026-11-01", CHICAGO, [f"HE{hour}" for hour in ["01", "02", "02*", *DAY[2:]]]),
    "25 after 2": ("2026-11-01", CHICAGO, [1, 2, 25, *DAY[2:]]),
    "to 25": ("2026-10-25", MADRID, [*DAY, 25]),
}


@pytest.mark.parametrize("long", [False, True])
@pytest.mark.parametrize("name", ODD_DAYS)
def test_days_of_23_and_25_hours(read, name, long):
    day, zone, hours = ODD_DAYS[name]
    days = pd.date_range(pd.Timestamp(day) - pd.Timedelta(days=1), periods=3)
    stamps = [(d, hour) for d, own in zip(days, (DAY, hours, DAY), strict=True) for hour in own]
    cells = ["a,", "b,"] if long else [""]
    text = f"Date,Hour Ending,{'tag,value' if long else 'a'}\n" + "".join(
        f"{d:%Y-%m-%d},{hour},{tag}{at}\n" for at, (d, hour) in enumerate(stamps) for tag in cells
    )
    table = read(text, timezone=zone)
    ends = pd.date_range(days[0], periods=len(stamps) + 1, freq="h", tz=zone)[1:]
    assert table.index.equals(ends)
    assert table["a"].tolist() == list(range(len(stamps)))
    assert (table.attrs["stamps"], table.attrs["period"]) == ("end", 3600)
    means = [own.mean() for own in np.split(np.arange(len(stamps)), [24, 24 + len(hours)])]
    assert read(text, timezone=zone, every="1d")["a"].tolist() == means
    daily = read(text, "--timezone", every="1d")
    assert daily["a"].to_dict() == dict(zip(days, means, strict=True))


def test_three_days_of_hours_stay_three(read, cases):
    table = read(cases / "hour-ending-daily" / "readings.csv", every="1d")
    days = pd.date_range("2026-10-13", periods=3)
    assert table["feed"].to_dict() == dict(zip(days, [130, 140, 150], strict=True))


@pytest.mark.parametrize(
    ("heading", "step", "written"),
    [
        ("Hour Ending", "h", "%Y-%m-%d %H:%M"),
        ("Interval End", "15min", "%Y-%m-%d %H:%M"),
        ("Date,HE", "h", None),
        ("Date,Hour", "h", None),
    ],
)
def test_a_day_includes_its_last_span(read, heading, step, written):
    ends = pd.date_range("2026-05-01", "2026-05-02", freq=step)[1:]
    cells = ends.strftime(written) if written else [f"2026-05-01,{hour}" for hour in DAY]
    text = f"{heading},a\n" + "".join(f"{cell},{at}\n" for at, cell in enumerate(cells))
    assert read(text).index.equals(ends)
    means = read(text, every="1d")["a"].to_dict()
    assert means == {pd.Timestamp("2026-05-01"): pytest.approx((len(ends) - 1) / 2)}


@pytest.mark.parametrize(
    ("heading", "utc"),
    [
        ("Date Time, GMT-05:00", "17:00"),
        ("Time (UTC+5:30)", "06:30"),
        ("Time (UTC+10)", "02:00"),
        ("Timestamp [GMT +01:00]", "11:00"),
        ("Date-Time (EST)", "17:00"),
        ("Date-Time (EST/EDT)", "16:00"),
        ("Time (Europe/Oslo)", "10:00"),
        ("time_utc", "12:00"),
    ],
)
@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_a_zone_in_the_heading(read, heading, utc, zone):
    table = read(f'"{heading}",a\n2026-07-01 12:00,1\n', timezone=zone)
    assert list(table) == ["a"]
    assert table.index[0] == pd.Timestamp(f"2026-07-01 {utc}Z")


def test_a_logger_and_a_lab_in_different_zones(read, cases):
    logger, lab = (read(cases / "hobo-zone" / name) for name in ("readings.csv", "lab.csv"))
    assert (0.5 * logger["TS"].reindex(lab.index) - lab["y"]).abs().mean() < 0.2


def test_the_spring_change_is_told(read, cases):
    path = cases / "spring-dst-tank" / "readings.csv"
    read(path, "--timezone")
    result = gedopt.reconcile(path.with_name("plant.yaml"), read(path, timezone="Europe/Oslo"))
    np.testing.assert_allclose(result.values["draw"], 100)


@pytest.mark.parametrize("step", ["10min", "2h"])
@pytest.mark.parametrize(
    ("zone", "day"),
    [
        ("Europe/London", "03-28"),
        ("America/Denver", "03-07"),
        ("Australia/Sydney", "10-03"),
        ("UTC", "03-28"),
    ],
)
def test_only_a_missing_hour_is_told(read, small_blocks, zone, day, step):
    times = pd.date_range(f"2026-{day}", periods=300, freq=step, tz=zone).tz_localize(None)
    read(
        pd.DataFrame({"a": 1.5}, times.rename("time")).to_csv(), "forward" if zone != "UTC" else ()
    )


def test_hours_and_zones_that_cannot_be_placed(read):
    with pytest.raises(gedopt.InputError, match="hour 25 on 2026-05-08"):
        read("Date,Hour Ending,a\n2026-05-08,24,1\n2026-05-08,25,2\n")
    assert read("Time (CST),a\n2026-05-08 06:00,1\n", "several zones").index.tz is None
    assert list(read("Date,He,N2\n2026-05-08,1,2\n2026-05-09,2,3\n")) == ["He", "N2"]
    part = read("Date,HE,a\n2026-03-08,1,1\n2026-03-08,3,2\n2026-03-08,4,3\n", timezone=CHICAGO)
    assert part.index.equals(pd.date_range("2026-03-08 01:00", periods=3, freq="h", tz=CHICAGO))
