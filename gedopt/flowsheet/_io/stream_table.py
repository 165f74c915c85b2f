"""A flow network from a table with a row per stream, as a plant document."""

import re
from pathlib import Path
from typing import Any

from gedopt._common import InputError, listed, warn
from gedopt.flowsheet._amounts import rate_unit
from gedopt.flowsheet._keys.document import Problems, Text, key_hint, located
from gedopt.flowsheet._keys.meters import is_metered
from gedopt.tables import Cells, read_cells, tag_key

_LIMITS = ("value", "min", "max", "nominal")
_METER_NUMBERS = (
    "sigma",
    "uncertainty",
    "floor",
    "repeatability",
    "density",
    "moisture",
    "rollover",
)
_METER_KEYS = ("tag", "unit", *_METER_NUMBERS, "totaliser", "hold", "fiscal")
_COLUMNS = ("stream", "from", "to", *_METER_KEYS, *_LIMITS, "open", "batch", "description")
_FLAGS = ("totaliser", "fiscal", "batch")
_FLAG_WORDS = {"1": "true", "x": "true", "y": "true", "0": "false", "n": "false", "no": "false"}
_SYNONYMS = {
    **{"name": "stream", "source": "from", "destination": "to", "units": "unit"},
    "totalizer": "totaliser",
}
_REMARKS = ("description", "comment", "comments", "note", "notes", "remark", "remarks")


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
        keys = {key: cell for key, cell in keys.items() if key not in _FLAGS or cell != "false"}
        if "rollover" in keys:
            keys[located("totaliser", line)] = {"rollover": keys.pop("rollover")}
        if "stream" in keys:
            _add_row(problems, streams, keys.pop("stream"), keys)
        elif keys.keys() - {"description"}:
            problems.add(keys, "this row has no stream name. Fill it in, or delete the row.")
    problems.raise_any()
    unit = _plant_unit([meter for keys in streams.values() for meter in keys.get("meters", [keys])])
    for name, keys in streams.items():
        stated = {str(meter.get("unit", unit)) for meter in keys.get("meters", [keys])}
        limits = _LIMITS[1:] if is_metered(keys) else _LIMITS
        if stated != {str(unit)} and keys.keys() & set(limits):
            warn(f"{problems.place(name)}: {listed(limits)} are read as {unit}.")
    return {"unit": unit, "streams": streams}


def _plant_unit(meters: list[dict[str, Any]]) -> str | None:
    """Return the commonest unit of flow; tonnes, where every meter has a density."""
    stated = [meter for meter in meters if "unit" in meter]
    rates = [meter for meter in stated if "totaliser" not in meter and "batch" not in meter]
    masses = [meter for meter in rates or stated if "density" not in meter]
    units = [str(meter["unit"]) for meter in masses or rates or stated]
    unit = max(sorted(units), key=units.count, default=None)
    return unit if masses or unit is None else rate_unit("t", unit)


def _check_titles(problems: Problems, cells: Cells, top: int, titles: list[str]) -> None:
    here = located("", cells.lines[top])
    for column, (title, text) in enumerate(zip(titles, cells.rows[top], strict=True)):
        if title in _COLUMNS and title not in _REMARKS and titles.index(title) < column:
            problems.add(here, f"the column '{text}' is repeated. Remove one.")
        elif title not in _COLUMNS + _REMARKS and any(row[column] for row in cells.rows[top + 1 :]):
            hint = key_hint(title.replace(" ", "_"), _COLUMNS)
            problems.add(here, f"unknown column '{text}'. {hint} Call remarks 'description'.")


def _cell(cells: Cells, title: str, text: str, line: int) -> Text | list[Text]:
    """Rewrite a cell in the file's own style as a plant file would have it."""
    if title in _METER_NUMBERS or title in _LIMITS:
        number = cells.number(text.removesuffix("%").strip())
        if number is not None:
            text = f"{number!r}{'%' if text.endswith('%') else ''}"
    elif title in _FLAGS:
        text = _FLAG_WORDS.get(text.casefold().removesuffix(".0"), text.casefold())
    elif title == "open" and ".." in text:
        return [located(period.strip(), line) for period in re.split("[,;]", text)]
    return located(text, line)


def _add_row(
    problems: Problems, streams: dict[str, dict[str, Any]], name: str, keys: dict[Any, Any]
) -> None:
    if name not in streams:
        streams[name] = keys
        return
    stream = streams[name]
    meter = {key: keys.pop(key) for key in list(keys) if key in (*_METER_KEYS, "description")}
    if "tag" not in meter or any(stream.get(key) != value for key, value in keys.items()):
        problems.add(
            name, f"stream {name} is repeated. Rename it, or add only another Tag and Sigma."
        )
    if "meters" not in stream:
        stream["meters"] = [{key: stream.pop(key) for key in list(stream) if key in _METER_KEYS}]
    stream["meters"].append(meter)
