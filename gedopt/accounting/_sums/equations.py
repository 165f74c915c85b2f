"""The equations that hold between the means of a period.

A product of means is not the mean of the products, and a line-up ties flows together in only
some rows. Both are allowed for from the shape of the rows, never from their level, so that the
totals still test the meters.
"""

from dataclasses import dataclass

import numpy as np

from gedopt.accounting._sums.averaging import Averaging
from gedopt.accounting._sums.means import Summation
from gedopt.accounting._sums.periods import Period
from gedopt.flowsheet import Equation, Operation, expression

# A difference this small beside its terms is rounding.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class PeriodEquation:
    """``equation.tree + offset = 0``, to within `sigma`; a `balance` defines no variable."""

    equation: Equation
    offset: float = 0.0
    sigma: float = 0.0
    balance: bool = False


@dataclass(frozen=True)
class Shape:
    """The course of every variable over a period, and each row's weight in its mean.

    A variable that is never `known` stands at its nominal value, and an `idle` one is the assay
    of a stream that stayed shut. The weights of a stock pick the period's end.
    """

    profile: np.ndarray
    sigma: np.ndarray
    weights: np.ndarray
    known: np.ndarray
    idle: np.ndarray
    shut: np.ndarray

    @property
    def means(self) -> np.ndarray:
        """The mean of each variable."""
        return np.einsum("rv,rv->v", self.weights, self.profile)


def shape_of(summation: Summation, period: Period, weights: np.ndarray) -> Shape | None:
    """Cut one period out of the row estimates, if there are any."""
    estimates, plant = summation.estimates, summation.plant
    if estimates is None:
        return None
    profile, stock = estimates.profile[period.rows], summation.averaging.stock
    usual = np.nan_to_num(np.fmax(plant.stated("nominal"), plant.stated("typical")), nan=1.0)
    known = ~np.isnan(profile).any(axis=0)
    weights = weights.copy()
    weights[:, stock], weights[-1, stock] = 0.0, 1.0
    sigma = np.nan_to_num(estimates.sigma[period.rows])
    shut = summation.record.shut[period.rows]
    profile = np.where(np.isnan(profile), usual, profile)
    return Shape(profile, sigma, weights, known, summation.idle(period), shut)


def period_equations(averaging: Averaging, shape: Shape | None) -> list[PeriodEquation]:
    """Return a period's equations, apart from those that hold only flows."""
    if shape is None:
        return []
    names = averaging.plant.names
    rows = dict(zip(names, shape.profile.T, strict=True))
    means = dict(zip(names, shape.means, strict=True))
    averaged = (_averaged(averaging, shape, own, rows, means) for own in averaging.equations)
    return [own for own in averaged if own] + _line_ups(averaging, shape)


def _averaged(
    averaging: Averaging,
    shape: Shape,
    equation: Equation,
    rows: dict[str, np.ndarray],
    means: dict[str, float],
) -> PeriodEquation | None:
    """Add ``mean(g(x)) - g(mean(x))`` to an equation g.

    That is zero where each variable is weighted as the equation weights it, as a grade is in
    its balance. Elsewhere, the errors of the rows that are weighted otherwise give its sigma.
    """
    plant, columns = averaging.plant, averaging.columns(equation)
    if equation in averaging.figures:
        return PeriodEquation(equation)
    if (averaging.stock & ~shape.known)[columns].any():
        return None
    lead = max(columns, key=lambda k: (averaging.flow[k], not averaging.stock[k]))
    if shape.idle[lead] and averaging.stock[columns].any():
        return None
    weights = shape.weights[:, lead]
    each, slopes = expression.differentiate(equation.tree, rows)
    whole, mean_slopes = expression.differentiate(equation.tree, means)
    offset, variance = float(weights @ np.broadcast_to(each, len(weights)) - whole), 0.0
    size = sum(abs(mean_slopes[plant.names[k]] * means[plant.names[k]]) for k in columns)
    for k in (k for k in columns if not averaging.flow[k]):
        name = plant.names[k]
        mismatch = weights * slopes[name] - mean_slopes[name] * shape.weights[:, k]
        variance += (np.abs(mismatch) @ shape.sigma[:, k] / 2) ** 2
    offset, sigma = (
        float(x) if abs(x) > _ROUNDING * size else 0.0 for x in (offset, np.sqrt(variance))
    )
    balance = any(plant.variables[k].kind == "assay" for k in columns)
    return PeriodEquation(equation, offset, sigma, balance)


def _line_ups(averaging: Averaging, shape: Shape) -> list[PeriodEquation]:
    """Balance a node over the rows of each line-up of its unmetered streams.

    With f the share of a stream's total that falls in those rows, ``sum(f F) = 0``, to within
    the random error of the shares. The longest line-up follows from the others.
    """
    plant, equations = averaging.plant, []
    switched = np.logical_and(shape.shut.any(axis=0), ~shape.shut.all(axis=0))
    switched[[plant.subject(k) for k in plant.metered]] = False
    nodes = plant.matrix[: len(plant.nodes)]
    tanks = {tank.node for tank in plant.tanks}
    for row in np.flatnonzero(abs(nodes) @ switched > 0):
        if plant.nodes[row] in tanks:
            continue
        columns, signs = nodes[[row]].indices, nodes[[row]].data
        _, state = np.unique(shape.shut[:, columns[switched[columns]]], axis=0, return_inverse=True)
        for line_up in np.argsort(np.bincount(state), kind="stable")[:-1]:
            if shares := _shares(shape, columns, state == line_up):
                terms = tuple(
                    expression.product(float(slope), plant.names[k])
                    for slope, k in zip(signs * shares[0], columns, strict=True)
                    if slope
                )
                equation = Equation(f"a line-up at {plant.nodes[row]}", Operation("sum", terms))
                equations += [PeriodEquation(equation, 0.0, shares[1], True)] * bool(terms)
    return equations


def _shares(
    shape: Shape, columns: np.ndarray, inside: np.ndarray
) -> tuple[np.ndarray, float] | None:
    """Return the streams' shares `inside`, and the sigma of their balance; None if unknown."""
    weights, open_ = shape.weights[:, columns], ~shape.shut[:, columns]
    divided = open_[inside].any(axis=0) & open_[~inside].any(axis=0)
    amounts = weights * shape.profile[:, columns]
    totals = amounts.sum(axis=0)
    if (divided & (~shape.known[columns] | (totals == 0))).any():
        return None
    shares = 1.0 * open_[inside].any(axis=0)
    shares[divided] = amounts[inside].sum(axis=0)[divided] / totals[divided]
    errors = weights * shape.sigma[:, columns] * (inside[:, None] - shares) * divided
    return shares, float(np.linalg.norm(errors))
