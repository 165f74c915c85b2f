"""Systematic errors, wander and hold-up, against their closed forms."""

import numpy as np
import pytest

import gedopt
from networks import splitter


def many_meters(plant_from, keys, meters=400):
    entries = ", ".join(f"{{tag: M{k}, {keys}}}" for k in range(meters))
    return plant_from(f"variables: {{x: {{nominal: 100, meters: [{entries}]}}}}")


@pytest.mark.parametrize(
    ("keys", "options"),
    [
        ("sigma: 1, repeatability: 0.6", {}),
        ("uncertainty: 1.96%, repeatability: 1.176%", {"systematic": 0.2}),
        ("sigma: 1%, repeatability: 0.6", {}),
        ("sigma: 1", {"systematic": 0.8}),
    ],
)
def test_a_systematic_error_is_drawn_once_for_a_run(plant_from, keys, options):
    readings = gedopt.simulate(many_meters(plant_from, keys), 200, **options).readings
    assert readings.std().mean() == pytest.approx(0.6, rel=0.02)
    assert readings.mean().std() == pytest.approx(0.8, rel=0.1)


def test_a_percentage_is_a_gain(plant_from):
    plant = many_meters(plant_from, "sigma: 1%, repeatability: 0", 5)
    errors = gedopt.simulate(plant, 3, throughput=[1, 2, -1]).readings - np.c_[[100, 200, -100]]
    np.testing.assert_allclose(errors, np.outer([1, 2, -1], errors.iloc[0]), atol=1e-6)
    assert errors.iloc[0].abs().min() > 0


def test_wander_has_its_size_and_its_time_constant(plant_from):
    plant = many_meters(plant_from, "sigma: 1")
    errors = gedopt.simulate(plant, 1000, wander=0.8, wander_rows=20).readings.to_numpy() - 100
    assert errors.std() == pytest.approx(1, rel=0.02)
    assert np.mean(errors[20:] * errors[:-20]) == pytest.approx(0.64 / np.e, abs=0.02)


def test_hold_up_is_a_first_order_lag_at_each_node(plant_from):
    plant = plant_from("""
        streams:
          a: {to: N1, sigma: 1, nominal: 100}
          b: {from: N1, to: N2}
          c: {from: N2, sigma: 1}
    """)
    step = np.append(1, np.full(79, 2.0))
    truth = gedopt.simulate(plant, 80, throughput=step, hold_up="2h").truth
    np.testing.assert_allclose(truth["b"], 200 - 100 * (2 / 3) ** np.arange(80))
    # Each of two nodes ends up holding two more hours of the extra flow.
    assert (truth["a"] - truth["c"]).sum() == pytest.approx(400)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"systematic": 0.8, "wander": 0.8}, "squares add up to at most 1"),
        ({"wander": -0.1}, "at least 0"),
        ({"wander_rows": 0}, "above 0"),
        ({"hold_up": "3"}, "hold_up.*with its unit"),
        ({"rows": 10**10}, "limit for this plant"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(gedopt.InputError, match=message):
        gedopt.simulate(splitter(), **options)
