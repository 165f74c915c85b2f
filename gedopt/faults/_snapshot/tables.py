"""From positions of rows and faults to the named tables of a diagnosis."""

from typing import Any

import numpy as np
import pandas as pd

from gedopt.estimation import RowByRow
from gedopt.flowsheet import Z95, Plant

_KINDS = {"stock": "stock", "line": "open"}
_SET_COLUMNS = ["row", "locations", "equivalent", "status", "objective", "bound", "solver"]


def untestable(view: RowByRow, plant: Plant, tested: np.ndarray) -> tuple[str, ...]:
    """Name the meters that nothing checked, neither directly nor through a stock."""
    tested = tested.copy()
    for stock, sources in view.sources.items():
        tested[sources[view.kind[sources] != "stock"]] |= tested[stock]
    return tuple(
        tag for k, tag in enumerate(plant.tags) if not tested[k] and view.kind[k] != "ticket"
    )


def sets_table(
    sets: dict[int, tuple[Any, ...]], index: pd.Index, places: np.ndarray
) -> pd.DataFrame:
    """Turn each row's set, its equivalents and the end of its search into the table."""

    def names(faults: tuple[int, ...]) -> tuple[str, ...]:
        return tuple(places[list(faults)])

    rows = sorted(sets)
    worded = {
        entry: (names(entry[0]), tuple(map(names, entry[1])), *entry[2:])
        for entry in set(sets.values())
    }
    table = pd.DataFrame([worded[sets[row]] for row in rows], columns=_SET_COLUMNS[1:])
    table.insert(0, "row", index[rows])
    return table


def findings_table(
    view: RowByRow, places: np.ndarray, probability: np.ndarray, findings: np.ndarray
) -> pd.DataFrame:
    """Turn columns of (row, fault, group, size, sigma) into the table, likeliest first."""
    row, fault, group = findings[:3].astype(np.int64)
    chance, meters = probability[row, fault], len(view.kind)
    order = np.lexsort((-chance, group, group == 0, row))
    row, fault, size, sigma = row[order], fault[order], findings[3, order], findings[4, order]
    kinds = np.array(
        [_KINDS.get(kind, "bias") for kind in view.kind] + ["leak"] * (len(places) - meters)
    )
    true = np.where(
        (kinds == "bias")[fault], view.values[row, fault.clip(None, meters - 1)] - size, np.nan
    )
    # A line that is read as 0 reads low by its flow.
    size = np.where((kinds == "open")[fault], -size, size)
    table = {
        "row": view.index[row],
        "group": group[order],
        "location": pd.Index(places).take(fault),
        "kind": pd.Index(kinds).take(fault),
        "probability": chance[order],
        "size": size,
        "sigma": sigma,
        "low": size - Z95 * sigma,
        "high": size + Z95 * sigma,
        "percent": 100 * size / np.where(np.abs(true) > 2 * sigma, np.abs(true), np.nan),
    }
    return pd.DataFrame(table).set_axis(pd.Index(row, name="position"))
