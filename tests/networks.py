"""Random flow networks, and textbook formulas to check reconciliation against."""

import numpy as np
import pandas as pd
from scipy.linalg import null_space

from gedopt.flowsheet import Plant, as_flowsheet


def plant_of(streams, **keys):
    return as_flowsheet(Plant.from_document({"streams": streams, **keys}))


def hours(rows, start="2026-03-01", **options):
    return pd.date_range(start, periods=rows, freq="h", **options)


def splitter(feed=None, top=None, bottom=None, **keys):
    streams = {
        "feed": {"to": "N", **({"sigma": 2} if feed is None else feed)},
        "top": {"from": "N", **({"sigma": 1} if top is None else top)},
        "bottom": {"from": "N", **({"sigma": 1} if bottom is None else bottom)},
    }
    return plant_of(streams, **keys)


def random_network(rng, nodes=6, paths=6):
    """Return an incidence matrix and positive balanced flows, as a sum of paths through it."""
    flows = {}
    for path in range(paths):
        inner = rng.permutation(nodes)[: nodes if path == 0 else rng.integers(1, 4)].tolist()
        flow = rng.uniform(5, 50)
        for edge in zip([None, *inner], [*inner, None], strict=True):
            flows[edge] = flows.get(edge, 0) + flow
    matrix = np.zeros((nodes, len(flows)))
    for column, (source, target) in enumerate(flows):
        for node, sign in ((source, -1), (target, 1)):
            if node is not None:
                matrix[node, column] = sign
    return matrix, np.array(list(flows.values()))


def streams_of(matrix):
    """Return the `from` and `to` keys of each column."""
    return {
        f"S{k + 1}": {
            key: f"N{np.flatnonzero(column == sign)[0]}"
            for key, sign in (("from", -1), ("to", 1))
            if (column == sign).any()
        }
        for k, column in enumerate(matrix.T)
    }


def textbook(matrix, y, sigma, correlation=None):
    """Fit coordinates of the null space; return values, sigmas, the statistic and its dof."""
    basis, seen = null_space(matrix), ~np.isnan(y) & ~np.isnan(sigma)
    correlation = np.eye(len(y)) if correlation is None else correlation
    covariance = (correlation * np.outer(sigma, sigma))[np.ix_(seen, seen)]
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    design, target = whiten @ basis[seen], whiten @ y[seen]
    inverse = np.linalg.pinv(design, rcond=1e-9)
    hidden = np.linalg.norm(basis - basis @ inverse @ design, axis=1) > 1e-6
    values, spread = basis @ inverse @ target, np.linalg.norm(basis @ inverse, axis=1)
    values[hidden] = spread[hidden] = np.nan
    statistic = np.sum((design @ inverse @ target - target) ** 2)
    return values, spread, statistic, seen.sum() - round(np.trace(inverse @ design))
