"""From a table of readings to one column per meter, in the plant's units."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gedopt._common import InputError, count, listed, nearest, warn
from gedopt.flowsheet import Plant
from gedopt.tables import split_label, tag_key
from gedopt.units import conversion

# Historians write numbers such as 3.4e38 for "no value", and their squares overflow.
LARGEST_READING = 1e30
_MOST_HINTS = 10


@dataclass(frozen=True)
class MeterReadings:
    """Readings of shape (rows, meters), each in its variable's unit; NaN in a gap."""

    plant: Plant
    index: pd.Index
    values: np.ndarray

    @property
    def sigma(self) -> np.ndarray:
        """The standard deviation of each reading."""
        return self.plant.reading_sigma(self.values)


def meter_readings(plant: Plant, readings: Any) -> MeterReadings:
    """Match the columns of a DataFrame, mapping or Series to the plant's meters.

    An array is taken to have one column per meter, in the plant's order and units.
    """
    if isinstance(readings, MeterReadings):
        return readings
    if isinstance(readings, np.ndarray):
        values = np.atleast_2d(readings).astype(float, copy=False)
        if values.shape[1:] != (len(plant.tags),):
            raise InputError(f"An array of readings needs one column for each of {_tags(plant)}.")
        return MeterReadings(plant, pd.RangeIndex(len(values)), _plausible(plant, values.copy()))
    table = _as_frame(readings)
    origin = str(table.attrs.get("source", "the readings"))
    if not len(table):
        raise InputError(f"There are no rows in {origin}. Give at least one row of readings.")
    matched = _match(plant, list(table.columns), origin)
    meters = sorted(matched)
    values = _numbers(table.iloc[:, [matched[meter][0] for meter in meters]], origin)
    if len(meters) < len(plant.meters):
        present, values = values, np.full((len(table), len(plant.meters)), np.nan)
        values[:, meters] = present
    values = _plausible(plant, values)
    for position, (column, stated) in matched.items():
        meter = plant.meters[position]
        source, target = stated or meter.unit, plant.variables[meter.variable].unit
        if source and target and source != target:
            try:
                factor, offset = conversion(source, target)
            except InputError as error:
                raise InputError(f"{origin}, column '{table.columns[column]}': {error}") from None
            values[:, position] = factor * values[:, position] + offset
    _refuse_mixed_units(plant, matched, origin)
    return MeterReadings(plant, table.index, values)


def _as_frame(readings: Any) -> pd.DataFrame:
    if isinstance(readings, pd.DataFrame):
        return readings
    if isinstance(readings, pd.Series):
        return readings.to_frame(0 if readings.name is None else readings.name).T
    if isinstance(readings, Mapping):
        try:
            single = all(np.ndim(value) == 0 for value in readings.values())
            return pd.DataFrame([dict(readings)] if single else dict(readings))
        except ValueError as error:
            raise InputError(f"The readings do not form a table: {error}.") from None
    raise InputError(
        f"Readings are a DataFrame, a Series or a mapping from tag to value, not "
        f"{type(readings).__name__}. Read a file with gedopt.read_table."
    )


def _tags(plant: Plant) -> str:
    return f"the plant's {count(len(plant.tags), 'tag')} ({listed(plant.tags)})"


def _match(plant: Plant, labels: list[Any], origin: str) -> dict[int, tuple[int, str | None]]:
    """Return the column and the stated unit of each meter that has a column."""
    if not plant.meters:
        raise InputError(f"{plant.name} has no meter. Give a stream a 'sigma' or 'uncertainty'.")
    if tuple(labels) == plant.tags:
        return {position: (position, None) for position in range(len(labels))}
    meters = {tag_key(tag): position for position, tag in enumerate(plant.tags)}
    matched: dict[int, tuple[int, str | None]] = {}
    spare = []
    for column, label in enumerate(labels):
        tag, unit = (label, None) if tag_key(label) in meters else split_label(label)
        position = meters.get(tag_key(tag))
        if position is None:
            spare.append(str(tag))
        elif position in matched:
            raise InputError(
                f"The columns '{labels[matched[position][0]]}' and '{label}' of {origin} both hold "
                f"{plant.tags[position]}. Remove one."
            )
        else:
            matched[position] = column, unit
    missing = [tag for position, tag in enumerate(plant.tags) if position not in matched]
    named = [_with_hint(tag, spare) for tag in missing[:_MOST_HINTS]] + missing[_MOST_HINTS:]
    if not matched:
        raise InputError(
            f"No column of {origin} matches a tag of the plant: {listed(named)}. The columns are "
            f"{listed(labels) or 'missing'}. Rename them, or set 'tag' in the plant file."
        )
    if missing:
        warn(
            f"There is no column in {origin} for {listed(named, _MOST_HINTS - 1)}, so "
            f"{'it counts' if len(missing) == 1 else 'they count'} as unmeasured."
        )
    return matched


def _with_hint(tag: str, columns: list[str]) -> str:
    near = nearest(tag, columns, cutoff=0.4)
    return f"{tag} (nearest column: '{near}')" if near else tag


def _numbers(table: pd.DataFrame, origin: str) -> np.ndarray:
    if all(dtype.kind in "fiu" for dtype in set(table.dtypes)):
        return np.array(table.to_numpy(float, na_value=np.nan), order="C")
    values = np.empty(table.shape)
    for position, (label, column) in enumerate(table.items()):
        numbers = pd.to_numeric(column, errors="coerce")
        bad = column[column.notna() & (numbers.isna() | (column.dtype.kind in "bmM"))]
        if len(bad):
            raise InputError(
                f"{origin}, column '{label}', row {bad.index[0]}: '{bad.iloc[0]}' is not a number. "
                "Write a gap as NaN, or read the file with gedopt.read_table."
            )
        values[:, position] = numbers.to_numpy(float, na_value=np.nan)
    return values


def _plausible(plant: Plant, values: np.ndarray) -> np.ndarray:
    absurd = (values > LARGEST_READING) | (values < -LARGEST_READING)
    if absurd.any():
        tags = listed(np.array(plant.tags)[absurd.any(axis=0)])
        warn(f"Readings of {tags} that are infinite or beyond {LARGEST_READING:g} count as gaps.")
        values[absurd] = np.nan
    return values


def _refuse_mixed_units(
    plant: Plant, matched: dict[int, tuple[int, str | None]], origin: str
) -> None:
    """Refuse headers in different units where the plant states none to convert them to."""
    stated = defaultdict(set)
    for position, (_, unit) in matched.items():
        variable = plant.variables[plant.meters[position].variable]
        if unit and not variable.unit and variable.kind in ("stream", "assay"):
            stated[variable.name.rpartition(".")[2] if variable.kind == "assay" else ""].add(unit)
    for units in map(sorted, stated.values()):
        if any(conversion(unit, units[0]) != (1.0, 0.0) for unit in units):
            raise InputError(
                f"The columns of {origin} are in different units ({listed(units)}), and the plant "
                f"states none. Add the unit of its sigmas to the plant file, as 'unit: {units[0]}'."
            )
