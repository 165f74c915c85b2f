"""What rows of readings say of each possible fault."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gedopt.estimation._least_squares.problem import Fit
from gedopt.estimation._system import System


@dataclass(frozen=True)
class Evidence:
    """The likelihood ratio test of each fault alone, and the global test, in each row.

    A fault of size b adds ``b f`` to the residuals r. With P the inverse of their covariance:

    Attributes
    ----------
    score, weight : ndarray, shape (rows, faults)
        ``f' P r`` and its variance ``f' P f``. A fault without weight cannot be tested.
    statistic, dof : ndarray, shape (rows,)
        ``r' P r`` and the rank of P.
    """

    score: np.ndarray
    weight: np.ndarray
    statistic: np.ndarray
    dof: np.ndarray

    @classmethod
    def of_meters(cls, system: System, result: Fit) -> "Evidence":
        """Read the evidence of a bias on each meter off a fit, by row of readings."""
        score, weight = (
            system.by_period(array).take(system.meter, axis=1)
            for array in (result.score, result.information)
        )
        return cls(score, weight, result.statistic.ravel(), result.dof.ravel())

    @cached_property
    def z(self) -> np.ndarray:
        """Each size in its own standard errors; 0 where the fault cannot be tested."""
        return self._per(np.sqrt(self.weight))

    @property
    def size(self) -> np.ndarray:
        """The likeliest size of each fault; 0 where it cannot be tested."""
        return self._per(self.weight)

    @property
    def standard_error(self) -> np.ndarray:
        """The standard deviation of `size`; infinite where the fault cannot be tested."""
        with np.errstate(divide="ignore"):
            return self.weight**-0.5

    def take(self, rows: Any) -> "Evidence":
        """Keep some rows."""
        return Evidence(self.score[rows], self.weight[rows], self.statistic[rows], self.dof[rows])

    def _per(self, divisor: np.ndarray) -> np.ndarray:
        return self.score / np.where(divisor > 0, divisor, np.inf)
