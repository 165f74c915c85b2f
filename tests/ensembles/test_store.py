import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn import ensemble
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.cross_decomposition import PLSRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR

import gedopt
from gedopt.ensembles import make_regressor, simulate_faults, train
from gedopt.ensembles._learners.freeze import freeze
from gedopt.ensembles._learners.trees import BoostedTrees

FORMATS = Path(__file__).parents[1] / "data" / "formats"
READINGS = simulate_faults("separator", 5, random_state=9).readings


@pytest.mark.parametrize(
    ("member", "form"),
    [
        ("linear", "LinearMember"),
        ("bayesian_ridge", "LinearMember"),
        (PLSRegression(), "LinearMember"),
        ("nearest_neighbors", "Neighbors"),
        ("decision_tree", "Trees"),
        (ensemble.ExtraTreesRegressor(3), "Trees"),
        (ensemble.GradientBoostingRegressor(n_estimators=3), "Trees"),
        (ensemble.HistGradientBoostingRegressor(max_iter=3), "Trees"),
        (ensemble.AdaBoostRegressor(n_estimators=5), "Median"),
        (KNeighborsRegressor(weights="distance"), "Refitted"),
        (SVR(), "Refitted"),
    ],
)
def test_a_plain_form_predicts_what_its_regressor_does(member, form):
    trials = simulate_faults("separator", 30)
    data = trials.readings.to_numpy(), trials.bias.to_numpy()
    fitted = make_regressor(member).fit(*data)
    plain, new = freeze(fitted, *data), READINGS.to_numpy()
    assert type(plain).__name__ == form
    np.testing.assert_allclose(plain.predict(new), fitted.predict(new), atol=1e-12)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    members = [BoostedTrees(3), "ridge", make_pipeline(StandardScaler(), SVR(C=2.0))]
    model = train("separator", members=members, rows=15)
    path = tmp_path_factory.mktemp("models") / "separator.model"
    model.save(path)
    return model, path


def rewritten(path, folder, change):
    """Copy a model file, letting `change` edit its document and its arrays."""
    with zipfile.ZipFile(path) as archive:
        document = json.loads(archive.read("model.json"))
        names = [name for name in archive.namelist() if name != "model.json"]
        arrays = {name: np.load(io.BytesIO(archive.read(name))) for name in names}
    change(document, arrays)
    with zipfile.ZipFile(folder / "changed.model", "w") as archive:
        archive.writestr("model.json", json.dumps(document))
        for name, array in arrays.items():
            with archive.open(name, "w") as entry:
                np.save(entry, array)
    return folder / "changed.model"


def member(document, name):
    return document["rule"]["members"]["named"][name]


def test_a_saved_model_gives_the_same_answers(saved):
    model, path = saved
    opened = gedopt.load(path)
    assert (str(opened), opened.report) == (str(model), model.report)
    found, again = (m.diagnose("separator", READINGS) for m in (model, opened))
    pd.testing.assert_frame_equal(found.bias, again.bias)
    pd.testing.assert_frame_equal(found.flagged, again.flagged)


def test_a_heuristic_detector_survives_saving(tmp_path):
    model = train("separator", "detect", method="pso", rows=40)
    model.save(tmp_path / "detector")
    opened = gedopt.load(tmp_path / "detector")
    assert (opened.report.status, opened.report) == ("feasible", model.report)
    found, again = (m.diagnose("separator", READINGS).score for m in (model, opened))
    pd.testing.assert_series_equal(found, again)


@pytest.mark.parametrize("task", ["estimate", "detect"])
def test_format_1_still_opens_and_answers_as_it_did(task):
    expected = json.loads((FORMATS / "model-1-answers.json").read_text(encoding="utf-8"))
    model = gedopt.load(FORMATS / f"model-1-{task}.model")
    found = model.diagnose("recycle", expected["readings"])
    np.testing.assert_allclose(found.score, expected[task]["score"], rtol=1e-6)
    assert found.alarm.tolist() == expected[task]["alarm"]


def test_a_cut_or_corrupted_file_is_refused(saved, tmp_path):
    content = saved[1].read_bytes()
    middle = len(content) // 3
    for broken in (content[:middle], content[:middle] + bytes(200) + content[middle + 200 :]):
        (tmp_path / "broken").write_bytes(broken)
        with pytest.raises(gedopt.InputError, match="broken is damaged"):
            gedopt.load(tmp_path / "broken")


def set_array(name, field, value):
    return lambda document, arrays: arrays[member(document, name)[field]["array"]].fill(value)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda document, _: document.update(format=2), "format 2.*Upgrade"),
        (lambda document, _: document.pop("kind"), "not a model file"),
        (lambda document, _: document.pop("scores"), "damaged"),
        (lambda _, arrays: arrays.pop("0.npy"), "damaged"),
        (lambda _, arrays: arrays.update({"0.npy": np.array([{}])}), "damaged"),
        (set_array("BoostedTrees", "children", 0), "trees of BoostedTrees"),
        (set_array("BoostedTrees", "columns", 99), "trees of BoostedTrees"),
        (
            lambda document, _: member(document, "Pipeline")["recipe"].update(
                {"class": "collections.Counter"}
            ),
            "not a scikit-learn estimator",
        ),
    ],
)
def test_a_file_whose_parts_do_not_fit_is_refused(saved, tmp_path, change, message):
    with pytest.raises(gedopt.InputError, match=message):
        gedopt.load(rewritten(saved[1], tmp_path, change))


def test_a_recipe_that_refits_differently_gives_a_warning(saved, tmp_path):
    with pytest.warns(gedopt.GedoptWarning, match="fits it differently"):
        gedopt.load(rewritten(saved[1], tmp_path, set_array("Pipeline", "targets", 1.0)))


class Homemade(RegressorMixin, BaseEstimator):
    def fit(self, X, y):
        self.mean_ = y.mean()
        return self

    def predict(self, X):
        return self.mean_ + X[:, 0]


def test_a_homemade_member_works_but_cannot_be_stored(tmp_path):
    model = train("separator", members=[Homemade()], rows=10)
    assert model.diagnose("separator", READINGS).bias.notna().all(axis=None)
    with pytest.raises(gedopt.InputError, match="'Homemade' cannot be stored"):
        model.save(tmp_path / "model")
    assert not list(tmp_path.iterdir())
