"""Tables as CSV text and workbooks, with users' text kept as text."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

EXCEL_ROWS = 1_048_576
EXCEL_COLUMNS = 16_384
_FORMULA = re.compile(r"'*(\s*[=+\-@]|[\t\r])")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]|^#')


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


def csv_rows(frame: pd.DataFrame) -> str:
    """Return the lines of a flat table, with 14 significant digits and empty gaps.

    One format string for the whole block is several times faster than `DataFrame.to_csv`.
    """
    real = np.array([dtype.kind == "f" for dtype in frame.dtypes], dtype=bool)
    template = (",".join(np.where(real, "%.14g", "%%s")) + "\n") * len(frame)
    numbers = frame.loc[:, real].to_numpy(float, na_value=np.nan).ravel()
    text = (template % tuple(numbers.tolist())).replace("nan", "")
    others = [_csv_column(frame.iloc[:, at]) for at in np.flatnonzero(~real)]
    return text % tuple(np.column_stack(others).ravel().tolist()) if others else text


def _csv_column(column: pd.Series) -> np.ndarray:
    if column.dtype.kind == "M":
        return _time_text(column)
    if column.dtype == object:
        return np.array([_csv_cell(value) for value in column], dtype=object)
    codes, values = pd.factorize(column)
    return np.array([*map(_csv_cell, values.tolist()), ""], dtype=object)[codes]


def _csv_cell(value: object) -> str:
    value = _scalar(value)
    if not isinstance(value, str):
        return "" if value is None else str(value)
    if _FORMULA.match(value):
        value = "'" + value
    return '"' + value.replace('"', '""') + '"' if _NEEDS_QUOTES.search(value) else value


def _scalar(value: Any) -> Any:
    """Reduce a cell to None, a number, a time or text."""
    if isinstance(value, list | tuple | set | frozenset | np.ndarray):
        return ", ".join(map(str, value))
    if pd.isna(value):
        return None
    if isinstance(value, np.generic):
        value = value.item()
    return value if isinstance(value, int | float | pd.Timestamp) else str(value)


def _time_text(column: pd.Series) -> np.ndarray:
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
        codes, minutes = pd.factorize(
            (clock - times.tz_convert(None).to_numpy()) // np.timedelta64(1, "m")
        )
        offsets = [f"{'-' if m < 0 else '+'}{abs(m) // 60:02}:{abs(m) % 60:02}" for m in minutes]
        text[known] += np.array(offsets, dtype=object)[codes]
    return text


class Workbook:
    """A workbook written row by row; a table too long for a sheet goes on in further sheets."""

    def __init__(self, path: Path, scratch: Path) -> None:
        import xlsxwriter

        options = {"constant_memory": True, "tmpdir": str(scratch), "use_zip64": True}
        self._book = xlsxwriter.Workbook(str(path), options)
        self._bold = self._book.add_format({"bold": True})
        self._date = self._book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss"})
        self._places: dict[str, tuple[Any, int]] = {}

    def append(self, name: str, frame: pd.DataFrame) -> None:
        """Add the rows of a flat table to its sheet."""
        sheet, row = self._places.get(name) or (self._sheet(name, frame), 1)
        for record in frame.itertuples(index=False, name=None):
            if row == EXCEL_ROWS:
                sheet, row = self._sheet(name, frame), 1
            for at, value in enumerate(record):
                if type(value) is float and value - value == 0:
                    sheet.write_number(row, at, value)
                else:
                    self._write(sheet, row, at, _scalar(value))
            row += 1
        self._places[name] = sheet, row

    def close(self) -> None:
        """Finish the file."""
        self._book.close()

    def abandon(self) -> None:
        """Let go of the scratch files, which Windows cannot delete while they are open."""
        for sheet in self._book.worksheets():
            sheet.row_data_fh.close()

    def _sheet(self, name: str, frame: pd.DataFrame) -> Any:
        stem = re.sub(r"[\[\]:*?/\\']", " ", name)[:26].strip() or "table"
        taken = {sheet.name.lower() for sheet in self._book.worksheets()}
        titles = [stem, *(f"{stem} ({part})" for part in range(2, len(taken) + 2))]
        sheet = self._book.add_worksheet(next(t for t in titles if t.lower() not in taken))
        sheet.freeze_panes(1, 0)
        for at, (label, dtype) in enumerate(frame.dtypes.items()):
            sheet.set_column(
                at, at, min(max(len(label) + 2, 12 if dtype.kind in "fiub" else 20), 50)
            )
            sheet.write_string(0, at, label, self._bold)
        return sheet

    def _write(self, sheet: Any, row: int, at: int, value: Any) -> None:
        if isinstance(value, pd.Timestamp) and value.tz is None and value.year > 1900:
            sheet.write_datetime(row, at, value.to_pydatetime(warn=False), self._date)
        elif isinstance(value, bool):
            sheet.write_boolean(row, at, value)
        elif isinstance(value, int | float) and value - value == 0:
            sheet.write_number(row, at, value)
        elif value is not None:
            # Also times with a zone: Excel has none, and would lose the repeated hour.
            sheet.write_string(row, at, str(value))
