"""A tank's table of level against volume."""

import itertools
from typing import Any

from gedopt.flowsheet._keys.document import Problems
from gedopt.flowsheet._parts import Strapping, Variable


def read_strapping(problems: Problems, variable: Variable, given: Any) -> Strapping | None:
    """Check a list of [level, volume]; a file has been read into such a list before."""
    if given is None:
        return None
    what = f"'strapping' of {variable.name}"
    if variable.kind in ("stream", "assay"):
        problems.add(given, f"{what} is out of place. Put it on the 'inventory' of a node.")
        return None
    pairs = given if isinstance(given, list | tuple) else ()
    if len(pairs) < 2 or any(not isinstance(p, list | tuple) or len(p) != 2 for p in pairs):
        problems.add(
            given,
            f"{what} must be at least two pairs of level and volume, as [[0, 0], [20, 79000]], "
            "or the name of a table beside the plant file.",
        )
        return None
    return rising_table(problems, what, pairs)


def rising_table(problems: Problems, what: str, pairs: Any) -> Strapping | None:
    """Return the table if its levels and volumes are numbers that both rise."""
    before = len(problems.found)
    rows = [[problems.number("" if x is None else x, what) for x in pair] for pair in pairs]
    numbers = [(level or 0.0, volume or 0.0) for level, volume in rows]
    if len(problems.found) > before:
        return None
    for pair, (low, high) in zip(pairs[1:], itertools.pairwise(numbers), strict=True):
        if high[0] <= low[0] or high[1] <= low[1]:
            problems.add(
                pair,
                f"{what} does not rise: level {high[0]:g} with {high[1]:g} follows level "
                f"{low[0]:g} with {low[1]:g}. Sort the table by level, and correct or remove "
                "that entry.",
            )
            return None
    return Strapping(*zip(*numbers, strict=True))
