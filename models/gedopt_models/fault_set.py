"""The most probable set of simultaneous faults."""

import numpy as np
import pyomo.environ as pyo


def fault_set_model(
    signatures: np.ndarray,
    residual: np.ndarray,
    cost: np.ndarray,
    most: int,
    ceiling: float | None = None,
) -> pyo.ConcreteModel:
    """Build the MIQP that chooses which faults explain a residual.

    ::

        minimise    sum(misfit[i]²) + sum(size[j]²) + sum(cost[j] * chosen[j])
        balance:    misfit[i] = residual[i] - sum(signatures[i, j] * size[j])
        below:      size[j] <=  limit[j] * chosen[j]
        above:      size[j] >= -limit[j] * chosen[j]
        count:      sum(chosen[j]) <= most

    The objective is minus twice the log of the posterior. No answer below `ceiling` can spend
    more on one fault, so ``limit[j] = sqrt(ceiling - cost[j])`` cuts none off.

    Parameters
    ----------
    signatures : ndarray, shape (checks, faults)
        What a fault of one prior standard deviation adds to the residual.
    residual : ndarray, shape (checks,)
        Independent and of unit variance where there is no fault.
    cost : ndarray, shape (faults,)
        The price of assuming each fault; not negative.
    most : int
        The largest number of faults.
    ceiling : float, optional
        The objective of any known answer; by default that of no fault.

    Returns
    -------
    pyomo.environ.ConcreteModel
    """
    ceiling = float(residual @ residual) if ceiling is None else ceiling
    limit = (np.sqrt((ceiling - cost).clip(0)) * (1 + 1e-6)).tolist()
    model = pyo.ConcreteModel("fault set")
    model.checks = pyo.RangeSet(0, len(residual) - 1)
    model.faults = pyo.RangeSet(0, len(cost) - 1)
    model.chosen = pyo.Var(model.faults, domain=pyo.Binary)
    model.size = pyo.Var(model.faults, bounds=lambda _, j: (-limit[j], limit[j]))
    model.misfit = pyo.Var(model.checks)

    def balance(m: pyo.ConcreteModel, i: int) -> object:
        terms = (
            float(signatures[i, j]) * m.size[j] for j in np.flatnonzero(signatures[i]).tolist()
        )
        return m.misfit[i] + pyo.quicksum(terms) == float(residual[i])

    model.balance = pyo.Constraint(model.checks, rule=balance)
    model.below = pyo.Constraint(
        model.faults, rule=lambda m, j: m.size[j] <= limit[j] * m.chosen[j]
    )
    model.above = pyo.Constraint(
        model.faults, rule=lambda m, j: m.size[j] >= -limit[j] * m.chosen[j]
    )
    model.count = pyo.Constraint(expr=pyo.quicksum(model.chosen.values()) <= most)
    model.objective = pyo.Objective(
        expr=pyo.quicksum(model.misfit[i] ** 2 for i in model.checks)
        + pyo.quicksum(model.size[j] ** 2 + float(cost[j]) * model.chosen[j] for j in model.faults)
    )
    return model
