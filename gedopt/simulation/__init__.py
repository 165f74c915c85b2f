"""Simulated readings of a plant, with the truth beside them."""

from gedopt.simulation._simulate import Onset, simulate

__all__ = ["Onset", "simulate"]
