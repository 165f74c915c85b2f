"""Learning on plants with counters, lab values, line-ups, assumptions and cargoes."""

import numpy as np
import pytest

import gedopt
from gedopt.ensembles import compare, simulate_faults, train

PLANT = """
unit: t/h
streams:
  feed: {{to: A, tag: F1, sigma: 1%, nominal: 100, {feed}}}
  link: {{from: A, to: B, tag: F2, sigma: 1%, nominal: 60}}
  side: {{from: A, tag: F3, sigma: 1%, nominal: 39, {side}}}
  vent: {{from: A, {vent}}}
  top: {{from: B, tag: F4, sigma: 1%, nominal: 35}}
  bottom: {{from: B, tag: F5, sigma: 1%, nominal: 25}}
variables:
  rho: {{tag: D1, unit: kg/m3, sigma: 1, nominal: 850, hold: 24h}}
"""
PLAIN = {"feed": "", "side": "", "vent": "value: 1"}
KEYS = {
    "totaliser": {"feed": "totaliser: true"},
    "repeatability": {"feed": "repeatability: 0.1%", "side": "repeatability: 0.1%"},
    "density": {"feed": "unit: m3/h, density: rho"},
    "open": {"side": "open: XV"},
    "assumption": {"vent": "value: 1, sigma: 0.2"},
}
QUICK = {"members": ["ridge"], "rows": 60}


@pytest.mark.parametrize("key", KEYS)
def test_a_stored_model_finds_a_planted_bias_and_knows_its_plant(plant_from, tmp_path, key):
    plant = plant_from(PLANT.format(**PLAIN | KEYS[key]))
    train(plant, **QUICK).save(tmp_path / "plant.model")
    model = gedopt.load(tmp_path / "plant.model")
    assert model.scores["false_alarms"] < 0.1 and np.isfinite(model.scores["mse"])
    readings = gedopt.simulate(plant, 100, 1, bias={"F2": "10%"}).readings
    assert model.diagnose(plant, readings)._headline().startswith("F2 reads about")
    with pytest.raises(gedopt.InputError, match="another flowsheet"):
        model.diagnose(plant_from(PLANT.format(**PLAIN)), readings)


def test_training_rows_do_not_share_one_systematic_error(plant_from):
    trials = simulate_faults(plant_from(PLANT.format(**PLAIN | KEYS["repeatability"])), 300)
    assert trials.readings["F1"][~trials.faulty].std() == pytest.approx(1.0, rel=0.15)


def test_detectors_are_compared_with_all_the_keys_at_once(plant_from):
    keys = {"feed": "totaliser: true", "side": "open: XV", "vent": "value: 1, sigma: 0.2"}
    plant = plant_from(PLANT.format(**keys))
    table = compare(plant, "detect", seeds=1, rows=100, population=10, generations=5).table
    assert table.loc["global", "false_alarms"] == pytest.approx(0.05, abs=0.02)
    assert table.loc["exact", "error"] < 0.6 * table.loc["never alarm", "error"]
