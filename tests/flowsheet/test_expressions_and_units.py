import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gedopt import InputError
from gedopt.flowsheet._equations.expression import as_text, differentiate, evaluate, parse
from gedopt.units import conversion, time_base

positive_texts = st.recursive(
    st.sampled_from(["a", "b", "0.5", "2"]),
    lambda inner: st.builds(
        str.format,
        st.sampled_from(
            ["({} + {})", "{} * {}", "{} / {}", "sqrt({}) ^ 1.5 * {}", "exp(-log({})) * {}"]
        ),
        inner,
        inner,
    ),
    max_leaves=8,
)


@pytest.mark.parametrize(
    ("text", "value"),
    [("-2 ^ 2", -4), ("2 ** 3 ^ 2", 512), ("8 / 4 / 2", 1), ("1 - 2 - 3", -4), ("2 ^ -1 * 4", 2)],
)
def test_precedence(text, value):
    assert evaluate(parse(text), {}) == value


@given(positive_texts)
def test_derivatives_equal_the_complex_step(text):
    tree, point = parse(text), {"a": np.float64(1.3), "b": np.float64(0.7)}
    value, partials = differentiate(tree, point)
    assert evaluate(parse(as_text(tree)), point) == pytest.approx(value)
    for name in point:
        moved = evaluate(tree, {**point, name: point[name] + 1e-20j})
        assert partials.get(name, 0) == pytest.approx(np.imag(moved) / 1e-20)


@pytest.mark.parametrize(
    ("source", "target", "given_value", "expected"),
    [
        ("KG/HR", "t/h", 2500, 2.5),
        ("tpd", "t/h", 48, 2),
        ("bbl/d", "m³/d", 1, 0.158987294928),
        ("klb/h", "kg/h", 1, 453.59237),
        ("°F", "degC", 212, 100),
        ("barg", "kPa", 1, 201.325),
        ("g/t", "%", 10_000, 1),
    ],
)
def test_units_as_plants_write_them(source, target, given_value, expected):
    factor, offset = conversion(source, target)
    assert factor * given_value + offset == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("unit", ["m3/h", "Nm3/h", "ton/h", "wombats", "t/h**9**9**9"])
def test_wrong_or_ambiguous_units_are_refused(unit):
    with pytest.raises(InputError, match=r"different|Unknown"):
        conversion(unit, "t/h")


def test_time_base():
    assert [time_base(unit) for unit in ("t/d", "bpd", "t")] == [("t", 86400), ("bbl", 86400), None]
