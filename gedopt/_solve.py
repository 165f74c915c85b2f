"""Solve any of gedopt's Pyomo models."""

from typing import Any

from gedopt._common import InputError
from gedopt.reconciliation import is_nonlinear_reconciliation, solve_nonlinear_model
from gedopt_solvers import highs
from gedopt_solvers.report import SolveReport


def solve(
    model: Any, time_limit: float | None = 60, options: dict[str, Any] | None = None
) -> SolveReport:
    """Solve one of gedopt's Pyomo models, extended or not, and load the answer into it.

    Parameters
    ----------
    model : pyomo.environ.ConcreteModel
        An LP, QP, MILP or convex MIQP. A reconciliation may also have nonlinear constraints;
        its answer is then a local optimum, and its status ``feasible``.
    time_limit : float or None
        Seconds allowed. Without an answer by then, the status is ``failed``.
    options : dict, optional
        HiGHS options by name. With any, HiGHS solves each step of a nonlinear model.

    Returns
    -------
    SolveReport
    """
    if not hasattr(model, "component_data_objects"):
        raise InputError(f"solve takes a Pyomo model, not {type(model).__name__}.")
    try:
        if is_nonlinear_reconciliation(model):
            return solve_nonlinear_model(model, time_limit, options)
        return highs.solve(model, time_limit, options)
    except ValueError as error:
        raise InputError(str(error)) from None
