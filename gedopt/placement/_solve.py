"""From a specification to a choice of meters, and to what looser or tighter targets cost."""

import logging
import math

import numpy as np
import pandas as pd

from gedopt._common import warn
from gedopt.placement._search.greedy import pruned
from gedopt.placement._search.problem import MET
from gedopt.placement._specification import Specification
from gedopt_solvers.clock import Clock
from gedopt_solvers.report import SolveReport, Status, make_report

log = logging.getLogger(__name__)

# The cost curve multiplies every target by these.
_FACTORS = np.array([0.5, 0.65, 0.8, 1.0, 1.25, 1.5, 2.0])


def choose(
    specification: Specification,
    method: str,
    clock: Clock,
    seed: int,
    start: np.ndarray | None = None,
) -> tuple[np.ndarray, SolveReport]:
    """Return the grade to buy at each site, and how the search ended."""
    exact = method == "exact"
    solver, choice = "highs" if exact else "ga", specification.nothing
    if specification.missed(specification.best).any():
        return choice, make_report("infeasible", math.nan, math.inf, clock.elapsed(), solver)
    problem, bound = specification.problem(), 0.0 if exact else -math.inf
    if problem.after_loss.size and exact:
        from gedopt.placement._search.exact import cheapest

        choice, bound = cheapest(problem, clock, seed, start)
        if not specification.is_well_conditioned:
            warn(
                f"The equations of {specification.plant.name} are too nearly dependent for a proof "
                "of the least cost. Look for one that repeats others, and remove it."
            )
            bound = 0.0
        # The optimum may hold a meter that costs nothing and does nothing.
        if (problem.cost[:, 1] == 0).any():
            lean = pruned(problem, choice, clock)
            choice = lean if problem.is_met(lean) else choice
    elif problem.after_loss.size:
        from gedopt.placement._search.genetic import evolved

        choice = evolved(problem, clock, seed)
    cost = problem.total_cost(choice)
    status: Status = "optimal" if bound >= cost else "feasible"
    return choice, make_report(status, cost, min(bound, cost), clock.elapsed(), solver)


def cost_curve(
    specification: Specification, choice: np.ndarray, report: SolveReport, clock: Clock, seed: int
) -> pd.DataFrame:
    """Solve again with all the targets scaled, from the tightest that can be met.

    `choice` and `report` answer the targets as they are. The others share the `clock`.
    """
    tightest = specification.tightest
    factors = _FACTORS[tightest <= _FACTORS]
    if report.status != "infeasible":
        factors = np.union1d(factors, [1.0, tightest if _FACTORS[0] < tightest < 1 - MET else 1.0])
    elif tightest < math.inf:
        factors = tightest * _FACTORS[_FACTORS >= 1]
    log.info("Working out what looser and tighter targets would cost.")
    rows, start = [], None
    for done, factor in enumerate(factors.tolist()):
        own, ended = choice, report
        if factor != 1:
            share = Clock(clock.left() / (len(factors) - done))
            own, ended = choose(specification.loosened(factor), "exact", share, seed, start)
        start = own
        names = [specification.plant.names[site] for site in specification.sites[own > 0]]
        rows.append(
            (factor, ended.objective, ended.bound, ended.status, len(names), ", ".join(names))
        )
    columns = ["factor", "cost", "bound", "status", "meters", "variables"]
    return pd.DataFrame(rows, columns=columns).set_index("factor")
