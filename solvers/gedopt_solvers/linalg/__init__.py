"""Sparse factorisation, and small least-squares problems within bounds."""

from gedopt_solvers.linalg.active_set import bounded_least_squares
from gedopt_solvers.linalg.gauss import back_substitute, eliminate_columns
from gedopt_solvers.linalg.ldl import Factors, factorise, fill_reducing_order

__all__ = [
    "Factors",
    "back_substitute",
    "bounded_least_squares",
    "eliminate_columns",
    "factorise",
    "fill_reducing_order",
]
