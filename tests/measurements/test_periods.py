from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gedopt
from gedopt import InputError
from networks import hours, splitter

pytestmark = pytest.mark.filterwarnings("error::gedopt.GedoptWarning", "ignore:.*(gap|limit)")
CASES = Path(__file__).parents[1] / "data" / "cases"


TANK = CASES / "tank-every" / "plant.yaml"


def case(name, **options):
    readings = gedopt.read_table(CASES / name / "readings.csv")
    return gedopt.reconcile(CASES / name / "plant.yaml", readings, **options)


def balanced_tank(index, seed=0):
    """Flows that jump about from row to row, and the stock that they give."""
    fill, draw = np.random.default_rng(seed).uniform(0, 200, (2, len(index)))
    spans = np.append(0, (index[1:] - index[:-1]) / pd.Timedelta("1h"))
    return pd.DataFrame(
        {"FT1": fill, "FT2": draw, "LT1": 5e3 + np.cumsum((fill - draw) * spans)}, index
    )


def test_stock_is_taken_at_the_end_of_a_period():
    result = case("tank-every", every="1h")
    assert result.values["draw"].to_numpy() == pytest.approx(100, abs=1e-3)
    assert result.values.loc["2026-03-02 01:00", "T1.inventory"] == pytest.approx(600, abs=1e-3)


def test_hour_ending_rows_make_whole_days():
    values = case("hour-ending-daily", every="1d").values
    assert list(values["feed"]) == [130, 140, 150] and values.index[0] == pd.Timestamp("2026-10-13")


def test_flows_are_weighted_by_time_and_need_cover():
    assert case("compressed-every", every="1h").values["top"].mean() == pytest.approx(53.3, abs=0.1)
    result = case("outage-every", every="1d")
    assert list(result.values["feed"]) == pytest.approx([100] * 3)
    assert "gross_error" not in set(result.summary["verdict"])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["even", "offset", "uneven", "clocks change", "gaps", "outage"])
def test_no_period_puts_a_balanced_tank_out_of_balance(kind, seed):
    random, every = np.random.default_rng(seed), "2h"
    minutes = np.cumsum(random.integers(1, 25, 150)) if kind == "uneven" else 10 * np.arange(150)
    index = pd.Timestamp("2026-03-01") + pd.to_timedelta(minutes + 7 * (kind == "offset"), "min")
    if kind == "clocks change":
        index, every = hours(150, ["2026-03-26", "2026-10-22"][seed % 2], tz="Europe/Oslo"), "1d"
    readings = balanced_tank(index, seed)
    if kind == "gaps":
        readings = readings.mask(random.random(readings.shape) < 0.02)
    if kind == "outage":
        readings = readings.drop(index[40 : 46 + seed])
    summary = gedopt.reconcile(TANK, readings.sample(frac=1, random_state=0), every=every).summary
    assert summary["statistic"].max() < 1e-9 and summary["dof"].sum() >= len(summary) / 3


def test_a_level_that_is_stored_on_change_holds(tmp_path):
    index = pd.date_range("2026-03-01", periods=49, freq="10min")
    fill = np.where((np.arange(49) > 8) & (np.arange(49) < 33), 100, 160)
    table = pd.DataFrame({"FT1": fill, "FT2": 100, "LT1": 500 + np.cumsum(fill - 100) / 6}, index)
    table["LT1"] = table["LT1"].where(table["LT1"].diff() != 0)
    table.stack().dropna().rename_axis(["time", "tag"]).rename("value").to_csv(
        tmp_path / "long.csv"
    )
    summary = gedopt.reconcile(TANK, gedopt.read_table(tmp_path / "long.csv"), every="1h").summary
    assert summary["statistic"].max() < 1e-9 and summary["dof"].sum() == 8


def test_plain_means_of_stock_are_refused():
    readings = gedopt.read_table(CASES / "tank-every" / "readings.csv", every="1h")
    with pytest.raises(InputError, match=r"mean of LT1.*give every= to reconcile"):
        gedopt.reconcile(TANK, readings)


def test_amounts_are_added_and_keep_their_relative_precision():
    plant = splitter({"sigma": 2}, {"sigma": "1%"}, {"value": 40, "sigma": 1}, unit="t")
    readings = pd.DataFrame({"feed": 100.0, "top": 63.0}, hours(8))
    shifts, rows = (gedopt.reconcile(plant, readings, every=every) for every in ("4h", None))
    np.testing.assert_allclose(shifts.values, 4 * rows.values[:2])
    np.testing.assert_allclose(shifts.sigma, 4 * rows.sigma[:2])
    days = case("shift-tonnes-with-stockpile", every="12h")
    assert days.values["conc"].to_numpy() == pytest.approx(100)


@pytest.mark.parametrize("seed", range(4))
def test_a_tank_stays_balanced_in_a_long_table_of_uneven_rows(tmp_path, seed):
    minutes = np.unique(np.random.default_rng(seed).integers(0, 1200, 270))
    index = pd.DatetimeIndex(
        pd.Timestamp("2026-03-02") + pd.to_timedelta(minutes, "min"), name="time"
    )
    balanced_tank(index, seed).melt(ignore_index=False, var_name="tag").to_csv(
        tmp_path / "long.csv"
    )
    summary = gedopt.reconcile(TANK, gedopt.read_table(tmp_path / "long.csv"), every="1h").summary
    assert summary["statistic"].max() < 1e-9
