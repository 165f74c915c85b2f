"""A simulated time series with planted faults, shared by the other fault_ scripts.

Run on its own, it writes fault_series.csv: ninety days of `water` with four faults.
"""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

import gedopt


@dataclass(frozen=True)
class Planted:
    location: str
    kind: str
    start: int
    end: int
    size: float = 0.0  # in the plant's unit; for noisy, the sigma


def planted_series(plant, faults=(), rows=3000, seed=0, *, rho=0.5, rough=False, step="1h"):
    """Return readings and truth. A `rough` run has gaps, a shutdown and uneven steps too."""
    random = np.random.default_rng([seed, 1])
    turns = 2 * np.pi * np.arange(rows) / rows
    throughput = 1 + 0.15 * np.sin(4.3 * turns + random.uniform(0, 6)) + 0.05 * np.sin(37 * turns)
    if rough:
        throughput[int(0.05 * rows) : int(0.1 * rows)] = 0
    errors = {"bias": {}, "leak": {}}
    for fault in faults:
        if fault.kind in ("bias", "drift", "leak"):
            place = errors["leak" if fault.kind == "leak" else "bias"]
            error = place.setdefault(fault.location, np.zeros(rows))
            length = fault.end - fault.start
            shape = np.linspace(0, 1, length) if fault.kind == "drift" else 1
            error[fault.start : fault.end] += fault.size * shape
    options = {"throughput": throughput, "autocorrelation": rho, "step": step, **errors}
    simulated = gedopt.simulate(plant, rows, seed, **options)
    readings, truth = simulated.readings.copy(), simulated.truth
    for fault in faults:
        span = readings.index[fault.start : fault.end]
        if fault.kind == "stuck":
            readings.loc[span, fault.location] = readings.loc[span[0], fault.location]
        if fault.kind == "noisy":
            extra = np.sqrt(fault.size**2 - stated_sigma(plant, fault.location) ** 2)
            readings.loc[span, fault.location] += random.normal(0, extra, len(span))
    if rough:
        readings = readings.mask(random.random(readings.shape) < 0.03)
        readings.iloc[int(0.85 * rows) : int(0.9 * rows), random.integers(readings.shape[1])] = (
            np.nan
        )
        steps = random.choice([0.5, 1, 1, 1, 2, 5], rows) * pd.Timedelta(step).total_seconds()
        readings.index = readings.index[0] + pd.to_timedelta(np.cumsum(steps), "s")
    return readings, truth.set_axis(readings.index)


def with_percentage_sigmas(name):
    """Return a built-in plant whose sigmas are the same share of every reading."""
    plant = gedopt.Flowsheet.load(name)
    shares = [meter.sigma / plant.variables[meter.variable].nominal for meter in plant.meters]
    streams = {
        v.name: {"from": v.source, "to": v.target, "nominal": v.nominal, "sigma": f"{100 * share}%"}
        for v, share in zip(plant.variables, shares, strict=True)
    }
    streams = {name: {k: v for k, v in keys.items() if v} for name, keys in streams.items()}
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / f"{name}.yaml"
        unit = {"unit": plant.unit} if plant.unit else {}
        file.write_text(yaml.safe_dump({**unit, "streams": streams}, sort_keys=False), "utf-8")
        return gedopt.Flowsheet.load(file)


def stated_sigma(plant, tag):
    meter = plant.meters[plant.tags.index(tag)]
    return meter.sigma + meter.relative * plant.variables[meter.variable].nominal


if __name__ == "__main__":
    water = gedopt.Flowsheet.load("water")
    four = [
        Planted("S4", "bias", 1464, 2160, 0.147),
        Planted("S9", "drift", 300, 1300, -0.3),
        Planted("S11", "stuck", 700, 820),
        Planted("N2", "leak", 1700, 1900, 0.2),
    ]
    planted_series(water, four, rows=2160)[0].round(4).to_csv("fault_series.csv")
    print("Wrote fault_series.csv: simulated hourly readings of water, with four faults.")
