"""Means over periods, against a second-by-second count and against pandas."""

import numpy as np
import pandas as pd
import pytest

import gedopt
from gedopt.tables import limits_of, period_means, read_chunks

START = pd.Timestamp("2026-03-02")


def long_text(**tags):
    rows = sorted((time, tag, value) for tag, own in tags.items() for time, value in own.items())
    return "tag,time,value\n" + "".join(f"{tag},{time},{value}\n" for time, tag, value in rows)


def at_minutes(minutes, values):
    return pd.Series(values, START + pd.to_timedelta(list(minutes), "min"))


@pytest.mark.parametrize(("case", "every"), [("compressed-every", "1h"), ("outage-every", "1d")])
def test_the_reader_and_period_means_agree(cases, case, every, recwarn):
    path = cases / case / "readings.csv"
    later = period_means(gedopt.read_table(path), every)
    pd.testing.assert_frame_equal(later, gedopt.read_table(path, every=every))
    assert later.attrs["stamps"] == "start"
    assert later.attrs["period"] == {"1h": 3600, "1d": 86_400}[every]


def test_a_tag_stored_on_change_is_weighted_by_time(read, cases):
    table = read(cases / "compressed-every" / "readings.csv", every="1h")
    assert table["FT2"].to_numpy() == pytest.approx(53.33, abs=0.1)
    assert "FT2 weighted by time" in table.attrs["read_as"]


def test_a_night_alone_is_no_mean_of_the_day(read, cases):
    table = read(cases / "outage-every" / "readings.csv", ["75%", "12 gaps"], every="1d")
    np.testing.assert_allclose(table["FT2"], [60, np.nan, 60])


@pytest.mark.parametrize("form", ["wide", "long"])
def test_an_outage_without_any_entry_is_a_gap_too(read, form):
    full = at_minutes(range(0, 72 * 60, 60), np.random.default_rng(0).normal(50, 1, 72))
    tags = {"a": full, "b": full.drop(full.index[30:42])}
    text = long_text(**tags) if form == "long" else pd.DataFrame(tags).rename_axis("time").to_csv()
    table = read(text, "b (1)", every="1d")
    np.testing.assert_allclose(table["b"], table["a"] * [1, np.nan, 1])


@pytest.mark.filterwarnings("ignore::gedopt.GedoptWarning")
@pytest.mark.parametrize("seed", range(8))
def test_held_values_agree_with_a_count_of_the_minutes(save, seed):
    rng = np.random.default_rng(seed)
    minutes = [0, *np.sort(rng.choice(np.arange(1, 600), rng.integers(4, 90), replace=False))]
    stored = at_minutes(minutes, rng.normal(50, 20, len(minutes)).round(2)).astype(object)
    stored[rng.random(len(stored)) < 0.1] = "Bad Input"
    clock = at_minutes(range(600), 1.0)
    each_minute = pd.to_numeric(stored.reindex(clock.index).ffill(), errors="coerce").resample("1h")
    expected = each_minute.mean().where(each_minute.count() >= 45)
    path = save(long_text(a=stored, b=clock))
    np.testing.assert_allclose(gedopt.read_table(path, every="1h")["a"], expected)
    np.testing.assert_allclose(period_means(gedopt.read_table(path), "1h")["a"], expected)


def test_a_steady_value_lasts_through_periods_without_a_row(read):
    table = read(long_text(a=at_minutes([0, 30, 190, 239], [10, 20, 50, 50])), every="1h")
    assert table["a"].tolist() == pytest.approx([15, 20, 20, 45])


def test_lab_samples_do_not_last(read):
    text = "sampled,analysis,result\n" + "".join(
        f"2026-03-{time},Cu,{value}\n"
        for time, value in [("02 06:00", 1), ("02 23:00", 3), ("05 09:00", 7)]
    )
    assert read(text, every="1d")["Cu"].tolist() == [2, 7]


@pytest.mark.parametrize("steps", [[10], [11], [3, 17, 8, 41, 5]])
def test_periods_that_include_their_end_keep_a_total(steps):
    minutes = np.cumsum([0, *np.resize(steps, 60)])
    flow = at_minutes(minutes, np.random.default_rng(1).uniform(0, 200, len(minutes)))
    total = np.cumsum(flow.to_numpy() * np.diff(minutes, prepend=0)) / 60
    means = period_means(flow.to_frame("flow"), "1h", ending=True)
    hours = np.arange(minutes[-1] // 60 + 1)
    assert means.index[0] == START
    assert means.attrs["stamps"] == "end"
    expected = np.diff(np.interp(60 * hours, minutes, total))
    np.testing.assert_allclose(means["flow"].iloc[1 : len(hours)], expected)


def test_a_table_too_large_to_hold_gives_the_same_means(read, small_blocks, monkeypatch):
    frame = at_minutes(range(500), np.arange(500.0)).to_frame("a").rename_axis("time")
    monkeypatch.setattr("gedopt.tables._structure.wide._MOST_HELD_CELLS", 10)
    assert (
        read(frame.to_csv(), every="1h")["a"].tolist() == frame.resample("1h").mean()["a"].tolist()
    )


def test_limits_outlive_chunks_slices_and_parquet(save, small_blocks, tmp_path, recwarn):
    cells = at_minutes(range(300), 0.5).astype(object)
    cells.iloc[[7, 250]], cells.iloc[100], cells.iloc[101] = "<0.01", "> 500", "Bad"
    path = save(pd.DataFrame({"x": 1, "S [ppm]": cells}).rename_axis("time").to_csv())
    whole = gedopt.read_table(path)
    whole.to_parquet(tmp_path / "t.parquet")
    for table in whole, pd.concat(read_chunks(path, 70)), pd.read_parquet(tmp_path / "t.parquet"):
        lower, upper = limits_of(table)
        assert np.argwhere(upper == 0.01).tolist() == [[7, 1], [250, 1]]
        assert np.argwhere(lower == 500).tolist() == [[100, 1]]
        assert np.isfinite([lower, upper]).sum() == 3
    assert limits_of(whole["S [ppm]"].iloc[::-1][:60])[1][49] == 0.01
    assert limits_of(whole[["x"]]) is limits_of(whole.iloc[101:200]) is limits_of(whole.fillna(0))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("a,b\n1.5,<0.01\n", {}),
        ("time;a;b\n13.03.2026;1,5;< 0,01 mg/L\n", {}),
        ("tag,time,value\na,2026-03-13,1.5\nb,2026-03-13,0.01 U\n", {}),
        (
            "time,a,b\n2026-03-13 01:00,1,≤0.005\n2026-03-13 02:00,2,less than 0.01\n",
            {"every": "1d"},
        ),
    ],
)
def test_a_column_of_limits_alone_is_one_of_numbers(read, text, options):
    table = read(text, "gap", **options)
    np.testing.assert_array_equal(table, [[1.5, np.nan]])
    np.testing.assert_array_equal(limits_of(table)[1], [[np.nan, 0.01]])


def test_a_tag_stored_on_change_among_even_rows_is_weighted(read):
    changes = {0: 10, 30: 40, 60: 10, 65: 20, 95: 30}
    rows = (
        f"2026-05-14 {t // 60:02}:{t % 60:02},1,{changes.get(t, '')}\n" for t in range(0, 120, 5)
    )
    table = read("time,even,held\n" + "".join(rows), every="1h")
    np.testing.assert_allclose(table["held"], [25, (5 * 10 + 30 * 20 + 25 * 30) / 60])
