"""Units as plants write them, converted with Pint."""

import functools
import re
from typing import Any

from gedopt._common import InputError

# Matched whatever their case. Pint alone would read T/H as tesla per henry, mt as a
# millitonne and bbl as a barrel of 31.5 gallons.
_SPELLINGS = {
    "tonne": "t mt te tonne tonnes",
    "kilotonne": "kt",
    "kilogram": "kg kgs",
    "pound": "lb lbs lbm",
    "kilopound": "klb klbs",
    "hour": "h hr hrs hour hours std",
    "day": "d day days",
    "minute": "min mins",
    "second": "s sec",
    "year": "a y yr year",
    "liter": "l ltr",
    "oil_barrel": "bbl bbls barrel barrels",
    "kilooil_barrel": "kbbl",
    "(meter**3)": "m3 cum",
    "(decimeter**3)": "dm3",
    "(centimeter**3)": "cm3",
    "(foot**3)": "ft3",
    "(meter**2)": "m2",
    "(centimeter**2)": "cm2",
    "normal_m3": "nm3",
    "kilonormal_m3": "knm3",
    "standard_m3": "sm3",
    "kilostandard_m3": "ksm3",
    "standard_ft3": "scf",
    "kilostandard_ft3": "mscf kscf",
    "megastandard_ft3": "mmscf",
    "(tonne/hour)": "tph mtph",
    "(tonne/day)": "tpd mtpd",
    "(kilogram/hour)": "kgh kgph",
    "(pound/hour)": "pph",
    "(kilopound/hour)": "kpph",
    "(oil_barrel/day)": "bpd bopd",
    "(oil_barrel/hour)": "bph",
    "(kilooil_barrel/day)": "kbpd kbd",
    "(gallon/minute)": "gpm usgpm",
    "(liter/minute)": "lpm",
    "(liter/hour)": "lph",
    "(standard_ft3/minute)": "scfm",
    "(standard_ft3/hour)": "scfh",
    "(kilostandard_ft3/day)": "mscfd",
    "(megastandard_ft3/day)": "mmscfd",
    "degC": "c °c ºc degc",
    "degF": "f °f ºf degf",
    "bar": "bar bara",
    "bar_gauge": "barg",
    "psi": "psi psia",
    "psi_gauge": "psig",
    "kilopascal": "kpa",
    "kilopascal_gauge_": "kpag",
    "kilowatt": "kw",
    "kilojoule": "kj",
    "percent": "% wt% pct",
    "ppm": "ppm ppmw",
}
_WORDS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
# Gas volumes at different reference conditions do not convert into each other.
_DEFINITIONS = (
    "normal_m3 = [normal_volume]",
    "standard_m3 = [standard_volume]",
    "standard_ft3 = [imperial_standard_volume]",
    "bar_gauge = bar; offset: 1.01325",
    "psi_gauge = psi; offset: 14.6959488",
    "kilopascal_gauge_ = kilopascal; offset: 101.325",
)
_WORD = re.compile(r"[°º]?[^\W\d][\w]*%?|%")
_SAFE = re.compile(r"(?:[^\W\d]\w*|[°º%/*() ]|(?<!\d)1(?=/)|(?:\^|\*\*)-?\d(?![\d^*]))+")
_SECONDS = {"second": 1.0, "minute": 60.0, "hour": 3600.0, "day": 86400.0, "year": 31557600.0}
_LONGEST = 40


@functools.cache
def conversion(source: str, target: str) -> tuple[float, float]:
    """Return (factor, offset), so that ``factor * x + offset`` turns `source` into `target`."""
    if _spelt_out(source) == _spelt_out(target):
        return 1.0, 0.0
    from pint import PintError

    quantity, start, end = _registry().Quantity, _unit(source), _unit(target)
    try:
        offset = float(quantity(0.0, start).to(end).magnitude)
        # A long span, so that an offset does not cost the factor its last digits.
        return (float(quantity(2.0**30, start).to(end).magnitude) - offset) / 2.0**30, offset
    except PintError:
        raise InputError(
            f"'{source}' cannot be converted to '{target}': they measure different things. "
            "Correct the unit, or relate the two by an equation, such as mass = volume * density."
        ) from None


def time_base(unit: str | None) -> tuple[str, float] | None:
    """Split a rate into its amount and its seconds: ``t/h`` gives ``("t", 3600.0)``."""
    amount, _, period = (unit or "").rpartition("/")
    seconds = _SECONDS.get(_WORDS.get(period.strip().casefold(), ""))
    if amount and seconds:
        return amount.strip(), seconds
    if rate := re.fullmatch(r"\((\w+)/(\w+)\)", _spelt_out(unit or "")):
        return _SPELLINGS.get(rate[1], rate[1]).split()[0], _SECONDS[rate[2]]
    return None


def _spelt_out(unit: str) -> str:
    text = unit.strip().replace("³", "3").replace("²", "2").replace("·", "*")
    text = re.sub(r"(?i)(m|ft)(?:\^|\*\*)([23])", r"\1\2", text)
    text = re.sub(r"(?i)(deg|°) +([cf])\b", r"\1\2", text)
    text = re.sub(r"(?i)\b(bar|psi|kpa) ?\(([ag])\)", r"\1\2", text)
    text = re.sub(r" *(?:/| per ) *", "/", text)
    # Mt is a megatonne, unlike MT and mt.
    return _WORD.sub(lambda m: m[0] if m[0] == "Mt" else _WORDS.get(m[0].casefold(), m[0]), text)


def _unit(text: str) -> Any:
    if re.search(r"(?i)\b(mm?(lb|bbl|bpd)s?|tons?)\b", text):
        raise InputError(
            f"The unit '{text}' means different amounts in different trades. "
            "Write t, short_ton, long_ton, klb or kbbl."
        )
    spelt = _spelt_out(text)
    # Pint works out arithmetic in a unit, so let none through but small powers.
    if len(text) <= _LONGEST and re.fullmatch(f"(?>{_SAFE.pattern})", spelt.replace("**", "^")):
        try:
            return _registry().Unit(spelt)
        except Exception:  # Pint's parser raises many unrelated kinds.
            pass
    raise InputError(f"Unknown unit '{text[:_LONGEST]}'. Write it like t/h, kg/s, m3/h or degC.")


@functools.cache
def _registry() -> Any:
    from pint import UnitRegistry

    registry: Any = UnitRegistry()
    for definition in _DEFINITIONS:
        registry.define(definition)
    return registry


def has_true_zero(unit: str | None) -> bool:
    """Say whether a percentage of a value in `unit` means anything, unlike one of 20 degC."""
    return _spelt_out(unit or "") not in ("degC", "degF")
