"""The units that the lines above a table state: in a row of their own, or in a list of tags."""

import re

from gedopt._common import listed, warn
from gedopt.tables._labels import bare_unit, described_unit, looks_like_rate, split_label, tag_key
from gedopt.tables._layout.body import Body, padded
from gedopt.tables._parsing import vocabulary
from gedopt.tables._sources.source import Row, Source
from gedopt.units import amount_unit, is_unit, time_base

TAG_LIKE = re.compile(r"(?!x1000+$)(?=\S*[^\W\d_])(?=\S*[\d_.:/])\S+")
_UNIT_LIKE = re.compile(r"\[.*\]|(10+ ?)?[^\d\s]{1,6}[23]?/[^\d\s]{1,4}[23]?")
_ABBREVIATION = re.compile(r"(?i)[b-df-hj-np-tv-xz]{3,8}")
# Other things that a row of short words can be: statistics, signals, and RDB's column formats.
_NO_UNIT = re.compile(
    r"(?i)avg|smp|tot|m(?:in|ax)|std|wvc|mean|sum|raw|last|pv|sp|op|\d+[snd]|float\d*|double|real"
    r"|int\d*|long|string|bool|true|false|analog|digital|value|quality|status|time"
)
_TIME_FORMAT = re.compile(r"(?i)TS|\W*(?:(?:y{2,4}|m{2,3}|dd|hh|ss)\W*){2,}")  # stands among units
_MULTIPLIER = re.compile(r"(?i)[(\[]?[x\xd7*] ?(10+)[)\]]?")
_SHORT = 10  # letters of an unknown unit


def is_unit_row(row: Row, body: Body) -> bool:
    """Tell whether a row above the data holds units."""
    if _has_caption(row, body):
        return not any(vocabulary.key(cell) in vocabulary.VALUE for cell in row.cells)
    cells = _above_values(row, body)
    units = [c for c in cells if is_unit(c) or _UNIT_LIKE.fullmatch(c) or looks_like_rate(c)]
    units += [cell for cell in row.cells if re.fullmatch(r"\[.*\]", cell)][
        : len(cells) - len(units)
    ]
    timed = any(vocabulary.names_time(row.cells[at]) for at in body.dates if at < len(row.cells))
    if all(len(unit) == 1 and unit != "%" for unit in units):  # T, F and m are also names
        return 0 < len(units) == len(cells) and not timed
    # One sure unit is enough among short words such as pH, Brix and NTU.
    words = all(len(cell) <= 8 and not re.search(r"\d\d", cell) for cell in set(cells) - set(units))
    sure = any(is_unit(unit) and re.search("[/°]", unit) for unit in units)
    numbered = any(re.fullmatch(r"[A-Za-z]+\d+", cell) for cell in set(cells) - set(units))
    if numbered and not sure:  # m1, m2 and m3 are names
        return False
    return 3 * len(units) >= len(cells) or (sure and words and not timed)


def unit_row(source: Source, tags: Row, above: list[Row], body: Body) -> Row | None:
    """Return the row of units below the tags, or else one above them."""
    at = above.index(tags)
    adjacent = [
        row
        for back, row in enumerate(above[max(at - 3, 0) : at][::-1], 1)
        if row.line == tags.line - back
        and not row.cells[0].startswith("#")
        and not any(TAG_LIKE.fullmatch(cell) and cell in tags.cells for cell in row.cells)
    ]
    near = above[at + 1 :] + adjacent
    for row in near + above[:at][::-1]:
        # Further up, "Unit" as often names a part of the plant.
        captioned = _has_caption(row, body) and any(map(is_unit, _above_values(row, body)))
        cells = _above_values(row, body)
        alone = not row.cells[0] and cells and all(len(c) > 1 and is_unit(c) for c in cells)
        if captioned and len(cells) == 1 and row.cells[1] and row not in near:  # Units, klb/h
            return Row(row.line, ["Units:", *cells])
        if captioned or alone or (row in near and is_unit_row(row, body)):
            return row
        caption, _, unit = map(str.strip, row.cells[0].replace("=", ":").partition(":"))
        if vocabulary.names_unit(caption) and is_unit(unit) and not cells:  # Units: klb/h
            return Row(row.line, [f"{caption}:", unit])
    # Units that are not known must not pass for a line of descriptions.
    for row in near:
        cells = _above_values(row, body)
        words = [cell for cell in cells if not _NO_UNIT.fullmatch(cell)]
        if row.line > tags.line and _TIME_FORMAT.fullmatch(row.cells[0]) and words:
            return row
        if not words or any(len(c) > _SHORT or " " in c or TAG_LIKE.fullmatch(c) for c in words):
            continue
        if any(
            (len(word) > 1 and is_unit(word)) or _ABBREVIATION.fullmatch(word) for word in words
        ):
            return row
        # Above the tags, words with a capital are more often the headings of groups.
        likely = row.line > tags.line or all(word.islower() for word in words)
        if likely and not row.cells[0] and len(words) == len(cells):
            warn(
                f"{source.where(row.line)} was passed over. If '{words[0]}' is a unit, it is not "
                "one that is known: write it like t/h, and start the line with the word 'unit'."
            )
    return None


def warn_of_title(source: Source, rows: list[Row]) -> None:
    """Tell of a unit in a title or footnote, which does not say to which columns it applies."""
    for row in rows:
        named = re.search(r"(?:\bin |[(\[])([^\s()\[\]]+?)[)\].]*$", row.cells[0])
        if named and not any(row.cells[1:]) and is_unit(named[1]) and amount_unit(named[1]):
            warn(
                f"{source.where(row.line)} names the unit {named[1]}, but no column has a unit, so "
                f"none is converted. Write it in the headings, as in FI-101 [{named[1]}]."
            )
            return


def listed_units(rows: list[Row]) -> dict[str, str]:
    """Return the units in a list above the table, with a row or a comment for each tag."""
    units = {}
    for row in rows:
        stated = [cell for cell in row.cells[1:8] if len(cell) > 1 and is_unit(cell)]
        if len(stated) == 1:
            units.update({tag_key(cell): stated[0] for cell in row.cells[:2] if cell})
        # "# 40346 00060 Discharge, cubic feet per second" is about the column 40346_00060.
        elif comment := re.fullmatch(r"#\s*((?:\d+\s+)*[^\s:=]+)[\s:=]+(.*)", " ".join(row.cells)):
            *codes, last = comment[1].split()
            clauses = map(str.strip, re.split(r"[,()\[\]]", comment[2]))
            stated = [clause for clause in clauses if len(clause) > 1 and is_unit(clause)]
            if len(stated) == 1:
                units[tag_key("_".join(codes) or last)] = stated[0]
    return units


def units_below(row: Row | None, width: int, body: Body) -> list[str | None]:
    """Return the unit that a row gives each column; after a caption, a lone one serves all."""
    cells = padded(row.cells if row else [], width)
    units = [None if vocabulary.names_unit(cell) else bare_unit(cell) for cell in cells]
    if row and row.cells[0].endswith(":") and not any(units[2:]):
        return [units[1] if at in body.numbers else None for at in range(width)]
    return units


def completed(
    source: Source, units: list[str | None], near: list[Row], body: Body
) -> list[str | None]:
    """Add what the header's other rows or the cells' formats say: a unit, or ``x1000``."""
    units = list(units)
    for row in near:
        for at in body.numbers:
            if at >= min(len(row.cells), len(units)):
                break
            if not units[at]:
                units[at] = described_unit(row.cells[at])
            elif multiplier := _MULTIPLIER.fullmatch(row.cells[at]):
                units[at] = f"{multiplier[1]} {units[at]}"
    for at, shown in source.shown_units.items():
        if at in body.numbers and at < len(units) and not units[at]:
            if len(shown) == 1:
                units[at] = min(shown)
            else:
                warn(
                    f"The formats in column {at + 1} of {source.name} show the units "
                    f"{listed(sorted(shown))}, which are not read. State them in a column."
                )
    return units


def warn_if_merged(source: Source, labels: list[str], near: list[Row], body: Body) -> None:
    """Tell of a rate that stands above the first column alone, as a merged cell would."""
    stated = [split_label(labels[at])[1] for at in body.numbers if at < len(labels)]
    if len(stated) < 2 or any(stated[1:]) or not time_base(stated[0]):
        return
    for row in near:
        if len(cells := _above_values(row, body)) == 1 and str(stated[0]) in cells[0]:
            warn(
                f"{source.where(row.line)} gives the unit {stated[0]} to the first column of "
                "numbers only. If it holds for the others too, write it above each."
            )


def _has_caption(row: Row, body: Body) -> bool:
    return any(map(vocabulary.names_unit, row.cells[: min(body.numbers, default=1)]))


def _above_values(row: Row, body: Body) -> list[str]:
    columns = body.numbers or [at for at in range(len(row.cells)) if at not in body.dates]
    return [unit for at in columns if at < len(row.cells) and (unit := bare_unit(row.cells[at]))]
