"""Pyomo LPs, QPs, MILPs and convex MIQPs on HiGHS."""

from gedopt_solvers.highs.dispatch import solve
from gedopt_solvers.highs.run import BRANCHING_ONLY

__all__ = ["BRANCHING_ONLY", "solve"]
