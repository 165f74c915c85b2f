"""Convex QPs on HiGHS, which neither presolves nor scales them, and can be wrong as a result."""

from typing import Any

import numpy as np
from scipy import sparse

from gedopt_solvers.clock import Clock
from gedopt_solvers.highs.program import Program
from gedopt_solvers.highs.run import Outcome, run

# The size given to the step from the origin: HiGHS' tolerance of 1e-7 is then 1e-9 of it.
_STEP = 100.0
# A step is sized as at least this share of its row's terms, or it would be lost in rounding.
_LEAST_STEP = 1e-3
# A multiplier or a slack below this share of the step is zero.
_STATIONARY = 2e-8
# HiGHS adds this to the Hessian. None is exact but can fail; on a repeat from the last
# answer it only damps the remaining step.
_REGULARISATION = (0.0, 1e-7, 1e-7, 1e-7)


def solve_qp(program: Program, clock: Clock, options: dict[str, Any]) -> Outcome:
    """Solve a continuous program; ``optimal`` only if its optimality conditions check out."""
    if not program.squares.nnz:
        return run(program, clock, options)
    x, free, reduced = _presolve(program)
    outcome = _solve_scaled(reduced, clock, options)
    if outcome.x is not None:
        x[free] = outcome.x
        if program.admits(x):
            proven = outcome.status == "optimal"
            return Outcome(outcome.status, x, program.objective(x) if proven else -np.inf)
    # Only the simplex method is trusted to say that there is no answer.
    outcome = run(program.without_objective(), clock, options)
    return outcome if outcome.x is None else Outcome("feasible", outcome.x)


def _presolve(program: Program) -> tuple[np.ndarray, np.ndarray, Program]:
    """Turn rows with one free variable into bounds, and take out what is then fixed."""
    lower, upper, matrix = program.lower.copy(), program.upper.copy(), program.matrix
    pattern = (matrix != 0).astype(float)
    kept = np.ones(matrix.shape[0], bool)
    while True:
        free = lower < upper
        x = np.where(free, 0.0, np.clip(lower, program.lower, program.upper))
        known, counts = matrix @ x, pattern @ free
        single = np.flatnonzero(kept & (counts == 1))
        kept &= counts > 1
        if not single.size:
            break
        columns = np.rint(pattern @ (free * np.arange(len(x))))[single].astype(int)
        ends = np.array([program.row_lower - known, program.row_upper - known])[:, single]
        ends /= (matrix @ free)[single]
        np.maximum.at(lower, columns, ends.min(axis=0))
        np.minimum.at(upper, columns, ends.max(axis=0))
    reduced = Program(
        program.squares[:, free],
        program.residuals(x),
        program.cost[free],
        0.0,
        matrix[kept][:, free],
        (program.row_lower - known)[kept],
        (program.row_upper - known)[kept],
        lower[free],
        upper[free],
        np.zeros(free.sum(), bool),
    )
    return x, free, reduced


def _solve_scaled(program: Program, clock: Clock, options: dict[str, Any]) -> Outcome:
    if not program.squares.nnz:
        return run(program, clock, options)
    unit = _column_units(program)
    origin = _origin(program)
    best = Outcome("failed")
    for damping in _REGULARISATION:
        scaled, step = _rescale(program, origin, unit)
        outcome = run(scaled, clock, {"qp_regularization_value": damping, **options})
        if outcome.x is None or outcome.duals is None or not np.isfinite(outcome.x).all():
            if damping:
                break
            continue
        origin = np.clip(origin + step * outcome.x, program.lower, program.upper)
        if scaled.admits(outcome.x) and _stationary(scaled, outcome.x, outcome.duals):
            return Outcome("optimal", origin)
        best = Outcome("feasible", origin)
    return best


def _origin(program: Program) -> np.ndarray:
    """Return the point at which the squares of single variables are least."""
    alone = np.diff(program.squares.indptr) == 1
    squares = program.squares[alone]
    curvature = (squares**2).sum(axis=0)
    centre = -(squares.T @ program.offsets[alone]) / np.where(curvature > 0, curvature, 1)
    return np.clip(centre, program.lower, program.upper)


def _column_units(program: Program) -> np.ndarray:
    """Return units that give unit curvature; a variable with none takes its rows' size."""
    curvature = np.sqrt((program.squares**2).sum(axis=0))
    unit = _inverse(curvature, 0.0)
    size = abs(program.matrix)
    while not unit.all():
        weight = size.T @ _inverse(size @ unit, 0.0)
        reached = (unit == 0) & (weight > 0)
        if not reached.any():
            break
        unit[reached] = 1 / weight[reached]
    return np.where(unit > 0, unit, 1.0)


def _inverse(values: np.ndarray, otherwise: float) -> np.ndarray:
    return np.divide(1, values, out=np.full(len(values), otherwise), where=values > 0)


def _rescale(program: Program, origin: np.ndarray, unit: np.ndarray) -> tuple[Program, np.ndarray]:
    """Return the program in v, where ``x = origin + step * v``, with unit rows; and `step`."""
    columns = sparse.diags_array(unit)
    matrix, squares = program.matrix @ columns, program.squares @ columns
    rows = _inverse(np.sqrt((matrix**2).sum(axis=1)), 1.0)
    activity = program.matrix @ origin
    below, above = rows * (program.row_lower - activity), rows * (program.row_upper - activity)
    slope = unit * program.cost + 2 * (squares.T @ program.residuals(origin))
    # A variable cannot move further than its range, however steep its slope.
    reach = np.minimum(np.abs(slope), (program.upper - program.lower) / unit)
    rounding = _LEAST_STEP * rows * (abs(program.matrix) @ np.abs(origin))
    length = (np.concatenate([below, -above, reach, rounding, [0]]).max() or 1.0) / _STEP
    step = unit * length
    scaled = Program(
        squares,
        np.zeros(squares.shape[0]),
        slope / length,
        0.0,
        sparse.diags_array(rows) @ matrix,
        below / length,
        above / length,
        (program.lower - origin) / step,
        (program.upper - origin) / step,
        program.integer,
    )
    return scaled, step


def _stationary(program: Program, x: np.ndarray, duals: np.ndarray) -> bool:
    """Check the Karush-Kuhn-Tucker conditions: only an active limit may carry a multiplier."""
    gradient = program.cost + 2 * (program.squares.T @ program.residuals(x))
    multipliers = np.concatenate([duals, gradient - program.matrix.T @ duals])
    values = np.concatenate([program.matrix @ x, x])
    lower = np.concatenate([program.row_lower, program.lower])
    upper = np.concatenate([program.row_upper, program.upper])
    slack = np.where(multipliers > 0, values - lower, upper - values)
    return bool(np.all(np.minimum(np.abs(multipliers), slack) <= _STATIONARY * _STEP))
