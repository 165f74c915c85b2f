"""The estimators as a user meets them, and against published answers."""

import json

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from sklearn.utils.estimator_checks import check_estimator

import gedopt
from gedopt import GedoptWarning, InputError
from gedopt.sensors import BestSubset, CrossValidatedSubset, subset_path
from gedopt.sensors._selection import vote
from gedopt_solvers.subset.problem import reduce
from sensors.selection.brute_force import chosen, correlated, losses


@pytest.fixture
def answers(public_data):
    return json.loads((public_data / "answers.json").read_text(encoding="utf-8"))


@pytest.fixture
def table():
    x, y = correlated(30, 4, 0)
    x = pd.DataFrame(x, columns=["T1", "T2", "F1", "P1"])
    return x.assign(T1_in_F=1.8 * x["T1"] + 32, stuck=7.1), y


def test_the_tower_at_every_size(public_data, answers):
    x = pd.read_csv(public_data / "distillation-tower.csv", index_col=0, skipinitialspace=True)
    y, known = x.pop("VapourPressure"), answers["distillation-tower"]
    expected = {int(size): rss for size, rss in known["best_rss_by_size"].items()}
    assert subset_path(x, y)["rss"].to_dict() == pytest.approx(expected, rel=1e-9)
    assert x.columns[BestSubset().fit(x, y).support_].tolist() == known["bic_inputs"]


@pytest.mark.parametrize("solver", ["tree", "highs"])
def test_longleys_certified_coefficients(public_data, answers, solver):
    x = pd.read_csv(public_data / "longley.csv")
    y = x.pop("y")
    found = BestSubset(size=6, solver=solver).fit(x, y)
    assert [found.intercept_, *found.coef_] == pytest.approx(answers["longley"]["coef"], rel=1e-11)
    assert found.report_.objective == pytest.approx(answers["longley"]["rss"], rel=1e-11)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("estimator", [BestSubset(), CrossValidatedSubset(n_partitions=2)])
def test_scikit_learns_checks(estimator):
    check_estimator(estimator)


def test_inputs_go_by_name(table):
    x, y = table
    found = BestSubset(force="P1", groups=[["T1", "T2", "T1_in_F"]], n_best=3).fit(x, y)
    assert all("P1" in inputs for inputs in found.subsets_["inputs"])
    assert found.subsets_["inputs"][0] == tuple(x.columns[found.support_])
    assert np.sum((y - found.predict(x)) ** 2) == pytest.approx(found.subsets_["rss"][0])
    model = found.pyomo_model(x, y)
    assert gedopt.solve(model).objective == pytest.approx(found.subsets_["rss"][0])
    assert model.use["P1"].value == 1


def test_a_constant_target_needs_no_input(table):
    for estimator in (BestSubset("adjr2"), CrossValidatedSubset(n_partitions=3)):
        found = estimator.fit(table[0], np.full(30, 0.1))
        assert (chosen(found), found.intercept_) == ((), pytest.approx(0.1))


def test_the_vote_fills_the_median_size_with_the_most_frequent_inputs():
    x, y = correlated(40, 6, 7)
    found = CrossValidatedSubset(n_partitions=5, random_state=3).fit(x, y)
    partitions = vote.partitions(40, 5, 6, 3)
    assert [len(splits) for splits in partitions] == [2, 3, 4, 5, 6]
    errors = [losses(x, y, splits=splits) for splits in partitions]
    winners = [min(error, key=error.get) for error in errors]
    shares = np.bincount(np.concatenate(winners), minlength=6) / 5
    assert len(set(winners)) > 1
    assert found.frequency_.tolist() == shares.tolist()
    assert found.support_.sum() == np.median([len(winner) for winner in winners])
    assert shares[found.support_].min() >= shares[~found.support_].max()
    assert found.report_.objective == pytest.approx(np.mean([min(e.values()) for e in errors]))
    with parallel_config(backend="threading"):
        shared = CrossValidatedSubset(n_partitions=5, random_state=3, n_jobs=2).fit(x, y)
    assert shared.coef_.tolist() == found.coef_.tolist()


def test_the_vote_elects_one_input_of_a_group():
    problem = reduce(*correlated(30, 4, 0), groups=[[0, 1]])
    ballots = [
        np.array(subset) for subset in ([0, 2], [0, 3], [0], [1, 2], [1, 3], [1, 2], [0], [1])
    ]
    elected, _ = vote.elect(problem, ballots)
    assert elected.tolist() in ([0, 2], [1, 2])


def test_more_inputs_than_rows_without_a_limit_is_pointed_out():
    with pytest.warns(GedoptWarning, match="Set max_size"):
        BestSubset().fit(*correlated(8, 9, 0))


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (BestSubset("BIC"), "Did you mean 'bic'"),
        (BestSubset(solver="gurobi"), "Choose auto, tree or highs"),
        (BestSubset(size=2.5), "whole number"),
        (BestSubset(size=9), "X has 6"),
        (BestSubset(size=3, max_size=2), "max_size is 2"),
        (BestSubset(size=5), "No subset of 5 inputs"),
        (BestSubset(size=4, groups=[["T2", "F1"]]), "No subset of 4 inputs"),
        (BestSubset(size=4, groups=[["T2", "F1"]], solver="highs"), "No subset of 4 inputs"),
        (BestSubset(force=["F11"]), "Did you mean 'F1'"),
        (BestSubset(force=[6]), "from 0 to 5"),
        (BestSubset(force=["stuck"]), "stuck is constant"),
        (BestSubset(force=["T1", "F1", "T1_in_F"]), "T1 and T1_in_F are linearly dependent"),
        (BestSubset(force=[0, 1], max_size=1), "Raise max_size"),
        (BestSubset(force=[0, 1], groups=[[0, 1]]), "T1 and T2 are in one group"),
        (BestSubset(groups=["T1", "T2"]), "list of lists"),
        (BestSubset(time_limit=-1), "number of seconds"),
        (BestSubset(n_jobs=0), "number of workers"),
        (CrossValidatedSubset(31), "cannot split these 30 rows"),
        (CrossValidatedSubset([]), "at least one fold"),
        (CrossValidatedSubset(max_folds=1), "2 or more"),
    ],
)
def test_a_wrong_option_is_refused_with_the_remedy(table, estimator, message):
    with pytest.raises(InputError, match=message):
        estimator.fit(*table)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x, y: (x.assign(F1=np.nan), y), "gaps .* in F1"),
        (lambda x, y: (x.assign(F1="Bad"), y), "'F1' of X does not hold numbers"),
        (lambda x, y: (x.assign(day=pd.Timestamp("2024-01-01")), y), "'day' of X"),
        (lambda x, y: (x, y[1:]), "one number for each"),
        (lambda x, y: (x, ["high"] * 30), "one number for each"),
        (lambda x, y: (x, np.array([None, *y[1:]])), "gaps"),
        (lambda x, y: (x[:3], y[:3]), "3 rows are too few for aicc"),
    ],
)
def test_bad_data_is_refused_with_the_remedy(table, change, message):
    with pytest.raises(InputError, match=message):
        BestSubset("aicc").fit(*change(*table))
