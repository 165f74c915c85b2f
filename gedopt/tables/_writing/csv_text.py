"""Tables as CSV text, with users' text kept as text."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

_FORMULA = re.compile(r"'*(\s*[=+\-@]|[\t\r])")
_NEEDS_QUOTES = re.compile(r'[",;|\t\r\n]|^#')


def flat(frame: pd.DataFrame) -> pd.DataFrame:
    """Move the index into the columns, unless it only counts rows, and name columns in text."""
    index = frame.index
    if index.names != [None] or not (index.dtype.kind in "iu" or index.empty):
        default = "time" if isinstance(index, pd.DatetimeIndex) else "name"
        names = [default if name is None else name for name in index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)
    labels = [
        " ".join(map(str, label)).strip() if isinstance(label, tuple) else str(label)
        for label in frame.columns
    ]
    return frame.set_axis(labels, axis=1)


def unguarded(text: str) -> str:
    """Undo the apostrophe that keeps a spreadsheet from running a cell as a formula."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def csv_header(frame: pd.DataFrame) -> str:
    """Return the header line of a flat table."""
    return ",".join(map(_csv_cell, frame.columns)) + "\n"


def csv_rows(frame: pd.DataFrame) -> np.ndarray:
    """Return the bytes of a flat table's lines, with 14 significant digits and empty gaps."""
    cells = ["%.14g" if dtype.kind == "f" else "%%s" for dtype in frame.dtypes]
    text = block_text(frame, ",".join(cells) + "\n", {"nan": ""}, _csv_column)
    return np.frombuffer(text.encode(), np.uint8)


def csv_rows_compiled(frame: pd.DataFrame) -> np.ndarray:
    """Return the bytes of `csv_rows`, several times sooner once numba has loaded."""
    from gedopt.tables._writing.compiled_rows import compiled_rows

    real = np.array([dtype.kind == "f" for dtype in frame.dtypes], dtype=bool)
    columns = [None if real[at] else _coded(frame.iloc[:, at]) for at in range(len(real))]
    return compiled_rows(frame.loc[:, real].to_numpy(float, na_value=np.nan), columns)


def _coded(column: pd.Series) -> list[tuple[np.ndarray, list[str]]]:
    """Return the pieces of a column's cells, each as positions in a list of texts."""
    if column.dtype.kind == "M" and not column.hasnans and len(column):
        clock = column.dt.tz_localize(None).to_numpy()
        days = clock.astype("M8[D]")
        if (clock.astype("M8[s]") == clock).all():
            day_codes, dates = pd.factorize(days.view(np.int64))
            codes, seconds = pd.factorize((clock - days) // np.timedelta64(1, "s"))
            hours = [f" {s // 3600:02}:{s // 60 % 60:02}:{s % 60:02}" for s in seconds.tolist()]
            pieces = [(day_codes, dates.view("M8[D]").astype(str).tolist()), (codes, hours)]
            return pieces if column.dt.tz is None else [*pieces, _offsets(pd.DatetimeIndex(column))]
    if column.dtype.kind == "M" or column.dtype == object:
        codes, cells = pd.factorize(_csv_column(column))
        return [(codes, cells.tolist())]
    codes, values = pd.factorize(column)
    return [(codes, [*map(_csv_cell, values.tolist()), ""])]


def block_text(
    frame: pd.DataFrame,
    row: str,
    special: dict[str, str],
    others: Callable[[pd.Series], np.ndarray],
) -> str:
    """Fill a row's format in for every row: first the floats, then the text of the `others`.

    One format string for the whole block is several times faster than `DataFrame.to_csv`.
    `special` replaces what the floats that are not finite come out as.
    """
    real = np.array([dtype.kind == "f" for dtype in frame.dtypes], dtype=bool)
    numbers = frame.loc[:, real].to_numpy(float, na_value=np.nan).ravel()
    text = (row * len(frame)) % tuple(numbers.tolist())
    if not np.isfinite(numbers).all():
        for old, new in special.items():
            text = text.replace(old, new)
    rest = [others(frame.iloc[:, at]) for at in np.flatnonzero(~real)]
    return text % tuple(np.column_stack(rest).ravel().tolist()) if rest else text


def cells_by(write: Callable[[object], str], column: pd.Series) -> np.ndarray:
    """Write each cell of a column; where that is possible, each different value once."""
    if column.dtype == object:
        return np.array([write(value) for value in column], dtype=object)
    codes, values = pd.factorize(column)
    return np.array([*map(write, values.tolist()), write(None)], dtype=object)[codes]


def _csv_column(column: pd.Series) -> np.ndarray:
    return time_text(column) if column.dtype.kind == "M" else cells_by(_csv_cell, column)


def _csv_cell(value: object) -> str:
    value = scalar(value)
    if not isinstance(value, str):
        return "" if value is None else str(value)
    if _FORMULA.match(value):
        value = "'" + value
    return '"' + value.replace('"', '""') + '"' if _NEEDS_QUOTES.search(value) else value


def scalar(value: Any) -> Any:
    """Reduce a cell to None, a number, a time or text."""
    if isinstance(value, list | tuple | set | frozenset | np.ndarray):
        return ", ".join(map(str, value))
    if pd.isna(value):
        return None
    if isinstance(value, np.generic):
        value = value.item()
    return value if isinstance(value, int | float | pd.Timestamp) else str(value)


def time_text(column: pd.Series) -> np.ndarray:
    """Write times as ``2026-03-12 06:00:00``, with fractions and offsets where they have them."""
    times = pd.DatetimeIndex(column)
    known = times.notna()
    text = np.full(len(times), "", dtype=object)
    times = times[known]
    clock = times.tz_localize(None).to_numpy()
    unit: Any = next(
        (u for u in ("s", "ms", "us") if (clock.astype(f"M8[{u}]") == clock).all()), "ns"
    )
    text[known] = [stamp.replace("T", " ") for stamp in np.datetime_as_string(clock, unit).tolist()]
    if times.tz is not None:
        codes, offsets = _offsets(times)
        text[known] += np.array(offsets, dtype=object)[codes]
    return text


def _offsets(times: pd.DatetimeIndex) -> tuple[np.ndarray, list[str]]:
    ahead = times.tz_localize(None).to_numpy() - times.tz_convert(None).to_numpy()
    codes, minutes = pd.factorize(ahead // np.timedelta64(1, "m"))
    return codes, [f"{'-' if m < 0 else '+'}{abs(m) // 60:02}:{abs(m) % 60:02}" for m in minutes]
