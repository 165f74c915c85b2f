"""Conversions against the definitions of the units, worked out here."""

import pytest

from gedopt import InputError
from gedopt.units import (
    _words,
    amount_unit,
    conversion,
    has_true_zero,
    is_difference,
    is_unit,
    measure_of,
    time_base,
)

POUND, FOOT, GALLON, TROY = 0.45359237, 0.3048, 231 * 0.0254**3, 31.1034768


@pytest.mark.parametrize(
    ("spellings", "target", "size"),
    [
        ("KG/HR|kg per hour|kg h-1|kg·h⁻¹|kgs/hr|kilogram/hour|кг/ч", "t/h", 1e-3),
        ("T/H|MT/hr|tph|Tonnes/Hour|metric tons per hour|1000 kg/h|dmt/h", "kg/h", 1e3),
        ("Mt/a|Mtpa", "T/A", 1e6),
        ("stph|short ton/h|short_ton/hour", "kg/h", 2000 * POUND),
        ("kbbls/d|KBBL/D|kbpd|kbarrels/day|kb/d|10^3 bbl/d", "m3/d", 42e3 * GALLON),
        ("MMbbl", "bbl", 1e6),
        ("MGD|Mgal/d|MMgal/day", "m3/d", 1e6 * GALLON),
        ("MLD|ML/d|Ml/day|megalitres per day|km3/d|e3m3/d|10³ m³/d", "m3/d", 1e3),
        ("cfs|ft³/s|cubic feet per second|cu ft/sec", "m3/s", FOOT**3),
        ("kL|KL|kilolitres|m^3|cubic metres", "L", 1e3),
        ("ml/min|mL/min|cc/min", "L/min", 1e-3),
        ("Mcf/d|MCFD|MSCFD|kscf/d", "SCFD", 1e3),
        ("MMcf", "Mcf", 1e3),
        ("Mcf", "ft3", 1e3),
        ("Mcf|kcf|thousand ft3", "m3", 1e3 * 0.3048**3),
        ("x1000 lb/h|lb/h x 1000|K#/HR|000 lb/h", "lb/h", 1e3),
        ("MPA.S|mPas", "cP", 1),
        ("kg/ML", "mg/L", 1),
        ("rps", "r/min", 60),
        ("dS/m|mS/cm", "S/m", 0.1),
        ("KSCFH", "scf/h", 1e3),
        ("MSm3/d|MSm³/d|mmscmd", "Sm3/d", 1e6),
        ("kNm3/h|KNM3/H", "m3(n)/h", 1e3),
        ("lbmol/h|lb-mol/hr", "kmol/h", POUND),
        ("MMBtu/h|mmbtu/hr|MMBTUH|Dth/h", "kW", 1055.056e3 / 3600),
        ("MWH|MWh|mwh|MW h", "GJ", 3.6),
        ("mW", "W", 1e-3),
        ("MW|mw|MWe", "kW", 1e3),
        ("kJ/kg K|kJ/(kg*K)|kJ/kg/°C|kJ/kg.K", "J/kg/K", 1e3),
        ("mass%|wt.%|% w/w|%(m/m)|wt %|g/100g|% by weight|%", "g/t", 1e4),
        ("vol%|% v/v|Vol.-%|%", "ppmv", 1e4),
        ("mol/mol", "mol%", 100),
        ("ppb|ug/kg|ppbw", "ppm", 1e-3),
        ("ozt/t", "g/t", TROY),
        ("oz/st|ozt/short_ton", "g/t", TROY / 2 / POUND),
        ("MG/L|Mg/L|mg/l|g/m3|milligrams per liter|ug/mL", "µg/L", 1e3),
        ("uS/cm|μS/cm|US/CM", "mS/cm", 1e-3),
        ("kg/cm2|kgf/cm²|kg/cm2a", "kPa", 98.0665),
        ("delta_degF|Δ°F|delta F", "delta_degC", 5 / 9),
        ("degF|°F|℉", "delta_K", 5 / 9),
    ],
)
def test_sizes(spellings, target, size):
    for source in spellings.split("|"):
        assert conversion(source, target) == pytest.approx((size, 0), rel=1e-9), source
        assert is_unit(source), source


@pytest.mark.parametrize(
    ("source", "value", "target", "expected"),
    [
        ("℃", 100, "deg F", 212),
        ("degrees Celsius", 20, "K", 293.15),
        ("MPag", 1, "bara", 11.01325),
        ("kg/cm2g", 1, "kPa (g)", 98.0665),
        ("kg/cm²(g)", 1, "kPa abs", 199.3915),
        ("psig", 0, "atm", 1),
        ("barg", 2, "psid", 2e5 * 0.0254**2 / POUND / 9.80665),
    ],
)
def test_scales_with_their_own_zero(source, value, target, expected):
    factor, offset = conversion(source, target)
    assert factor * value + offset == pytest.approx(expected, rel=1e-8)
    assert conversion(source, target, difference=True) == (factor, 0)


@pytest.mark.parametrize(
    ("source", "target", "remedy"),
    [
        ("kton/d", "t/h", "short_ton"),
        ("Tons/hr", "t/h", "short_ton"),
        ("Mlb/h", "t/h", "klb"),
        ("Mbbl/d", "m3/h", "kbbl"),
        ("MBtu/h", "kW", "MMBtu"),
        ("ML/MIN", "L/h", "mL"),
        ("ML/min", "L/h", "mL"),
        ("ML", "L", "mL"),
        ("MG", "m3", "MMgal"),
        ("MG/M3", "g/m3", "milligrams"),
        ("Mm3/d", "m3/h", "km3"),
        ("oz/t", "g/t", "ozt"),
        ("ppt", "ppm", "per thousand"),
        ("mol/mol", "wt%", "by moles and one by mass"),
        ("ppmv", "g/t", "by volume and one by mass"),
        ("ft3", "scf", "different things"),
        ("Mcf", "Nm3", "different things"),
        ("Hz", "rpm", "different things"),
        ("Mt/h", "t/h", "t for tonnes"),
        ("Sm3/h", "Nm3/h", "different things"),
        ("mass", "%", "Unknown"),
        ("kilobarrel_of_oil", "m3", "Unknown"),
        *((text, "t", "Unknown") for text in ("", "t/", "(t", "t)", "2 t", "t^99", "t" * 99)),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused(source, target, remedy):
    with pytest.raises(InputError, match=remedy):
        conversion(source, target)


def test_a_unit_needs_no_meaning_to_equal_itself():
    assert conversion("ton/hr", "ton/h") == conversion("NTU", "NTU") == (1, 0)


def test_every_word_converts_to_the_base_of_its_measure():
    bases = {"mass": "kg", "volume": "m3", "moles": "mol", "energy": "J", "power": "W"}
    bases |= {"time": "s", "length": "m", "pressure": "Pa", "temperature": "K", "fraction": "%"}
    for name, word in (_words._FOLDED | _words._EXACT).items():
        if base := bases.get(word.measure.removeprefix("mass ")):
            assert conversion(name, base)[0] > 0, name
    assert all(map(is_unit, _words.SHORTHANDS))


@pytest.mark.parametrize("text", ["A", "HP", "in", "A/C", "Y/N", "Feed", "FT1", "m1", "10", "avg"])
def test_names_are_no_units(text):
    assert not is_unit(text)


@pytest.mark.parametrize(
    ("unit", "base", "amount", "measure"),
    [
        ("t/d", ("t", 86_400), "t", "mass"),
        ("m³ / h", ("m³", 3600), "m³", "volume"),
        ("Mgal/d", ("MMgal", 86_400), "MMgal", "volume"),
        ("MW", ("MWh", 3600), "MWh", "energy"),
        ("Sm3", None, "Sm3", "standard volume"),
        ("kg/m3", None, None, None),
        ("barg", None, None, "pressure"),
        (None, None, None, None),
    ],
)
def test_what_a_unit_measures(unit, base, amount, measure):
    assert (time_base(unit), amount_unit(unit), measure_of(unit)) == (base, amount, measure)


def test_zeros_and_differences():
    units = ["℃", "K", "delta_degC", "psid", None]
    assert [has_true_zero(unit) for unit in units] == [False, True, True, True, True]
    assert [is_difference(unit) for unit in units] == [False, False, True, True, False]
