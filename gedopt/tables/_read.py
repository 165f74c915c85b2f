"""Read a table as a plant saves it."""

import csv
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from gedopt._errors import InputError
from gedopt.tables._cells import Cells

_log = logging.getLogger(__name__)


def read_table(path: str | Path, **options: Any) -> pd.DataFrame:
    """Read a table, indexed by time where the file has one."""
    try:
        frame = pd.read_csv(path, skipinitialspace=True)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {error}") from None
    if not pd.api.types.is_numeric_dtype(frame.iloc[:, 0]):
        frame.index = pd.DatetimeIndex(pd.to_datetime(frame.pop(frame.columns[0])), name="time")
    frame.attrs.update(source=str(path), read_as=f"Read {Path(path).name}: {len(frame)} rows.")
    _log.info(frame.attrs["read_as"])
    return frame


def read_chunks(path: str | Path, rows: int, **options: Any) -> Iterator[pd.DataFrame]:
    """Yield a table in pieces of at most `rows` rows."""
    frame = read_table(path, **options)
    for start in range(0, len(frame), rows):
        yield frame.iloc[start : start + rows]


def read_cells(path: str | Path, sheet: str | int | None = None, **options: Any) -> Cells:
    """Return the text of a small table's cells, with their line numbers."""
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        found = [(line, row) for line, row in enumerate(csv.reader(file), 1) if any(row)]
    return Cells(str(path), [row for _, row in found], [line for line, _ in found], ".")
