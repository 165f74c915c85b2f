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
