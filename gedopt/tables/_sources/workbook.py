"""One sheet of an Excel or OpenDocument workbook."""

import datetime
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from gedopt._common import InputError, did_you_mean, listed
from gedopt.tables._labels import tag_key
from gedopt.tables._options import MOST_SHEET_BYTES, MOST_SHEET_CELLS, option, too_large
from gedopt.tables._parsing.numbers import certain, is_number
from gedopt.tables._sources.source import Grid

_FILLED = re.compile(rb'<(?:\w+:)?c [^>]*?r="([A-Z]+)\d+"[^>]*(?<!/)>')
_FORMULA = re.compile(
    rb'<c r="([A-Z]+)(\d+)"(?![^>]*t="str")[^>]*><f(?:[^>]*/>|[^>]*>[^<]*</f>)(?:<v>([^<]*))?'
)
_LAST_FILLED = re.compile(rb'(?s).*<(?:\w+:)?c [^>]*?r="[A-Z]+(\d+)"[^>]*(?<!/)>')


def open_sheet(path: Path, wanted: str | int | None) -> Grid:
    """Return the sheet that is asked for, or else the only one with a table of numbers."""
    from python_calamine import (
        CalamineError,
        CalamineWorkbook,
        PasswordError,
        SheetTypeEnum,
        SheetVisibleEnum,
    )

    try:
        parts = _sheet_parts(path)
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        visible = [
            sheet.name
            for sheet in book.sheets_metadata
            if sheet.visible == SheetVisibleEnum.Visible and sheet.typ == SheetTypeEnum.WorkSheet
        ]
        names = visible if wanted is None else [_named(path, book.sheet_names, wanted)]
        tables, others = [], []
        for name in names:
            grid = _grid(path, book, name, parts.get(name))
            if grid.head and _is_table(grid):
                tables.append(grid)
            elif grid.head:
                others.append(grid)
            if len(tables) > 1:
                break
    except PasswordError:
        raise InputError(f"{path.name} has a password. Save a copy without one.") from None
    except (CalamineError, zipfile.BadZipFile, zlib.error, ElementTree.ParseError, KeyError):
        raise InputError(
            f"{path.name} is not a workbook that can be read: it is damaged, or another kind of "
            "file. Save it again as .xlsx or CSV; unpack a zip file first."
        ) from None
    found = tables or others
    if len(found) > 1:
        raise InputError(
            f"{path.name} has more than one sheet with a table. Choose among "
            f"{listed(map(repr, names), 20)} with {option('sheet', 'NAME')}."
        )
    return found[0] if found else Grid(path.name, "workbook", [])


def _is_table(grid: Grid) -> bool:
    """Tell a table from a cover sheet, whose few numbers stand beside their captions."""
    numbers = [sum(map(is_number, row.cells)) for row in grid.head]
    return max(numbers) > 1 or sum(numbers) > max(len(numbers) / 2, 1)


def _named(path: Path, names: list[str], wanted: str | int) -> str:
    by_key = {tag_key(name): name for name in names}
    if isinstance(wanted, str) and tag_key(wanted) in by_key:
        return by_key[tag_key(wanted)]
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise InputError(
        f"{path.name} has no sheet {wanted!r}. Its sheets, counted from 1, are "
        f"{listed(map(repr, names), 20)}." + did_you_mean(str(wanted), names)
    )


def _grid(path: Path, book: Any, name: str, part: str | None) -> Grid:
    errors, percentages = _survey(path, part) if part else ({}, [])
    rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    for row in rows:
        row[:] = [cell if type(cell) in (float, str) else _cell(cell) for cell in row]
    for (row, column), text in errors.items():
        if row < len(rows) and column < len(rows[row]):
            rows[row][column] = text
    for row, column in percentages:
        if row < len(rows) and column < len(rows[row]) and type(rows[row][column]) is float:
            rows[row][column] = f"{certain(100 * rows[row][column])}%"
    return Grid(path.name, f"sheet '{name}'", list(enumerate(rows, 1)))


def _cell(cell: Any) -> Any:
    if isinstance(cell, datetime.timedelta):  # a time of day in the format [h]:mm
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(cell, datetime.datetime) and not 5000 < cell.microsecond < 995_000:
        # Times that were filled down drift off the second, and so into the wrong period.
        cell = (cell + datetime.timedelta(milliseconds=5)).replace(microsecond=0)
    return float(cell) if type(cell) is int else str(cell)


def _sheet_parts(path: Path) -> dict[str, str]:
    """Return where in an .xlsx file each sheet is, and refuse one that unpacks to too much."""
    if not zipfile.is_zipfile(path):
        return {}
    with zipfile.ZipFile(path) as archive:
        size = max((member.file_size for member in archive.infolist()), default=0)
        if size > MOST_SHEET_BYTES:
            raise too_large(
                path.name, f"a sheet of {size / 2**30:.1f} GB unpacked", "1 GB", "Save it as CSV."
            )
        if "xl/workbook.xml" not in archive.namelist():
            return {}
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    targets = {
        link.get("Id"): "xl/" + re.sub("^/?xl/", "", link.get("Target", "")) for link in links
    }
    return {
        sheet.attrib["name"]: targets[link]
        for sheet in sheets
        for attribute, link in sheet.items()
        if attribute.endswith("}id")
    }


def _survey(path: Path, part: str) -> tuple[dict[tuple[int, int], str], list[tuple[int, int]]]:
    """Check a sheet's extent, and find what calamine drops: errors, formulas and percent formats.

    A cell that shows 2% holds 0.02, which as a meter's sigma would mean something else.
    """
    errors, percentages, width, height = {}, [], 0, 0
    with zipfile.ZipFile(path) as archive:
        # Programs that write formulas without working them out leave no result, or a 0 in each.
        results: dict[bytes, list[tuple[int, int]]] = {b"": [], b"0": []}
        calculated = b'fullCalcOnLoad="1"' not in archive.read("xl/workbook.xml")
        styles = b"|".join(b"%d" % style for style in _percent_styles(archive))
        for data in _rows_of(archive, part):
            width = max([width, *map(_column, set(_FILLED.findall(data)))])
            last = _LAST_FILLED.match(data)
            height = max(height, int(last[1]) if last else 0)
            if width * height > MOST_SHEET_CELLS:
                raise too_large(
                    path.name,
                    f"a sheet of {height:,} rows by {width:,} columns",
                    f"{MOST_SHEET_CELLS:,} cells",
                    "Delete stray cells far from the table, or save it as CSV.",
                )
            if b't="e"' in data:
                for place, content in _marked(data, b't="e"'):
                    value = re.search(rb"v>(#[^<]*)<", content)
                    errors[place] = value[1].decode() if value else "#N/A"
            if b"<f" in data:
                for letters, row, value in _FORMULA.findall(data):
                    if value in (b"", b"0"):
                        results[value].append((int(row) - 1, _column(letters) - 1))
                    else:
                        calculated = True
            if styles:
                percentages += [place for place, _ in _marked(data, b's="(?:%s)"' % styles)]
    unknown = results[b""] + ([] if calculated else results[b"0"])
    return dict.fromkeys(unknown, "#formula never calculated") | errors, percentages


def _rows_of(archive: zipfile.ZipFile, part: str) -> Iterator[bytes]:
    with archive.open(part) as file:
        rest = b""
        while data := file.read(2**22):
            whole, end, rest = (rest + data).rpartition(b"row>")
            yield whole + end


def _marked(data: bytes, attribute: bytes) -> Iterator[tuple[tuple[int, int], bytes]]:
    cell = rb'(?s)<(?:\w+:)?c(?=[^>]* %s)[^>]* r="([A-Z]+)(\d+)"[^>]*(?<!/)>(.*?)</(?:\w+:)?c>'
    for letters, row, content in re.findall(cell % attribute, data):
        yield (int(row) - 1, _column(letters) - 1), content


def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))


def _percent_styles(archive: zipfile.ZipFile) -> list[int]:
    if "xl/styles.xml" not in archive.namelist():
        return []
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    percent = {"9", "10"} | {
        form.get("numFmtId")
        for form in styles.iterfind("{*}numFmts/{*}numFmt")
        if "%" in re.sub(r'"[^"]*"|\\.', "", form.get("formatCode", ""))
    }
    cells = styles.iterfind("{*}cellXfs/{*}xf")
    return [at for at, style in enumerate(cells) if style.get("numFmtId") in percent]
