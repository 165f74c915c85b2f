"""Both routes against brute force."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.model_selection import KFold, LeaveOneOut, RepeatedKFold, ShuffleSplit, TimeSeriesSplit

import gedopt
from gedopt.sensors import BestSubset, CrossValidatedSubset, subset_path
from gedopt.sensors._selection import highs as _subset_highs
from gedopt_solvers.subset.pool import record
from sensors.selection.brute_force import KINDS, chosen, correlated, criterion, hard_case, losses

CRITERIA = ["adjr2", "aic", "aicc", "bic"]
RESTRICTIONS = [{}, {"groups": [[0, 1, 2], [2, 4]]}, {"max_size": 2}]


def assert_best(estimator, values):
    best = sorted(values.values())[: estimator.n_best]
    assert estimator.report_.status == "optimal"
    assert estimator.report_.bound == estimator.report_.objective
    assert estimator.report_.objective == pytest.approx(best[0], rel=1e-7, abs=0)
    assert values[chosen(estimator)] == pytest.approx(best[0], rel=1e-7, abs=0)
    assert estimator.subsets_["objective"].tolist() == pytest.approx(best, rel=1e-7, abs=0)


def by_criterion(name, rss, rows):
    return {subset: criterion(name, value, rows, len(subset)) for subset, value in rss.items()}


@pytest.fixture
def no_head_start(monkeypatch):
    """Local search alone finds most small optima, which would leave HiGHS nothing to get wrong."""

    def forced_only(problem, pool, clock):
        record(pool, np.array(problem.force, np.intp), problem.loss(problem.force))

    monkeypatch.setattr(_subset_highs, "local_search", forced_only)


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=3)
@given(st.integers(0, 10_000), st.sampled_from(RESTRICTIONS), st.sampled_from([1, 4]))
def test_the_tree_equals_brute_force(kind, seed, restriction, n_best):
    x, y, max_size = hard_case(kind, seed)
    asked = {"max_size": max_size, **restriction}
    rss = losses(x, y, **asked)
    for name in CRITERIA:
        found = BestSubset(name, n_best=n_best, **asked).fit(x, y)
        assert_best(found, by_criterion(name, rss, len(y)))
    path = subset_path(x, y, **asked)
    sizes = sorted({len(subset) for subset in rss} - {0})
    best = [min(value for subset, value in rss.items() if len(subset) == k) for k in sizes]
    assert path.index.tolist() == sizes
    assert path["rss"].tolist() == pytest.approx(best, rel=1e-7, abs=0)
    assert [rss[subset] for subset in path["inputs"]] == pytest.approx(best, rel=1e-7, abs=0)
    found = CrossValidatedSubset(KFold(4), n_best=n_best, **asked).fit(x, y)
    assert_best(found, losses(x, y, splits=list(KFold(4).split(x)), **asked))


@pytest.mark.parametrize("kind", KINDS)
def test_highs_equals_brute_force(kind, no_head_start):
    seed = KINDS.index(kind)
    x, y, max_size = hard_case(kind, seed, inputs=6)
    asked = {"max_size": max_size, **RESTRICTIONS[seed % 2]}
    rss = losses(x, y, **asked)
    name = CRITERIA[seed % 4]
    assert_best(
        BestSubset(name, solver="highs", **asked).fit(x, y), by_criterion(name, rss, len(y))
    )
    found = BestSubset(size=2, solver="highs", n_best=2, **asked).fit(x, y)
    assert_best(found, {subset: value for subset, value in rss.items() if len(subset) == 2})
    found = CrossValidatedSubset(KFold(2), solver="highs", **asked).fit(x, y)
    assert_best(found, losses(x, y, splits=list(KFold(2).split(x)), **asked))


@pytest.mark.parametrize(
    "cv",
    [
        TimeSeriesSplit(3),
        ShuffleSplit(3, random_state=0),
        RepeatedKFold(n_splits=2, n_repeats=2, random_state=0),
        LeaveOneOut(),
    ],
)
def test_any_splitter_will_do(cv):
    x, y = correlated(18, 6, 3)
    found = CrossValidatedSubset(cv, force=[2], n_best=3).fit(x, y)
    assert_best(found, losses(x, y, splits=list(cv.split(x)), force=[2]))


def test_the_bound_of_the_folds_cuts_off_nothing_where_it_does_most_of_the_cutting():
    x, y = correlated(200, 10, 0, signals=0)
    found = CrossValidatedSubset(3, n_best=5).fit(x, y)
    assert_best(found, losses(x, y, splits=list(KFold(3).split(x))))


@pytest.mark.parametrize("solver", ["tree", "highs"])
def test_a_forced_input_stays_in_though_the_target_is_noise(solver):
    x, y = correlated(60, 5, 1, signals=0)
    assert not BestSubset().fit(x, y).support_[3]
    found = BestSubset(force=[3], solver=solver).fit(x, y)
    assert_best(found, by_criterion("bic", losses(x, y, force=[3]), 60))
    assert found.coef_[3] != 0
    found = CrossValidatedSubset(2, force=[3], solver=solver).fit(x, y)
    assert_best(found, losses(x, y, splits=list(KFold(2).split(x)), force=[3]))


@pytest.mark.parametrize("solver", ["tree", "highs"])
def test_a_perfect_fit_takes_the_fewest_inputs_and_the_first_of_two_copies(solver):
    x, _ = correlated(30, 6, 2)
    x[:, 5] = 1.8 * x[:, 1] + 32
    found = BestSubset(solver=solver).fit(x, 4 + 2 * x[:, 1] - x[:, 3])
    assert found.report_.status == "optimal"
    assert [found.intercept_, *found.coef_] == pytest.approx([4, 0, 2, 0, -1, 0, 0])


def test_rank_does_not_depend_on_the_order_of_the_inputs():
    x, y = correlated(30, 4, 0)
    # The last is no near copy of the others, yet the others leave 1e-9 of the first.
    x[:, 0] = x[:, 1] + 1e-4 * x[:, 3] + 1e-9 * y
    for order in ([0, 1, 2, 3], [3, 2, 1, 0]):
        path = subset_path(x[:, order], y, n_best=4)
        assert path.index.tolist() == [1] * 4 + [2] * 4 + [3] * 3


@pytest.mark.parametrize("seed", [13, 28])
def test_a_big_m_of_millions_does_not_lose_the_optimum(seed):
    rng = np.random.default_rng(seed)
    (x, y), hidden = correlated(40, 5, seed), rng.normal(size=40)
    x[:, 1] = x[:, 0] + 1e-6 * hidden
    x[:, 4] = x[:, 2] - x[:, 3] + 1e-4 * rng.normal(size=40)
    report = gedopt.solve(CrossValidatedSubset(2).pyomo_model(x, y + hidden))
    best = min(losses(x, y + hidden, splits=list(KFold(2).split(x))).values())
    assert (report.status, report.objective) == ("optimal", pytest.approx(best))


@pytest.mark.parametrize("kind", ["badly scaled", "exactly dependent"])
def test_a_constraint_may_rule_out_the_best_subsets(kind):
    x, y, _ = hard_case(kind, 1)
    first, second = chosen(BestSubset(size=2).fit(x, y))
    model = BestSubset(size=2).pyomo_model(x, y)
    model.neither = pyo.Constraint(expr=model.use[first] + model.use[second] == 0)
    for model.size.value in (2, 3):
        report = gedopt.solve(model)
        allowed = [
            value
            for subset, value in losses(x, y, 3).items()
            if len(subset) == model.size.value and not {first, second} & set(subset)
        ]
        assert (report.status, report.objective) == (
            "optimal",
            pytest.approx(min(allowed), rel=1e-7, abs=0),
        )
        errors = y - x @ [pyo.value(b) for b in model.coef.values()] - pyo.value(model.intercept)
        assert errors @ errors == pytest.approx(min(allowed), rel=1e-7, abs=0)


@pytest.mark.parametrize("unit", [1e-9, 1e7])
def test_a_coefficient_can_be_limited_in_any_unit(unit):
    x = np.random.default_rng(0).normal(size=(50, 3))
    y = unit * (x @ [3, 0, 1] + 0.1 * np.sin(np.arange(50)))
    model = BestSubset(size=2).pyomo_model(x, y)
    model.limit = pyo.Constraint(expr=model.coef[0] <= 2 * unit)
    assert gedopt.solve(model).status == "optimal"
    assert [round(use.value) for use in model.use.values()] == [0, 1, 1]
    model.normal_equations.deactivate()
    rest = losses(x[:, [2]], y - 2 * unit * x[:, 0])[0,]
    assert gedopt.solve(model).objective == pytest.approx(rest, rel=1e-7, abs=0)
    assert pyo.value(model.coef[0]) == pytest.approx(2 * unit, rel=1e-7, abs=0)
