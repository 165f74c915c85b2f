"""The first release's answers, so that none changes by accident.

data/released-answers.json holds a few sums of each table. A deliberate correction replaces only
its own entry: `python tests/test_released_answers.py NAME`.
"""

import json
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import gedopt

PINNED = Path(__file__).with_name("data") / "released-answers.json"
EXAMPLES = Path(__file__).parents[1] / "examples"
PUBLIC = Path(__file__).resolve().parents[2] / "shared" / "data"
LINEAR = ["bypass", "mineral", "offshore", "recycle", "separator", "steam", "water"]
NONLINEAR = ["flotation", "material-flow", "vdi2048"]


def sums(table):
    """The count of numbers, and sums that change if any of them changes or moves."""
    values = np.asarray(table, dtype=float).ravel()
    weights = 1 + np.arange(len(values)) % 7
    return [int(np.isfinite(values).sum()), np.nansum(values), np.nansum(np.abs(values) * weights)]


def reconciled(plant, readings):
    result = gedopt.reconcile(plant, readings)
    tests = result.summary[["statistic", "dof"]]
    return {"values": result.values, "sigma": result.sigma, "global test": tests}


def built_in(name):
    plant = gedopt.Flowsheet.load(name)
    survey = gedopt.check(plant)
    readings = gedopt.simulate(plant, 12, random_state=3).readings
    readings.iloc[6:, 0] += 6 * survey.meters["sigma"].iloc[0]
    readings.iloc[3, -1] = np.nan
    tables = reconciled(plant, readings) | {
        "readings": readings,
        "check": survey.meters[["sigma", "detectable_bias"]],
        "tests": gedopt.run_tests(plant, readings).statistics,
    }
    if name in LINEAR:
        found = gedopt.diagnose(plant, readings, max_faults=1)
        tables |= {"probability": found.probability, "bias": found.bias}
    return tables


def example(plant, file):
    return reconciled(plant, gedopt.read_table(EXAMPLES / file))


def tank_farm():
    plant = gedopt.Flowsheet.load(EXAMPLES / "tank-farm.yaml")
    return reconciled(plant, gedopt.simulate(plant, 24, random_state=3).readings)


def public(file):
    if not PUBLIC.is_dir():
        pytest.skip("the public data sets are not beside this checkout")
    table, plant = gedopt.read_table(PUBLIC / file), (PUBLIC / file).with_suffix(".yaml")
    tables = {"table": table.select_dtypes("number")}
    return tables | (reconciled(plant, table.iloc[:300]) if plant.exists() else {})


CASES = {name: partial(built_in, name) for name in LINEAR + NONLINEAR}
CASES |= {
    f"{name} example": partial(example, name, f"{name}-readings.csv")
    for name in ("separator", "steam", "vdi2048")
}
CASES["heat balance"] = partial(
    example, EXAMPLES / "heat-balance.yaml", "heat-balance-readings.csv"
)
CASES["tank farm"] = tank_farm
CASES |= {
    file: partial(public, file)
    for file in (
        *("wind-mast.csv", "reservoir.csv", "sewage-works.csv", "distillation-tower.csv"),
        *("gas-furnace.csv", "flotation-cell.csv", "debutanizer.txt", "longley.csv"),
    )
}


def answer(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gedopt.GedoptWarning)
        return {key: sums(table) for key, table in CASES[name]().items()}


@pytest.mark.parametrize("name", CASES)
def test_the_answer_is_as_released(name):
    found = answer(name)
    for key, expected in json.loads(PINNED.read_bytes())[name].items():
        assert found[key] == pytest.approx(expected, rel=1e-6, abs=1e-6), key


if __name__ == "__main__":
    known = json.loads(PINNED.read_bytes()) if PINNED.exists() else {}
    known |= {name: answer(name) for name in sys.argv[1:] or CASES.keys() - known.keys()}
    lines = (f" {json.dumps(name)}: {json.dumps(known[name])}" for name in sorted(known))
    PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
