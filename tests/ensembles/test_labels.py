"""Labels as people write them, and rows with gaps."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import get_scorer

import gedopt
from gedopt.ensembles import DetectorEnsemble, WeightedEnsemble, score_alarms

CASE = Path(__file__).parents[1] / "data" / "cases" / "word-labels"


@pytest.fixture(scope="module")
def case():
    table = pd.read_csv(CASE / "readings.csv", index_col=0)
    p_values = gedopt.run_tests(CASE / "plant.yaml", table.drop(columns="label")).p_values
    return p_values, (table["label"] == "faulty").to_numpy()


@pytest.mark.parametrize(
    ("faulty", "clean"),
    [("faulty", "ok"), ("faulty", "clean"), ("Bad", "Good"), ("a", "b"), ("b", "a"), (1, 0)],
)
def test_a_detector_finds_the_same_faults_whatever_they_are_called(case, faulty, clean):
    p_values, truth = case
    labels = np.where(truth, faulty, clean)
    expected = DetectorEnsemble(false_alarm_cost=2).fit(p_values, truth).predict(p_values)
    detector = DetectorEnsemble(false_alarm_cost=2).fit(p_values, labels)
    alarm = detector.predict(p_values) == faulty
    assert detector.faulty_label_ == faulty
    assert alarm[truth].sum() == 40
    assert alarm.tolist() == expected.tolist()
    assert get_scorer("roc_auc")(detector, p_values, labels) > 0.99


def test_a_detector_counts_the_rows_without_a_p_value(case):
    p_values, truth = case[0].copy(), case[1]
    p_values.iloc[:3], p_values.iloc[3:9, 0] = np.nan, np.nan
    with pytest.warns(gedopt.GedoptWarning, match="3 rows without any p-value"):
        detector = DetectorEnsemble().fit(p_values, truth)
    with pytest.warns(gedopt.GedoptWarning, match="3 rows without any p-value"):
        alarm = detector.predict(p_values)
    assert not alarm[:3].any()
    assert alarm[9:][truth[9:]].all()


def test_a_weighted_ensemble_leaves_out_rows_with_gaps():
    X = np.random.default_rng(0).normal(size=(40, 2))
    y, holed = X @ [1, 2], X.copy()
    holed[:2, 0] = np.nan
    with pytest.warns(gedopt.GedoptWarning, match="2 rows with a gap"):
        predicted = WeightedEnsemble(["linear"]).fit(holed, y).predict(holed)
    assert np.isnan(predicted[:2]).all()
    np.testing.assert_allclose(predicted[2:], y[2:])


@pytest.mark.parametrize(
    "labels",
    [
        [True, True, True, False, False],
        np.array([1, 1, 1, 0, 0]),
        ["faulty", "Faulty", "faulty", "ok", "OK"],
        ["faulty", "faulty", "faulty", "in order", "in order"],
        pd.Series(["FI-1", "FI-1", "FI-2", None, ""], index=list("edcba")),
    ],
)
@pytest.mark.parametrize("alarm", [[1, 1, 0, 1, 0], ["faulty", "faulty", "ok", "faulty", "ok"]])
def test_alarms_are_scored_against_plain_labels(labels, alarm):
    expected = {"power": 2 / 3, "false_alarms": 1 / 2, "accuracy": 3 / 5, "f1": 2 / 3}
    assert score_alarms(labels, alarm).overall == pytest.approx(expected)


def test_rows_without_a_label_or_an_alarm_are_counted():
    with pytest.warns(gedopt.GedoptWarning, match="2 rows with a gap"):
        scores = score_alarms([1, 0, np.nan, 0], [1, 0, 1, np.nan])
    assert (scores.overall["power"], scores.overall["false_alarms"]) == (1, 0)


@pytest.mark.parametrize("labels", [["a", "b", "a"], [1, 2, 1], ["ok", "unknown", "faulty"]])
def test_labels_that_do_not_say_which_rows_are_faulty_are_refused(labels):
    with pytest.raises(gedopt.InputError, match="do not say which rows are faulty"):
        score_alarms(labels, [True, False, True])
