"""An equation as text and as Excel formulas, with its filters and curves written out."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from gedopt.sensors._data.recipe import Recipe
from gedopt.sensors._data.spans import Span, spoken, spoken_seconds
from gedopt.sensors._data.terms import Curve, Input, Term
from gedopt.tables import split_label

DIGITS = 15
# Rounding every coefficient at 1/250 of sigma, half a unit at most, shifts a value by 2% of it.
_FINER_THAN_SIGMA = 250


def as_text(
    target: str, terms: Sequence[Term], coef: np.ndarray, intercept: float, digits: int = DIGITS
) -> str:
    """Return ``y = 1.5 + 2 * a - 3 * `FI-101` ``, in the syntax of derived inputs."""
    tags = [split_label(target)[0], *(term.word for term in terms)]
    if len(set(tags)) < len(tags):
        tags = [target.strip(), *(term.name.strip() for term in terms)]
    left, *words = map(_quoted, tags)
    return f"{left} = {_sum(words, coef, intercept, digits, ' ')}"


def as_formula(coef: np.ndarray, intercept: float, columns: Sequence[int] | None = None) -> str:
    """Return the formula for row 2 of a sheet with the terms in `columns`, or in A, B and so on."""
    cells = [f"{_letter(column)}2" for column in columns or range(len(coef))]
    return "=" + _sum(cells, coef, intercept, DIGITS, "").upper()


def digits_needed(coef: np.ndarray, intercept: float, largest: np.ndarray, sigma: float) -> int:
    """Return the digits at which rounding shifts no value by over 2% of the sensor's error.

    Large terms often cancel, so a coefficient needs more digits than its uncertainty suggests.
    """
    size = abs(intercept) + np.abs(coef * largest).sum()
    if not (size > 0 and sigma > 0):
        return DIGITS
    return min(max(math.ceil(math.log10(_FINER_THAN_SIGMA * size / sigma)), 3), DIGITS)


def definitions(recipe: Recipe) -> list[str]:
    """Return a line for each derived value, filter and curve in a recipe."""
    lines = [
        f"{name} = {text}"
        for name, text in recipe.derived.items()
        if "".join(name.split()) != "".join(text.split())
    ]
    every = f"every {spoken_seconds(recipe.row_seconds)}" if recipe.row_seconds else "at every row"
    for item in recipe.inputs:
        if item.filter:
            tag, weight = _word(Input(item.source)), _filter_weight(item.filter, recipe)
            late = f" as it was {spoken(item.dead_time)} ago" if item.dead_time else ""
            lines.append(
                f"{_word(item)} = f{late}, where f = f + {weight:.6g} * ({tag} - f) {every}"
            )
    curves = (term for term in recipe.terms if isinstance(term, Curve))
    return lines + [f"{_word(curve)} = {_curve(curve, _word)}" for curve in curves]


def worksheet(recipe: Recipe, coef: np.ndarray, intercept: float) -> list[tuple[str, str, str]]:
    """Lay the whole sensor out on a sheet of evenly spaced rows.

    Returns each column's letter, heading and formula for row 2. The sources come first, with
    no formula; the last column, with no heading, is the sensor's value.
    """
    formulas: dict[Term, str] = {Input(item.source): "" for item in recipe.inputs}

    def letter(term: Term) -> str:
        return _letter(list(formulas).index(term))

    for item in recipe.inputs:
        now = Input(item.source, filter=item.filter)
        if now not in formulas:
            formulas[now] = ""
            own, source = letter(now), letter(Input(item.source))
            weight = f"{_filter_weight(item.filter, recipe):.{DIGITS}g}"
            formulas[now] = f"=IF(ROW()=2,{source}2,{own}1+{weight}*({source}2-{own}1))"
        if back := round(recipe.in_rows(item.lag or item.dead_time)):
            formulas[item] = f"=INDEX({letter(now)}:{letter(now)},MAX(ROW()-{back},2))"
        formulas.setdefault(item, f"={letter(now)}2")
    for term in recipe.terms:
        if isinstance(term, Curve):
            formula = _curve(term, lambda item: f"{letter(item)}2")
            formulas[term] = "=" + formula.replace(" ", "").upper()
    total = as_formula(coef, intercept, [list(formulas).index(term) for term in recipe.terms])
    columns = [(letter(term), term.name.strip(), formula) for term, formula in formulas.items()]
    return [*columns, (_letter(len(formulas)), "", total)]


def _filter_weight(constant: Span, recipe: Recipe) -> float:
    return -math.expm1(-1 / recipe.in_rows(constant))


def _curve(curve: Curve, word: Callable[[Input], str]) -> str:
    parts = []
    for factor in curve.factors:
        low, high = factor.ends
        less = f"{'+' if factor.origin < 0 else '-'} {abs(factor.origin):.{DIGITS}g}"
        parts.append(f"min(max({word(factor.input)}, {low:.{DIGITS}g}), {high:.{DIGITS}g}) {less}")
    return parts[0] if len(parts) == 1 else " * ".join(f"({part})" for part in parts)


def _word(term: Term) -> str:
    return _quoted(term.word)


def _quoted(tag: str) -> str:
    return tag if tag.isidentifier() else f"`{tag}`"


def _letter(column: int) -> str:
    from xlsxwriter.utility import xl_col_to_name

    return str(xl_col_to_name(column))


def _sum(words: Sequence[str], coef: np.ndarray, intercept: float, digits: int, gap: str) -> str:
    terms = (
        gap.join(["", "-" if value < 0 else "+", f"{abs(value):.{digits}g}", "*", word])
        for word, value in zip(words, coef, strict=True)
    )
    return f"{intercept:.{digits}g}" + "".join(terms)
