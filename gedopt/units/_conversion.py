"""Conversion between units, with Pint for their sizes."""

import functools
import re
from typing import Any

from gedopt._common import InputError
from gedopt.units._spelling import LONGEST, Factor, Spelling, spelling
from gedopt.units._words import DEFINITIONS, Word, clear_spelling

_BASES = {"mass": "mass", "volume": "volume", "standard volume": "volume", "moles": "moles"}


@functools.cache
def conversion(source: str, target: str, difference: bool = False) -> tuple[float, float]:
    """Return (factor, offset), so that ``factor * x + offset`` turns `source` into `target`.

    There is no offset for a `difference`, or where either unit says that it is one.
    """
    first, second = spelling(source), spelling(target)
    if source.strip() == target.strip() or (first and second and first.key == second.key):
        return 1.0, 0.0
    from pint import PintError

    if first is None or second is None:
        raise _unknown(source if first is None else target)
    start, end = _unit(source, first), _unit(target, second)
    _refuse_other_basis(source, target, first, second)
    if start.dimensionality != end.dimensionality:
        start, end = _as_actual(start, first), _as_actual(end, second)
    quantity = _registry().Quantity
    try:
        factor = float(quantity(first.scale / second.scale, start).to(end).magnitude)
    except PintError:
        raise InputError(
            f"'{source}' cannot be converted to '{target}': they measure different things. "
            "Correct the unit, or relate the two by an equation, such as mass = volume * density."
        ) from None
    if source.strip() == "ML" and factor >= 1e6:  # beside litres, it is as likely millilitres
        raise _ambiguous(source, "ML")
    words = [spelt.single or Word("", "") for spelt in (first, second)]
    if difference or any(word.difference for word in words) or words[0].zero == words[1].zero:
        return factor, 0.0
    size = float(quantity(second.scale, end).to_base_units().magnitude)
    return factor, (words[0].zero - words[1].zero) / size


def _unit(text: str, spelt: Spelling) -> Any:
    unit = _registry().dimensionless
    for factor in spelt.factors:
        unit *= _registry().Unit(_size(text, factor)) ** factor.power
    return unit


def _size(text: str, factor: Factor) -> str:
    """Return Pint's name for a word of the table, or for a unit that is written out in full."""
    if factor.word:
        return factor.word.size
    if clear_spelling(factor.text):
        raise _ambiguous(text, factor.text)
    if not re.search(r"(?i)(?<!new)(?<!metric_)ton(?!ne)|barrel|(?<!fluid_)ounce", factor.text):
        for written in (factor.text, factor.text.lower()):
            for prefix, name, _ in _registry().parse_unit_name(written):
                if written in (prefix + name, f"{prefix}{name}s") and "degree_" not in name:
                    return str(prefix + name)
    raise _unknown(text)


def _basis(spelt: Spelling) -> str | None:
    """Return what a fraction is a share of, if it says so: mass for wt% and for g/t."""
    measures = [one.word.measure if one.word else "" for one in spelt.factors]
    if spelt.single and measures[0].endswith(" fraction"):
        return measures[0].split()[0]
    ratio = sorted(one.power for one in spelt.factors) == [-1, 1] and len(set(measures)) == 1
    return _BASES.get(measures[0]) if ratio else None


def _refuse_other_basis(source: str, target: str, first: Spelling, second: Spelling) -> None:
    bases = _basis(first), _basis(second)
    if all(bases) and bases[0] != bases[1]:
        raise InputError(
            f"'{source}' cannot be converted to '{target}': they measure different things, a share "
            f"by {bases[0]} and one by {bases[1]}. Correct the unit, or relate the two by an "
            "equation with the densities or molar masses."
        )


def _as_actual(unit: Any, spelt: Spelling) -> Any:
    """Take Mcf and its like for plain cubic feet. They name no conditions, so they are either."""
    if not any(one.text.casefold() in ("mcf", "mmcf", "bcf") for one in spelt.factors):
        return unit
    return _registry().Unit(f"{unit:D}".replace("standard_ft3", "cubic_foot"))


def _ambiguous(unit: str, word: str) -> InputError:
    return InputError(
        f"The unit '{unit}' means different amounts in different trades. In place of '{word}', "
        f"write {clear_spelling(word)}."
    )


def _unknown(unit: str) -> InputError:
    return InputError(f"Unknown unit '{unit[:LONGEST]}'. Write it like t/h, kg/s, m3/h or degC.")


@functools.cache
def _registry() -> Any:
    from pint import UnitRegistry

    registry: Any = UnitRegistry()
    for definition in DEFINITIONS:
        registry.define(definition)
    return registry
