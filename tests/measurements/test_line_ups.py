import numpy as np
import pandas as pd
import pytest

import gedopt
from gedopt import GedoptWarning, InputError
from networks import hours, plant_of

pytestmark = pytest.mark.filterwarnings("error::gedopt.GedoptWarning")


def header(a, b):
    outlets = {"a": {"from": "H", **a}, "b": {"from": "H", **b}}
    return plant_of({"feed": {"to": "H", "sigma": 1}, **outlets}, unit="t/h")


def test_statuses_send_an_unmetered_flow_one_way(factorisation):
    plant = header({"open": "XV-A", "min": 20}, {"open": "XV-B"})
    status = {"XV-A": ["Open", "CLOSED", None, " off"], "xv-b": [0, 1, 1, np.nan]}
    result = gedopt.reconcile(plant, pd.DataFrame({"feed": 100.0, **status}))
    assert list(result.values["a"]) == pytest.approx([100, 0, np.nan, 0], nan_ok=True)
    assert list(result.values["b"]) == pytest.approx([0, 100, np.nan, 100], nan_ok=True)
    assert list(result.sigma["a"][:2]) == [1, 0] and not result.summary["note"][:2].any()


def test_a_last_date_counts_in_full():
    plant = header({"open": ["..2026-03-01", "2026-03-03.."]}, {"open": "2026-03-02..2026-03-02"})
    for index, expected in [
        (hours(72, "2026-03-01 01:00", tz="Asia/Tokyo"), np.repeat([0, 100, 0], 24)),
        (pd.date_range("2026-03-01", periods=3), [0, 100, 0]),
    ]:
        values = gedopt.reconcile(plant, pd.DataFrame({"feed": 100.0}, index)).values
        assert list(values["b"]) == list(100 - values["a"]) == list(expected)


def test_a_snapshot_at_the_moment_of_opening_may_show_the_flow():
    plant = header({"open": "2026-03-01T01:00..", "sigma": 1}, {"sigma": 1})
    for flows in ([0, 60, 60], [0, 0, 60]):
        readings = pd.DataFrame({"feed": 100.0, "a": flows, "b": 100 - np.array(flows)}, hours(3))
        result = gedopt.reconcile(plant, readings)
        assert list(result.values["a"]) == flows and list(result.sigma["a"] > 0) == [
            k > 0 for k in flows
        ]


def test_the_meter_of_a_shut_line_is_left_out_and_a_real_flow_is_told():
    plant = header({"open": "XV", "sigma": "1%"}, {"sigma": 1})
    readings = pd.DataFrame({"feed": 100.0, "a": [60, 0.2], "b": [40, 100], "XV": [True, False]})
    assert gedopt.reconcile(plant, readings).summary["statistic"].max() == pytest.approx(0)
    with pytest.warns(GedoptWarning, match=r"shut: a \(1 row from 1\)"):
        gedopt.reconcile(plant, readings.assign(a=60))


def test_a_period_is_open_if_any_of_it_was():
    plant = header({"open": "XV", "sigma": 1}, {"sigma": 1})
    a = np.array([60, 60, 60, np.nan, np.nan, np.nan])
    table = {"feed": 100.0, "a": a, "b": 100 - np.nan_to_num(a), "XV": 1 * (a > 0)}
    result = gedopt.reconcile(plant, pd.DataFrame(table, hours(6)), every="2h")
    assert list(result.values["a"]) == pytest.approx([60, 30, 0])
    assert list(result.sigma["a"] > 0) == [True, True, False]


def test_a_status_that_is_stored_on_change_lasts(tmp_path):
    lines = [f"feed,{time},100" for time in hours(6)]
    lines += ["XV,2026-03-01 00:00:00,Open", "XV,2026-03-01 03:00:00,Closed"]
    (tmp_path / "long.csv").write_text("\n".join(["tag,time,value", *lines]))
    readings, plant = gedopt.read_table(tmp_path / "long.csv"), header({"open": "XV"}, {})
    assert list(gedopt.reconcile(plant, readings).values["a"] == 0) == [False] * 3 + [True] * 3
    assert list(gedopt.reconcile(plant, readings, every="2h").values["a"] == 0) == [0, 0, 1]


def test_the_model_and_the_tests_know_of_shut_lines():
    plant = header({"open": "XV"}, {"sigma": 1})
    reading = {"feed": 100, "b": 96, "XV": "Closed"}
    model = gedopt.reconciliation_model(plant, reading)
    assert (gedopt.solve(model).objective, model.a.value) == (pytest.approx(8), 0)
    tests = gedopt.run_tests(plant, reading)
    assert tests.p_values["global"][0] == pytest.approx(0.00468, abs=1e-5)


def test_bad_line_ups():
    plant = header({"open": "XV"}, {})
    for status in ("Ajar", 2):
        with pytest.raises(InputError, match=f"column 'XV', row 1: '{status}' is no status"):
            gedopt.reconcile(plant, pd.DataFrame({"feed": 100.0, "XV": [1, status]}))
    with pytest.warns(GedoptWarning, match="no status column.*XV"):
        gedopt.reconcile(plant, {"feed": 100})
    with pytest.raises(InputError, match="needs a time"):
        gedopt.reconcile(header({"open": "2026-03-02.."}, {}), {"feed": 100})


def test_lines_that_cannot_all_be_shut_are_named():
    streams = {"feed": {"to": "H", "sigma": 1, "min": 5}, "a": {"from": "H", "open": "XV"}}
    with pytest.warns(GedoptWarning, match="Row 1 has no answer.*a = 0.*cannot all hold"):
        result = gedopt.reconcile(plant_of(streams), pd.DataFrame({"feed": 9.0, "XV": [1, 0]}))
    assert list(result.summary["status"]) == ["optimal", "infeasible"]
