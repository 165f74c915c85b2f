"""`diagnose` and `monitor` against `reconcile`, on a simulated year of minute data."""

import sys
from functools import partial
from pathlib import Path

import numpy as np
from figure import Figure, best_time

import gedopt

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "examples"))
from fault_series import Planted, planted_series, with_percentage_sigmas

YEAR = 525_600


def readings_of(plant, rows):
    """Return readings with 2% gaps, and a bias, a drift, a stuck and a noisy meter."""
    faults = [
        Planted("S6", "bias", rows // 5, rows // 2, 3.0),
        Planted("S14", "drift", rows // 3, rows, 9.0),
        Planted("S21", "stuck", rows // 10, rows // 8),
        Planted("S15", "noisy", rows // 2, rows * 6 // 10, 6.0),
    ]
    readings = planted_series(plant, faults, rows, step="1min")[0]
    return readings.mask(np.random.default_rng(0).random(readings.shape) < 0.02)


def run() -> list[Figure]:
    plant = with_percentage_sigmas("steam")
    year, quarter = readings_of(plant, YEAR), readings_of(plant, YEAR // 4)
    jobs = {
        "diagnose": partial(gedopt.diagnose, plant),
        "diagnose with history": partial(gedopt.diagnose, plant, history=year[:1000]),
        "monitor": partial(gedopt.monitor, plant),
    }
    for job in (partial(gedopt.reconcile, plant), *jobs.values()):
        job(year[:20_000])
    peer, figures = best_time(lambda: gedopt.reconcile(plant, year), 2), []
    for name, job in jobs.items():
        whole, part = (best_time(partial(job, rows), 2) for rows in (year, quarter))
        ratio, growth = whole / peer, whole / part
        title = f"{name}, a year of minute data on steam"
        figures.append(
            Figure(title, whole, peer, "reconcile", ratio, "at most 5 times", ratio <= 5)
        )
        title, target = f"{name}, four times the rows", "at most 5 times as long"
        figures.append(Figure(title, whole, part, "a quarter year", growth, target, growth <= 5))
    return figures


if __name__ == "__main__":
    print(*run(), sep="\n")
