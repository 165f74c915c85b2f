"""The Pyomo route: one row's weighted least squares as a QP on HiGHS."""

from typing import Any

import numpy as np
from scipy import sparse

from gedopt.estimation._least_squares.problem import Linear
from gedopt.estimation._system import System
from gedopt.flowsheet import correlation_power

TIME_LIMIT = 60


def whitening(sigma: np.ndarray, correlation: Any, kept: np.ndarray) -> sparse.csr_array:
    """Return W such that ``W' W`` inverts the covariance of the `kept` readings."""
    scale = sparse.diags_array(1 / sigma[kept], format="csr")
    if correlation is None:
        return scale
    return sparse.csr_array(correlation_power(correlation[kept][:, kept], -0.5) @ scale)


def solve_row(
    system: System, linear: Linear, row: int, y: np.ndarray, s: np.ndarray
) -> tuple[str, np.ndarray, float]:
    """Return the status, values and objective for one row's `y` and `s`."""
    from gedopt_models.reconciliation import weighted_least_squares
    from gedopt_solvers.highs import solve

    matrix, rhs = linear.at(row)
    matrix.eliminate_zeros()
    measured = np.flatnonzero((s > 0) & (s < np.inf))
    bounds = np.where(s == 0, y, system.lower), np.where(s == 0, y, system.upper)
    weights = whitening(s, linear.correlation, measured)
    names = range(len(y))
    model = weighted_least_squares(names, matrix, rhs, bounds, measured, y[measured], weights)
    report = solve(model, TIME_LIMIT)
    values = np.array([model.x[name].value for name in names], float)
    return report.status, np.clip(np.where(np.isnan(values), y, values), *bounds), report.objective
