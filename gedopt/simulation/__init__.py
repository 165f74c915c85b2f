"""Simulated readings of a plant, with the truth beside them."""

from gedopt.simulation._faults import Onset
from gedopt.simulation._simulate import simulate

__all__ = ["Onset", "simulate"]
