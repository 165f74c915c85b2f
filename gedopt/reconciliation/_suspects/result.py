"""Suspect meters, each in a group with those that could take its place."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gedopt.estimation import Evidence, corrected_p_value, rivals

MOST_SUSPECTS = 100
# In a large plant one bad meter drowns in the global test, so a meter that fails its own test
# at this share of alpha raises the alarm too.
STAND_OUT = 1e-3


@dataclass(frozen=True)
class Suspects:
    """One entry per suspect meter and row; groups count from 1 within a row."""

    row: np.ndarray
    group: np.ndarray
    meter: np.ndarray
    bias: np.ndarray
    sigma: np.ndarray
    p_value: np.ndarray

    def take(self, entries: np.ndarray) -> "Suspects":
        """Keep some entries."""
        return Suspects(*(array[entries] for array in vars(self).values()))

    def clear(self) -> np.ndarray:
        """Mark the suspects that are alone in their group."""
        key = self.row * (MOST_SUSPECTS + 1) + self.group
        _, label, counts = np.unique(key, return_inverse=True, return_counts=True)
        return counts[label] == 1


def worst(evidence: Evidence) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each row's worst meter, its squared statistic, and its p-value."""
    meter = np.abs(evidence.z).argmax(axis=1)
    z = evidence.z[np.arange(len(meter)), meter]
    return meter, z**2, corrected_p_value(z, evidence.tests)


def with_rivals(evidence: Evidence, rows: np.ndarray, meter: np.ndarray, group: int) -> Suspects:
    """List each row's `meter` with those that explain its residuals about as well."""
    own = evidence.z[np.arange(len(meter)), meter]
    where, meters = np.nonzero(rivals(evidence.z, own[:, None]))
    z, sigma = evidence.z[where, meters], evidence.weight[where, meters] ** -0.5
    p_value = corrected_p_value(z, evidence.tests[where])
    return Suspects(rows[where], np.full(len(z), group), meters, z * sigma, sigma, p_value)


def numbered(parts: list[Suspects], stand_ins: Sequence[Suspects] = ()) -> Suspects:
    """Merge groups that share a meter, list each meter once, and number the groups.

    Within a group the strongest comes first, and `stand_ins` come last.
    """
    leading, parts = sum(len(part.row) for part in parts), [*parts, *stand_ins]
    empty = [np.zeros(0, kind) for kind in (int, int, int, float, float, float)]
    joined = Suspects(
        *map(np.concatenate, zip(empty, *(vars(part).values() for part in parts), strict=True))
    )
    row, group, meter = joined.row, joined.group, joined.meter
    if not len(row):
        return joined
    _, first, label = np.unique(row * (meter.max() + 1) + meter, True, True)
    while len(first) < len(row):
        least = np.full(len(first), MOST_SUSPECTS)
        np.minimum.at(least, label, group)
        if (least[label] == group).all():
            break
        keys, member = np.unique(row * MOST_SUSPECTS + group, return_inverse=True)
        merged = np.full(len(keys), MOST_SUSPECTS)
        np.minimum.at(merged, member, least[label])
        group = merged[member]
    strength = np.round(np.abs(joined.bias / joined.sigma), 6)
    first = first[np.lexsort((-strength[first], first >= leading, group[first], row[first]))]
    row, group = row[first], group[first]
    new_row = np.append(True, row[1:] != row[:-1])
    running = np.cumsum(new_row | np.append(True, group[1:] != group[:-1]))
    number = running - np.maximum.accumulate(np.where(new_row, running, 0)) + 1
    rest = (array[first] for array in (meter, joined.bias, joined.sigma, joined.p_value))
    return Suspects(row, number, *rest)
