"""The cheapest meters that reach a stated precision, as a MILP whose cuts come as needed."""

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression


def placement_model(cost: np.ndarray, needs: np.ndarray, required: np.ndarray) -> pyo.ConcreteModel:
    """Build the choice among candidate meters, to which the search adds its cuts.

    Each binary is one step up: from no meter on a variable to its cheapest candidate, or from
    one candidate to the next better. So a variable never gets two::

        total_cost  minimise  sum_j cost[j] buy[j]
        in_order    buy[j] <= buy[k]                 for each (j, k) in needs
                    buy[j] = 1                       where required
        the cuts    sum_j a[j] buy[j] >= 1

    A key variable has a sigma of at most s exactly when ``sum((d / sigma)²) >= 1`` over the
    meters, for every change d of the plant that keeps its equations and moves the key by s.
    Each d gives a cut. With only some of them, the optimum is a lower bound on the cost.

    Parameters
    ----------
    cost : ndarray, shape (steps,)
        What each step adds to the cost.
    needs : ndarray of int, shape (pairs, 2)
    required : ndarray of bool, shape (steps,)

    Returns
    -------
    pyomo.environ.ConcreteModel
    """
    model = pyo.ConcreteModel("meter placement")
    model.buy = pyo.Var(
        range(len(cost)), domain=pyo.Binary, bounds=lambda _, j: (int(required[j]), 1)
    )
    buy = list(model.buy.values())
    terms = zip(cost.tolist(), buy, strict=True)
    model.total_cost = pyo.Objective(
        expr=LinearExpression(list(map(MonomialTermExpression, terms)))
    )
    model.in_order = pyo.Constraint(
        range(len(needs)), rule=lambda _, i: buy[needs[i, 1]] - buy[needs[i, 0]] >= 0
    )
    return model
