"""Pyomo LPs, QPs, MILPs and convex MIQPs on HiGHS."""

from gedopt_solvers.highs.dispatch import solve

__all__ = ["solve"]
