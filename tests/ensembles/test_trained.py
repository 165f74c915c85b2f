import numpy as np
import pytest

import gedopt
from gedopt.ensembles import simulate_faults, train

QUICK = {"members": ["ridge", "nearest_neighbors"], "rows": 100}


@pytest.fixture(scope="module")
def model():
    return train("water", **QUICK)


def readings(rows=1, plant="water", **options):
    return gedopt.simulate(plant, rows, 5, **options).readings


def test_false_alarms_hold_at_alpha_wherever_the_plant_operates():
    model = train("water", rows=40)
    for throughput in (0.8, 1.0, 1.2):
        rows = gedopt.simulate("water", 3000, int(10 * throughput), throughput=throughput).readings
        assert model.diagnose("water", rows).alarm.mean() == pytest.approx(0.05, abs=0.015)
    assert model.diagnose("water", rows, 0.2).alarm.mean() == pytest.approx(0.2, abs=0.03)


def test_raw_readings_fail_at_another_throughput_unless_trained_across_them():
    busier = readings(300, throughput=1.1)
    papers = train("water", features="readings", members=["linear"], rows=100)
    assert "holds only at the nominal flows" in str(papers)
    assert papers.diagnose("water", busier, calibrated=False).alarm.mean() > 0.95
    across = train("water", features="readings", spread=0.2, members=["linear"], rows=100)
    assert across.diagnose("water", busier).alarm.mean() < 0.1
    with pytest.warns(gedopt.GedoptWarning, match="outside the range"):
        papers.diagnose("water", 2 * busier)


def test_a_planted_bias_is_named_and_sized(model):
    found = model.diagnose("water", readings(200, bias={"S4": -1.0}))
    assert found.meters.loc["S4", "bias"] == pytest.approx(-1, abs=0.05)
    # Row by row, the estimate allows for the chance that a neighbour is at fault.
    assert -1 < found.bias["S4"].mean() < -0.85
    assert found.meters.index[found.meters["beyond_chance"]].tolist() == ["S4"]
    assert found._headline().startswith("S4 reads about ")
    assert "kg/s low" in found._headline()


def test_two_meters_that_fail_in_turn_are_both_named(model):
    first = np.arange(200) < 150
    found = model.diagnose("water", readings(200, bias={"S9": first * 1.0, "S12": ~first * -2.0}))
    assert found.meters.index[found.meters["beyond_chance"]].tolist() == ["S9", "S12"]


def test_clean_rows_name_no_meter(model):
    assert model.diagnose("water", readings(2000))._headline().startswith("No lasting fault")


def test_a_typo_far_beyond_the_training_is_still_sized(model):
    found = model.diagnose("water", readings(bias={"S9": 45.0}).iloc[0])
    assert found.flagged.columns[found.flagged.iloc[0]].tolist() == ["S9"]
    assert found.bias["S9"].item() == pytest.approx(45, abs=0.5)
    assert "larger than any in training" in str(found)


def test_a_gap_is_no_fault_and_hides_none(model):
    clean, biased = readings(2000), readings(200, bias={"S9": 1.0})
    clean["S3"] = biased["S3"] = np.nan
    assert model.diagnose("water", clean).alarm.mean() < 0.07
    found = model.diagnose("water", biased)
    assert found.bias["S3"].isna().all()
    assert found.meters.loc["S9", "bias"] == pytest.approx(1, abs=0.1)
    assert found.meters.index[found.meters["beyond_chance"]].tolist() == ["S9"]
    assert "Nothing can be tested" in str(model.diagnose("water", biased * np.nan))


def test_look_alikes_are_named_together_with_the_whole_bias():
    model = train("separator", **QUICK)
    found = model.diagnose("separator", readings(100, "separator", bias={"S1": 2.0}))
    assert found.meters.loc["S1", "alike"] == ("S2", "S3")
    assert found.meters.loc["S1", "bias"] > 1.8
    assert "cannot tell it from" in found._headline()
    assert (found.flagged.all(axis=1) == found.alarm).all()


def test_the_units_of_a_plant_do_not_matter():
    def scores(unit):
        sigma, nominal = unit * np.array([[1, 2, 0.5, 1], [50, 30, 20, 50]])
        plant = gedopt.Flowsheet.from_matrix([[1, -1, -1, 0], [0, 1, 1, -1]], sigma, None, nominal)
        return train(plant, members=["ridge"], rows=30).scores

    small, large = scores(1e-4), scores(1e5)
    assert large["mse"] == pytest.approx(1e18 * small["mse"])
    assert large["power"] == small["power"] > 4 * small["false_alarms"]


def test_a_detector_alarms_as_it_did_in_its_own_test():
    model = train("recycle", "detect", rows=200, false_alarm_cost=3)
    assert model.report.status == "optimal"
    trials = simulate_faults("recycle", 2000, 1.0)
    found = model.diagnose("recycle", trials.readings)
    assert found.alarm[~trials.faulty].mean() == pytest.approx(found.false_alarms, abs=0.02)
    assert found.alarm[trials.faulty].mean() > 0.8
    assert (found.alarm == (found.score > found.limit)).all()
    assert "rows raise the alarm" in found._headline()


def test_another_flowsheet_is_refused_with_the_reason():
    def plant(sigma=1.0, names=("a", "b"), nominal=10.0):
        return gedopt.Flowsheet.from_matrix([[1, -1]], sigma, names, [nominal] * 2)

    row = {"a": 10, "b": 10}
    model, raw = (train(plant(), features=f, **QUICK) for f in ("balances", "readings"))
    assert not model.diagnose(plant(nominal=12.0), row).alarm.any()
    for trained, other, reason in [
        (model, plant(names=("a", "c")), "does not know c"),
        (model, plant(names=("b", "a")), "another order"),
        (model, plant(sigma=2.0), "sigmas differ"),
        (raw, plant(nominal=12.0), "nominal flows"),
    ]:
        with pytest.raises(gedopt.InputError, match=f"another flowsheet.*{reason}"):
            trained.diagnose(other, row)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"task": "estimat"}, "Did you mean 'estimate'"),
        ({"task": "detect", "members": ["ridge"]}, "applies to the task 'estimate'"),
        ({"false_alarm_cost": 2}, "applies to the task 'detect'"),
        ({"rows": 10**8}, "too many"),
        ({"plant": gedopt.Flowsheet.from_matrix([[1, -1]], [1, np.nan])}, "No balance"),
    ],
)
def test_bad_training_is_refused(options, message):
    with pytest.raises(gedopt.InputError, match=message):
        train(**{"plant": "water", **options})
