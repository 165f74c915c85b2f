"""Weights and a threshold over several tests' p-values under 0-1 loss, as a MILP."""

import numpy as np
import pyomo.environ as pyo

# Finding which rows dominate which takes the cube of their number.
MOST_ROWS_TO_ORDER = 4000


def threshold_model(
    p_values: np.ndarray,
    faulty: np.ndarray,
    cost: np.ndarray | None = None,
    *,
    margin: float = 1e-5,
    ordered: bool = True,
) -> pyo.ConcreteModel:
    """Build the MILP for the rule "alarm where ``weight @ p < threshold``".

    The loss does not change with the scale of w and t, so w lies on the simplex::

        minimise    sum over faulty n of c[n] (1 - a[n]) + sum over clean n of c[n] a[n]
        subject to  sum_k w[k] = 1,  w >= 0,  0 <= t <= T,  a binary               (scale)
                    w @ p[n] + m <= t + (max p[n] + m) (1 - a[n])   for faulty n   (caught)
                    w @ p[n] >= t - (T - min p[n]) a[n]             for clean n    (quiet)
                    a[n] >= a[r]            where p[n] <= p[r] in every test       (order)

    T is the largest p-value of a faulty row, plus m. A MILP has no strict inequality: a
    positive `margin` m may cut off the best rule, and with 0 a tie suits both kinds of row,
    which makes the optimum a lower bound. Either way, count the errors again from w and t.

    Parameters
    ----------
    p_values : ndarray, shape (rows, tests)
    faulty : ndarray of bool, shape (rows,)
    cost : ndarray, shape (rows,), optional
        What a wrong answer on each row costs; 1 by default.
    margin : float
    ordered : bool
        Add the ``order`` constraints, which every rule obeys and which tighten the bound.

    Returns
    -------
    pyomo.environ.ConcreteModel
        With ``weight[k]``, ``threshold`` and ``alarm[n]``.
    """
    p_values, faulty = np.asarray(p_values, float), np.asarray(faulty, bool)
    rows, tests = p_values.shape
    costs = [1.0] * rows if cost is None else np.asarray(cost, float).tolist()
    p = p_values.tolist()
    top = float(p_values[faulty].max(initial=0.0)) + margin

    model = pyo.ConcreteModel("detector weights and threshold")
    model.weight = pyo.Var(range(tests), bounds=(0, 1))
    model.threshold = pyo.Var(bounds=(0, top))
    model.alarm = pyo.Var(range(rows), domain=pyo.Binary)
    w, t, a = model.weight, model.threshold, model.alarm

    def combined(n: int) -> pyo.Expression:
        return sum(p[n][k] * w[k] for k in range(tests))

    model.loss = pyo.Objective(
        expr=sum(costs[n] * (1 - a[n] if faulty[n] else a[n]) for n in range(rows))
    )
    model.scale = pyo.Constraint(expr=sum(w.values()) == 1)
    model.caught = pyo.Constraint(
        np.flatnonzero(faulty).tolist(),
        rule=lambda _, n: combined(n) + margin <= t + (max(p[n]) + margin) * (1 - a[n]),
    )
    model.quiet = pyo.Constraint(
        np.flatnonzero(~faulty).tolist(),
        rule=lambda _, n: combined(n) >= t - max(top - min(p[n]), 0.0) * a[n],
    )
    model.order = pyo.ConstraintList()
    if ordered:
        for n, r in dominating_pairs(p_values):
            model.order.add(a[n] >= a[r])
    return model


def dominating_pairs(p_values: np.ndarray) -> list[list[int]]:
    """Return the pairs [n, r] with ``p[n] <= p[r]`` in every test and no row between them."""
    if len(p_values) > MOST_ROWS_TO_ORDER:
        return []
    below = np.ones((len(p_values),) * 2, bool)
    for test in p_values.T:
        below &= test[:, None] <= test
    below &= ~below.T
    steps = below.astype(np.float32)
    return np.argwhere(below & (steps @ steps == 0)).tolist()
