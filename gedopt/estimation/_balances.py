"""The balances among the meters alone, which is all that readings can test."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gedopt.estimation._least_squares.elimination import eliminate, independent_rows, with_constant
from gedopt.estimation._operating_point import nominal_point
from gedopt.estimation._system import System
from gedopt.flowsheet import Plant


@dataclass(frozen=True)
class Balances:
    """Independent balances, whose residual for readings y is ``y @ matrix.T - rhs``.

    A bias b on meter j adds ``matrix[:, j] * b`` to it, and a leak L at node k adds
    ``leaks[:, k] * L``. `correlation` is that of the meters, or None.
    """

    matrix: np.ndarray
    rhs: np.ndarray
    leaks: np.ndarray
    correlation: np.ndarray | None


def reduced_balances(
    plant: Plant, missing: np.ndarray | None = None, at: np.ndarray | None = None
) -> Balances:
    """Eliminate what is unmeasured or `missing`; a nonlinear plant is linearised `at` a point."""
    system = System.of(plant)
    linear = system.linear
    if not plant.is_linear:
        point = nominal_point(plant).values if at is None else np.asarray(at, dtype=float)
        linear = system.linearised(point[None, system.variable])
    matrix, rhs = linear.at(0)
    exact = ~np.isnan(system.known)
    free = ~exact
    free[system.meter if missing is None else system.meter[~np.asarray(missing, bool)]] = False
    # Leaks and the right-hand side ride along as further columns.
    wide = with_constant(sparse.hstack([matrix, sparse.eye_array(len(rhs), len(plant.nodes))]), rhs)
    reduced = eliminate(wide, np.append(free, np.zeros(len(plant.nodes) + 1, bool))).remaining
    rows = reduced[independent_rows(reduced[:, system.meter])].toarray()
    return Balances(
        rows[:, system.meter],
        -rows[:, -1] - rows[:, : system.width] @ np.nan_to_num(system.known),
        rows[:, system.width : -1],
        plant.correlation.toarray() if plant.correlated_pairs else None,
    )
