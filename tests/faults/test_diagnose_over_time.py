"""Diagnosis with tanks, line-ups, counters and cargoes."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest

from gedopt import GedoptWarning, diagnose, simulate
from gedopt.estimation import row_by_row
from gedopt.flowsheet import as_plant
from gedopt.measurements import meter_readings

SITE = """
unit: t/h
streams:
  pipe: {to: inlet, tag: FQ-1, totaliser: true, sigma: 0.5}
  feed: {from: inlet, to: header, tag: FI-2, sigma: 0.5}
  to_a: {from: header, to: A, open: XV-A}
  to_b: {from: header, to: B, open: XV-B}
  draw: {from: A, tag: FI-3, sigma: 0.3}
  ship: {from: B, batch: true, sigma: 0.2%}
nodes:
  A: {inventory: {tag: LI-A, sigma: 0.5}}
  B: {inventory: {tag: LI-B, sigma: 0.5}}
"""
ROWS = 240
TIMES = pd.date_range("2026-03-01", periods=ROWS, freq="h", name="time")
TICKETS = pd.DataFrame(
    {"stream": ["ship"], "start": TIMES[199], "end": TIMES[209], "quantity": 5500.0}
)


def site(loss=0.0, passing=0.0):
    """The feed goes to A and B on alternate days; a ship loads from B at an uneven rate."""
    random = np.random.default_rng(0)
    feed, to_a = 100 + 10 * np.sin(np.arange(ROWS) / 9), np.arange(ROWS) // 24 % 2 == 0
    ship = np.zeros(ROWS)
    ship[200:210] = np.arange(100, 1100, 100)
    into_b = np.where(to_a, passing, feed)
    return pd.DataFrame(
        {
            "FQ-1": np.cumsum(feed + random.normal(0, 0.5, ROWS)),
            "FI-2": feed + random.normal(0, 0.5, ROWS),
            "FI-3": 50 + random.normal(0, 0.3, ROWS),
            "LI-A": 5000 + np.cumsum(feed - into_b - 50 - loss) + random.normal(0, 0.5, ROWS),
            "LI-B": 1000 + np.cumsum(into_b - ship) + random.normal(0, 0.5, ROWS),
            "XV-A": 1 * to_a,
            "XV-B": 1 * ~to_a,
        },
        TIMES,
    )


def test_a_sound_site_raises_the_alarm_by_chance_alone(plant_from):
    found = diagnose(plant_from(SITE), site(), movements=TICKETS)
    assert 0.01 < found.alarm.mean() < 0.1 and not found.alarm[200:210].sum() > 2
    assert found.untestable == () and str(found).startswith("The meters show no fault")
    assert "cannot check the tickets of ship" in str(found)


def test_a_wrong_ticket_is_no_pass(plant_from):
    found = diagnose(plant_from(SITE), site(), movements=TICKETS.assign(quantity=5700.0))
    assert "the rows together show one. ship reads 200" in str(found)


@pytest.mark.parametrize("loss", [0, 6])
def test_a_loss_that_coarse_levels_hide_in_each_row_is_told(plant_from, loss):
    plant = plant_from("""
    unit: t/h
    streams: {fill: {to: TK, sigma: 1%}, draw: {from: TK, sigma: 1%}}
    nodes: {TK: {inventory: {tag: L, sigma: 30}}}
    """)
    truth = pd.DataFrame({"fill": 100, "draw": 100, "L": 9000 - loss * np.arange(ROWS)}, TIMES)
    found = diagnose(plant, truth + np.random.default_rng(1).normal(0, [1, 1, 30], truth.shape))
    assert found.alarm.mean() < 0.1
    assert str(found).startswith("No single row names a fault" if loss else "No fault found")
    assert ("leak at TK" in str(found)) == bool(loss)


def test_a_tank_that_loses_oil_is_found(plant_from):
    found = diagnose(plant_from(SITE), site(loss=6), movements=TICKETS)
    leaks = found.findings.query("location == 'A' and group > 0")
    assert len(leaks) > 0.9 * ROWS and leaks["size"].median() == pytest.approx(6, abs=0.2)
    assert "a leak at A" in str(found) or "A loses" in str(found)


def test_flow_through_a_shut_line_is_named(plant_from):
    found = diagnose(plant_from(SITE), site(passing=20), movements=TICKETS)
    passing = found.findings.query("kind == 'open' and group > 0")
    assert set(passing["location"][passing["probability"] > 0.5]) == {"to_b (shut)"}
    assert passing["size"].median() == pytest.approx(20, abs=0.5)
    assert str(found).startswith("to_b (shut) carries")


def test_a_counter_that_reads_low_is_named_in_longer_periods_too(plant_from):
    readings = site().assign(**{"FQ-1": lambda table: 0.95 * table["FQ-1"]})
    found = diagnose(plant_from(SITE), readings, movements=TICKETS, every="4h")
    assert found.flagged["FQ-1"].mean() > 0.85
    assert found.findings.query("location == 'FQ-1'")["percent"].median() == pytest.approx(
        -5, abs=0.5
    )


def test_rows_out_of_order_get_the_same_answers(plant_from):
    plant, readings = plant_from(SITE), site(loss=2)
    ordered = diagnose(plant, readings, movements=TICKETS)
    shuffled = diagnose(plant, readings.sample(frac=1, random_state=0), movements=TICKETS)
    np.testing.assert_allclose(shuffled.probability.sort_index(), ordered.probability, atol=1e-9)


def test_the_error_of_a_held_density_cancels_in_a_change_of_stock(plant_from):
    plant = as_plant(
        plant_from("""
        unit: t/h
        streams: {feed: {to: T, sigma: 1}}
        nodes: {T: {inventory: {tag: V, unit: m3, sigma: 2, density: rho}}}
        variables: {rho: {unit: kg/m3, sigma: 1, hold: 24h}}
        """)
    )
    table = pd.DataFrame(
        {"feed": 80, "V": [50_000, 50_100, 50_200], "rho": [800, None, 800.5]}, TIMES[:3]
    )
    view = row_by_row(meter_readings(plant, table))
    gauge = plant.tags.index("V")
    assert view.values[1:, gauge] == pytest.approx([80, 50.2 * 800.5 - 50.1 * 800])
    expected = [np.hypot(0.8 * 2 * 2**0.5, 0.1), np.hypot(50.15, 1.6) * 2**0.5]
    assert view.sigma[1:, gauge] == pytest.approx(expected, rel=1e-3)


def test_history_serves_only_the_line_up_that_it_mostly_had(plant_from):
    plant = plant_from("""
    streams:
      feed: {to: A, sigma: 1%, nominal: 100}
      side: {from: A, sigma: 1%, nominal: 40, open: XV}
      mid: {from: A, to: B, sigma: 1%, nominal: 60}
      top: {from: B, sigma: 1%, nominal: 35}
      bottom: {from: B, sigma: 1%, nominal: 25}
    """)
    history, readings = (simulate(plant, 600, seed).readings for seed in (1, 2))
    with warnings.catch_warnings(action="error"):
        found = diagnose(plant, readings, history)
    assert readings["XV"].nunique() == 2
    assert found.alarm.groupby(readings["XV"]).mean().max() < 0.1 and found.unusual.mean() < 0.02


def test_one_row_cannot_test_a_tank(plant_from):
    plant = plant_from(
        "{unit: t/h, streams: {f: {to: T, sigma: 1}}, nodes: {T: {inventory: {tag: L, sigma: 1}}}}"
    )
    with pytest.warns(GedoptWarning, match="two or more rows"):
        found = diagnose(plant, {"f": 5, "L": 100})
    assert str(found).startswith("Nothing can be tested")


def test_the_command_takes_movements(cli, plant_from, tmp_path):
    plant_from(SITE)
    site(passing=20).to_csv(tmp_path / "readings.csv")
    TICKETS.to_csv(tmp_path / "ships.csv", index=False)
    files = (tmp_path / "plant.yaml", tmp_path / "readings.csv")
    done = cli(
        "diagnose", *files, "--movements", tmp_path / "ships.csv", "--json", "-o", tmp_path / "out"
    )
    assert json.loads(done.stdout)["finding"].startswith("to_b (shut) carries")
    assert "to_b (shut)" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
