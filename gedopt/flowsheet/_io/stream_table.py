"""A flow network from a table with a row per stream, as a plant document."""

from pathlib import Path
from typing import Any

from gedopt._common import InputError, listed, nearest, warn
from gedopt.flowsheet._keys.document import Problems, Text, located
from gedopt.tables import Cells, read_cells, tag_key

_NUMBERS = ("sigma", "uncertainty", "floor", "value", "min", "max", "nominal")
_COLUMNS = ("stream", "from", "to", "tag", "unit", *_NUMBERS)
_SYNONYMS = {"name": "stream", "source": "from", "destination": "to", "units": "unit"}
_REMARKS = ("description", "comment", "comments", "note", "notes", "remark", "remarks")
_METER_KEYS = ("tag", "unit", "sigma", "uncertainty", "floor")


def read_stream_table(file: Path, **options: Any) -> dict[str, Any]:
    """Read the columns Stream, From, To and any other key of a stream.

    A stream on several rows has several meters. The plant's unit is the commonest one.
    """
    cells = read_cells(file, **options)
    problems = Problems(str(file))
    titles = [[_SYNONYMS.get(tag_key(cell), tag_key(cell)) for cell in row] for row in cells.rows]
    top = next((k for k, row in enumerate(titles) if {"stream", "from", "to"} <= set(row)), None)
    if top is None:
        raise InputError(
            f"{file} is no stream table: no row has the titles Stream, From and To. Add them, or "
            "give the plant first and the readings second."
        )
    _check_titles(problems, cells, top, titles[top])
    streams: dict[str, dict[str, Any]] = {}
    for row, line in zip(cells.rows[top + 1 :], cells.lines[top + 1 :], strict=True):
        keys: dict[Any, Any] = {
            located(title, line): _cell(cells, title, text, line)
            for title, text in zip(titles[top], row, strict=True)
            if title in _COLUMNS and text.strip("-–")
        }
        if "stream" in keys:
            _add_row(problems, streams, keys.pop("stream"), keys)
        elif keys:
            problems.add(keys, "this row has no stream name. Fill it in, or delete the row.")
    problems.raise_any()
    units = [str(m["unit"]) for s in streams.values() for m in s.get("meters", [s]) if "unit" in m]
    unit = max(sorted(units), key=units.count, default=None)
    for name, keys in streams.items():
        stated = {str(meter.get("unit", unit)) for meter in keys.get("meters", [keys])}
        if stated != {str(unit)} and keys.keys() & set(_NUMBERS[3:]):
            warn(f"{problems.place(name)}: value, min, max and nominal are read as {unit}.")
    return {"unit": unit, "streams": streams}


def _check_titles(problems: Problems, cells: Cells, top: int, titles: list[str]) -> None:
    here = located("", cells.lines[top])
    for column, (title, text) in enumerate(zip(titles, cells.rows[top], strict=True)):
        if title in _COLUMNS and titles.index(title) < column:
            problems.add(here, f"the column '{text}' is repeated. Remove one.")
        elif title not in _COLUMNS + _REMARKS and any(row[column] for row in cells.rows[top + 1 :]):
            near = nearest(title, _COLUMNS, cutoff=0.5)
            hint = f"Did you mean '{near}'?" if near else f"Use {listed(_COLUMNS, 20, 'or')}."
            problems.add(here, f"unknown column '{text}'. {hint} Call remarks 'description'.")


def _cell(cells: Cells, title: str, text: str, line: int) -> Text:
    """Rewrite a number in the file's own style as a plant file would have it."""
    if title in _NUMBERS:
        number = cells.number(text.removesuffix("%").strip())
        if number is not None:
            text = f"{number!r}{'%' if text.endswith('%') else ''}"
    return located(text, line)


def _add_row(
    problems: Problems, streams: dict[str, dict[str, Any]], name: str, keys: dict[Any, Any]
) -> None:
    if name not in streams:
        streams[name] = keys
        return
    stream = streams[name]
    meter = {key: keys.pop(key) for key in list(keys) if key in _METER_KEYS}
    if "tag" not in meter or any(stream.get(key) != value for key, value in keys.items()):
        problems.add(
            name, f"stream {name} is repeated. Rename it, or add only another Tag and Sigma."
        )
    if "meters" not in stream:
        stream["meters"] = [{key: stream.pop(key) for key in list(stream) if key in _METER_KEYS}]
    stream["meters"].append(meter)
