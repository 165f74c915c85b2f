"""A month's books on a large network, beside reconciling its rows. All data are simulated."""

import warnings

import numpy as np
import pandas as pd
from bench_reconcile import large_network
from figure import Figure, best_time

import gedopt

MONTH = 744


def months(count, gaps=0.0):
    """Hourly rows of 1,000 streams with fixed sigmas, on which reconcile is at its quickest."""
    matrix, sigma, row = large_network(1000)
    plant, rng = gedopt.Flowsheet.from_matrix(matrix, sigma), np.random.default_rng(1)
    flows = gedopt.reconcile(plant, row[None]).values.to_numpy()
    rows = flows + sigma * rng.standard_normal((count * MONTH, len(sigma)))
    rows[rng.random(rows.shape) < gaps] = np.nan
    index = pd.date_range("2026-01-01 01:00", periods=len(rows), freq="h")
    return plant, pd.DataFrame(rows, index, plant.tags)


def run():
    warnings.simplefilter("ignore", gedopt.GedoptWarning)
    figures = []
    for label, gaps in (("", 0.0), (", with a gap in one row in ten", 1e-4)):
        plant, readings = months(1, gaps)
        ours = best_time(lambda: gedopt.account(plant, readings))  # noqa: B023
        peer = best_time(lambda: gedopt.reconcile(plant, readings))  # noqa: B023
        name = f"A month of hourly rows on 1,000 streams{label}"
        figures.append(Figure(name, ours, peer, "reconcile", ours / peer, "≤ 1", ours <= peer))
    plant, readings = months(10)
    one = best_time(lambda: gedopt.account(plant, readings[:MONTH]))
    ten = best_time(lambda: gedopt.account(plant, readings))
    return [
        *figures,
        Figure("Ten months", ten, one, "one month", ten / one, "≤ 12", ten <= 12 * one),
    ]
