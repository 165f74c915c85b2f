"""Meters that read a volume or a wet mass, where the plant balances dry mass."""

from dataclasses import dataclass, field
from typing import Any

from gedopt._common import InputError, warn
from gedopt.flowsheet._amounts import VOLUMES, amount_of, factor_to
from gedopt.flowsheet._keys.document import Problems, is_number
from gedopt.flowsheet._parts import Variable

# Liquids are from 400 to 2,000 kg/m³, so a density below this may be meant as t/m³.
_LEAST_LIQUID_DENSITY = 5.0


@dataclass(frozen=True)
class Gross:
    """What a meter reads, and how that becomes its variable.

    A reading is converted to `unit` and multiplied by `scale`. Where `density` or `moisture`
    names a variable, that gives a quantity G of its own, and the meter's variable is
    ``factor * G * density * (1 - moisture / 100)``, with the density in kg/m³.
    """

    unit: str | None
    scale: float = 1.0
    factor: float = 1.0
    density: str | None = None
    moisture: str | None = None
    suffix: str = field(default="wet", compare=False)

    @property
    def needs_variable(self) -> bool:
        """Whether the meter sits on a variable of its own."""
        return bool(self.density or self.moisture)


def read_gross(
    problems: Problems, variable: Variable, keys: dict[str, Any], unit: str | None
) -> Gross:
    """Read `density` and `moisture` of a meter that reports in `unit`."""
    density, moisture = keys.get("density"), keys.get("moisture")
    if density is None and moisture is None:
        return Gross(variable.unit)
    if variable.kind == "assay":
        raise InputError("an assay takes no 'density' or 'moisture'. Put them on its stream.")
    factor, named = 1.0, {}
    if density is not None:
        factor = _mass_per_volume(unit, variable.unit)
        if is_number(density):
            factor *= _density(problems, variable.name, density, unit)
        else:
            named["density"] = density
    if moisture is not None:
        percent = moisture.removesuffix("%") if isinstance(moisture, str) else moisture
        if is_number(percent):
            factor *= 1 - _moisture(problems, variable.name, moisture, float(percent)) / 100
        else:
            named["moisture"] = moisture
    if any(not problems.text(name, f"'{key}' of {variable.name}") for key, name in named.items()):
        return Gross(unit)
    read_in = variable.unit if density is None else unit
    if not named:
        return Gross(read_in, scale=factor)
    return Gross(read_in, factor=factor, suffix="wet" if density is None else "volume", **named)


def _density(problems: Problems, name: str, given: Any, unit: str | None) -> float:
    value = problems.number(given, f"'density' of {name}")
    if value is None or value <= 0:
        problems.add(given, f"'density' of {name} is {given}; give it in kg/m³, above 0.")
        return 1.0
    amount = amount_of(unit)
    if value < _LEAST_LIQUID_DENSITY and amount and factor_to(amount.unit, "m3"):
        warn(
            f"{problems.place(given)}: 'density' of {name} is {given} kg/m³, that of a gas. "
            f"For a liquid of {given} t/m³, write {1000 * value:g}."
        )
    return value


def _moisture(problems: Problems, name: str, given: Any, value: float) -> float:
    if not 0 <= value < 100:
        problems.add(
            given,
            f"'moisture' of {name} is {given}; give it in percent of the wet mass, from 0 to "
            "below 100.",
        )
        return 0.0
    return value


def _mass_per_volume(volume: str | None, mass: str | None) -> float:
    """Return the flow or stock in `mass` that is 1 in `volume`, at a density of 1 kg/m³."""
    source, target = amount_of(volume), amount_of(mass)
    kilograms = target and factor_to(target.unit, "kg")
    if not target or not kilograms:
        raise InputError(
            f"'density' turns a volume into a mass, but the balance is in {mass or 'no unit'}. "
            "State the plant's 'unit' as a mass, such as t/h, or remove 'density'."
        )
    sizes = (factor_to(source.unit, kind) for kind in VOLUMES) if source else ()
    cubic_metres = [a * b for a, b in zip(sizes, VOLUMES.values(), strict=False) if a]
    if not source or not cubic_metres or (source.seconds is None) != (target.seconds is None):
        like = "m3" if target.seconds is None else "m3/h"
        raise InputError(
            f"'density' is for a meter that reads volume, and this one reads {volume}. "
            f"Give its 'unit', such as {like}."
        )
    return cubic_metres[0] / kilograms * (target.seconds or 1.0) / (source.seconds or 1.0)


def density_factor(unit: str | None) -> float | None:
    """Return the kg/m³ in one `unit` of density, whatever the conditions of its volume."""
    if unit is None:
        return 1.0
    factors = ((factor_to(unit, f"kg/{kind}"), size) for kind, size in VOLUMES.items())
    return next((factor / size for factor, size in factors if factor), None)
