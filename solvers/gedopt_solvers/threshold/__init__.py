"""The weights and threshold of least 0-1 loss, by compiled branch and bound."""

from gedopt_solvers.threshold.rows import Rows, Rule
from gedopt_solvers.threshold.tree import Searched, first_rule, search

__all__ = ["Rows", "Rule", "Searched", "first_rule", "search"]
