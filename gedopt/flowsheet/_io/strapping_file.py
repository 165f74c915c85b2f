"""Strapping tables that stand beside a plant file."""

from pathlib import Path
from typing import Any

from gedopt._common import InputError, did_you_mean
from gedopt.flowsheet._keys.document import Problems, located
from gedopt.flowsheet._keys.strapping import rising_table
from gedopt.tables import Cells, read_cells, split_label
from gedopt.units import conversion

_VOLUME_WORDS = ("vol", "capacity", "content")
# Units that a title may end with, as in "level_mm" or "Volume bbl".
_BARE_UNITS = (
    *("m", "cm", "mm", "ft", "in", "inch", "inches", "%"),
    *("m3", "m³", "l", "kl", "litres", "liters", "bbl", "bbls", "barrels", "gal", "gallons", "ft3"),
)


def with_strapping(item: Any, problems: Problems, folder: Path, unit: Any = None) -> Any:
    """Return a document with each strapping file's table in place of its name.

    A stored plant then needs no other file.
    """
    if isinstance(item, list):
        return [with_strapping(part, problems, folder, unit) for part in item]
    if not isinstance(item, dict):
        return item
    unit = item.get("unit", unit)
    return {
        key: _table(problems, value, folder, unit)
        if key == "strapping" and isinstance(value, str)
        else with_strapping(value, problems, folder, unit if key == "meters" else None)
        for key, value in item.items()
    }


def _table(problems: Problems, name: str, folder: Path, unit: Any) -> list[list[float]] | None:
    file = folder / name.replace("\\", "/")
    if not file.is_file():
        beside = (other.name for other in folder.iterdir())
        problems.add(
            name,
            f"there is no strapping table '{file}'.{did_you_mean(file.name, beside)} "
            "Put it beside the plant file.",
        )
        return None
    try:
        return _read(read_cells(file), unit if isinstance(unit, str) else None)
    except InputError as error:
        problems.add(name, f"in the strapping table: {error}")
        return None


def _read(cells: Cells, unit: str | None) -> list[list[float]]:
    """Read two columns of numbers below any titles, and convert the units that those state."""
    numbers = [[cells.number(text) for text in row] for row in cells.rows]
    whole = next((row for row in numbers if len(row) - row.count(None) > 1), [])
    columns = [k for k, number in enumerate(whole) if number is not None]
    # A first row with one bad cell is an error, and no title.
    rows = [k for k, row in enumerate(numbers) if any(row[j] is not None for j in columns)]
    if len(columns) != 2 or len(rows) < 2:
        raise InputError(
            f"{cells.source} must hold two columns of numbers, the level and the volume in m³, "
            "and at least two rows. Put units in the titles, and remove any other numbers."
        )
    top = rows[0]
    titles = [[row[k] for row in cells.rows[:top][-2:] if row[k]] for k in columns]
    if _names_volume(titles[0]) and not _names_volume(titles[1]):
        columns, titles = columns[::-1], titles[::-1]
    problems = Problems(cells.source)
    pairs = [
        [located(text[k] if row[k] is None else repr(row[k]), line) for k in columns]
        for text, row, line in zip(cells.rows[top:], numbers[top:], cells.lines[top:], strict=True)
    ]
    table = rising_table(problems, "the table", pairs)
    problems.raise_any()
    assert table is not None
    per_level, per_volume = (
        _factor(cells, own, target) for own, target in zip(titles, (unit, "m3"), strict=True)
    )
    return [
        [per_level * a, per_volume * b] for a, b in zip(table.levels, table.volumes, strict=True)
    ]


def _names_volume(titles: list[str]) -> bool:
    return any(word in " ".join(titles).casefold() for word in _VOLUME_WORDS)


def _factor(cells: Cells, titles: list[str], target: str | None) -> float:
    """Convert from the unit in a column's title, or in a row of units below it."""
    if not titles:
        return 1.0
    stated = split_label(titles[0])[1] or split_label(titles[-1])[1]
    last_word = titles[-1].replace("_", " ").split()[-1].strip("[]()")
    stated = stated or (last_word if last_word.casefold() in _BARE_UNITS else None)
    if stated is None:
        return 1.0
    if target is None:
        raise InputError(f"{cells.source} has levels in {stated}. Give the meter its 'unit' too.")
    try:
        return conversion(stated, target)[0]
    except InputError as error:
        raise InputError(f"{cells.source}, column '{titles[0]}': {error}") from None
