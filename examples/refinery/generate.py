"""Simulate a refinery month: hourly tags, daily lab densities and the tickets of cargoes."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent))
from raw_data import Instruments, Month, main, wave  # noqa: E402

YIELDS = {"gas": 0.02, "naphtha": 0.22, "diesel": 0.35, "loss": 0.004}
DIESEL_TANK = ([0, 2300, 49800], [0, 1, 20])  # m3 and m
TURN_HOURS = 120  # for which diesel runs to one tank
HEEL = 4000.0  # t, left in a tank after a cargo


def generate(seed=0, days=31, fault=None):
    """Simulate a month of a refinery. The first row gives the opening stocks."""
    random = np.random.default_rng(seed)
    times = pd.date_range("2026-03-01", periods=24 * days + 1, freq="h", name="time")
    truth, cargoes = _operate(random, times)
    meter = Instruments(random, fault)
    levels, volumes = np.loadtxt(HERE / "tk101.csv", delimiter=",", skiprows=1).T

    def volume(name, density):
        return 1000 * truth[name] / density

    def level(tag, tank, density, table):
        true = np.interp(volume(f"{tank}.inventory", density), *table)
        return meter.read(tag, true, 0.003, percent=False)

    count = 800_000 + meter.read("FQ-001", truth["pipeline"], 0.15, 0.05).cumsum()
    readings = {
        "FQ-001 [t]": count % 1e6,
        "FI-100 [m3/h]": meter.read("FI-100", volume("charge", truth["crude_density"]), 0.7, 0.2),
        "FI-110 [t/h]": meter.read("FI-110", truth["gas"], 3, 1),
        "FI-120 [m3/h]": meter.read("FI-120", volume("naphtha", truth["naphtha_density"]), 1, 0.3),
        "FI-130 [m3/h]": meter.read("FI-130", volume("diesel", truth["diesel_density"]), 1, 0.3),
        "FI-140 [t/h]": meter.read("FI-140", truth["residue"], 0.5, 0.2),
        "FI-310 [t/h]": meter.read("FI-310", truth["naphtha_out"], 0.3, 0.1),
        "LI-101 [m]": level("LI-101", "TK101", truth["crude_density"], (volumes, levels)),
        "LI-201 [m]": level("LI-201", "TK201", 840, DIESEL_TANK),
        "LI-202 [m]": level("LI-202", "TK202", 840, DIESEL_TANK),
        "LI-301 [mm]": 1000 * level("LI-301", "TK301", 720, ([0, 21600], [0, 18])),
        "XV-201": np.where(truth["to_201"] > 0, "Open", "Closed"),
        "XV-202": np.where(truth["to_202"] > 0, "Open", "Closed"),
    }
    lab = {}
    for name in ("crude", "naphtha", "diesel"):
        tag, sampled = f"{name.capitalize()} density", truth[f"{name}_density"].iloc[::24]
        lab[f"{tag} [kg/m3]"] = meter.read(tag, sampled, 1, percent=False).round(1)
    movements = pd.DataFrame(cargoes, columns=["stream", "start", "end", "quantity"])
    for stream in ("ship_201", "ship_202"):
        own = movements["stream"] == stream
        movements.loc[own, "quantity"] = meter.read(stream, movements["quantity"][own], 0.1)
    meter.check_fault()
    flows = [name for name in truth if not name.endswith(("density", "inventory"))]
    totals = truth[flows].iloc[1:].sum()
    for table in (truth, totals):
        table["loss_percent"] = 100 * table["loss"] / table["charge"]
        table["diesel_yield"] = 100 * table["diesel"] / table["charge"]
    tables = pd.DataFrame(readings, times), truth, totals, pd.DataFrame(lab, times[::24])
    return Month(HERE / "plant.yaml", *tables, movements)


def _operate(random, times):
    """Return the mean flows of the hour up to each time, the stocks then, and the cargoes."""
    rows = len(times)
    charge = 500 * wave(random, rows, 0.05)
    true = {"pipeline": charge * wave(random, rows, 0.04), "charge": charge}
    true |= {name: share * charge * wave(random, rows, 0.02) for name, share in YIELDS.items()}
    true["flare"] = np.full(rows, random.normal(0.8, 0.2))
    true["residue"] = charge - sum(true[name] for name in (*YIELDS, "flare"))
    true["naphtha_out"] = true["naphtha"] * wave(random, rows, 0.08)
    turn = np.maximum(np.arange(rows) - 1, 0) // TURN_HOURS
    cargoes = []

    def stock(opening, net):
        return opening + np.cumsum(net) - net[0]

    for side, (tank, opening) in enumerate((("201", HEEL), ("202", 24_000.0))):
        filling = true[f"to_{tank}"] = true["diesel"] * (turn % 2 == side)
        ship = true[f"ship_{tank}"] = np.zeros(rows)
        for resting in range(1 - side, turn[-1] + 1, 2):
            start, hours = resting * TURN_HOURS + random.integers(6, 18), random.integers(16, 24)
            if start + hours < rows:
                quantity = stock(opening, filling - ship)[start] - HEEL
                # Loading starts slowly, and is topped off slowly.
                rate = np.sin(np.linspace(0.2, np.pi - 0.1, hours))
                ship[start + 1 : start + hours + 1] = quantity * rate / rate.sum()
                cargoes.append((f"ship_{tank}", times[start], times[start + hours], quantity))
        true[f"TK{tank}.inventory"] = stock(opening, filling - ship)
    true["TK101.inventory"] = stock(40_000, true["pipeline"] - charge)
    true["TK301.inventory"] = stock(8000, true["naphtha"] - true["naphtha_out"])
    for name, usual in (("crude", 860), ("naphtha", 720), ("diesel", 840)):
        true[f"{name}_density"] = usual + np.linspace(
            0, random.uniform(-0.1, 0.1) * rows / 24, rows
        )
    return pd.DataFrame(true, times), sorted(cargoes, key=lambda cargo: cargo[1])


if __name__ == "__main__":
    main(generate)
