"""Closing the balances by weighted least squares, with some readings held as they are.

This is the formulation of `gedopt_models.reconciliation`, over the means of periods::

    minimise    (x - y)' inv(V) (x - y)
    subject to  each period's equations, and the links of its stock
                x = y  for a fiscal meter

The estimates are ``K y``, so their covariance is ``K B B' K'`` with B the real errors. That
counts the uncertainty of a fiscal meter, although it is not adjusted.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from gedopt.accounting._closing.errors import ErrorSources, error_sources, weighting
from gedopt.accounting._closing.problem import PeriodProblem
from gedopt.estimation import FEASIBLE, Estimate, System, estimate, response
from gedopt.flowsheet import Meter


@dataclass(frozen=True)
class Imposed:
    """Values that some `columns` must take, and their `slopes` by each reading."""

    columns: np.ndarray
    values: np.ndarray
    slopes: sparse.csr_array


@dataclass(frozen=True)
class Closure:
    """A closed problem. `plain` says that its weights are the real covariance of its readings."""

    problem: PeriodProblem
    system: System
    solution: Estimate
    imposed: Imposed | None
    plain: bool

    @property
    def solved(self) -> bool:
        """Whether the balances could be closed."""
        return bool(self.solution.status[0] <= FEASIBLE)

    @cached_property
    def values(self) -> np.ndarray:
        """The model's variables; NaN where the readings do not determine one."""
        size = len(self.problem.model.variables)
        known = self.solved & (self.solution.fit.variance[0, :size] < np.inf)
        return np.where(known, self.solution.values[0, :size], np.nan)

    @cached_property
    def sigma(self) -> np.ndarray:
        """The standard deviation of each of `values`."""
        variance = self.solution.fit.variance[0, : len(self.values)]
        if not self.plain:
            variance = np.einsum("vs,vs->v", self.errors, self.errors)
        return np.where(np.isnan(self.values), np.nan, np.sqrt(variance))

    @cached_property
    def sources(self) -> ErrorSources:
        """The real errors of the readings."""
        return error_sources(self.problem.averaging.plant, self.problem.observations)

    @cached_property
    def errors(self) -> np.ndarray:
        """The error that each of the `sources` gives each of `values`."""
        loadings, meter = self.sources.loadings, self.system.meter
        if self.imposed:
            loadings = sparse.vstack([loadings, self.imposed.slopes @ loadings])
        cells = (np.ones(len(meter)), (meter, np.arange(len(meter))))
        placed = sparse.csr_array(cells, (self.system.width, len(meter))) @ loadings
        return response(self.solution.linear, self.solution.s[0], placed)[: len(self.values)]


def close(
    problem: PeriodProblem, solver: str, hold_fiscal: bool = True, imposed: Imposed | None = None
) -> Closure:
    """Reconcile a problem's readings; to test them, the fiscal meters are not held."""
    plant, readings = problem.averaging.plant, problem.observations
    sigma, pairs = weighting(plant, readings)
    held = hold_fiscal & readings.fiscal(plant)
    columns, values, sigma = readings.column, readings.means.value, np.where(held, 0.0, sigma)
    if imposed:
        columns, values = np.append(columns, imposed.columns), np.append(values, imposed.values)
        sigma = np.append(sigma, np.zeros(len(imposed.columns)))
    meters = tuple(Meter(str(k), column, 1.0) for k, column in enumerate(columns.tolist()))
    system = System.of(replace(problem.model, meters=meters, correlated_pairs=pairs))
    solution = estimate(system, *system.columns(values[None], sigma[None]), solver)
    shared = readings.means.interpolated.any() or len(problem.sums) > 1 or plant.tanks
    return Closure(problem, system, solution, imposed, not (imposed or held.any() or shared))
