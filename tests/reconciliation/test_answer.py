"""What `reconcile` says of a series, and when it must not say to use the values."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gedopt
from networks import plant_of, splitter

CASE = Path(__file__).parents[1] / "data" / "cases" / "tank-bias-size"


def size_in(text, tag):
    return float(re.search(rf"{tag} (?:reads |\()about ([\d.]+)", text)[1])


def test_a_fault_that_few_rows_reveal_is_sized_on_all_of_them():
    result = gedopt.reconcile("water", gedopt.simulate("water", 1500, bias={"S4": 0.3}).readings)
    assert result.suspects.query("meter == 'S4'")["bias"].mean() > 0.45
    assert size_in(str(result), "S4") == pytest.approx(0.3, rel=0.06)
    assert "over all 1,500 rows" in str(result)


def test_a_step_is_sized_on_its_own_period():
    readings = gedopt.simulate("water", 1000, 1).readings
    readings.loc[600:, "S4"] += 0.45
    text = str(gedopt.reconcile("water", readings))
    assert size_in(text, "S4") == pytest.approx(0.45, rel=0.08)
    assert int(re.search(r"from about (\d+) to 999", text)[1]) == pytest.approx(600, abs=15)


def test_a_tank_does_not_inflate_a_lasting_bias():
    text = str(gedopt.reconcile(CASE / "plant.yaml", gedopt.read_table(CASE / "readings.csv")))
    assert size_in(text, "FI-1") == pytest.approx(5.25, abs=0.3)
    assert "A leak at TK would look the same" in text


def test_a_level_is_not_blamed_beside_a_lasting_imbalance():
    plant = plant_of(
        {"fill": {"to": "T", "sigma": 2}, "draw": {"from": "T", "sigma": 1}},
        unit="t/h",
        nodes={"T": {"inventory": {"tag": "LI", "sigma": 3}}},
    )
    times = pd.date_range("2026-03-01", periods=100, freq="h")
    readings = pd.DataFrame({"fill": 200, "draw": 100, "LI": 50 * np.arange(100)}, times)
    headline = str(gedopt.reconcile(plant, readings)).splitlines()[0]
    assert size_in(headline, "fill") == pytest.approx(50) and "LI" not in headline


@pytest.mark.parametrize("noisy", ["S4", None])
def test_sigmas_that_are_too_small_are_said_to_be_so(noisy):
    run = gedopt.simulate("water", 600, 2)
    errors = run.readings - run.truth[run.readings.columns]
    extra = errors * (4 * (errors.columns == noisy) if noisy else 1.5)
    headline = str(gedopt.reconcile("water", run.readings + extra)).splitlines()[0]
    assert " reads " not in headline
    assert f"sigmas are too small{' around S4' * bool(noisy)}:" in headline
    if not noisy:
        assert float(re.search(r"([\d.]+) times", headline)[1]) == pytest.approx(2.5, abs=0.2)


def test_a_bias_is_not_taken_for_scatter_nor_hidden_by_it():
    run = gedopt.simulate("water", 600, 3, bias={"S4": 2})
    assert "too small" not in str(gedopt.reconcile("water", run.readings))
    noise = gedopt.simulate("water", 600, 4)
    text = str(gedopt.reconcile("water", run.readings + 2 * (noise.readings - noise.truth)))
    assert text.startswith("S4 reads") and "too small" in text and text.count(" reads ") == 1


def test_untested_rows_are_no_pass():
    readings = pd.DataFrame({"feed": [100.0] * 10, "top": 60.0, "bottom": [40.0] * 2 + [None] * 8})
    text = str(gedopt.reconcile(splitter(), readings))
    assert text.startswith("Only 2 of 10 rows could be tested")
    assert "Most rows lack bottom" in text and "Use the reconciled" not in text


def test_an_impossible_value_is_not_recommended():
    assays = {"feed": 0.05, "top": 0.2, "bottom": 0.05}
    streams = ({"sigma": 0.1, "assays": {"Cu": {"sigma": sigma}}} for sigma in assays.values())
    plant = splitter(*streams, components=["Cu"])
    row = {"feed": 100, "top": 5, "bottom": 95, "feed.Cu": 1.15, "top.Cu": 25, "bottom.Cu": 0.01}
    text = str(gedopt.reconcile(plant, row))
    assert "bottom.Cu" in text.splitlines()[0] and "impossible" in text
    assert "Use the reconciled" not in text


def test_key_figures_come_first_and_a_shut_line_is_not_at_a_bound():
    plant = splitter(
        unit="t/h",
        nonnegative=True,
        key_figures=["share"],
        variables={"share": {"unit": "%"}},
        equations=["share = 100 * top / feed"],
    )
    text = str(gedopt.reconcile(plant, {"feed": 100, "top": 100.5, "bottom": 0}))
    assert re.match(r"share: 100\.\d ± [\d.]+ %", text.split("\n\n")[1])
    assert "At a bound" not in text


def test_the_advice_of_a_report_names_no_argument():
    result = gedopt.reconcile("water", gedopt.simulate("water", 1, bias={"S4": 3}).readings)
    assert "eliminate" in str(result) and "eliminate" not in result._advice()


def test_a_bias_whose_look_alikes_change_with_the_gaps_is_still_named():
    random, wells = np.random.default_rng(0), "abcd"
    streams = {
        name: {
            "to": "N",
            "meters": [{"tag": name, "sigma": 2}, {"tag": f"test {name}", "sigma": 0.5}],
        }
        for name in wells
    }
    plant = plant_of(streams | {"export": {"from": "N", "sigma": 0.3}})
    readings = pd.DataFrame({"export": random.normal(400, 0.3, 32)})
    for day, name in enumerate(wells):
        readings[name] = random.normal(100 + 16 * (name == "b"), 2, 32)
        readings[f"test {name}"] = np.where(
            np.arange(32) % 7 == day, random.normal(100, 0.5, 32), np.nan
        )
    headline = str(gedopt.reconcile(plant, readings)).splitlines()[0]
    assert "b reads" in headline or "b (about" in headline
    assert size_in(headline, "b") == pytest.approx(16, abs=2) and "too small" not in headline


def test_a_wild_level_does_not_spread_through_a_held_density():
    random, times = np.random.default_rng(1), pd.date_range("2026-03-01", periods=48, freq="h")
    plant = plant_of(
        {"fill": {"to": "T", "sigma": 2}, "draw": {"from": "T", "sigma": 2}},
        unit="t/h",
        nodes={"T": {"inventory": {"tag": "V", "unit": "m3", "sigma": 5, "density": "rho"}}},
        variables={"rho": {"unit": "kg/m3", "sigma": 1, "hold": "24h"}},
    )
    readings = pd.DataFrame(
        random.normal([500, 420, 0], [2, 2, 5], (48, 3)), times, ["fill", "draw", "V"]
    )
    readings["V"] += 40_000 + 100 * np.arange(48)
    readings["rho"] = np.where(np.arange(48) % 24, np.nan, 800)
    readings.loc[times[30], "V"] *= 0.01
    headline = str(gedopt.reconcile(plant, readings)).splitlines()[0]
    assert headline.startswith("V reads 42,5") and "fill" not in headline
