"""Pyomo LPs, QPs, MILPs and convex MIQPs on HiGHS."""

from gedopt_solvers.highs.dispatch import solve
from gedopt_solvers.highs.relaxation import Relaxation, Relaxed

__all__ = ["Relaxation", "Relaxed", "solve"]
