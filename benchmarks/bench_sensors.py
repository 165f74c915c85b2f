"""A whole design study with the default settings, from the command line."""

import math
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from figure import Figure, best_time
from scipy.signal import lfilter

TOWER = Path(__file__).resolve().parents[2] / "shared" / "data" / "distillation-tower.csv"
TAGS, ROWS, LAB_VALUES = 50, 30_000, 300


def simulated():
    """Return collinear tags by the minute, and a lab value with a dead time, a lag and a bend."""
    rng = np.random.default_rng(0)
    shared = lfilter([0.2], [1, -0.98], rng.normal(size=(ROWS, 8)), axis=0)
    own = lfilter([0.15], [1, -0.95], rng.normal(size=(ROWS, TAGS)), axis=0)
    x = shared @ rng.normal(size=(8, TAGS)) / 3 + own
    y = np.roll(x[:, 3], 40) + lfilter([0.05], [1, -0.95], x[:, 7]) + 0.5 * x[:, 11]
    y += 0.3 * np.maximum(x[:, 20], 0) + 0.2 * rng.normal(size=ROWS)
    y[np.arange(1, ROWS + 1) % (ROWS // LAB_VALUES) > 0] = np.nan
    times = pd.date_range("2025-01-01", periods=ROWS, freq="1min", name="time")
    return pd.DataFrame(x, times).add_prefix("T").assign(y=y).round(4)


def timed(name, path, target):
    goal = "within 60 s"
    if not path.is_file():
        return Figure(name, math.nan, math.nan, "", math.nan, goal, None)
    words = [sys.executable, "-m", "gedopt", "sensor", "design", path, "--target", target]
    seconds = best_time(lambda: subprocess.run(words, check=True, capture_output=True), repeat=1)
    return Figure(name, seconds, math.nan, "", math.nan, goal, seconds < 60)


def run():
    tower = timed("sensor design on the distillation tower", TOWER, "VapourPressure")
    with tempfile.TemporaryDirectory() as folder:
        simulated().to_csv(path := Path(folder) / "plant.csv")
        name = f"sensor design on {TAGS} simulated tags, {ROWS:,} rows and {LAB_VALUES} lab values"
        return [tower, timed(name, path, "y")]
