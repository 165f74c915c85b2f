"""Component balances against SciPy's SLSQP, and tanks over time. All data are simulated."""

from functools import partial
from pathlib import Path

import numpy as np
from figure import Figure, best_time
from scipy.optimize import minimize

import gedopt

PEER_ROWS = 40


def slsqp_row_by_row(plant, readings, exact=True):
    """Give SLSQP scaled variables, the nominal start and, if `exact`, the balances' derivatives."""
    streams = [v for v in plant.variables if v.kind == "stream"]
    matrix = plant.matrix.toarray()[: len(plant.nodes), : len(streams)]
    usual = np.array([v.nominal or v.value for v in streams])
    size, statistics = len(streams), []
    for y in readings.to_numpy().reshape(len(readings), size, -1).transpose(0, 2, 1):
        sigma = np.maximum(0.01 * y, 1e-4)
        rows = 1 / (np.vstack([usual, usual * y]) @ np.abs(matrix).T).ravel()

        def unpack(z, y=y, sigma=sigma):
            return usual * np.append(1, 1 + 0.01 * z[: size - 1]), y + sigma * z[
                size - 1 :
            ].reshape(y.shape)

        def balances(z, rows=rows):
            flows, assays = unpack(z)
            return rows * (np.vstack([flows, flows * assays]) @ matrix.T).ravel()

        def slopes(z, rows=rows, sigma=sigma):
            flows, assays = unpack(z)
            by_flow = np.vstack([matrix * usual * c * 0.01 for c in (1, *assays)])[:, 1:]
            by_assay = np.kron(np.eye(4, 3, -1), matrix * flows) * sigma.ravel()
            return rows[:, None] * np.hstack([by_flow, by_assay])

        weight = np.arange(4 * size - 1) >= size - 1
        answer = minimize(
            lambda z, weight=weight: (z**2 @ weight, 2 * z * weight),
            np.zeros(len(weight)),
            jac=True,
            method="SLSQP",
            constraints={"type": "eq", "fun": balances, "jac": slopes if exact else None},
            options={"ftol": 1e-10, "maxiter": 500},
        )
        statistics.append(answer.fun)
    return statistics


def run():
    plant = gedopt.Flowsheet.load("flotation")
    readings = gedopt.simulate(plant, 1000).readings
    found = gedopt.reconcile(plant, readings).summary["statistic"][:PEER_ROWS]
    np.testing.assert_allclose(slsqp_row_by_row(plant, readings[:PEER_ROWS]), found, rtol=1e-5)
    ours = best_time(lambda: gedopt.reconcile(plant, readings))
    peer, helped = (
        best_time(partial(slsqp_row_by_row, plant, readings[:PEER_ROWS], exact)) * 1000 / PEER_ROWS
        for exact in (False, True)
    )
    farm = gedopt.Flowsheet.load(Path(__file__).parents[1] / "examples" / "tank-farm.yaml")
    periods = gedopt.simulate(farm, 20_000).readings
    long = best_time(lambda: gedopt.reconcile(farm, periods), 2)
    short = best_time(lambda: gedopt.reconcile(farm, periods[:2000]))
    return [
        Figure(
            "1,000 rows of flotation",
            ours,
            peer,
            "SLSQP row by row",
            peer / ours,
            "20 times faster",
            peer / ours >= 20,
        ),
        Figure(
            "1,000 rows of flotation",
            ours,
            helped,
            "SLSQP with exact derivatives",
            helped / ours,
            "",
            None,
        ),
        Figure(
            "20,000 periods of a tank farm",
            long,
            short,
            "2,000 periods",
            long / short,
            "linear: at most 13 times",
            long / short <= 13,
        ),
    ]
