from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gedopt
from gedopt import InputError
from networks import hours, plant_of, splitter

pytestmark = pytest.mark.filterwarnings("error::gedopt.GedoptWarning", "ignore:.*(gap|limit)")
CASES = Path(__file__).parents[1] / "data" / "cases"


def case(name, file="readings.csv"):
    return CASES / name / "plant.yaml", gedopt.read_table(CASES / name / file)


@pytest.mark.parametrize("file", ["readings.csv", "readings-201.csv"])
def test_a_level_in_an_equation_keeps_the_tank_in_the_balance(file):
    summary = gedopt.reconcile(*case("level-by-equation-ignored", file)).summary
    assert set(summary["verdict"][1:]) == {"gross_error"} and set(summary["dof"][1:]) == {1}


def test_held_densities_let_the_rows_be_tested(plant_from):
    plant, readings = case("daily-lab-density")
    text = plant.read_text().replace("kg/m3, sigma: 1", "kg/m3, sigma: 1, hold: 24h")
    with pytest.warns(gedopt.GedoptWarning, match="begin before the first sample"):
        verdicts = gedopt.reconcile(plant_from(text), readings).summary["verdict"]
    after_opening = verdicts[1:]
    assert "untestable" not in set(after_opening) and (after_opening == "consistent").mean() > 0.9


def test_assays_are_not_negative():
    values = gedopt.reconcile(*case("negative-assay")).values.iloc[0]
    assert (values["tails.Cu"], values["conc.Cu.recovery"]) == (0, pytest.approx(1))


@pytest.mark.parametrize("file", ["readings.csv", "readings-one-row.csv"])
def test_an_assay_stays_within_its_limit(file):
    plant, readings = case("below-detection-limit", file)
    values = gedopt.reconcile(plant, readings).values[readings["Tail Au [g/t]"].isna()]
    assert (
        values["tail.Au"].between(0, 0.01).all() and (values["conc.Au.recovery"] < 1.000001).all()
    )
    model = gedopt.reconciliation_model(plant, readings.loc[values.index[0]])
    assert model.x["tail.Au"].bounds == (0, 0.01) and gedopt.solve(model).status == "feasible"
    assert model.feed.value == pytest.approx(values["feed"].iloc[0])


def test_metal_in_stock_balances_over_time(plant_from):
    plant, readings = case("stockpile-drops-recovery")
    grade = 'Stock, sigma: 3%, assays: {Cu: {tag: Stock Cu, unit: "%", sigma: 2%}}}, mixed: true'
    text = plant.read_text().replace("Stock, sigma: 3%}", grade)
    values = gedopt.reconcile(plant_from(text), readings).values
    assert values["conc.Cu.recovery"].mean() == pytest.approx(0.93, abs=0.005)
    metal = values["stock.inventory"] * values["stock.Cu"]
    moved = 12 * (values["conc"] * values["conc.Cu"] - values["ship"] * values["ship.Cu"])
    np.testing.assert_allclose(metal.diff()[1:].to_numpy(), moved[1:].to_numpy(), equal_nan=False)


def test_amounts_per_shift_balance_with_or_without_times():
    plant, readings = case("shift-tonnes-with-stockpile")
    for table in (readings, readings.reset_index(drop=True)):
        summary = gedopt.reconcile(plant, table).summary
        assert summary["statistic"].max() < 1e-12 and summary["dof"].sum() == 3


def test_an_assumed_value_is_adjusted_like_a_reading(plant_from):
    plant, readings = case("constant-with-uncertainty")
    metered = plant_from(plant.read_text().replace("value: 2600, ", ""))
    expected = gedopt.reconcile(metered, readings.assign(hx=2600.0)).values
    np.testing.assert_allclose(gedopt.reconcile(plant, readings).values, expected)


def test_a_meter_on_a_known_value_is_tested_against_it():
    plant = splitter({"sigma": 2, "min": 100, "max": 100}, {"sigma": 1}, {})
    result = gedopt.reconcile(plant, {"feed": 104, "top": 60})
    assert (result.values["feed"][0], result.sigma["feed"][0]) == (100, 0)
    assert result.summary["statistic"][0] == pytest.approx(4)


def test_a_level_outside_its_table_is_refused():
    gauge = {
        "tag": "LI",
        "unit": "m",
        "sigma": 0.01,
        "strapping": [[0, 0], [9, 900]],
        "density": 800,
    }
    plant = plant_of(
        {"fill": {"to": "T", "sigma": 1}}, unit="t/h", nodes={"T": {"inventory": gauge}}
    )
    readings = pd.DataFrame({"fill": 80.0, "LI [cm]": [750, 850, 950.0]}, hours(3))
    assert list(gedopt.reconcile(plant, readings[:2]).values["T.inventory"]) == pytest.approx(
        [600, 680]
    )
    for every in (None, "1h"):
        with pytest.raises(InputError, match=r"'LI \[cm\]', row 2026-03-01 02:00.*950.*0 to 9 m"):
            gedopt.reconcile(plant, readings, every=every)
