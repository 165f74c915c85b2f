"""Stock with assays, recoveries beside it, and plants that state amounts or assumptions."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gedopt
from gedopt import GedoptWarning
from gedopt.flowsheet import as_plant

CASES = Path(__file__).parents[1] / "data" / "cases"


def reconciled(case, plant=None):
    readings = gedopt.read_table(CASES / case / "readings.csv")
    return gedopt.reconcile(plant or CASES / case / "plant.yaml", readings), readings


def test_nonnegative_covers_assays():
    values = reconciled("negative-assay")[0].values.iloc[0]
    assert values["tails.Cu"] == pytest.approx(0, abs=1e-9)
    assert values["conc.Cu.recovery"] == pytest.approx(1)


def test_nonnegative_covers_stock(plant_from):
    plant = plant_from("""
        unit: t
        nonnegative: true
        streams: {draw: {from: T, sigma: 1}}
        nodes: {T: {inventory: {tag: W, sigma: 5}}}
    """)
    times = pd.date_range("2026-03-01", periods=2, freq="h")
    result = gedopt.reconcile(plant, pd.DataFrame({"draw": [0, 104], "W": [100, -2]}, times))
    assert result.values["T.inventory"].iloc[1] == pytest.approx(0, abs=1e-9)


def test_a_constant_with_an_uncertainty_needs_no_column():
    result, readings = reconciled("constant-with-uncertainty")
    assert "hx" not in readings
    assert 0 < abs(result.values.loc[0, "hx"] - 2600) < 30
    assert result.sigma.loc[0, "hx"] < 30 / 1.96


def test_tonnes_of_a_shift_balance_with_a_stockpile():
    result, readings = reconciled("shift-tonnes-with-stockpile")
    np.testing.assert_allclose(
        result.values[["conc", "ship", "pile.inventory"]], readings, atol=1e-9
    )
    assert result.summary["dof"].tolist() == [0, 1, 1, 1]


@pytest.mark.filterwarnings("ignore::gedopt.GedoptWarning")
def test_a_stockpile_keeps_the_recoveries_and_holds_its_metal(plant_from):
    case = "stockpile-drops-recovery"
    with pytest.warns(GedoptWarning, match="Give the inventory 'assays'"):
        plain = gedopt.Flowsheet.load(CASES / case / "plant.yaml")
    graded = "sigma: 3%, assays: {Cu: {tag: Stock Cu, unit: '%', sigma: 2%}}}, mixed: true}"
    text = (CASES / case / "plant.yaml").read_text().replace("sigma: 3%}}", graded)
    for plant in (plain, plant_from(text)):
        values = reconciled(case, plant)[0].values
        assert values["conc.Cu.recovery"].mean() == pytest.approx(0.93, abs=0.01)
        np.testing.assert_allclose(values["conc.Cu.recovery"] + values["tail.Cu.recovery"], 1)
    metal = values["stock.Cu.inventory"]
    np.testing.assert_allclose(metal, values["stock.inventory"] * values["stock.Cu"] / 100)
    net = (values["conc"] * values["conc.Cu"] - values["ship"] * values["ship.Cu"]) / 100
    np.testing.assert_allclose(metal.diff()[1:], 12 * net[1:], atol=1e-6)
    assert metal.iloc[0] == pytest.approx(1507.6 * 0.24456, rel=0.06)


@pytest.mark.parametrize(("unit", "per_row"), [("t", 1), ("t/d", 24)])
def test_a_mixed_pile_blends_what_it_receives(plant_from, unit, per_row):
    plant = plant_from(f"""
        unit: {unit}
        components: [Au]
        streams:
          ore: {{to: pile, sigma: 1, assays: {{Au: {{unit: g/t, sigma: 0.1}}}}}}
          out: {{from: pile, sigma: 1}}
        nodes:
          pile:
            mixed: true
            inventory: {{tag: W, unit: kt, sigma: 0.001, assays: {{Au: {{unit: ppm, sigma: 0.1}}}}}}
    """)
    readings = {"ore": [100 * per_row] * 2, "out": [50 * per_row] * 2, "W": [0.3, 0.35]}
    readings |= {"ore.Au": [6, 6], "pile.Au": [2, np.nan]}
    times = pd.date_range("2026-03-01", periods=2, freq="h")
    last = gedopt.reconcile(plant, pd.DataFrame(readings, times)).values.iloc[1]
    assert last[["pile.Au", "out.Au", "pile.Au.inventory"]].tolist() == pytest.approx([3, 3, 1050])
    assert plant.variables[plant.names.index("pile.Au.inventory")].unit == "g"


def test_recovery_is_of_what_is_drawn_from_a_stock_of_feed(plant_from):
    plant = as_plant(
        plant_from("""
        unit: t
        components: [Cu]
        streams:
          mined: {to: pad}
          milled: {from: pad, to: mill}
          conc: {from: mill}
          tail: {from: mill}
        nodes: {pad: {inventory: {}, mixed: true}}
    """)
    )
    shares = {plant.names[r.stream]: [plant.names[k] for k in r.feeds] for r in plant.recoveries}
    assert shares == {"conc": ["milled"], "tail": ["milled"]}
