import numpy as np
import pytest

import gedopt
from gedopt.flowsheet import as_plant
from gedopt.flowsheet._flowsheet import built_in_names
from networks import splitter


@pytest.mark.parametrize("name", built_in_names())
def test_the_truth_balances(name):
    plant = gedopt.Flowsheet.load(name)
    data = gedopt.simulate(plant, 3, variation=0.1)
    exact = data.truth.iloc[:, as_plant(plant).metered].set_axis(plant.tags, axis=1)
    assert gedopt.reconcile(plant, exact).summary["statistic"].max() < 1e-12
    # The last bit depends on whether this process has loaded the compiled kernel yet.
    again, other = (gedopt.simulate(plant, 3, seed, variation=0.1).readings for seed in (0, 1))
    np.testing.assert_allclose(again, data.readings, rtol=1e-13)
    assert not np.allclose(other, data.readings)


def test_noise_has_the_stated_size_correlation_and_memory():
    feed = {"sigma": 2000, "unit": "kg/h", "nominal": 100}
    top, bottom = {"uncertainty": "1.96%", "nominal": 60}, {"sigma": 1}
    plant = splitter(feed, top, bottom, unit="t/h", correlations=[["top", "bottom", 0.6]])
    data = gedopt.simulate(plant, 40_000, autocorrelation=0.5, bias={"top": "10%"})
    assert data.readings.mean().tolist() == pytest.approx([100_000, 66, 40], rel=2e-3)
    assert data.readings.std().tolist() == pytest.approx([2000, 0.6, 1], rel=0.03)
    assert data.readings.corr().loc["top", "bottom"] == pytest.approx(0.6, abs=0.02)
    assert data.readings["feed"].autocorr() == pytest.approx(0.5, abs=0.02)
    assert data.bias.loc[0].tolist() == pytest.approx([0, 6, 0])


def test_a_leak_leaves_its_node_and_feeds_keep_their_flow():
    plant = gedopt.Flowsheet.load("water")
    truth = gedopt.simulate(plant, 2, throughput=[1, 2], leak={"N4": "10%"}).truth
    lost = np.outer([0.7, 1.4], np.array(plant.nodes) == "N4")
    np.testing.assert_allclose(truth.to_numpy() @ plant.matrix.T, lost, atol=1e-12)
    assert truth["S1"].tolist() == pytest.approx([28, 56])


def test_missing_nominal_values_are_made_up_aloud():
    with pytest.warns(gedopt.GedoptWarning, match="no 'nominal'"):
        feed, top, bottom = gedopt.simulate(splitter(), 1).truth.loc[0]
    assert feed == pytest.approx(top + bottom) and min(top, bottom) > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rows": 0}, "at least 1"),
        ({"bias": {"S44": 1}}, "Did you mean 'S4'"),
        ({"leak": {"N1": [1, 2]}}, "one for each row"),
        ({"step": "5"}, "with its unit"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(gedopt.InputError, match=message):
        gedopt.simulate("water", **options)
