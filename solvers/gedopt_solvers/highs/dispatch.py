"""Solve a Pyomo LP, QP, MILP or convex MIQP on HiGHS, and check the answer."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from gedopt_solvers.clock import Clock
from gedopt_solvers.highs.miqp import Implied, closed, outer_approximation, solve_continuous
from gedopt_solvers.highs.program import TOLERANCE, Program
from gedopt_solvers.highs.run import Outcome, configured, run
from gedopt_solvers.highs.translation import Translation, translate
from gedopt_solvers.highs.unbounded import has_descent_ray
from gedopt_solvers.report import SolveReport, make_report


def solve(
    model: Any,
    time_limit: float | None = 60,
    options: dict[str, Any] | None = None,
    *,
    warm_start: bool = False,
    cutoff: float | None = None,
) -> SolveReport:
    """Solve `model` and load the answer into its variables.

    Parameters
    ----------
    model : pyomo.environ.ConcreteModel
        Linear constraints, and at most one objective, linear or convex quadratic. Without
        an answer its variables keep their values. A model with too many constraints to
        list may have a function ``add_violated_constraints(model)``, which is called on
        each answer and returns whether it added any. A MIQP whose integers settle other
        variables may have ``implied_values(model)``, which is called with the integers loaded
        and returns (variable, value) pairs, or None if it rules those integers out.
    time_limit : float or None
        Seconds for the whole solve.
    options : dict, optional
        HiGHS options by name.
    warm_start : bool
        Start a mixed-integer search from the variables' present values. The integers are
        enough.
    cutoff : float, optional
        Look only for answers better than this; ``infeasible`` then means that there is none.

    Returns
    -------
    SolveReport
        ``optimal`` if the bound is within 1e-7 of the objective, relative to its terms.
        An unbounded model, or one with no answer at the time limit, is ``failed``.

    Raises
    ------
    ValueError
        If the model is nonlinear or not convex, or HiGHS does not know an option.
    """
    if time_limit is not None and not time_limit >= 0:
        raise ValueError(f"time_limit is {time_limit}; give a number of seconds.")
    options = dict(options or {})
    configured(options)
    clock = Clock(time_limit)
    clock.limit = min(clock.limit, float(options.pop("time_limit", math.inf)))
    translation = translate(model)
    variables = translation.variables
    before = [variable.value for variable in variables]
    start = np.array(before, float) if warm_start else None
    limit = math.inf if cutoff is None else translation.sense * cutoff
    add_violated = getattr(model, "add_violated_constraints", lambda _: False)
    while True:
        outcome = _dispatch(
            translation.program, clock, options, start, limit, _implied(model, translation)
        )
        if outcome.x is None:
            break
        if not _load(translation, outcome.x):
            outcome = Outcome("failed")
            break
        if not add_violated(model):
            break
        translation = translate(model)
        start = None
    status, objective, bound = outcome.status, math.nan, translation.sense * outcome.bound
    if outcome.x is None:
        for variable, value in zip(variables, before, strict=True):
            variable.set_value(value, skip_validation=True)
    else:
        objective = pyo.value(translation.expression)
        if status == "optimal" or translation.sense * (objective - bound) < 0:
            bound = objective
    return make_report(status, objective, bound, clock.elapsed(), "highs")


def _implied(model: Any, translation: Translation) -> Implied | None:
    if not hasattr(model, "implied_values"):
        return None
    column = {id(variable): j for j, variable in enumerate(translation.variables)}

    def implied(x: np.ndarray) -> dict[int, float] | None:
        _set_values(translation, x)
        pairs = model.implied_values(model)
        return None if pairs is None else {column[id(v)]: a for v, a in pairs if id(v) in column}

    return implied


def _dispatch(
    program: Program,
    clock: Clock,
    options: dict[str, Any],
    start: np.ndarray | None,
    cutoff: float,
    implied: Implied | None,
) -> Outcome:
    # Tolerances are absolute, so that a small objective would pass for none.
    terms = np.concatenate([np.abs(program.cost), program.squares.data**2, program.offsets**2])
    unit = min(terms.max(initial=0) or 1.0, 1.0)
    scaled = replace(
        program,
        squares=program.squares / math.sqrt(unit),
        offsets=program.offsets / math.sqrt(unit),
        cost=program.cost / unit,
        constant=program.constant / unit,
    )
    # HiGHS itself tells when a linear model is unbounded, but a start would pass for an answer.
    if (program.squares.nnz or start is not None) and has_descent_ray(scaled, clock):
        anywhere = run(program.without_objective(), clock, options)
        return anywhere if anywhere.status == "infeasible" else Outcome("failed")
    if program.integer.any() and program.squares.nnz:
        outcome = outer_approximation(scaled, clock, options, start, cutoff / unit, implied)
        return replace(outcome, bound=outcome.bound * unit)
    if program.integer.any():
        outcome = _solve_milp(scaled, clock, options, start)
    else:
        outcome = solve_continuous(scaled, clock, options)
    bound = outcome.bound * unit
    if outcome.x is not None and program.objective(outcome.x) >= cutoff:
        return Outcome("infeasible" if outcome.status == "optimal" else "failed", bound=bound)
    return replace(outcome, bound=bound)


def _solve_milp(
    program: Program, clock: Clock, options: dict[str, Any], start: np.ndarray | None
) -> Outcome:
    outcome = run(program, clock, options, start)
    if outcome.x is None:
        if start is not None and np.isfinite(start).all():
            x = np.where(program.integer, np.rint(start), start)
            if program.admits(x):
                return Outcome("feasible", x, outcome.bound if clock.expired() else -math.inf)
        return outcome
    x = np.where(program.integer, np.rint(outcome.x) + 0.0, outcome.x)
    if not program.admits(x):
        # HiGHS' answer leans on its integrality tolerance; the cuts of the search mend that.
        mended = outer_approximation(program, clock, options, x)
        return replace(mended, bound=max(mended.bound, outcome.bound))
    proven = closed(program.objective(x), outcome.bound, np.abs(program.cost) @ np.abs(x))
    # HiGHS keeps each row only to within the tolerance, and its bound is no finer.
    proven |= outcome.status == "optimal" and program.objective(x) - outcome.bound <= TOLERANCE
    return Outcome("optimal" if proven else "feasible", x, outcome.bound)


def _set_values(translation: Translation, x: np.ndarray) -> None:
    for variable, value in zip(translation.variables, x.tolist(), strict=True):
        variable.set_value(value, skip_validation=True)


def _load(translation: Translation, x: np.ndarray) -> bool:
    """Put `x` into the model, and say whether the model's own constraints accept it."""
    program = translation.program
    x = np.clip(x, program.lower, program.upper)
    _set_values(translation, x)
    rows, scale = translation.constraints, translation.row_scale
    stated = replace(
        program,
        row_lower=scale * [-math.inf if row.lb is None else row.lb for row in rows],
        row_upper=scale * [math.inf if row.ub is None else row.ub for row in rows],
    )
    return stated.admits(x, scale * [pyo.value(row.body) for row in rows])
