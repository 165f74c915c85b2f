"""Units as plants write them: the accepted words, and conversion between them."""

from gedopt.units._conversion import conversion
from gedopt.units._spelling import (
    amount_unit,
    has_true_zero,
    is_difference,
    is_unit,
    measure_of,
    time_base,
)

__all__ = [
    "amount_unit",
    "conversion",
    "has_true_zero",
    "is_difference",
    "is_unit",
    "measure_of",
    "time_base",
]
