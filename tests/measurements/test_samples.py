import numpy as np
import pandas as pd
import pytest

import gedopt
from gedopt import GedoptWarning, InputError
from gedopt.flowsheet import as_plant
from gedopt.measurements import meter_readings
from networks import hours, plant_of, splitter

pytestmark = pytest.mark.filterwarnings("error::gedopt.GedoptWarning", "ignore:.*(gap|limit)")


def plant(**keys):
    feed = {"unit": "m3/h", "density": "rho", "sigma": 1}
    rho = {"unit": "kg/m3", "sigma": 1, **keys}
    return as_plant(splitter(feed, unit="t/h", variables={"rho": rho}))


def online(index):
    return pd.DataFrame({"feed": 125.0, "top": 60.0, "bottom": 40.0}, index)


def lab(*samples, label="rho", zone=None):
    times = pd.DatetimeIndex([f"2026-03-01 {time}" for time, _ in samples], tz=zone)
    return pd.DataFrame({label: [value for _, value in samples]}, times)


def density(read):
    return pytest.approx(list(read.values[:, read.plant.tags.index("rho")]), nan_ok=True)


def test_a_sample_joins_the_row_that_it_falls_in():
    samples = lab(("03:00", 0.82), ("00:20", 0.80), ("00:50", 0.81), label="rho [g/cm3]")
    read = meter_readings(plant(), online(hours(5)), lab=samples)
    assert density(read) == [np.nan, 805, np.nan, 820, np.nan]
    assert list(np.array(read.plant.tags)[read.from_lab]) == ["rho"]


def test_a_sample_holds_until_the_next_or_until_it_lapses():
    held, samples = plant(hold="3h"), lab(("01:00", 800), ("02:30", 810))
    with pytest.warns(GedoptWarning, match="begin before the first sample of rho"):
        read = meter_readings(held, online(hours(7)[::-1]), lab=samples)
    assert density(read) == [np.nan, 810, 810, 810, 800, 800, 800]
    assert list(read.samples[held.tags.index("rho")]) == [-1, 1, 1, 1, 0, 0, 0]
    sparse = online(hours(6)).assign(rho=[800, np.nan, np.nan, np.nan, np.nan, 810])
    assert density(meter_readings(held, sparse)) == [800, 800, 800, np.nan, np.nan, 810]
    assert density(meter_readings(held, sparse, every="2h")) == [800, 800, 810]


def test_a_first_sample_that_comes_a_whole_hold_late_stands_for_no_earlier_row():
    read = meter_readings(plant(hold="3h"), online(hours(5)), lab=lab(("03:00", 800)))
    assert density(read) == [np.nan, np.nan, np.nan, 800, 800]


def test_a_result_that_the_historian_repeats_is_one_sample_while_it_holds():
    held, table = plant(hold="3h"), online(hours(7)).assign(rho=[800] * 5 + [810] * 2)
    read = meter_readings(held, table[::-1])
    assert list(read.samples[held.tags.index("rho")]) == [2, 2, 1, 1, 0, 0, 0]


def test_a_date_takes_the_samples_of_its_own_day():
    days = pd.date_range("2026-02-28", periods=3)
    read = meter_readings(plant(), online(days), lab=lab(("00:00", 800), ("23:00", 810)))
    assert density(read) == [np.nan, 805, np.nan]


def test_zones_are_matched():
    readings = online(hours(3, tz="Europe/Oslo"))
    for samples in (lab(("00:00", 800), zone="UTC"), lab(("01:00", 800))):
        assert density(meter_readings(plant(), readings, lab=samples)) == [np.nan, 800, np.nan]
    with pytest.raises(InputError, match="--timezone"):
        meter_readings(plant(), online(hours(3)), lab=lab(("00:00", 800), zone="UTC"))


def test_bad_lab_tables():
    readings, samples = online(hours(3)), lab(("01:00", 800))
    for given, message in [
        (samples.reset_index(drop=True), "time of its sample"),
        (samples.rename(columns={"rho": "rh0"}), "nearest column: 'rh0'"),
        (samples.assign(top=61.0), "Both the readings and the lab values hold top"),
    ]:
        with pytest.raises(InputError, match=message):
            meter_readings(plant(), readings, lab=given)
    with pytest.warns(GedoptWarning, match="No sample"):
        meter_readings(plant(), online(hours(3, "2026-04-01")), lab=samples)


def test_a_limit_bounds_its_own_rows_and_holds_like_a_result(tmp_path):
    (tmp_path / "lab.csv").write_text(
        "time,top [kg/h]\n2026-03-01 01:00,<2000\n2026-03-01 03:00,4000\n2026-03-01 04:00,>9000\n"
    )
    held = splitter({"sigma": 1}, {"sigma": 1, "hold": "2h"}, {"sigma": 1}, unit="t/h")
    readings = pd.DataFrame({"feed": 104.0, "bottom": 100.0}, hours(5))
    result = gedopt.reconcile(held, readings, lab=tmp_path / "lab.csv")
    assert list(result.values["top"]) == pytest.approx([4, 2, 2, 4, 9])
    assert list(result.summary["statistic"]) == pytest.approx([0, 2, 2, 0, 12.5], abs=1e-9)
    highs = gedopt.reconcile(held, readings, solver="highs", lab=tmp_path / "lab.csv")
    np.testing.assert_allclose(highs.values, result.values, rtol=1e-6)


def test_a_held_density_of_stock_counts_once():
    stock = {"tag": "V", "unit": "m3", "sigma": 0.01, "density": "rho"}
    tank = plant_of(
        {"fill": {"to": "T", "value": 0}},
        unit="t/h",
        nodes={"T": {"inventory": stock}},
        variables={"rho": {"unit": "kg/m3", "sigma": 1, "hold": "24h"}},
    )
    readings = pd.DataFrame({"V": 50_000.0}, hours(24))
    result = gedopt.reconcile(tank, readings, lab=lab(("00:00", 800)))
    assert result.sigma["T.inventory"].to_numpy() == pytest.approx(50, rel=1e-3)
    assert result.summary["dof"].sum() == 23
    readings.iloc[12:] += 0.1
    assert gedopt.reconcile(tank, readings, lab=lab(("00:00", 800))).summary["p_value"].min() < 1e-9


@pytest.mark.parametrize("grade, bound", [(11, 0), (8, 0.01)])
def test_a_limit_holds_where_the_other_assays_push_against_it(tmp_path, grade, bound):
    assays = {"assays": {"Au": {"unit": "g/t", "sigma": "5%"}}}
    streams = {
        "feed": {"to": "N", "sigma": "1%", **assays},
        "conc": {"from": "N", "sigma": "2%", **assays},
        "tail": {"from": "N", **assays},
    }
    path = tmp_path / "readings.csv"
    path.write_text(f"feed,conc,feed.Au,conc.Au,tail.Au\n100,10,1,{grade},<0.01\n")
    result = gedopt.reconcile(plant_of(streams, components=["Au"]), gedopt.read_table(path))
    assert result.values["tail.Au"].iloc[0] == pytest.approx(bound, abs=1e-9)
