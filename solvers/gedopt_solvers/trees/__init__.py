"""Compiled regression trees and boosting."""

from gedopt_solvers.trees.boosted import boost
from gedopt_solvers.trees.grown import add_leaves, grow

__all__ = ["add_leaves", "boost", "grow"]
