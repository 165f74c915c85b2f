"""The Pyomo route to a subset: build the MIQPs from a problem, and solve them on HiGHS."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from gedopt_models.subset import best_subset_model, cross_validated_model, forbid, restrict
from gedopt_models.subset_limits import best_subset_limits, cross_validated_limits
from gedopt_solvers.highs import solve
from gedopt_solvers.highs_clock import Clock
from gedopt_solvers.subset_local import local_search
from gedopt_solvers.subset_pool import RANK_TOLERANCE, Pool, ranked, record
from gedopt_solvers.subset_problem import Problem
from gedopt_solvers.subset_rank import Sets, circuit, pieces_and_circuits


def highs_search(problem: Problem, pool: Pool, clock: Clock) -> np.ndarray:
    """Fill `pool` with the best subsets, and return a bound on the loss of the rest, by size.

    Cross-validation is one MIQP. Otherwise each size is one, the most promising first, and a
    size is skipped if all inputs together do not fit well enough for it to win.
    """
    local_search(problem, pool, Clock(clock.left() / 2))
    largest = len(pool.slot) - 1
    bounds = np.full(largest + 1, problem.cover * problem.rss(range(problem.inputs)))
    bounds[: len(problem.force) + 1] = math.inf
    cover = pieces_and_circuits(problem, largest)
    leader = pool.members[0, 0].sum()
    validated = len(problem.training) > 0
    for size in (
        [largest] if validated else sorted(range(largest + 1), key=lambda k: abs(k - leader))
    ):
        if bounds[size] < pool.cutoff[size] and not clock.expired():
            sizes = slice(0 if validated else size, size + 1)
            bounds[sizes] = np.maximum(bounds[sizes], _solve(problem, pool, size, cover, clock))
    return np.where(bounds < pool.cutoff, bounds, math.inf)


def _solve(
    problem: Problem, pool: Pool, size: int, cover: tuple[Sets, Sets], clock: Clock
) -> float:
    """Rank each subset that the MIQP proposes; return a bound on the loss of the others."""
    cap = pool.cutoff[size]
    known = ranked(pool, pool.slot[size])
    start = known[0] if known else np.array(problem.force, np.intp)
    typical = cap if cap < math.inf else problem.loss(start)
    model = _build(problem, range(problem.inputs), size, cover, cap, typical, 1 / typical)
    _start_at(model, problem, start, typical)

    def judge() -> float:
        # The loss comes from a QR factorisation: a QP would square the condition number.
        subset = _chosen(model)
        if problem.admits(subset):
            record(pool, np.array(subset, np.intp), problem.loss(subset))
        return max(pool.cutoff[size], 0.0) / typical

    report = solve(model, clock.left(), warm_start=True, cutoff=cap / typical, judge=judge)
    return math.inf if report.status == "infeasible" else report.bound * typical


def open_model(problem: Problem, names: Sequence[Hashable], size: int, largest: int) -> Any:
    """Return the MIQP in the data's units, for a user to extend.

    Its big-Ms use no incumbent, which an added constraint might rule out. They hold for every
    subset of up to `largest` inputs.
    """
    pool = problem.pool(np.ones(size + 1), False, 1)
    local_search(problem, pool, Clock(0))
    typical = float(pool.scores[0, 0])
    cover = pieces_and_circuits(problem, largest)
    model = _build(problem, names, size, cover, math.inf, typical, problem.unit)

    def add_violated_constraints(solved: Any) -> bool:
        deficient = not problem.independent(subset := _chosen(solved))
        if deficient:
            forbid(solved, circuit(problem, subset))
        return deficient

    model.add_violated_constraints = add_violated_constraints
    if not len(problem.training):
        units = problem.scale[-1] / problem.scale[:-1] / _stretch(problem, typical)
        coef = {
            name: u * model.weight[0, name] for name, u in zip(names, units.tolist(), strict=True)
        }
        model.coef = pyo.Expression(model.inputs, initialize=coef)
        at_mean = sum(x * b for x, b in zip(problem.mean.tolist(), coef.values(), strict=False))
        model.intercept = pyo.Expression(expr=float(problem.mean[-1]) - at_mean)
    return model


def _stretch(problem: Problem, typical: float) -> float:
    """Return the factor on the target that makes a row's residual about one."""
    return math.sqrt(problem.rows / max(typical, 1e-8))


def _build(
    problem: Problem,
    names: Sequence[Hashable],
    size: int,
    cover: tuple[Sets, Sets],
    cap: float,
    typical: float,
    unit: float,
) -> Any:
    """Return the MIQP whose objective is `unit` times the loss, valid for losses up to `cap`."""
    pieces, circuits = cover
    stretch = _stretch(problem, typical)
    training, validation = (rows * [*np.ones(problem.inputs), stretch] for rows in problem.folds)
    if len(problem.training):
        cap = cap * stretch**2 if problem.cover else math.inf
        limits = cross_validated_limits(training, validation, pieces, cap, RANK_TOLERANCE)
        model = cross_validated_model(training, validation, names, limits, size, unit / stretch**2)
    else:
        limits = best_subset_limits(training[0], pieces, min(cap, 1) * stretch**2, RANK_TOLERANCE)
        model = best_subset_model(training[0], names, limits, size, unit / stretch**2)
    restrict(model, problem.force, problem.groups)
    for members in circuits:
        forbid(model, members)
    return model


def _start_at(model: Any, problem: Problem, subset: np.ndarray, typical: float) -> None:
    """Set the variables to the fit of `subset`, where the first tangents are taken."""
    for j, use in model.use.items():
        use.value = int(j in subset)
    for k, data in enumerate(problem.folds[0]):
        target, weights = data[:, -1] * _stretch(problem, typical), np.zeros(problem.inputs)
        weights[subset] = np.linalg.lstsq(data[:, subset], target)[0]
        for j, weight in enumerate(weights.tolist()):
            model.weight[k, j].set_value(weight, skip_validation=True)
        for i, residual in enumerate((target - data[:, :-1] @ weights).tolist()):
            if (k, i) in model.residual:
                model.residual[k, i].value = residual


def _chosen(model: Any) -> list[int]:
    return [j for j, use in enumerate(model.use.values()) if use.value > 0.5]
