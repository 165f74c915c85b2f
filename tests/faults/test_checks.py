"""The evidence of a row against dense linear algebra, and sets of faults against brute force."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import null_space

from gedopt.faults._checks import Checks
from gedopt.faults._snapshot.fault_sets import candidates, most_probable_set
from gedopt.faults._snapshot.posterior import posterior


@given(st.integers(0, 10_000), st.booleans(), st.booleans())
def test_evidence_equals_eliminating_the_gaps_first(seed, correlated, spread):
    random = np.random.default_rng(seed)
    matrix, leaks = random.normal(size=(4, 8)), random.normal(size=(4, 2))
    correlation = 0.7 * np.eye(8) + 0.3 if correlated else np.eye(8)
    extra = np.diag(random.uniform(0, 2, 4)) * spread
    checks = Checks.of(matrix, np.zeros(4), leaks, np.ones(8), correlation, extra)
    sigma, residual = random.uniform(0.1, 5, (6, 8)), random.normal(size=(6, 4))
    gaps = random.random(sigma.shape) < 0.25
    found = checks.evidence(residual, np.where(gaps, np.nan, sigma))
    for row in range(6):
        kept = null_space(matrix[:, gaps[row]].T).T if gaps[row].any() else np.eye(4)
        covariance = matrix * sigma[row] @ correlation @ (matrix * sigma[row]).T + extra
        inverse = kept.T @ np.linalg.inv(kept @ covariance @ kept.T) @ kept
        signatures = np.hstack([matrix, leaks])
        assert found.dof[row] == len(kept)
        assert found.score[row] == pytest.approx(residual[row] @ inverse @ signatures, abs=1e-6)
        assert found.weight[row] == pytest.approx(
            np.diag(signatures.T @ inverse @ signatures), abs=1e-6
        )


def test_posterior_equals_numerical_integration():
    score, weight, odds = np.array([[6.0, -2.0]]), np.array([[4.0, 0.5]]), np.array([[0.3, 0.1]])
    mixture = [(0.8, np.ones((1, 2))), (0.2, np.full((1, 2), 25.0))]
    found = posterior(score, weight, odds, mixture)
    size = np.linspace(-40, 40, 40_001)[:, None]
    prior = sum(share * np.exp(-(size**2) / 2 / v) / np.sqrt(2 * np.pi * v) for share, v in mixture)
    density = odds * prior * np.exp(size * score - size**2 * weight / 2) * 0.002
    mass = density.sum(axis=0)
    mean = (density * size).sum(axis=0) / mass
    assert found.probability[0] == pytest.approx(mass / (1 + mass.sum()))
    assert found.size[0] == pytest.approx(mean)
    assert found.variance[0] == pytest.approx((density * (size - mean) ** 2).sum(axis=0) / mass)


@pytest.mark.parametrize("solver", ["auto", "highs"])
@pytest.mark.parametrize("seed", range(3))
def test_the_best_set_equals_brute_force(seed, solver):
    random = np.random.default_rng(seed)
    signatures = random.normal(size=(6, 10))
    residual = signatures[:, :3] @ [5, -6, 4] + random.normal(size=6)
    found = candidates(signatures, residual, np.full(10, 0.1), np.full(10, 8.0), np.full(10, 50.0))

    def objective(chosen):
        columns = found.signatures[:, chosen]
        covariance = np.eye(6) + columns @ columns.T
        return residual @ np.linalg.solve(covariance, residual) + found.cost[chosen].sum()

    sets = [list(one) for k in range(4) for one in combinations(range(len(found.cost)), k)]
    best, expected = most_probable_set(found, 10, 3, solver, 600), min(sets, key=objective)
    assert best.report.status == "optimal"
    assert best.report.objective == pytest.approx(objective(expected))
    assert best.places.tolist() == sorted(found.place[expected])
