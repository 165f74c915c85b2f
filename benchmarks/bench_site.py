"""A month of hourly rows from a site of 100 streams and 20 tanks. All data are simulated.

Run on its own with a folder, it writes the plant file, the readings and the lab file there.
"""

import math
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from figure import Figure, time_and_memory

TRAINS = 10
STRAPPING = [[0, 0], [1, 2300], [10, 24800], [20, 49900]]
SHARES = {"gas": 0.03, "light": 0.2, "side": 0.12, "product": 0.45}


def train_keys(k):
    """Ten streams: a unit, which feeds the next one, and two tanks that it fills in turn."""
    unit, header = f"unit{k}", f"header{k}"
    by_volume = {"unit": "m3/h", "sigma": "1%"}
    streams = {
        f"feed{k}": {"to": unit, "density": f"feed{k}_rho", **by_volume},
        f"gas{k}": {"from": unit, "sigma": "3%"},
        f"light{k}": {"from": unit, "density": 720, **by_volume},
        f"side{k}": {"from": unit, "sigma": "1%"},
        f"rest{k}": {"from": unit, "to": f"unit{k + 1}" if k + 1 < TRAINS else None, "sigma": "2%"},
        f"product{k}": {"from": unit, "to": header, "density": f"product{k}_rho", **by_volume},
    }
    nodes = {}
    for tank in (f"A{k}", f"B{k}"):
        streams[f"to_{tank}"] = {"from": header, "to": tank, "open": f"XV-{tank}"}
        streams[f"out_{tank}"] = {"from": tank, "open": f"P-{tank}", "sigma": "0.5%"}
        gauge = {"tag": f"LI-{tank}", "unit": "m", "sigma": 0.003, "strapping": STRAPPING}
        nodes[tank] = {"inventory": {**gauge, "density": f"product{k}_rho"}}
    density = {"unit": "kg/m3", "sigma": 1, "hold": "24h"}
    return streams, nodes, {f"feed{k}_rho": density, f"product{k}_rho": density}


def site(days=30, seed=0):
    """Return the plant file's text, the readings, the lab file and the true flows."""
    random = np.random.default_rng(seed)
    times = pd.date_range("2026-04-01", periods=24 * days + 1, freq="h", name="time")
    hour = np.arange(len(times))
    plant = {"name": "Site", "unit": "t/h", "streams": {}, "nodes": {}, "variables": {}}
    readings, lab, true, rest = {}, {}, {}, 0.0
    levels, volumes = np.transpose(STRAPPING)

    def read(values, percent):
        return values * random.normal(1, percent / 100, len(values))

    for k in range(TRAINS):
        for key, entries in zip(("streams", "nodes", "variables"), train_keys(k), strict=True):
            plant[key] |= entries
        feed = true[f"feed{k}"] = 300 * (1 + 0.1 * np.sin(hour / 40 + k))
        true |= {f"{name}{k}": share * (feed + rest) for name, share in SHARES.items()}
        rest = true[f"rest{k}"] = (1 - sum(SHARES.values())) * (feed + rest)
        density = {"feed": 860.0 + k, "product": 830.0 + k, "light": 720.0}
        for name, rho in density.items():
            readings[f"{name}{k}"] = read(1000 * true[f"{name}{k}"] / rho, 1)
            if name != "light":
                lab[f"{name}{k}_rho"] = random.normal(rho, 1, days + 1)
        for name, percent in (("gas", 3), ("side", 1), ("rest", 2)):
            readings[f"{name}{k}"] = read(true[f"{name}{k}"], percent)
        for side, tank in enumerate((f"A{k}", f"B{k}")):
            filling = (hour + 7 * k) // 60 % 2 == side
            inflow = true[f"to_{tank}"] = true[f"product{k}"] * filling
            outflow = true[f"out_{tank}"] = true[f"product{k}"].mean() * ~filling
            stock = true[f"{tank}.inventory"] = 20_000 + np.cumsum(inflow - outflow)
            level = np.interp(1000 * stock / density["product"], volumes, levels)
            readings[f"LI-{tank}"] = random.normal(level, 0.003)
            readings[f"out_{tank}"] = read(outflow, 0.5)
            readings[f"XV-{tank}"], readings[f"P-{tank}"] = 1 * filling, 1 * ~filling
    tables = (
        pd.DataFrame(readings, times),
        pd.DataFrame(lab, times[::24]),
        pd.DataFrame(true, times),
    )
    return yaml.safe_dump(plant, sort_keys=False).replace("to: null", "to:"), *tables


def write(folder):
    plant, readings, lab, _ = site()
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "plant.yaml").write_text(plant, encoding="utf-8")
    readings.to_csv(folder / "readings.csv")
    lab.to_csv(folder / "lab.csv")


def run():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write(folder)
        code = (
            "import gedopt; "
            "run = gedopt.reconcile('plant.yaml', gedopt.read_table('readings.csv'), "
            "lab=gedopt.read_table('lab.csv')); "
            "assert run.values.iloc[1:, :100].notna().all(axis=None)"
        )
        # The first run may have to compile the kernels.
        command = [sys.executable, "-c", code]
        subprocess.run(command, cwd=folder, check=True)
        seconds, memory = time_and_memory(command, cwd=folder)
    name = "A month of hours on 100 streams and 20 tanks, from files, start-up included"
    return [
        Figure(name, seconds, math.nan, "", math.nan, "under 10 s", seconds < 10),
        Figure(
            "Its peak memory", memory, math.nan, "", math.nan, "under 1 GB", memory < 1000, "MB"
        ),
    ]


if __name__ == "__main__":
    write(Path(sys.argv[1]))
