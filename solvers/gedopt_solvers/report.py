"""The one record that every solve returns."""

import math
from dataclasses import dataclass
from typing import Literal

Status = Literal["optimal", "feasible", "infeasible", "failed"]


@dataclass(frozen=True)
class SolveReport:
    """How a solve ended.

    Attributes
    ----------
    status : str
        ``optimal`` (proven), ``feasible`` (a heuristic, or out of time), ``infeasible``
        or ``failed``.
    objective : float
        Objective of the answer, recomputed outside the solver; NaN without an answer.
    bound : float
        No answer can be better than this; infinite where nothing is proven.
    gap : float
        Distance from `objective` to `bound`, relative to `objective`.
    seconds : float
        Wall time.
    solver : str
        The route taken.
    """

    status: Status
    objective: float
    bound: float
    gap: float
    seconds: float
    solver: str


def make_report(
    status: Status, objective: float, bound: float, seconds: float, solver: str
) -> SolveReport:
    """Return a report with its gap worked out."""
    distance = abs(objective - bound)
    gap = 0.0 if distance == 0 else distance / abs(objective) if objective else math.inf
    return SolveReport(status, float(objective), float(bound), float(gap), seconds, solver)
