import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import friedmanchisquare

import gedopt
from gedopt.ensembles import (
    compare,
    rank_methods,
    score_alarms,
    score_estimates,
    simulate_detection,
    simulate_faults,
)
from gedopt.ensembles._trials.trials import Trials

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_each_meter_takes_its_turn_with_a_share_of_its_noisy_reading():
    trials = simulate_faults("separator", 400, 0.1)
    blocks = np.repeat(np.eye(4, 3, -1), 400, axis=0)
    noisy = trials.readings - trials.bias
    np.testing.assert_allclose(trials.bias / noisy, 0.1 * blocks)
    np.testing.assert_array_equal(trials.faulty, blocks.any(axis=1))
    np.testing.assert_allclose(noisy.mean(), [8.5, 4.5, 4], rtol=0.005)
    np.testing.assert_allclose(noisy.std(), trials.sigma.iloc[0], rtol=0.07)


def test_training_biases_and_throughputs_fill_their_ranges():
    plant = gedopt.Flowsheet.from_matrix([[1, -1]], 1e-9, nominal=[10, 10])
    trials = simulate_faults(plant, 1000, throughput=2, spread=0.2)
    true = trials.readings - trials.bias
    np.testing.assert_allclose((trials.bias / true)["S1"].agg(["min", "max"]), [-0.25, 0.25], 0.02)
    np.testing.assert_allclose(true["S2"].agg(["min", "max"]), [16, 24], 0.002)


def test_readings_are_in_the_meters_unit_and_biases_in_the_plants(tmp_path):
    (tmp_path / "plant.yaml").write_text(
        "unit: t/h\nstreams:\n  a: {to: n, sigma: 0.001, nominal: 5, unit: kg/h}\n"
        "  b: {from: n, sigma: 0.1, nominal: 5}\n",
        encoding="utf-8",
    )
    trials = simulate_faults(tmp_path / "plant.yaml", 1, 0.1)
    np.testing.assert_allclose(trials.readings["a"], [5000, 5500, 5000], rtol=1e-5)
    np.testing.assert_allclose(trials.bias["a"], [0, 0.5, 0], rtol=1e-5)


def test_half_of_the_detection_rows_have_one_of_two_biases():
    trials = simulate_detection("water")
    share = (trials.bias / (trials.readings - trials.bias)).round(9)
    assert (trials.faulty.sum(), len(trials.faulty)) == (800, 1600)
    assert set(share.sum(axis=1)[trials.faulty]) == {0.05, 0.25}
    np.testing.assert_array_equal((share != 0).sum(axis=1), trials.faulty)


def test_scores_of_a_worked_example():
    bias = pd.DataFrame([[0.0, 0], [0, 0], [4, 0], [0, 3]], columns=["a", "b"])
    trials = Trials(bias, bias, bias * 0 + 1, np.array([False, False, True, True]))
    scores = score_estimates(trials, [[np.nan, 0], [2, 2], [4, -2], [0, 1.9]])
    assert scores.overall == pytest.approx(
        {"mse": (4 + 4 + 4 + 1.21) / 8, "mae": 7.1 / 8, "power": 1 / 2, "avti": 3 / 4}
        | {"false_alarms": 1 / 2, "accuracy": 1 / 2, "f1": 1 / 2}
    )
    assert scores.per_stream[["power", "avti"]].to_numpy().tolist() == [[1, 0.25], [0, 0.5]]
    alarms = score_alarms(trials, [True, False, True, True]).overall
    assert alarms == {"power": 1, "false_alarms": 0.5, "accuracy": 0.75, "f1": 0.8}
    with pytest.raises(gedopt.InputError, match="shape"):
        score_alarms(trials, [True])


def test_friedman_matches_scipy_and_nemenyi_a_published_difference():
    losses = pd.DataFrame(np.random.default_rng(0).integers(4, size=(14, 4)) + np.arange(4))
    ranking, expected = rank_methods(losses), friedmanchisquare(*losses.to_numpy().T)
    assert (ranking.statistic, ranking.p_value) == pytest.approx(tuple(expected))
    assert ranking.ranks.index.tolist() == [0, 1, 2, 3]
    # Demšar 2006: four methods on fourteen data sets.
    assert ranking.critical_difference == pytest.approx(1.25, abs=0.005)
    assert rank_methods(losses * 0).p_value == 1


def test_the_estimation_papers_figures_on_water():
    paper = runpy.run_path(str(EXAMPLES / "paper_error_estimation.py"))
    power = paper["global_power"]()
    np.testing.assert_allclose(power["sigma in %"], power["paper"], atol=0.02)
    table = paper["water_regressors"](["linear", "nearest_neighbors"]).dropna()
    np.testing.assert_allclose(table["mse"], [0.017982, 0.006309], rtol=0.1)
    assert (table["at +10% flow"] > 0.99).all()


def test_the_ensemble_is_under_the_papers_mse_on_its_first_system():
    members, test = ["random_forest", "gradient_boosting"], {"test_bias": (-0.05, 0.05)}
    effort = {"rows": 100, "seeds": 1, "generations": 1, "untrained": False}
    table = compare("separator", members=members, features="readings", **test, **effort).table
    assert table.loc["no correction", "mse"] < table.loc["exact", "mse"] < 0.019417


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bias": 10}, "0.1 for 10%"),
        ({"bias": 0}, "not 0"),
        ({"rows": 0}, "rows is 0"),
        ({"spread": 20}, "spread"),
        ({"throughput": 0}, "throughput"),
    ],
)
def test_bad_protocols_are_refused(options, message):
    with pytest.raises(gedopt.InputError, match=message):
        simulate_faults("separator", **options)
