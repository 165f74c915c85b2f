"""A small simulated column whose true equation is known."""

import numpy as np
import pandas as pd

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
