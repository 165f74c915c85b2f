import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import minimize

import gedopt
from gedopt import Flowsheet
from networks import plant_of, random_network, streams_of, textbook

seeds = st.integers(0, 10**6)


def noisy(rng, flows, sigma, rows=3, gaps=0.1):
    values = flows + np.nan_to_num(sigma) * rng.standard_normal((rows, len(flows)))
    values[rng.random(values.shape) < gaps] = np.nan
    return pd.DataFrame(values, columns=[f"S{k + 1}" for k in range(len(flows))])


def random_sigmas(rng, flows, unmeasured=0.25):
    sigma = flows * 10 ** rng.uniform(-3, -1, len(flows))
    sigma[1:][rng.random(len(flows) - 1) < unmeasured] = np.nan
    return sigma


def assert_textbook(result, matrix, readings, sigma, correlation=None):
    for row, y in enumerate(readings.to_numpy()):
        values, spread, statistic, dof = textbook(matrix, y, sigma, correlation)
        np.testing.assert_allclose(result.values.iloc[row], values, rtol=1e-8, atol=1e-8)
        np.testing.assert_allclose(result.sigma.iloc[row], spread, rtol=1e-6, atol=1e-8)
        assert result.summary["statistic"].iloc[row] == pytest.approx(statistic, abs=1e-7)
        assert result.summary["dof"].iloc[row] == dof


@given(seed=seeds)
def test_gaps_unmeasured_streams_and_dependent_balances(seed, factorisation):
    rng = np.random.default_rng(seed)
    matrix, flows = random_network(rng)
    matrix = np.vstack([matrix, rng.normal(size=(2, len(matrix))) @ matrix, matrix.sum(axis=0)])
    sigma = random_sigmas(rng, flows)
    readings = noisy(rng, flows, sigma)
    result = gedopt.reconcile(Flowsheet.from_matrix(matrix, sigma), readings)
    assert_textbook(result, matrix, readings, sigma)


@given(seed=seeds)
def test_correlated_meters(seed, factorisation):
    rng = np.random.default_rng(seed)
    matrix, flows = random_network(rng)
    sigma = random_sigmas(rng, flows, 0.1)
    correlation, pairs = np.eye(len(flows)), []
    chain = rng.permutation(np.flatnonzero(sigma > 0))[:4]
    for a, b in zip(chain, chain[1:], strict=False):  # noqa: RUF007
        correlation[a, b] = correlation[b, a] = rng.uniform(-0.55, 0.55)
        pairs.append([f"S{a + 1}", f"S{b + 1}", correlation[a, b]])
    streams = streams_of(matrix)
    for keys, own in zip(streams.values(), sigma, strict=True):
        keys.update({"sigma": own} if own > 0 else {})
    readings = noisy(rng, flows, sigma)
    result = gedopt.reconcile(plant_of(streams, correlations=pairs), readings)
    assert_textbook(result, matrix, readings, sigma, correlation)


@given(seed=seeds, power=st.integers(-6, 6))
def test_units_and_order_change_nothing(seed, power):
    rng = np.random.default_rng(seed)
    matrix, flows = random_network(rng)
    sigma, unit = random_sigmas(rng, flows), 10.0**power
    readings = noisy(rng, flows, sigma) + 0.5 * flows * (rng.random((3, len(flows))) < 0.1)
    first = gedopt.reconcile(Flowsheet.from_matrix(matrix, sigma), readings, eliminate=True)
    order = rng.permutation(len(flows))
    shuffled = rng.permutation(matrix)[:, order]
    plant = Flowsheet.from_matrix(shuffled, unit * sigma[order], readings.columns[order])
    second = gedopt.reconcile(plant, unit * readings.iloc[::-1, ::-1], eliminate=True)
    for key in ("values", "sigma"):
        one, other = getattr(first, key), getattr(second, key) / unit
        np.testing.assert_allclose(other.reindex_like(one), one, rtol=1e-7, atol=1e-8)
    assert groups(first) == groups(second)


def groups(result):
    named = result.suspects.groupby(["row", "group"])["meter"]
    return {(row, frozenset(meters)) for (row, _), meters in named}


@given(seed=seeds, power=st.sampled_from([-6, 0, 6]))
def test_both_routes_and_scipy_agree_within_bounds(seed, power, factorisation):
    rng = np.random.default_rng(seed)
    matrix, flows = random_network(rng)
    sigma, unit = 5 * random_sigmas(rng, flows), 10.0**power
    upper = np.where(rng.random(len(flows)) < 0.4, 1.001 * flows, np.inf)
    lower = np.where(rng.random(len(flows)) < 0.4, 0.999 * flows, 0)
    streams = streams_of(matrix)
    for keys, own, low, high in zip(streams.values(), sigma, lower, upper, strict=True):
        keys.update(
            {"min": unit * low, "max": unit * high, "sigma": unit * np.nan_to_num(own, nan=np.inf)}
        )
    plant, readings = plant_of(streams, equations=["2 * S1 = S1 + S1"]), noisy(rng, flows, sigma, 2)
    direct, highs = (
        gedopt.reconcile(plant, unit * readings, solver=s) for s in ("direct", "highs")
    )
    assert {*direct.summary["status"], *highs.summary["status"]} == {"optimal"}
    assert not ((direct.values - highs.values).abs() > 1e-6 * direct.sigma + 1e-11 * unit).any(
        axis=None
    )
    y = readings.to_numpy()[0]
    weight = np.nan_to_num((flows / sigma) ** 2 * (y == y))
    target, scale = np.nan_to_num(y) / flows, max(weight.max(), 1)
    best = minimize(
        lambda x: (weight @ (x - target) ** 2 / scale, 2 * weight * (x - target) / scale),
        np.ones(len(y)),
        jac=True,
        bounds=list(zip(lower / flows, upper / flows, strict=True)),
        constraints={"type": "eq", "fun": lambda x: matrix @ (flows * x)},
        options={"ftol": 1e-16, "maxiter": 500},
    )
    assert direct.summary["statistic"][0] == pytest.approx(best.fun * scale, rel=1e-4, abs=1e-4)


def test_a_long_chain_has_the_weighted_mean_and_names_its_bad_meter():
    size = 5000
    matrix = sparse.eye_array(size - 1, size) - sparse.eye_array(size - 1, size, k=1)
    rng = np.random.default_rng(0)
    sigma = rng.uniform(0.5, 2, size)
    y = 100 + sigma * rng.standard_normal(size)
    y[1234] += 12 * sigma[1234]
    sigma[::7] = np.nan
    plant = Flowsheet.from_matrix(matrix, sigma)
    result = gedopt.reconcile(plant, dict(zip(plant.names, y, strict=True)))
    weight = np.nan_to_num(sigma**-2)
    np.testing.assert_allclose(result.values.loc[0], weight @ y / weight.sum(), rtol=1e-11)
    np.testing.assert_allclose(result.sigma.loc[0], weight.sum() ** -0.5, rtol=1e-5)
    assert result.suspects["meter"].tolist() == ["S1235"]
    assert result.summary["verdict"][0] == "gross_error"


def test_very_unequal_sigmas_keep_their_digits():
    plant = Flowsheet.from_matrix([[1, -1, 0], [0, 1, -1]], [1e-6, 1e6, 1e-6])
    result = gedopt.reconcile(plant, {"S1": 1.0, "S2": 1e6, "S3": 1.000002})
    np.testing.assert_allclose(result.values.loc[0], 1.000001, rtol=1e-12)
    np.testing.assert_allclose(result.sigma.loc[0], 1e-6 / 2**0.5, rtol=1e-9)
    assert result.summary["dof"][0] == 2
