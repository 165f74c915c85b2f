"""Solve a Pyomo LP, QP, MILP or convex MIQP on HiGHS, and check the answer."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from gedopt_solvers.highs_clock import Clock
from gedopt_solvers.highs_program import Program, Translation, translate
from gedopt_solvers.highs_run import Outcome, configured, run
from gedopt_solvers.miqp import Judge, closed, outer_approximation, solve_continuous
from gedopt_solvers.report import SolveReport, make_report


def solve(
    model: Any,
    time_limit: float | None = 60,
    options: dict[str, Any] | None = None,
    *,
    warm_start: bool = False,
    cutoff: float | None = None,
    judge: Callable[[], float] | None = None,
) -> SolveReport:
    """Solve `model` and load the answer into its variables.

    Parameters
    ----------
    model : pyomo.environ.ConcreteModel
        Linear constraints, and at most one objective, linear or convex quadratic. Without
        an answer its variables keep their values. A model with too many constraints to
        list may have a function ``add_violated_constraints(model)``, which is called on
        each answer and returns whether it added any.
    time_limit : float or None
        Seconds for the whole solve.
    options : dict, optional
        HiGHS options by name.
    warm_start : bool
        Start a mixed-integer search from the variables' present values. The integers are
        enough.
    cutoff : float, optional
        Look only for answers better than this; ``infeasible`` then means that there is none.
    judge : callable, optional
        For a minimised MIQP in binaries whose caller can score an assignment exactly. It is
        called with each proposal loaded, in place of a QP, keeps what it likes, and returns
        the new cutoff. The search then ends ``infeasible``, or ``failed`` with a bound.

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

    def judged(x: np.ndarray) -> float:
        _set_values(translation, x)
        return judge() if judge else math.inf

    while True:
        outcome = _dispatch(translation.program, clock, options, start, limit, judge and judged)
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


def _dispatch(
    program: Program,
    clock: Clock,
    options: dict[str, Any],
    start: np.ndarray | None,
    cutoff: float,
    judge: Judge | None,
) -> Outcome:
    if judge:
        return outer_approximation(program, clock, options, start, cutoff, judge)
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
    if program.integer.any() and program.squares.nnz:
        outcome = outer_approximation(scaled, clock, options, start, cutoff / unit)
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
    # HiGHS keeps each row only to within 1e-6, and its bound is no finer.
    proven |= outcome.status == "optimal" and program.objective(x) - outcome.bound <= 1e-6
    return Outcome("optimal" if proven else "feasible", x, outcome.bound)


def _set_values(translation: Translation, x: np.ndarray) -> None:
    for variable, value in zip(translation.variables, x.tolist(), strict=True):
        if not variable.fixed:
            variable.set_value(value, skip_validation=True)


def _load(translation: Translation, x: np.ndarray) -> bool:
    """Put `x` into the model, and say whether the model's own constraints accept it."""
    program = translation.program
    x = np.clip(x, program.lower, program.upper)
    _set_values(translation, x)
    rows = translation.constraints
    stated = replace(
        program,
        row_lower=np.array([-math.inf if row.lb is None else row.lb for row in rows]),
        row_upper=np.array([math.inf if row.ub is None else row.ub for row in rows]),
    )
    return stated.admits(x, np.array([pyo.value(row.body) for row in rows]))
