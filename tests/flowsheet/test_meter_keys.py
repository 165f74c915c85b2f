"""Volumes, wet masses, levels, assumptions and the two parts of a sigma, worked by hand."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gedopt
from gedopt import Flowsheet, GedoptWarning, InputError
from gedopt.flowsheet import Amount, Plant, as_plant
from networks import plant_of, splitter

DATA = Path(__file__).parents[1] / "data"
SAMPLE = DATA / "formats" / "plant-1-operations.yaml"
PIPE = """
unit: t/h
streams:
  a: {to: N, %s}
  b: {from: N}
variables:
  x: {%s}
"""
TANK = """
unit: t/h
streams:
  a: {to: T, sigma: 1}
nodes:
  T: {inventory: {tag: LI, %s}}
variables:
  rho: {unit: kg/m3, sigma: 8}
"""
TABLE = "strapping: [[0, 0], [2, 1000], [10, 9000]]"


def flow_of(plant, readings, name="b"):
    result = gedopt.reconcile(plant, readings)
    return result.values[name].iloc[0], result.sigma[name].iloc[0]


@pytest.mark.parametrize(
    ("keys", "tonnes"),
    [
        ("unit: m3/h, density: 800", 80),
        ("unit: L/s, density: 800", 288),
        ("unit: bbl/d, density: 800", 100 * 0.158987295 * 0.8 / 24),
        ("unit: Sm3/d, density: 840", 3.5),
        ("unit: kNm3/h, density: 0.7", 70),
        ("unit: MMscfd, density: 0.7", 1e8 * 0.0283168466 * 0.0007 / 24),
        ("moisture: 8", 92),
        ("unit: kg/s, moisture: 8%", 331.2),
        ("unit: m3/h, density: 1500, moisture: 40", 90),
    ],
)
def test_a_density_or_moisture_that_is_a_number_is_a_factor(plant_from, keys, tonnes):
    plant = plant_from(PIPE % (f"sigma: 2, {keys}", ""))
    assert as_plant(plant).is_linear
    assert flow_of(plant, {"a": 100}) == pytest.approx((tonnes, 0.02 * tonnes))


@pytest.mark.parametrize(
    ("keys", "other", "label", "reading", "share"),
    [
        ("unit: m3/h, density: x", "unit: kg/m3, sigma: 8", "x", 800, 0.01),
        ("unit: m3/h, density: D-1", "tag: D-1, unit: g/cm3, sigma: 1%", "D-1", 0.8, 0.01),
        ("unit: m3/h, density: x", "sigma: 8", "x [t/m3]", 0.8, 0.01),
        ("unit: Sm3/h, density: x", "unit: kg/Sm3, sigma: 8", "x", 800, 0.01),
        ("moisture: x", "unit: '%', sigma: 2", "x", 20, 0.025),
        ("moisture: x", "unit: ppm, sigma: 20000", "x", 200_000, 0.025),
    ],
)
def test_a_measured_density_or_moisture_adds_its_error(
    plant_from, keys, other, label, reading, share
):
    plant = plant_from(PIPE % (f"sigma: 2, {keys}", other))
    expected = (80, 80 * np.hypot(0.02, share))
    assert flow_of(plant, {"a": 100, label: reading}) == pytest.approx(expected)


def test_a_mass_meter_and_a_volume_meter_give_the_density(plant_from):
    meters = "meters: [{tag: M, sigma: 1}, {tag: V, unit: m3/h, density: x, sigma: 1}]"
    density, _ = flow_of(plant_from(PIPE % (meters, "")), {"M": 84, "V": 100}, "x")
    assert density == pytest.approx(840)


@pytest.mark.parametrize(
    ("keys", "level", "stock", "sigma"),
    [
        ("sigma: 0.01, density: 800", 1, 400, 4),
        ("sigma: 0.01, density: 800", 6, 4000, 8),
        ("sigma: 1%, density: 800", 6, 4000, 48),
        ("sigma: 1%, floor: 0.05, density: 800", 1, 400, 20),
        ("sigma: 0.01, density: rho", 6, 4000, np.hypot(8, 40)),
    ],
)
def test_a_level_becomes_stock_with_the_slope_of_its_table(plant_from, keys, level, stock, sigma):
    plant = plant_from(TANK % f"unit: m, {TABLE}, {keys}")
    readings = {"a": 1, "LI [mm]": 1000 * level, "rho": 800}
    assert flow_of(plant, readings, "T.inventory") == pytest.approx((stock, sigma))


@pytest.mark.parametrize(
    "text",
    [
        "0,0\n2,1000\n10,9000\n",
        "Tank 7\nLevel [mm];Volume [m3]\n0;0,0\n2000;1000,0\n10000;9000,0\n",
        "volume_l,level_cm\n0,0\n1000000,200\n9000000,1000\n",
        "Level,Volume\ncm,m3\n0,0\n200,1000\n1000,9000\n",
    ],
)
def test_a_strapping_file_equals_the_list(plant_from, tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    keys = "unit: m, sigma: 0.01, density: 800, "
    listed, filed = (plant_from(TANK % (keys + own)) for own in (TABLE, "strapping: t.csv"))
    assert as_plant(filed).fingerprint() == as_plant(listed).fingerprint()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("level,volume\n0,0\n2,900\n3,800\n", "t.csv, line 4: the table does not rise"),
        ("level,volume\n0,0\n2,full\n3,800\n", "t.csv, line 3.*'full'"),
        ("level,volume\n0,n/a\n2,900\n3,1800\n", "t.csv, line 2.*'n/a'"),
        ("a,b,c\n1,0,0\n2,2,900\n", "two columns of numbers"),
        ("level [m],volume [t]\n0,0\n2,900\n", "column 'volume .t.'.*different things"),
        (None, "no strapping table.*beside the plant file"),
    ],
)
def test_a_bad_strapping_file_is_named_with_both_lines(plant_from, tmp_path, text, message):
    if text:
        (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=f"plant.yaml, line 6: .*{message}"):
        plant_from(TANK % "unit: m, sigma: 0.01, density: 800, strapping: t.csv")


def test_an_assumption_is_adjusted_like_a_reading():
    assumed = splitter(bottom={"value": 40_000, "uncertainty": 1960, "unit": "kg/h"}, unit="t/h")
    ours = gedopt.reconcile(assumed, {"feed": 103, "top": 60})
    read = gedopt.reconcile(splitter(), {"feed": 103, "top": 60, "bottom": 40})
    np.testing.assert_allclose(ours.values, read.values)
    np.testing.assert_allclose(ours.sigma, read.sigma)


def test_equal_bounds_are_a_known_value():
    pinned, known = (splitter(bottom=keys) for keys in ({"min": 40, "max": 40}, {"value": 40}))
    for table in ("meters", "variables"):
        assert getattr(gedopt.check(pinned), table).equals(getattr(gedopt.check(known), table))
    assert flow_of(pinned, {"feed": 103, "top": 60}, "bottom") == (40, 0)
    metered = splitter(bottom={"min": 40, "max": 40, "sigma": 1})
    result = gedopt.reconcile(metered, {"feed": 100, "top": 60, "bottom": 43})
    assert (result.values.loc[0, "bottom"], result.sigma.loc[0, "bottom"]) == (40, 0)
    assert result.summary.loc[0, ["statistic", "dof"]].tolist() == pytest.approx([9, 2])


def test_without_repeatability_the_role_of_a_meter_splits_its_sigma(plant_from):
    plant = plant_from("""
        unit: t/h
        components: [Cu]
        streams:
          flow: {to: T, sigma: 1, moisture: water, assays: {Cu: {sigma: 1}}}
          guess: {to: T, value: 1, sigma: 1}
          ship: {from: T, batch: true, sigma: 1}
        nodes: {T: {inventory: {sigma: 1, assays: {Cu: {sigma: 1}}}}}
        variables:
          level: {sigma: 1}
          heat: {sigma: 1}
          water: {sigma: 1}
          held: {sigma: 1, hold: 1d}
        equations: [T.inventory = 10 * level]
    """)
    plant, ones = as_plant(plant), np.ones((1, len(plant.tags)))
    tags = np.array(plant.tags)
    assert tags[plant.split_sigma(ones)[0][0] == 1].tolist() == ["flow", "guess", "heat"]
    assert tags[plant.split_sigma(ones, ones[0] > 0)[0][0] == 1].tolist() == ["flow", "guess"]
    at_the_end = [meter.tag for meter in plant.meters if meter.role == "stock"]
    assert at_the_end == ["level", "T.inventory", "T.Cu"]


@given(
    st.floats(0, 1), st.floats(-100, 100), st.sampled_from(["", "%"]), st.sampled_from(["", "%"])
)
def test_the_two_parts_add_up_to_the_sigma_which_repeatability_leaves_alone(share, y, a, b):
    keys = {"uncertainty": f"2{a}", "floor": 0.01}
    plain, split = (
        as_plant(plant_of({"s": {"to": "N", **keys, **more}}))
        for more in ({}, {"repeatability": f"{2 * share}{b}"})
    )
    readings = np.array([[y], [np.nan]])
    systematic, random = split.split_sigma(readings)
    np.testing.assert_allclose(np.hypot(systematic, random), plain.reading_sigma(readings))
    if a == b:
        np.testing.assert_allclose(random, share * plain.reading_sigma(readings), atol=1e-12)
    assert systematic[0, 0] * (y if a else 1) >= 0


def test_what_is_summed_over_time():
    units = {"owner": "t", "stock": "t", "power": "MW", "speed": "m/s", "heat": "degC"}
    keys = {
        "variables": {name: {"unit": unit} for name, unit in units.items()},
        "nodes": {"T": {"inventory": {}}},
        "equations": ["stock = 2 * T.inventory", "owner = 0.5 * a"],
    }
    power = {"power": Amount("MWh", 3600)}
    for unit, flows, amount in (
        ("t", ["owner"], Amount("t", None)),
        ("t/d", [], Amount("t", 86400)),
    ):
        plant = as_plant(plant_of({"a": {"to": "T"}}, unit=unit, **keys))
        summed = {name: plant.amount(k) for k, name in enumerate(plant.names) if plant.amount(k)}
        assert summed == dict.fromkeys(["a", "T.accumulation", *flows], amount) | power


def test_a_stored_plant_holds_every_key_and_needs_no_other_file(tmp_path, monkeypatch):
    plant = as_plant(SAMPLE)
    monkeypatch.chdir(tmp_path)
    stored = Plant.from_document(json.loads(json.dumps(plant.to_document())))
    assert (stored.variables, stored.meters) == (plant.variables, plant.meters)
    assert stored.key_figures == ("loss_percent",)
    assert stored.fingerprint().startswith("e9e14b199a6109eaa62a11ff2b267604")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("totaliser: true", "totaliser: {rollover: 1e6}"),
        ("totaliser: true", "totaliser: false"),
        ("fiscal: true", "fiscal: false"),
        ("repeatability: 0.2%", "repeatability: 0.3%"),
        ("value: 0.4", "value: 0.5"),
        ("XV-A", "XV-B"),
        ("03-31", "03-30"),
        ("batch: true", "batch: false"),
        ("[2, 7000]", "[2, 7001]"),
        ("density: rho", "density: rho, moisture: 1"),
        ("hold: 24h", "hold: 12h"),
    ],
)
def test_each_key_changes_the_fingerprint(plant_from, old, new):
    text = SAMPLE.read_text().replace("plant-1-tank.csv", "[[0, 0], [20, 80000]]")
    same, other = (as_plant(plant_from(own)) for own in (text, text.replace(old, new)))
    assert as_plant(SAMPLE).fingerprint() == same.fingerprint() != other.fingerprint()


def test_the_fingerprints_of_released_plants_stand():
    with pytest.warns(GedoptWarning, match="composition of stock"):
        every_key = as_plant(DATA / "formats" / "plant-1.yaml")
    assert every_key.fingerprint().startswith("f90ea5ebb30336e4f662778079af296d")
    streams = {
        "a": {"to": "N", "sigma": 1},
        "b": {"from": "N", "sigma": 1, "min": 5, "max": 5},
        "c": {"from": "N", "max": 0},
        "d": {"from": "N", "sigma": "2%"},
    }
    keys = {"variables": {"s": {"min": 0.4, "max": 0.4}}, "equations": ["d = s * a"]}
    pinned = as_plant(plant_of(streams, unit="t/h", nonnegative=True, **keys))
    assert pinned.fingerprint().startswith("ce14ff18abe68a3da4868404380b1b30")


def test_a_stream_table_takes_the_same_keys(plant_from):
    table = """\
        Stream;From;To;Tag;Unit;Sigma;Repeatability;Density;Totalizer;Rollover;Fiscal;Value;Open;Batch;Hold;Description
        a;;N;FQ;t;1%;;;x;1000000;TRUE;;;;;Crude
        b;N;;FI;m3/h;1,5%;0,5%;840,5;0;;no;;XV;;;
        c;N;;;t/h;0,2;;;;;;0,4;;;;
        d;N;;FD;t/h;1;;;;;;;2026-03-01..2026-03-02, 2026-04-01;;2h;
        e;N;;;;0,2%;;;;;;;;yes;;
    """
    plant = """
        unit: t/h
        streams:
          a: {to: N, tag: FQ, sigma: 1%, totaliser: {rollover: 1e6}, fiscal: true}
          b: {from: N, tag: FI, unit: m3/h, sigma: 1.5%, repeatability: 0.5%, density: 840.5,
              open: XV}
          c: {from: N, value: 0.4, sigma: 0.2}
          d: {from: N, tag: FD, sigma: 1, hold: 120min, open: [2026-03-01..2026-03-02, 2026-04-01]}
          e: {from: N, batch: true, sigma: 0.2%}
    """
    from_table = plant_from(table, "streams.csv")
    assert as_plant(from_table).fingerprint() == as_plant(plant_from(plant)).fingerprint()
    assert from_table.variables[0].description == "Crude"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("sigma: 1, repeatability: 2", "between 0 and 1"),
        ("sigma: 1%, repeatability: -1", "between 0 and 1%"),
        ("repeatability: 1", "describes a meter, and a has none"),
        ("sigma: 1, density: 840", "reads t/h. Give its 'unit', such as m3/h"),
        ("sigma: 1, unit: m3/h, density: 0", "above 0"),
        ("sigma: 1, unit: m3/h, density: rho", "'rho', which is unknown"),
        ("sigma: 1, unit: m3/h, density: x", "x is in degC.*kg/m3"),
        ("sigma: 1, unit: m3/h, density: b", "a flow or a stock"),
        ("sigma: 1, unit: m3/h, density: [1]", "plain text"),
        ("sigma: 1, moisture: 100", "below 100"),
        ("sigma: 1, hold: 24", "such as 30min"),
        ("sigma: 1, hold: 1h, totaliser: true", "cannot be held"),
        ("sigma: 1, totaliser: maybe", "true or false"),
        ("sigma: 1, totaliser: {rollover: 0}", "above 0"),
        ("sigma: 1, totaliser: {rolover: 5}", "Did you mean 'rollover'"),
        (f"sigma: 1, {TABLE}", "on the 'inventory' of a node"),
        ("batch: true", "'uncertainty' of a movement"),
        ("batch: true, sigma: 1, tag: F", "use 'open'"),
        ("open: [16/03/2026..31/03/2026]", "year-month-day"),
        ("open: [2026-03-16..2026-03-01]", "ends before it starts"),
        ("open: true", "a status column or a list"),
        ("viscosity: 3", "unknown key 'viscosity' in stream a. Use from"),
        ("gravity: 3", "unknown key 'gravity' in stream a. Use from"),
        ("accuracy: 3", "Did you mean 'uncertainty'"),
        ("description: hot, and wet", "quotes round text that has a comma"),
    ],
)
def test_a_bad_key_names_its_line_and_the_remedy(plant_from, keys, message):
    with pytest.raises(InputError, match=f"plant.yaml, line 4: .*{message}"):
        plant_from(PIPE % (keys, "unit: degC"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("unit: m, sigma: 1", "A level needs 'strapping'"),
        (f"unit: m, sigma: 1, {TABLE}", "add a 'density'"),
        ("sigma: 1, density: 1000, strapping: [[0, 0], [2, 9], [2, 10]]", "does not rise"),
        ("sigma: 1, density: 1000, strapping: [0, 20]", "pairs of level and volume"),
        ("sigma: 1, totaliser: true", "no column that counts"),
        ("sigma: 1, assays: {Cu: {sigma: 1}}", "components: "),
    ],
)
def test_a_bad_tank_names_its_line_and_the_remedy(plant_from, keys, message):
    with pytest.raises(InputError, match=f"plant.yaml, line 6: .*{message}"):
        plant_from(TANK % keys)


def test_other_mistakes(plant_from):
    with pytest.raises(InputError, match="line 8: the key figure 'xx'.*Did you mean 'x'"):  # noqa: RUF043
        plant_from(PIPE % ("sigma: 1", "") + "key_figures: [xx]")
    with pytest.warns(GedoptWarning, match="For a liquid of 0.84 t/m³, write 840"):
        plant_from(PIPE % ("sigma: 1, unit: m3/h, density: 0.84", ""))
    for options in ({"sheet": 1}, {"colour": None}):
        with pytest.raises(InputError, match="YAML file, which takes no"):
            Flowsheet.load("water", **options)
