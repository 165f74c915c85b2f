import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import gedopt
from networks import plant_of, random_network, splitter, textbook


def test_a_splitter():
    found = gedopt.check(splitter())
    assert (found.dof, found.groups) == (1, (("feed", "top", "bottom"),))
    reach = stats.norm.ppf(0.975) + stats.norm.ppf(0.9)
    assert found.meters["detectable_bias"].tolist() == pytest.approx([reach * 6**0.5] * 3)
    only_feed = gedopt.check(splitter(top={}, bottom={}))
    assert (only_feed.unobservable, only_feed.untestable) == (("top", "bottom"), ("feed",))
    assert only_feed.best_added_meter in ("top", "bottom")
    assert "make 2 more variables observable" in str(only_feed)


@given(seed=st.integers(0, 10**6))
def test_structure_equals_brute_force(seed, factorisation):
    rng = np.random.default_rng(seed)
    matrix, flows = random_network(rng, 4, 4)
    sigma = np.where(rng.random(len(flows)) < 0.3, np.nan, 0.02 * flows)
    sigma[0] = 1
    plant = gedopt.Flowsheet.from_matrix(matrix, sigma, nominal=flows)
    found = gedopt.check(plant)

    def dof_without(*tags):
        return textbook(matrix, np.where(np.isin(plant.names, tags), np.nan, flows), sigma)[3]

    def hidden(own):
        return np.isnan(textbook(matrix, flows, own)[0])

    assert found.dof == dof_without()
    assert found.unobservable == tuple(np.array(plant.names)[hidden(sigma)])
    assert found.testable == tuple(tag for tag in plant.tags if dof_without(tag) < found.dof)
    alike = {
        p for p in itertools.combinations(found.testable, 2) if dof_without(*p) == found.dof - 1
    }
    assert {p for group in found.groups for p in itertools.combinations(group, 2)} == alike
    left = min(hidden(np.where(own, 1, sigma)).sum() for own in np.eye(len(flows), dtype=bool))
    assert found.added_meters["newly_observable"].iloc[0] == len(found.unobservable) - left


def test_the_detectable_bias_is_found_as_often_as_stated():
    bias = gedopt.check("water").meters.loc["S6", "detectable_bias"]
    readings = gedopt.simulate("water", 4000, bias={"S6": bias}).readings
    alarms = gedopt.run_tests("water", readings, "measurement").alarm["measurement"]
    assert alarms.mean() == pytest.approx(0.9, abs=0.025)


def test_a_plant_with_no_meter_or_no_nominal_value():
    assert gedopt.check(plant_of({"a": {"to": "N"}, "b": {"from": "N"}})).unobservable == ("a", "b")
    with pytest.warns(gedopt.GedoptWarning, match="only a guess"):
        assert gedopt.check(splitter(*[{"sigma": "1%"}] * 3)).dof == 1


def test_equal_bounds_make_a_known_value():
    pinned, stated = splitter(top={"min": 60, "max": 60}), splitter(top={"value": 60})
    found, expected = gedopt.check(pinned), gedopt.check(stated)
    assert found.dof == expected.dof == 1
    assert found.variables.loc["top", ["status", "sigma"]].tolist() == ["known", 0]
    assert found.meters.equals(expected.meters)
    result = gedopt.reconcile(pinned, {"feed": 101, "bottom": 40})
    assert result.sigma.iloc[0].tolist() == pytest.approx([0.8**0.5, 0, 0.8**0.5])


def test_a_meter_on_a_known_value_is_tested_against_it():
    found = gedopt.check(splitter(top={"min": 60, "max": 60, "sigma": 1}))
    assert found.dof == 2 and "top" in found.testable
    assert found.variables.loc["top", ["status", "sigma"]].tolist() == ["known", 0]


def test_lines_at_one_node_take_turns_to_be_open():
    streams = {
        "feed": {"to": "header", "sigma": 1, "nominal": 100},
        "to_a": {"from": "header", "open": "XV-A", "nominal": 50},
        "to_b": {"from": "header", "open": "XV-B", "sigma": 2},
        "vent": {"from": "header", "value": 1, "sigma": 0.5},
    }
    found = gedopt.check(plant_of(streams, key_figures=["to_a"]))
    assert found.variables["status"].tolist() == ["measured", "observable", "measured", "assumed"]
    assert found.variables.loc["to_a", "sigma"] == pytest.approx(1.25**0.5)
    assert found.groups == (("feed", "to_b", "vent"),)
    assert "One row will give to_a to ± 2.2" in str(found)


def test_the_headline_counts_an_assumption_apart_from_the_meters():
    found = gedopt.check(splitter(bottom={"value": 40, "sigma": 1}))
    assert "2 of its 2 meters and its assumed value can be tested." in str(found)
