"""The biases and leaks that a user plants."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gedopt._common import InputError, did_you_mean, listed
from gedopt.tables import tag_key


@dataclass(frozen=True)
class Onset:
    """A fault of some `size` that begins at `row`."""

    size: Any
    row: int


def per_row(value: Any, rows: int, what: str) -> np.ndarray:
    """Return one finite number for each row."""
    try:
        values = np.broadcast_to(np.asarray(value, dtype=float), rows)
    except (TypeError, ValueError):
        values = np.full(rows, np.nan)
    if not np.isfinite(values).all():
        raise InputError(f"The {what} must be a number, or {rows:,} of them: one for each row.")
    return values


def planted(
    sizes: Mapping[str, Any], names: Sequence[str], base: np.ndarray, noun: str
) -> np.ndarray:
    """Return the planted faults, shaped like `base`, of which a percentage is a share."""
    faults = np.zeros(base.shape)
    positions = {tag_key(name): position for position, name in enumerate(names)} if sizes else {}
    for name, size in sizes.items():
        if tag_key(name) not in positions:
            hint = did_you_mean(str(name), names) or f" It has {listed(names)}."
            raise InputError(f"The plant has no {noun} '{name}'.{hint}")
        column = positions[tag_key(name)]
        start, size = (size.row, size.size) if isinstance(size, Onset) else (0, size)
        share = isinstance(size, str) and size.endswith("%")
        values = per_row(size[:-1] if share else size, len(base), f"fault on {name}")
        faults[:, column] = values * base[:, column] / 100 if share else values
        faults[:start, column] = 0.0
    return faults
