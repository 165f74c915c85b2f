"""Units as plants write them: the accepted words, and conversion between them."""

from gedopt.units._conversion import conversion, has_true_zero, time_base

__all__ = ["conversion", "has_true_zero", "time_base"]
