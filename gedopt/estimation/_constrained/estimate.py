"""The best estimate of every column, by whichever route the plant and the row need."""

from dataclasses import dataclass

import numpy as np

from gedopt.estimation._constrained.bounds import resting_on_bounds, within_bounds
from gedopt.estimation._constrained.conflict import find_conflict
from gedopt.estimation._constrained.highs import solve_row
from gedopt.estimation._least_squares.direct import fit
from gedopt.estimation._least_squares.problem import Fit, Linear
from gedopt.estimation._system import System

STATUSES = ("optimal", "feasible", "infeasible", "failed")
OPTIMAL, FEASIBLE, INFEASIBLE, FAILED = range(4)


@dataclass(frozen=True)
class Estimate:
    """The solution of each row, and the linear problem that describes its uncertainty.

    Attributes
    ----------
    values, statistic, dof : ndarray
        As in a `Fit`, but within the bounds.
    status : ndarray
        Positions in `STATUSES`.
    notes : dict
        Why a row has no answer.
    linear, y, s, fit
        The equations at the solution, their columns, and their fit without bounds.
    """

    values: np.ndarray
    statistic: np.ndarray
    dof: np.ndarray
    status: np.ndarray
    notes: dict[int, str]
    linear: Linear
    y: np.ndarray
    s: np.ndarray
    fit: Fit


def estimate(system: System, y: np.ndarray, s: np.ndarray, solver: str = "auto") -> Estimate:
    """Reconcile each row of columns."""
    if system.plant.is_linear:
        return solve_linear(system, system.linear, y, s, solver)
    from gedopt.estimation._constrained.sqp import solve_nonlinear

    return solve_nonlinear(system, y, s, solver)


def solve_linear(
    system: System, linear: Linear, y: np.ndarray, s: np.ndarray, solver: str, rescue: bool = True
) -> Estimate:
    """Solve one QP per row. With `rescue`, HiGHS takes the rows that are not proven."""
    free = fit(linear, y, s)
    bounded = within_bounds(system, linear, y, s, free)
    values, statistic, dof = bounded.values, bounded.statistic, bounded.dof
    status = np.where(bounded.proven, OPTIMAL, FAILED)
    notes: dict[int, str] = {}
    doubtful = np.flatnonzero(~bounded.proven & rescue)
    if len(doubtful) and (conflict := find_conflict(system)):
        status[:] = INFEASIBLE
        notes = dict.fromkeys(range(len(y)), conflict)
        return Estimate(values, statistic, dof, status, notes, linear, y, s, free)
    rows = np.arange(len(y)) if solver == "highs" else doubtful
    if len(rows):
        values, statistic, dof = values.copy(), statistic.copy(), dof.copy()
    for row in rows.tolist():
        word, found, objective = solve_row(system, linear, row, y[row], s[row])
        status[row] = STATUSES.index(word)
        if status[row] > FEASIBLE:
            notes[row] = "HiGHS found no answer"
            continue
        values[row] = found
        if not bounded.proven[row]:
            one = np.array([row])
            held = resting_on_bounds(system, linear.take(one), y[one], s[one], values[one])
            statistic[row], dof[row] = held.statistic[0], held.dof[0]
        if system.periods == 1 and dof[row, 0]:
            statistic[row] = objective
    return Estimate(values, statistic, dof, status, notes, linear, y, s, free)
