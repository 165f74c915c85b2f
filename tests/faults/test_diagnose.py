import json

import numpy as np
import pandas as pd
import pytest

import gedopt
from gedopt import Flowsheet, GedoptWarning, InputError, diagnose, simulate
from networks import random_network

WATER = Flowsheet.load("water")
HISTORY = simulate(WATER, 1000, 99).readings


def exact(**errors):
    """Return one noiseless row of `water`, with these errors added."""
    return {v.name: v.nominal + errors.get(v.name, 0) for v in WATER.variables}


def named(found):
    return list(found.flagged.columns[found.flagged.iloc[0]])


@pytest.mark.parametrize("history", [None, HISTORY], ids=["balances", "history"])
@pytest.mark.parametrize(("alpha", "gaps"), [(0.05, 0), (0.01, 0), (0.05, 0.2)])
def test_clean_rows_raise_the_alarm_at_alpha(history, alpha, gaps):
    readings = simulate(WATER, 20_000, 1, variation=0.1).readings
    readings = readings.mask(np.random.default_rng(0).random(readings.shape) < gaps)
    assert diagnose(WATER, readings, history, alpha).alarm.mean() == pytest.approx(alpha, rel=0.2)


def test_the_papers_ten_percent_test():
    clean = simulate(WATER, 14_000, 2).readings
    bias = 0.1 * clean * (np.repeat(np.arange(-1, 13), 1000)[:, None] == np.arange(13))
    found = diagnose(WATER, clean + bias, HISTORY)
    assert ((found.bias - bias) ** 2).to_numpy().mean() <= 0.005
    assert found.flagged.to_numpy()[bias != 0].mean() >= 0.8


def test_probabilities_and_intervals_are_calibrated():
    random, clean = np.random.default_rng(3), simulate(WATER, 14_000, 3).readings
    faulty = random.integers(-1, 13, 14_000)[:, None] == np.arange(13)
    bias = clean * faulty * random.uniform(-0.25, 0.25, (14_000, 1))
    found = diagnose(WATER, clean + bias)
    near = (found.probability > 0.85) & (found.probability < 0.95)
    assert faulty[near].mean() == pytest.approx(0.9, abs=0.05)
    sure = found.findings.query("kind == 'bias' and probability > 0.99")
    true = bias.to_numpy()[sure.index, bias.columns.get_indexer(sure["location"])]
    assert ((sure["low"] < true) & (true < sure["high"])).mean() == pytest.approx(0.95, abs=0.02)


def test_the_fault_rate_can_be_estimated():
    random, readings = np.random.default_rng(4), simulate(WATER, 2000, 4).readings
    faulty = random.integers(0, 130, 2000)[:, None] == np.arange(13)
    readings = readings * (1 + faulty * random.normal(0, 0.15, (2000, 1)))
    found = diagnose(WATER, readings, fault_rate=None)
    assert found.fault_rate == pytest.approx(0.1, abs=0.03)
    assert found.alarm.equals(diagnose(WATER, readings).alarm)


@pytest.mark.parametrize("tag", WATER.tags)
@pytest.mark.parametrize("factor", [10, 0, 1000])
def test_a_typo_or_a_dead_meter_is_named(tag, factor):
    error = (factor - 1) * exact()[tag]
    found = diagnose(WATER, exact(**{tag: error}))
    assert named(found) == [tag]
    assert found.findings["size"].iloc[0] == pytest.approx(error, rel=0.02)


def test_look_alikes_share_the_probability():
    plant = Flowsheet.from_matrix([[1, -1, -1]], 1.0, ["feed", "a", "b"])
    found = diagnose(plant, {"feed": 90, "a": 50, "b": 50})
    assert named(found) == ["feed", "a", "b"]
    assert found.probability.iloc[0].between(0.2, 0.45).all()
    assert "cannot tell" in str(found)


def test_a_gap_makes_look_alikes():
    assert named(diagnose(WATER, {**exact(S8=1), "S13": np.nan})) == ["S8"]
    assert "S13" in named(diagnose(WATER, {**exact(S2=3), "S8": np.nan, "S1": np.nan}))


@pytest.mark.parametrize("history", [None, HISTORY], ids=["balances", "history"])
def test_a_leak_is_found(history):
    found = diagnose(WATER, simulate(WATER, 50, 5, leak={"N2": 2.0}).readings, history)
    assert found.leak_probability["N2"].median() > 0.9
    assert found.leak["N2"].median() == pytest.approx(2, abs=0.05)


def test_other_splits_are_unusual_and_another_throughput_is_not():
    found = diagnose(WATER, exact(S2=2, S8=2, S3=-2, S9=-2), HISTORY)
    assert found.unusual.item()
    assert not found.alarm.item()
    busier = diagnose(WATER, {tag: 1.5 * value for tag, value in exact().items()}, HISTORY)
    assert busier.summary["verdict"].item() == "consistent"


def test_a_faulty_history_still_covers_a_meter_without_redundancy():
    plant = Flowsheet.from_matrix([[1, -1, -1, 0]], [1, 1, 1, 0.2], nominal=[100, 60, 40, 20])
    history = simulate(plant, 1000, 6, variation=0.1).readings
    history.iloc[:250, 3] *= 1.2
    history = history.mask(np.random.default_rng(0).random(history.shape) < 0.05)
    row = {"S1": 120, "S2": 72, "S3": 48, "S4": 27}
    assert diagnose(plant, row).untestable == ("S4",)
    found = diagnose(plant, row, history)
    assert named(found) == ["S4"]
    assert found.bias["S4"].item() == pytest.approx(3, abs=0.2)


def test_a_bias_throughout_history_is_not_learnt():
    history = simulate(WATER, 1000, 7, bias={"S4": 0.4}).readings
    with pytest.warns(GedoptWarning, match="S4 are left out"):
        found = diagnose(WATER, simulate(WATER, 3000, 8).readings, history)
    assert found.alarm.mean() < 0.065


def test_too_little_history_falls_back_on_the_balances():
    with pytest.warns(GedoptWarning, match="balances alone"):
        found = diagnose(WATER, exact(S4=1), HISTORY[:5])
    assert found.probability.equals(diagnose(WATER, exact(S4=1)).probability)


def test_two_faults_and_their_equivalents():
    found = diagnose(WATER, exact(S4=2, S12=-3))
    assert named(found) == ["S4", "S12"]
    assert found.sets["equivalent"][0] == (("S4", "N5"),)
    assert found.bias.iloc[0][["S4", "S12"]].tolist() == pytest.approx([2, -3], abs=0.25)


@pytest.mark.parametrize("rows", [100, 101, 3000])
def test_a_row_is_not_judged_by_the_length_of_its_table(rows):
    alone = diagnose(WATER, exact(S4=2, S12=-3))
    table = pd.DataFrame([exact(S4=2, S12=-3)] + [exact()] * (rows - 1))
    found = diagnose(WATER, table)
    assert named(found) == ["S4", "S12"]
    assert found.probability.iloc[0].tolist() == pytest.approx(alone.probability.iloc[0].tolist())


def test_a_set_that_recurs_explains_the_rows_beyond_the_search():
    readings = simulate(WATER, 1500, 13, bias={"S4": 2, "S12": -3}).readings
    readings.iloc[701] = pd.Series(exact(S2=3, S9=-2))
    found = diagnose(WATER, readings)
    reused = found.sets["row"][found.sets["solver"] == "recurring"][:30]
    searched = diagnose(WATER, readings.loc[reused])
    assert len(reused) == 30 and found.summary["explained"].mean() > 0.99
    assert (found.flagged.loc[reused] == searched.flagged).all(axis=1).mean() > 0.9
    assert found.bias[["S4", "S12"]].median().tolist() == pytest.approx([2, -3], rel=0.1)
    told = {tag for tag in WATER.tags if f"{tag} reads" in str(found)}
    assert told == {"S4", "S12", "S2", "S9"}
    assert list(found.flagged.columns[found.flagged.iloc[701]]) == ["S2", "S9"]


def test_rows_that_each_need_another_pair_are_judged_as_they_are_alone(monkeypatch):
    random = np.random.default_rng(5)
    readings = simulate(WATER, 60, 15).readings
    for row in range(60):
        readings.iloc[row, random.choice(len(WATER.tags), 2, replace=False)] *= [1.3, 0.7]
    alone = diagnose(WATER, readings)
    monkeypatch.setattr("gedopt.faults._snapshot.several_faults.MOST_SEARCHED", 5)
    found = diagnose(WATER, readings)
    assert (found.flagged == alone.flagged).all(axis=1).mean() > 0.9


def test_a_tie_between_sets_holds_in_a_long_table():
    line = Flowsheet.from_matrix([[1, -1, 0, 0], [0, 1, -1, 0], [0, 0, 1, -1]], 1.0, list("abcd"))
    noise = np.random.default_rng(0).normal(0, 0.3, (400, 4))
    table = pd.DataFrame(np.array([100, 100, 130, 130]) + noise, columns=list("abcd"))
    found = diagnose(line, table, leak_odds=0)
    assert found.flagged.all(axis=None) and found.probability.max(axis=None) < 0.8


def test_rows_beyond_the_effort_accuse_nothing(monkeypatch):
    monkeypatch.setattr("gedopt.faults._snapshot.several_faults.MOST_SEARCHED", 5)
    clean = simulate(WATER, 60, 14).readings
    found = diagnose(WATER, clean + np.random.default_rng(0).normal(0, 3, clean.shape))
    assert found.alarm.all() and not found.summary["explained"].any()
    assert found.flagged.any(axis=1).sum() <= 5 and (found.probability > 0).any(axis=1).sum() == 5
    assert "Left unexplained: 60 rows, of which 55 were not searched" in str(found)


def test_a_row_with_too_many_faults_is_said_to_be_unexplained():
    found = diagnose(WATER, exact(S2=3, S4=2, S7=-4, S9=5, S12=-3))
    assert not found.summary["explained"].item()
    assert "leaves the row unexplained" in str(found) and "--max-faults 4" in str(found)


def test_sets_that_fit_equally_well_identify_nothing():
    line = Flowsheet.from_matrix([[1, -1, 0, 0], [0, 1, -1, 0], [0, 0, 1, -1]], 1.0, list("abcd"))
    found = diagnose(line, {"a": 100, "b": 100, "c": 130, "d": 130}, leak_odds=0)
    assert named(found) == list("abcd")
    assert {found.sets["locations"][0], *found.sets["equivalent"][0]} == {("a", "b"), ("c", "d")}


@pytest.mark.parametrize("errors", [{}, {40: 12}, {40: 12, 250: -10}, {40: 12, 41: -14}])
def test_a_large_plant_names_what_was_planted(errors):
    random = np.random.default_rng(5)
    matrix, flows = random_network(random, 150, 90)
    plant = Flowsheet.from_matrix(matrix, 0.01 * flows, nominal=flows)
    reach = gedopt.check(plant).meters["detectable_bias"].to_numpy() / 5
    row = flows * (1 + 0.01 * random.normal(size=len(flows)))
    row[list(errors)] += reach[list(errors)] * list(errors.values())
    found = diagnose(plant, row, alpha=0.01)
    assert {plant.tags[k] for k in errors} <= set(named(found))
    assert found.findings["group"].to_numpy().max(initial=0) == len(errors)
    assert found.summary["explained"].item()


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_units_change_nothing(unit):
    sigma = np.array([meter.sigma for meter in WATER.meters])
    one, other = (Flowsheet.from_matrix(WATER.matrix, sigma * k) for k in (1, unit))
    readings = simulate(WATER, 200, 9, bias={"S9": 0.4}).readings
    first, second = (
        diagnose(one, readings, HISTORY),
        diagnose(other, readings * unit, HISTORY * unit),
    )
    np.testing.assert_allclose(first.probability, second.probability, atol=1e-6)
    assert first.flagged.equals(second.flagged)


def test_a_nonlinear_plant_works_on_its_linearisation():
    plant = Flowsheet.load("flotation")
    found = diagnose(plant, simulate(plant, 120, 10, bias={"S9.B": "20%"}).readings)
    assert found.flagged["S9.B"].mean() > 0.9
    assert diagnose(plant, simulate(plant, 200, 11).readings).alarm.mean() < 0.1


@pytest.mark.parametrize(
    "option", [{"alpha": 2}, {"fault_rate": 1}, {"leak_odds": -1}, {"max_faults": 0}]
)
def test_bad_options_are_refused(option):
    with pytest.raises(InputError, match=next(iter(option))):
        gedopt.diagnose(WATER, exact(), **option)


def test_the_command(cli, tmp_path):
    readings, history = tmp_path / "readings.csv", tmp_path / "history.csv"
    simulate(WATER, 40, 12, bias={"S4": 1.5}, step="1h").readings.to_csv(readings)
    HISTORY.to_csv(history, index=False)
    done = cli(
        "diagnose", "water", readings, "--history", history, "--json", "-o", tmp_path / "out"
    )
    assert json.loads(done.stdout)["finding"].startswith("S4 reads 1.")
    assert (tmp_path / "out" / "findings.csv").is_file()
    assert (
        cli("diagnose", "water", readings, "--history", history, "--model", history).exit_code == 2
    )
