"""The combining weights of one stream, as a QP."""

import math

import numpy as np
import pyomo.environ as pyo


def weights_model(
    predictions: np.ndarray,
    truth: np.ndarray,
    lower: float = -1.0,
    upper: float = 1.0,
    sum_to_one: bool = False,
) -> pyo.ConcreteModel:
    """Build the least-squares problem for the weights of one stream.

    With P the members' predictions, y the truth and s their largest column norm::

        minimise    |P w - y|² / s²                 (squared_error)
        subject to  lower <= w[k] <= upper
                    sum_k w[k] = 1                  (total, if `sum_to_one`)

    Dividing by s makes the model the same in any unit. Only the Gram matrix of P and y
    matters, so their triangular factor may stand in for the rows.

    Parameters
    ----------
    predictions : ndarray, shape (rows, members)
    truth : ndarray, shape (rows,)
    lower, upper : float
        Bounds of every weight; they may be infinite.
    sum_to_one : bool

    Returns
    -------
    pyomo.environ.ConcreteModel
        The weights are ``model.weight[k]``.
    """
    both = np.column_stack([predictions, truth])
    both = both / (np.linalg.norm(both, axis=0).max() or 1.0)
    factor = np.asarray(np.linalg.qr(both, mode="r")).tolist()

    model = pyo.ConcreteModel("combining weights")
    model.members = pyo.RangeSet(0, predictions.shape[1] - 1)
    bounds = tuple(bound if math.isfinite(bound) else None for bound in (lower, upper))
    model.weight = pyo.Var(model.members, bounds=bounds, initialize=0.0)
    model.squared_error = pyo.Objective(
        expr=sum(
            (sum(row[k] * model.weight[k] for k in model.members) - row[-1]) ** 2 for row in factor
        )
    )
    if sum_to_one:
        model.total = pyo.Constraint(expr=sum(model.weight.values()) == 1)
    return model
