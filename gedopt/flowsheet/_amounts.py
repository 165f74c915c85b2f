"""What a unit measures: a rate or an amount, a volume or a mass."""

import functools
from dataclasses import dataclass

from gedopt._common import InputError
from gedopt.units import amount_unit, conversion, time_base

# Cubic metres in each kind of volume, at its own reference conditions.
VOLUMES = {"m3": 1.0, "Sm3": 1.0, "Nm3": 1.0, "scf": 0.3048**3}
_PERIODS = ("h", "d", "s", "min", "week", "year")


@dataclass(frozen=True, slots=True)
class Amount:
    """What a flow adds up to: a flow of 1 for `seconds` seconds gives 1 `unit`.

    `seconds` is None where the flow is itself the amount of its row's period.
    """

    unit: str
    seconds: float | None


@functools.cache
def amount_of(unit: str | None) -> Amount | None:
    """Return what a rate adds up to, or an amount as it is; None for any other unit."""
    if unit is None:
        return None
    if base := time_base(unit):
        return Amount(*base)
    return Amount(unit, None) if amount_unit(unit) else None


def factor_to(unit: str, target: str) -> float | None:
    """Return the factor from one unit to another, or None if there is none."""
    try:
        return conversion(unit, target)[0]
    except InputError:
        return None


def rate_unit(amount: str, like: str | None) -> str:
    """Write an amount per the time of the rate `like`; if that is no rate, the amount alone."""
    base = time_base(like)
    if base is None:
        return amount
    period = next(word for word in _PERIODS if time_base(f"t/{word}") == ("t", base[1]))
    return f"{amount}/{period}"
