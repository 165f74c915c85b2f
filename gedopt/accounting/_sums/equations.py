"""The equations that hold between the means of a period.

A product of means is not the mean of the products. That is allowed for from the shape of the
rows, never from their level, so that the totals still test the meters.
"""

from dataclasses import dataclass

import numpy as np

from gedopt.accounting._sums.averaging import Averaging
from gedopt.accounting._sums.means import Summation
from gedopt.accounting._sums.periods import Period
from gedopt.flowsheet import Equation, expression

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
    of a stream that stayed shut. The weights of a stock pick the period's end. `estimated` marks
    the rows in which the readings determine a variable.
    """

    profile: np.ndarray
    sigma: np.ndarray
    weights: np.ndarray
    known: np.ndarray
    idle: np.ndarray
    shut: np.ndarray
    estimated: np.ndarray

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
    # A stock's own reading would bring its error into the offsets, and so be counted twice.
    smoothed = np.where(stock, estimates.values[period.rows], np.nan)
    profile = np.where(np.isnan(smoothed), np.where(np.isnan(profile), usual, profile), smoothed)
    estimated = ~np.isnan(estimates.values[period.rows])
    return Shape(profile, sigma, weights, known, summation.idle(period), shut, estimated)


def period_equations(averaging: Averaging, shape: Shape) -> list[PeriodEquation]:
    """Return a period's equations, apart from those that hold only flows."""
    names = averaging.plant.names
    rows = dict(zip(names, shape.profile.T, strict=True))
    means = dict(zip(names, shape.means, strict=True))
    averaged = (
        _averaged(averaging, shape, equation, rows, means) for equation in averaging.equations
    )
    return list(filter(None, averaged))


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
        # The rows' estimates share their errors, as under a held grade, so these add linearly.
        variance += (np.abs(mismatch) @ shape.sigma[:, k]) ** 2
    offset, sigma = (
        float(x) if abs(x) > _ROUNDING * size else 0.0 for x in (offset, np.sqrt(variance))
    )
    balance = any(plant.variables[k].kind == "assay" for k in columns)
    return PeriodEquation(equation, offset, sigma, balance)
