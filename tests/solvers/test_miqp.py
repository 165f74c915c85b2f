import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from gedopt_solvers.highs.dispatch import solve


def sparse_fit(a, b, price, expanded=False):
    """Least squares with a price on each coefficient that is not zero."""
    m = pyo.ConcreteModel()
    columns = range(a.shape[1])
    m.x, m.z = pyo.Var(columns), pyo.Var(columns, domain=pyo.Binary)
    m.above = pyo.Constraint(columns, rule=lambda m, j: m.x[j] >= -2 * m.z[j])
    m.below = pyo.Constraint(columns, rule=lambda m, j: m.x[j] <= 2 * m.z[j])
    misfit = sum(r * r if expanded else r**2 for r in a @ list(m.x.values()) - b)
    m.loss = pyo.Objective(expr=misfit + price * sum(m.z.values()))
    return m


@settings(max_examples=12)
@given(
    st.integers(0, 10_000), st.sampled_from([1e-4, 1, 1e4]), st.booleans(), st.sampled_from([3, 9])
)
def test_a_miqp_equals_enumeration(seed, unit, expanded, rows):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(rows, 5)), 2 * rng.normal(size=rows)
    best = min(
        2 * lsq_linear(a[:, chosen], b, (-2, 2), method="bvls").cost + 0.5 * size
        for size in range(1, 6)
        for chosen in itertools.combinations(range(5), size)
    )
    report = solve(sparse_fit(unit * a, unit * b, 0.5 * unit**2, expanded))
    assert report.status == "optimal"
    assert report.objective == pytest.approx(min(best, b @ b) * unit**2, rel=1e-6)


def test_general_integers_and_a_concave_maximum():
    m = pyo.ConcreteModel()
    m.i, m.j, m.x = pyo.Var(domain=pyo.Integers), pyo.Var(domain=pyo.Integers), pyo.Var()
    m.link = pyo.Constraint(expr=m.x == m.i + m.j)

    def gain(i, j, x):
        return 3 * i - (i - 2 * j - 0.4) ** 2 - (x - 17.3) ** 2 / 4

    m.gain = pyo.Objective(expr=gain(m.i, m.j, m.x), sense=pyo.maximize)
    report = solve(m)
    best = max(gain(i, j, i + j) for i in range(40) for j in range(40))
    assert (report.status, report.objective) == ("optimal", pytest.approx(best))


def test_the_model_is_left_as_it_was_with_the_answer_loaded():
    model = sparse_fit(np.eye(3), np.array([1.0, 0.1, -1.5]), 0.5)
    parts = [(part.name, part.active) for part in model.component_data_objects()]
    report = solve(model)
    assert [(part.name, part.active) for part in model.component_data_objects()] == parts
    assert [v.value for v in model.x.values()] == pytest.approx([1, 0, -1.5])
    assert report.objective == pyo.value(model.loss) == pytest.approx(1.01)
    assert solve(model, cutoff=1.0).status == "infeasible"
    assert solve(model, cutoff=1.02, warm_start=True).objective == pytest.approx(1.01)


def test_a_perfect_fit_is_proven():
    report = solve(sparse_fit(np.eye(3), np.array([1.0, 0, -1.5]), 0))
    assert (report.status, report.objective) == ("optimal", pytest.approx(0, abs=1e-12))


def test_integers_that_cannot_meet_a_constraint_are_infeasible():
    model = sparse_fit(np.eye(3), np.ones(3), 0.5)
    model.half = pyo.Constraint(expr=sum(model.z.values()) == 1.5)
    assert solve(model).status == "infeasible"


def test_the_time_limit_leaves_a_true_bound():
    rng = np.random.default_rng(1)
    model = sparse_fit(rng.normal(size=(60, 50)), 3 * rng.normal(size=60), 6.0)
    for z in model.z.values():
        z.value = 0
    report = solve(model, time_limit=1.5, warm_start=True)
    assert report.status == "feasible"
    assert report.bound < report.objective == pytest.approx(pyo.value(model.loss))
