"""A linear equation as text and as an Excel formula."""

import math
from collections.abc import Sequence

import numpy as np

from gedopt.tables import split_label

DIGITS = 15


def as_text(
    target: str, names: Sequence[str], coef: np.ndarray, intercept: float, digits: int = DIGITS
) -> str:
    """Return ``y = 1.5 + 2 * a - 3 * `FI-101` ``, in the syntax of derived inputs."""
    tags = [split_label(name)[0] for name in (target, *names)]
    if len(set(tags)) < len(tags):
        tags = [name.strip() for name in (target, *names)]
    left, *words = (tag if tag.isidentifier() else f"`{tag}`" for tag in tags)
    return f"{left} = {_sum(words, coef, intercept, digits, ' ')}"


def as_formula(coef: np.ndarray, intercept: float) -> str:
    """Return the formula for row 2 of a sheet that has the inputs in columns A, B, and so on."""
    from xlsxwriter.utility import xl_rowcol_to_cell

    cells = [xl_rowcol_to_cell(1, column) for column in range(len(coef))]
    return "=" + _sum(cells, coef, intercept, DIGITS, "").upper()


def digits_needed(coef: np.ndarray, intercept: float, largest: np.ndarray, sigma: float) -> int:
    """Return the digits at which rounding shifts no value by over 2% of the sensor's error.

    Large terms often cancel, so a coefficient needs more digits than its uncertainty suggests.
    """
    size = abs(intercept) + np.abs(coef * largest).sum()
    if not (size > 0 and sigma > 0):
        return DIGITS
    return min(max(math.ceil(math.log10(250 * size / sigma)), 3), DIGITS)


def _sum(words: Sequence[str], coef: np.ndarray, intercept: float, digits: int, gap: str) -> str:
    terms = (
        gap.join(["", "-" if value < 0 else "+", f"{abs(value):.{digits}g}", "*", word])
        for word, value in zip(words, coef, strict=True)
    )
    return f"{intercept:.{digits}g}" + "".join(terms)
