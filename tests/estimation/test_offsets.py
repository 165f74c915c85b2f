"""Standing offsets of meters where tanks tie the rows."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gedopt
from networks import plant_of

REFINERY = runpy.run_path(str(Path(__file__).parents[2] / "examples/refinery/generate.py"))
SIGMA, NOISE = np.array([1, 1, 2.0]), np.array([0.3, 0.6, 2.0])


def tank():
    streams = {
        "fill": {"to": "T", "sigma": 1, "repeatability": 0.3},
        "draw": {"from": "T", "sigma": 1, "repeatability": 0.6},
    }
    return plant_of(streams, unit="t/h", nodes={"T": {"inventory": {"tag": "L", "sigma": 2}}})


def readings(rows, offset=0.0):
    truth = np.column_stack([np.full(rows, 50) + offset, np.full(rows, 30), 20 * np.arange(rows)])
    noise = np.random.default_rng(0).normal(0, NOISE, truth.shape)
    times = pd.date_range("2026-03-01", periods=rows, freq="h")
    return pd.DataFrame(truth + noise, times, ["fill", "draw", "L"])


def test_values_and_sigmas_are_those_of_the_full_covariance():
    rows = 12
    table = readings(rows, offset=1.5)
    balances = np.zeros((rows - 1, 3 * rows))
    for t in range(rows - 1):
        balances[t, 3 * t + 2 : 3 * t + 6] = [1, 1, -1, -1]
    errors = np.kron(np.eye(rows), np.diag(NOISE**2))
    errors += np.kron(np.ones((rows, rows)), np.diag(SIGMA**2 - NOISE**2))
    gain = errors @ balances.T @ np.linalg.solve(balances @ errors @ balances.T, balances)
    y = table.to_numpy().ravel()
    result, columns = gedopt.reconcile(tank(), table), ["fill", "draw", "T.inventory"]
    np.testing.assert_allclose(result.values[columns].to_numpy().ravel(), y - gain @ y, atol=1e-8)
    np.testing.assert_allclose(
        result.sigma[columns].to_numpy().ravel() ** 2, np.diag(errors - gain @ errors)
    )


def test_an_offset_within_the_sigmas_fails_no_more_rows_than_chance():
    result = gedopt.reconcile(tank(), readings(300, offset=2.2))
    assert (result.summary["verdict"] == "gross_error").mean() < 0.05


@pytest.mark.parametrize("start", [0, 200])
def test_a_fault_does_not_pass_for_an_offset(start):
    result = gedopt.reconcile(tank(), readings(300, offset=6.0 * (np.arange(300) >= start)))
    failed = result.summary["verdict"] == "gross_error"
    assert failed.iloc[start:].mean() > 0.8 and failed.iloc[:start].sum() <= 0.05 * start


@pytest.mark.parametrize("seed", [1, 2])
def test_the_stock_of_a_sound_refinery_is_within_its_sigma(seed):
    month = REFINERY["generate"](seed, 10)
    result = gedopt.reconcile(month.plant, month.readings, lab=month.lab, movements=month.movements)
    error = (result.values - month.truth)["TK101.inventory"]
    assert (error / result.sigma["TK101.inventory"]).abs().max() < 4
    assert "Use the reconciled values" in str(result)


def test_one_wild_level_is_the_only_meter_blamed():
    month = REFINERY["generate"](0, 4)
    table = month.readings.copy()
    table.loc[table.index[50], "LI-101 [m]"] *= 0.01
    result = gedopt.reconcile(month.plant, table, lab=month.lab, movements=month.movements)
    assert result.suspects["meter"][result.suspects["p_value"] < 1e-3].tolist() == ["LI-101"]
    assert "Have LI-101 checked." in str(result) and "negative" not in str(result)
