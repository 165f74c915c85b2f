"""Movements: tickets that give the amount of a cargo, and the rows in which it moved."""

import os
import re
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from gedopt._common import InputError, TimeAxis, did_you_mean, listed
from gedopt.flowsheet import Plant
from gedopt.measurements._line_ups import row_spans
from gedopt.measurements._readings import Movement, require_times
from gedopt.tables import Cells, read_cells, read_times, split_label, tag_key
from gedopt.units import is_unit

_COLUMNS = ("stream", "start", "end", "quantity")
_WITH_UNIT = re.compile(r"(.*?\d) *([^\W\d_eE].*)")


@dataclass(frozen=True)
class Tickets:
    """A table of movements as it was written; `places` name its rows in messages."""

    origin: str
    places: list[str]
    streams: list[str]
    starts: pd.DatetimeIndex
    ends: pd.DatetimeIndex
    quantities: list[float]
    units: list[str | None]

    def error(self, row: int, problem: object) -> InputError:
        """Return the error for a problem with one row."""
        return InputError(f"{self.origin}, {self.places[row]}: {problem}")


def read_tickets(given: Any, **options: Any) -> Tickets:
    """Read a DataFrame of movements, or a file with the `options` of `read_table`."""
    if isinstance(given, Tickets):
        return given
    cells, places = _cells(given, options)
    origin, (at, unit_stated, kept) = cells.source, _layout(cells)
    rows, places = [cells.rows[k] for k in kept], [places[k] for k in kept]
    streams, starts, ends, written = ([row[at[name]] for row in rows] for name in _COLUMNS)
    quantities, units = [], []
    for place, row, text in zip(places, rows, written, strict=True):
        parts = _WITH_UNIT.fullmatch(text)
        quantity = cells.number(parts[1] if parts else text)
        if quantity is None or quantity < 0:
            raise InputError(
                f"{origin}, {place}: the quantity is '{text}'. Give the amount that moved, as a "
                "number from 0 up."
            )
        quantities.append(quantity)
        unit = parts[2] if parts else row[at["unit"]] if "unit" in at else None
        units.append(unit or unit_stated)
    times = pd.DatetimeIndex([])
    if rows:
        times = read_times(origin, starts + ends, places * 2, **options)
    first, last = times[: len(rows)], times[len(rows) :]
    if (
        rows
        and not any(":" in text for text in starts + ends)
        and (times == times.normalize()).all()
    ):
        last = last + pd.DateOffset(days=1)
    return Tickets(origin, places, streams, first, last, quantities, units)


def _layout(cells: Cells) -> tuple[dict[str, int], str | None, list[int]]:
    """Return each column's place, the quantities' unit, and the rows that hold movements."""
    names = [[tag_key(split_label(cell)[0]) for cell in row] for row in cells.rows]
    top = int(np.argmax([len(set(row) & set(_COLUMNS)) for row in names]))
    header, at = cells.rows[top], {name: column for column, name in enumerate(names[top])}
    if missing := [name for name in _COLUMNS if name not in at]:
        raise InputError(
            f"{cells.source} has no column {listed(missing, last='or')}; its columns are "
            f"{listed(filter(None, header)) or 'missing'}. Movements need {listed(_COLUMNS)}."
        )
    unit, kept = split_label(header[at["quantity"]])[1], []
    for position, row in enumerate(cells.rows[top + 1 :], top + 1):
        undated = not re.search(r"\d", row[at["start"]] + row[at["end"]])
        stream, below = (row[at[name]].strip("[]()-") for name in ("stream", "quantity"))
        if undated and not stream and position == top + 1 and (not below or is_unit(below)):
            unit = unit or below or None
        elif not (undated and {"total", "sum"} & set(names[position])):
            kept.append(position)
    return at, unit, kept


def _cells(given: Any, options: dict[str, Any]) -> tuple[Cells, list[str]]:
    if isinstance(given, str | os.PathLike):
        cells = read_cells(given, **options)
        if not cells.rows:
            raise InputError(f"{given} is empty. Give it the columns {listed(_COLUMNS)}.")
        return cells, [f"line {line}" for line in cells.lines]
    if not isinstance(given, pd.DataFrame):
        raise InputError(
            f"Movements are a DataFrame or a path, not {type(given).__name__}. Give a table with "
            f"the columns {listed(_COLUMNS)}."
        )
    table = given.dropna(how="all")
    if absent := [name for name in _COLUMNS if name not in map(tag_key, table.columns)]:
        # `read_table` makes an index of the first column of times.
        if isinstance(table.index, pd.DatetimeIndex) and (side := {"start", "end"} & set(absent)):
            table = table.rename_axis(max(side)).reset_index()
        elif table.index.name in absent:
            table = table.reset_index()
    texts = [["" if pd.isna(cell) else str(cell).strip() for cell in row] for row in table.values]
    rows = [[str(label) for label in table.columns], *texts]
    origin = str(given.attrs.get("source", "the movements"))
    return Cells(origin, rows, [0] * len(rows), "."), [
        f"row {label}" for label in ("", *table.index)
    ]


def movements_of(
    plant: Plant, tickets: Tickets, axis: TimeAxis, recorded: TimeAxis
) -> tuple[Movement, ...]:
    """Place each ticket in the rows of `axis`; `recorded` is that of the rows before averaging."""
    require_times(axis, "Movements are placed by time")
    starts, ends = (axis.moments_of(own, tickets.origin) for own in (tickets.starts, tickets.ends))
    meters = [_ticket_meter(plant, tickets, row) for row in range(len(starts))]
    _check_times(plant, tickets, meters, starts, ends, recorded, axis)
    begin, finish = row_spans(plant, axis)
    readings, movements = np.full((len(meters), len(plant.meters)), np.nan), []
    for row, meter in enumerate(meters):
        try:
            quantity = np.array(tickets.quantities[row])
            readings[row, meter] = plant.converted(meter, quantity, tickets.units[row])
        except InputError as error:
            raise tickets.error(row, error) from None
    sigma = plant.reading_sigma(readings)
    for row in np.argsort(starts, kind="stable").tolist():
        meter, start, end = meters[row], int(starts[row]), int(ends[row])
        if start == end:  # an instant belongs to the row whose stamp or span holds it
            start, end = (start - 1, end) if axis.ending else (start, end + 1)
        rows = np.arange(np.searchsorted(finish, start, "right"), np.searchsorted(begin, end))
        overlap = np.minimum(finish[rows], end) - np.maximum(begin[rows], start)
        if not len(rows) or (overlap.sum() < end - start and axis is recorded):
            raise tickets.error(
                row, "some of this movement falls where the readings have no rows. Add those rows."
            )
        measured = (float(readings[row, meter]), float(sigma[row, meter]))
        where = (axis.rows[rows], overlap / overlap.sum())
        movements.append(Movement(meter, int(plant.metered[meter]), start, end, *measured, *where))
    return tuple(movements)


def idle_batches(plant: Plant, movements: tuple[Movement, ...], rows: int) -> np.ndarray:
    """Mark each batch stream in the rows in which none of its movements is under way."""
    idle = np.tile([variable.batch for variable in plant.variables], (rows, 1))
    for movement in movements:
        idle[movement.rows, _stream(plant, movement.meter)] = False
    for position, variable in enumerate(plant.variables):
        if variable.batch and variable.kind == "gross":
            idle[:, position] = idle[:, variable.owner]
    return idle


def _stream(plant: Plant, meter: int) -> int:
    position = plant.meters[meter].variable
    owner = plant.variables[position].owner
    return position if owner is None else owner


def _ticket_meter(plant: Plant, tickets: Tickets, row: int) -> int:
    """Find a row's stream by its name, or by the tag of its tickets."""
    name, batches = tickets.streams[row], {}
    for position, meter in enumerate(plant.meters):
        if meter.role == "ticket":
            stream = plant.names[_stream(plant, position)]
            if tag_key(name) in (tag_key(stream), tag_key(meter.tag)):
                return position
            batches[stream] = position
    if tag_key(name) in map(tag_key, plant.names):
        raise tickets.error(row, f"{name} is no batch. Add 'batch: true' to it in the plant file.")
    known = f"Name one with 'batch: true', such as {listed(batches, 3, 'or')}."
    remedy = known if batches else "Add it to the plant file, with 'batch: true'."
    raise tickets.error(
        row, f"the plant has no stream '{name}'.{did_you_mean(name, batches)} {remedy}"
    )


def _check_times(
    plant: Plant,
    tickets: Tickets,
    meters: list[int],
    starts: np.ndarray,
    ends: np.ndarray,
    recorded: TimeAxis,
    axis: TimeAxis,
) -> None:
    # With tanks the first row only gives the opening stock.
    first, last = (recorded.end if plant.tanks else recorded.start)[0], recorded.end[-1]
    if not plant.tanks:
        first, last = min(first, axis.start[0]), max(last, axis.end[-1])
    for row, (start, end) in enumerate(zip(starts, ends, strict=True)):
        span = f"from {tickets.starts[row]} to {tickets.ends[row]}"
        if end < start:
            raise tickets.error(row, f"the movement {span} ends before it starts. Swap its times.")
        if start < first or end > last:
            since, until = recorded.times([first, last])
            raise tickets.error(
                row,
                f"the movement {span} is outside the readings, which cover {since} to {until}. "
                "Export readings that cover it, or list only the part of it that they cover.",
            )
    for earlier, row in pairwise(np.lexsort((ends, starts, np.array(meters, int))).tolist()):
        if meters[earlier] == meters[row] and starts[row] < ends[earlier]:
            raise tickets.error(
                row,
                f"this movement of {tickets.streams[row]} overlaps the one on "
                f"{tickets.places[earlier]}, which ends at {tickets.ends[earlier]}. Correct the "
                "times, or list the two as one movement.",
            )
