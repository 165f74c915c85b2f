"""Totals as measured: what the readings give before any balance is used."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gedopt.accounting._closing.errors import weighting
from gedopt.accounting._closing.problem import PeriodProblem
from gedopt.flowsheet import Equation, expression

_NEWTON_STEPS, _TOLERANCE = 50, 1e-12


@dataclass(frozen=True)
class Measured:
    """The variables of a problem's model; `values` is NaN where only a balance gives one.

    `slopes` holds the derivative of each by each reading, and `filled` the share of each that
    is not from readings.
    """

    values: np.ndarray
    slopes: sparse.csr_array
    filled: np.ndarray


def as_measured(problem: PeriodProblem) -> Measured:
    """Combine the meters on each variable, then follow the equations that convert them."""
    model, readings = problem.model, problem.observations
    size, sigma = len(model.variables), weighting(problem.averaging.plant, readings)[0]
    known = model.stated("value")
    weight = np.isnan(known)[readings.column] / np.where(sigma > 0, sigma, 1.0) ** 2
    # Where a fiscal meter is, the others on that variable only check it.
    fiscal = readings.fiscal(problem.averaging.plant)
    weight *= fiscal | ~np.isin(readings.column, readings.column[fiscal])
    total = np.bincount(readings.column, weight, size)
    share = weight / np.where(total > 0, total, 1.0)[readings.column]
    cells = (readings.column, np.arange(len(share)))
    slopes = sparse.csr_array((share, cells), (size, len(share)))
    values = np.where(total > 0, slopes @ readings.means.value, known)
    filled = np.where(np.isnan(known), 1.0, 0.0)
    np.minimum.at(filled, readings.column, readings.means.filled)

    left = [(equation, expression.names(equation.tree)) for equation in problem.definitions]
    pending = [(equation, [model.position[name] for name in names]) for equation, names in left]
    while True:
        entries: list[tuple[int, int, float]] = []
        settled, later = ~np.isnan(values), []
        for equation, columns in pending:
            unknown = [k for k in columns if not settled[k]]
            if len(unknown) > 1:
                later.append((equation, columns))
            elif unknown and np.isnan(values[unknown[0]]):
                entries += _solve(problem, equation, unknown[0], columns, values, filled)
        if not entries:
            return Measured(values, slopes, filled)
        rows, operands, partials = zip(*entries, strict=True)
        slopes = slopes + sparse.csr_array((partials, (rows, operands)), (size, size)) @ slopes
        pending = later


def merged_balances(
    nodes: sparse.csr_array, unmeasured: np.ndarray
) -> list[tuple[np.ndarray, sparse.csr_array]]:
    """Add up the nodes that unmetered streams join; return each group's nodes and its balance.

    A group from which such a stream leaves the site has no balance.
    """
    joins = abs(nodes[:, unmeasured])
    count, group = connected_components(joins @ joins.T)
    cells = (np.ones(len(group)), (group, np.arange(len(group))))
    merged = sparse.csr_array(cells, (count, len(group))) @ nodes
    merged.eliminate_zeros()
    closed = np.flatnonzero(abs(merged) @ unmeasured == 0)
    return [(np.flatnonzero(group == k), merged[[k]]) for k in closed]


def _solve(
    problem: PeriodProblem,
    equation: Equation,
    unknown: int,
    columns: list[int],
    values: np.ndarray,
    filled: np.ndarray,
) -> list[tuple[int, int, float]]:
    """Fill in one value by Newton's method, and return its derivative by each of the others."""
    model = problem.model
    name, variable = model.names[unknown], model.variables[unknown]
    point = {model.names[k]: np.float64(values[k]) for k in columns}
    point[name] = np.float64(variable.nominal or variable.typical or 1.0)
    for _ in range(_NEWTON_STEPS):
        residual, slopes = expression.differentiate(equation.tree, point)
        terms = sum(abs(slopes[other] * point[other]) for other in point)
        if not (np.isfinite(residual) and np.isfinite(terms) and slopes[name]):
            break
        point[name] = point[name] - residual / slopes[name]
        if abs(residual) <= _TOLERANCE * terms:
            values[unknown], others = point[name], [k for k in columns if k != unknown]
            partials = np.array([-slopes[model.names[k]] / slopes[name] for k in others])
            parts = np.abs(partials * values[others])
            filled[unknown] = filled[others].max(initial=0.0)
            if expression.degree(equation.tree) == 1 and parts.any():
                filled[unknown] = parts @ filled[others] / parts.sum()
            return [
                (unknown, unknown, 0.0),
                *zip([unknown] * len(others), others, partials, strict=True),
            ]
    return []
