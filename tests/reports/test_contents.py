"""What the reports say, against hand calculation and planted faults."""

import hashlib
import html
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gedopt
from gedopt.reports._charts import plots as _plots
from gedopt.reports._charts.balances import imbalances
from gedopt.reports._page import render
from gedopt.reports._pages import check
from gedopt.reports._pages.reconcile import sampled_estimates
from gedopt.reports._text import interval, share
from reports.report_plants import during, every_state, exact_readings, labels, plant_of, sections

pytestmark = pytest.mark.filterwarnings("error:The report has no plots")


def balances(plant, readings):
    return imbalances(sampled_estimates(gedopt.reconcile(plant, readings)._digest))


def test_imbalance_allows_for_correlation_and_joins_nodes_across_an_unmeasured_stream():
    streams = {
        "feed": {"to": "A", "sigma": 2},
        "link": {"from": "A", "to": "B"},
        "top": {"from": "A", "sigma": 1},
        "bottom": {"from": "B", "sigma": 1},
        "vent": {"from": "B", "value": 1},
    }
    plant = plant_of(unit="t/h", streams=streams, correlations=[["feed", "top", 0.5]])
    table = balances(plant, {"feed": 100, "top": 60, "bottom": 45})
    assert table.index.tolist() == ["A and B"]
    assert table["imbalance"].item() == pytest.approx(100 - 60 - 45 - 1)
    assert table["limit"].item() == pytest.approx(1.96 * np.sqrt(4 + 1 + 1 - 2 * 0.5 * 2 * 1))


def test_imbalance_pools_two_meters_and_balances_components():
    def assay(sigma):
        return {"Cu": {"sigma": sigma, "unit": "%"}}

    twice = [{"tag": "a", "sigma": 1}, {"tag": "b", "sigma": 2}]
    streams = {
        "feed": {"to": "cell", "meters": twice, "assays": assay(0.1)},
        "rich": {"from": "cell", "sigma": 1, "assays": assay(0.5)},
        "tail": {"from": "cell", "sigma": 1, "assays": assay(0.05)},
    }
    readings = {"a": 100, "b": 105, "rich": 10, "tail": 90}
    readings |= {"feed.Cu": 2, "rich.Cu": 15, "tail.Cu": 0.5}
    table = balances(plant_of(unit="t/h", components=["Cu"], streams=streams), readings)
    expected = {"cell": 1, "Cu balance of cell": 101 * 2 - 10 * 15 - 90 * 0.5}
    assert table["imbalance"].to_dict() == pytest.approx(expected)
    assert table["unit"].tolist() == ["t/h", "t/h × %"]


def test_sound_balances_pass_their_limit_one_time_in_twenty():
    table = balances("water", gedopt.simulate("water", 2000).readings)
    assert len(table) == 8
    assert table["beyond"].between(0.035, 0.065).all()


def test_every_state_has_its_word_and_no_boxes_overlap():
    plant = every_state()
    result = gedopt.reconcile(plant, exact_readings(plant, next=15))
    found = labels(result)
    states = {"feed": "untestable", "drain": "unmeasured", "vent": "known", "next": "suspect"}
    for name, state in (states | {"left": "unobservable"}).items():
        assert found[name].state == state
        assert found[name].lines[-1][1].endswith(state)
    assert found["main"].state == "measured"
    sheet = sections(result)["Flowsheet"].parts[0].sheets[0]
    boxes = zip(sheet.layout.centres, (label.size for label in sheet.labels), strict=True)
    for (here, size), (there, other) in combinations(boxes, 2):
        assert (2 * np.abs(np.subtract(here, there)) > np.add(size, other)).any()


@pytest.mark.parametrize("name", ["bypass", "material-flow", "vdi2048", "steam"])
def test_untestable_meters_agree_with_check(name):
    plant = gedopt.Flowsheet.load(name)
    found = labels(gedopt.reconcile(plant, gedopt.simulate(plant, 1).readings))
    assert set(plant.names) <= set(found)
    marked = {key for key, label in found.items() if label.state == "untestable"}
    assert marked == set(gedopt.check(plant).untestable)


def test_a_tank_shows_its_stock_and_a_stream_its_suspect_assay():
    streams = {"in": {"to": "T", "sigma": 1}, "out": {"from": "T", "sigma": 1}}
    nodes = {"T": {"inventory": {"tag": "LI-1", "sigma": 1}}}
    times = pd.date_range("2026", periods=3, freq="h")
    readings = pd.DataFrame({"in": 50.0, "out": 40.0, "LI-1": [100, 110, 120]}, times)
    tank = labels(gedopt.reconcile(plant_of(unit="t/h", streams=streams, nodes=nodes), readings))
    assert "tank" in tank["T"].state
    assert "LI-1\n110.0 ± " in tank["T"].hint
    readings = gedopt.simulate("flotation", 1, bias={"S3.B": "20%"}).readings
    assert labels(gedopt.reconcile("flotation", readings))["S3"].hint.endswith("▲ B suspect")


def test_gaps_do_not_pass_for_a_difference_between_reading_and_estimate():
    flow = np.r_[np.full(10, 10.0), np.full(10, 100.0)]
    readings = pd.DataFrame({"S1": 2 * flow, "S2": flow, "S3": flow})
    readings.loc[10:, "S1"] = np.nan
    found = sampled_estimates(gedopt.reconcile("separator", readings)._digest)
    assert found.excess == pytest.approx(0, abs=1e-9)


def test_a_year_of_minutes_stays_small_and_shows_a_fault_of_one_hour():
    rows = 525_600
    times = pd.date_range("2026", periods=rows, freq="min", tz="Europe/Oslo")
    readings = pd.DataFrame({"S1": 8.5 + during(rows, 300_100, 300_160, 5)}, times)
    result = gedopt.reconcile("separator", readings.assign(S2=4.5, S3=4.0))
    assert len(render(result, [], {}).encode()) < 6e6
    heat = sections(result)["Timeline"].parts[0].data[0]
    (cell,) = np.flatnonzero(heat["z"][1])
    start, end = map(pd.Timestamp, heat["x"][cell : cell + 2])
    assert start < times[300_130].tz_localize(None) < end


def test_the_bar_of_an_episode_covers_the_planted_fault():
    readings = gedopt.simulate("water", 400, step="1h", bias={"S4": during(400, 100, 250, 1)})
    times, episodes = readings.readings.index, sections(gedopt.monitor("water", readings.readings))
    bar = episodes["Episodes"].parts[0].data[0]
    start = pd.Timestamp(bar["base"][0])
    assert (start, start + pd.Timedelta(bar["x"][0], "ms")) == (times[100], times[249])


def test_the_footer_identifies_inputs_without_their_folder(tmp_path):
    (tmp_path / "readings.csv").write_bytes(b"abc")
    page = render(gedopt.check("water"), ["water", tmp_path / "readings.csv"], {"min_size": 0.5})
    footer = page[page.index("<footer>") : page.index("</footer>")]
    for text in ("water (built-in plant)", "readings.csv", hashlib.sha256(b"abc").hexdigest()):
        assert text in footer
    assert "min size</span> 0.5" in footer
    assert tmp_path.name not in page


def test_a_failure_to_draw_is_reported_and_leaves_the_finding_and_tables(monkeypatch):
    monkeypatch.setattr(check, "page", lambda result: 1 / 0)
    result = gedopt.check("water")
    with pytest.warns(gedopt.GedoptWarning, match="no plots.*ZeroDivisionError"):
        page = render(result, [], {})
    assert result._headline() in page
    assert "<h2>Added meters</h2>" in page


def test_digits_follow_the_uncertainty():
    assert interval(103.33333, 1.1547, "t/h") == "103.3 ± 2.3 t/h"
    assert interval(4386.34, 113.17, "t/d", sign=True) == "+4,390 ± 220 t/d"
    assert [share(x) for x in (0, 1e-6, 0.0523, 0.999, 1)] == [
        *("0%", "under 0.01%", "5.2%", "over 99%", "100%")
    ]


@given(st.text("<>&;/ab\"'{}%$\\lt", max_size=40))
def test_any_name_reaches_a_plot_as_text(name):
    assert not set("<>") & set(_plots.plain(name))
    assert html.unescape(_plots.plain(name)) == name
