"""A small simulated column whose true equation is known."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from gedopt.sensors import design

TRUTH = {"TI-1 [degC]": 0.5, "F [t/h]": -0.2}


def column(rows=80, seed=0, noise=0.05, every="1h"):
    """Return hourly tags, and `y`, which depends on two of them."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        rng.normal([90, 40, 1700, 55, 3], [2, 3, 15, 4, 0.1], (rows, 5)),
        pd.date_range("2025-01-01", periods=rows, freq=every, name="time"),
        [*TRUTH, "P [kPa]", "R [t/h]", "L"],
    )
    exact = 1 + table[list(TRUTH)] @ pd.Series(TRUTH)
    return table.assign(y=exact + noise * rng.normal(size=rows))


def quick(table, target="y", **options):
    """Design with one fast method, where the test is about something else."""
    return design(table, target, **{"methods": ["subset_bic"], "screen": "none", **options})


def slow_column(rows=1500, seed=0, every=10, noise=0.05):
    """Return tags every 10 minutes, and a lab value in every tenth row.

    It follows TI-204 after 40 minutes, and FI-1 through a filter of 50 minutes.
    """
    rng = np.random.default_rng(seed)
    moves = lfilter([0.7], [1, -0.7], rng.normal(size=(rows + 100, 3)), axis=0)
    lag = 1 - np.exp(-1 / 5)
    y = 10 + np.roll(moves[:, 0], 4) - 1.5 * lfilter([lag], [1, lag - 1], moves[:, 1])
    table = pd.DataFrame(
        (moves + np.array([90, 40, 3]))[100:],
        pd.date_range("2025-01-01", periods=rows, freq="10min", name="time"),
        ["TI-204 [degC]", "FI-1", "L"],
    )
    y = y[100:] + noise * rng.normal(size=rows)
    return table.assign(y=np.where(np.arange(rows) % every == 0, y, np.nan))


def dynamic(table, target="y", **options):
    """Design by the default method alone."""
    return design(table, target, methods=["subset_dynamic"], **{"screen": "none", **options})


def rms(errors):
    return np.sqrt(np.nanmean(np.square(errors)))
