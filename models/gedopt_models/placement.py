"""The cheapest meters that reach a stated precision, as a MILP whose cuts come as needed."""

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression


def placement_model(
    cost: np.ndarray,
    needs: np.ndarray,
    required: np.ndarray,
    cuts: np.ndarray,
    relaxed: bool = False,
) -> pyo.ConcreteModel:
    """Build the choice among candidate meters, under the cuts that are known so far.

    Each binary is one step up: from no meter on a variable to its cheapest candidate, or from
    one candidate to the next better. So a variable never gets two::

        total_cost  minimise  sum_j cost[j] buy[j]
        in_order    buy[j] <= buy[k]                 for each (j, k) in needs
        precise     sum_j cuts[i, j] buy[j] >= 1
                    buy[j] = 1                       where required

    A key variable has a sigma of at most s exactly when ``sum((d / sigma)²) >= 1`` over the
    meters, for every change d of the plant that keeps its equations and moves the key by s.
    Each d gives a cut. With only some of them, the optimum is a lower bound on the cost.

    Parameters
    ----------
    cost : ndarray, shape (steps,)
        What each step adds to the cost.
    needs : ndarray of int, shape (pairs, 2)
    required : ndarray of bool, shape (steps,)
    cuts : ndarray, shape (cuts, steps)
    relaxed : bool
        Let ``buy`` be a fraction.

    Returns
    -------
    pyomo.environ.ConcreteModel
    """
    model = pyo.ConcreteModel("meter placement")
    model.buy = pyo.Var(
        range(len(cost)),
        domain=pyo.UnitInterval if relaxed else pyo.Binary,
        bounds=lambda _, j: (int(required[j]), 1),
    )
    buy = list(model.buy.values())

    def weighted(row: np.ndarray, steps: np.ndarray) -> LinearExpression:
        terms = zip(row[steps].tolist(), steps.tolist(), strict=True)
        return LinearExpression([MonomialTermExpression((a, buy[j])) for a, j in terms])

    model.total_cost = pyo.Objective(expr=weighted(cost, np.arange(len(cost))))
    model.in_order = pyo.Constraint(
        range(len(needs)), rule=lambda _, i: buy[needs[i, 0]] <= buy[needs[i, 1]]
    )
    model.precise = pyo.Constraint(
        range(len(cuts)), rule=lambda _, i: weighted(cuts[i], np.flatnonzero(cuts[i])) >= 1
    )
    return model
