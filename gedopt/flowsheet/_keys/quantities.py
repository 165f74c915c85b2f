"""From the keys of a stream, variable, assay or inventory to a Variable and its Meters."""

import math
from dataclasses import dataclass, field
from typing import Any

from gedopt._common import InputError, warn
from gedopt.flowsheet._keys.document import Problems
from gedopt.flowsheet._parts import Z95, Meter, Variable
from gedopt.tables import tag_key
from gedopt.units import conversion

METER_KEYS = ("sigma", "uncertainty", "floor", "tag", "unit")
KEYS = (*METER_KEYS, "meters", "value", "min", "max", "nominal")


@dataclass
class Quantities:
    """The variables and meters read so far."""

    problems: Problems
    variables: list[Variable] = field(default_factory=list)
    meters: list[Meter] = field(default_factory=list)
    position: dict[str, int] = field(default_factory=dict)
    tags: dict[str, int] = field(default_factory=dict)

    def add(
        self,
        name: str,
        keys: dict[str, Any],
        unit: str | None,
        least: float = -math.inf,
        **place: Any,
    ) -> int:
        """Add a variable in `unit` and its meters, and return its position."""
        problems, here = self.problems, keys or name
        if name in self.position:
            problems.add(name, f"the name '{name}' is used twice. Rename one.")
        value, nominal = (
            problems.number(keys.get(key), f"'{key}' of {name}") for key in ("value", "nominal")
        )
        lower, upper = (
            problems.number(keys.get(key), f"'{key}' of {name}", True) for key in ("min", "max")
        )
        lower = least if lower is None else max(lower, least)
        upper = math.inf if upper is None else upper
        if lower > upper or lower == math.inf or upper == -math.inf:
            problems.add(here, f"{name} has min {lower:g} and max {upper:g}; no value fits both.")
        self.position[str(name)] = position = len(self.variables)
        self.variables.append(
            Variable(
                str(name),
                unit=unit,
                value=value,
                lower=lower,
                upper=upper,
                nominal=nominal,
                **place,
            )
        )
        before = len(self.meters)
        for entry in self._meter_entries(name, keys):
            self._add_meter(name, entry, position, unit)
        if value is not None and len(self.meters) > before:
            problems.add(here, f"{name} has both an exact 'value' and a meter. Keep one.")
        return position

    def _meter_entries(self, name: str, keys: dict[str, Any]) -> list[dict[str, Any]]:
        if "meters" not in keys:
            return [keys]
        problems = self.problems
        if any(key in keys for key in ("sigma", "uncertainty", "floor", "tag")):
            problems.add(keys, f"{name} has 'meters', so put sigma, floor and tag inside each.")
        entries = [
            problems.mapping(entry, f"a meter of {name}", METER_KEYS)
            for entry in problems.sequence(keys["meters"], f"'meters' of {name}")
        ]
        return [{**entry, "unit": entry.get("unit", keys.get("unit"))} for entry in entries]

    def _add_meter(self, name: str, keys: dict[str, Any], variable: int, unit: str | None) -> None:
        problems = self.problems
        own_unit = problems.text(keys.get("unit"), f"'unit' of {name}") or unit
        try:
            factor, zero = conversion(own_unit, unit) if own_unit and unit else (1.0, 0.0)
        except InputError as error:
            problems.add(keys["unit"], f"{name}: {error}")
            return
        stated = [key for key in ("sigma", "uncertainty") if key in keys]
        if len(stated) > 1:
            problems.add(keys, f"{name} has both 'sigma' and 'uncertainty'. Keep one.")
        if not stated:
            if "tag" in keys:
                warn(
                    f"{problems.place(keys)}: {name} has a tag but no 'sigma' or 'uncertainty', "
                    "so it counts as unmeasured."
                )
            return
        given, what = keys[stated[0]], f"'{stated[0]}' of {name}"
        percent = isinstance(given, str) and given.endswith("%")
        size = _number_at(problems, given, given[:-1] if percent else given, what)
        floor = problems.number(keys.get("floor"), f"'floor' of {name}") or 0.0
        if size is None or size == math.inf:
            return
        if size <= 0 or floor < 0:
            problems.add(
                given, f"{what} and its floor must be above 0. State an exact quantity as 'value'."
            )
        size /= Z95 if stated[0] == "uncertainty" else 1.0
        tag = problems.text(keys.get("tag"), f"'tag' of {name}") or str(name)
        if tag_key(tag) in self.tags:
            problems.add(keys, f"two meters have the tag '{tag}'. Give each its own 'tag'.")
        self.tags[tag_key(tag)] = len(self.meters)
        sigma, relative = (0.0, size / 100) if percent else (size * factor, 0.0)
        floor = floor * factor if percent else 0.0
        self.meters.append(Meter(tag, variable, sigma, relative, floor, own_unit, zero))


def _number_at(problems: Problems, item: Any, number: Any, what: str) -> float | None:
    """Read `number`, which was cut from `item`, and report a fault at the item's line."""
    if number is not item and hasattr(item, "line"):
        number = type(item)(number)
        number.line = item.line
    return problems.number(number, what, infinite=True)


def stated_units(keys: dict[str, Any]) -> list[str | None]:
    """Return the unit that each meter of a quantity states, before its keys are checked."""
    meters = keys.get("meters")
    entries = [m for m in meters if isinstance(m, dict)] if isinstance(meters, list) else [keys]
    units = [
        entry.get("unit") or keys.get("unit")
        for entry in entries
        if "sigma" in entry or "uncertainty" in entry
    ]
    return [str(unit) if isinstance(unit, str) else None for unit in units]
