"""Where the data start, and which of the rows above them hold the tags and the units."""

import re
from dataclasses import dataclass

from gedopt._errors import InputError
from gedopt.tables import _words
from gedopt.tables._dates import time_kind
from gedopt.tables._formats import unguarded
from gedopt.tables._labels import bare_unit, is_unit, join_label, split_label
from gedopt.tables._numbers import is_number
from gedopt.tables._options import option
from gedopt.tables._separators import usual_width
from gedopt.tables._source import Row, Source

_EMPTY, _NUMBER, _DATE, _TEXT = range(4)
_TAG_LIKE = re.compile(r"(?=\S*[^\W\d_])(?=\S*[\d_.:/])\S+")
_JUDGED = 200  # columns; enough to tell what kind of row it is


@dataclass(frozen=True)
class Header:
    """The columns' labels, and the first rows of data, all of one width."""

    labels: list[str]  # empty where a column has none
    line: int | None
    rows: list[Row]  # all that stands above the data
    data: list[Row]
    least: int  # the cells that a row needs to reach the last label


def find_header(source: Source, header_row: int | None) -> Header:
    """Split the first rows into titles, header and data."""
    head = [row for row in source.head if not _is_rule(row.cells)] or source.head
    given = source.header_row or header_row
    if given and all(row.line != given for row in head):
        raise InputError(
            f"{source.where(given)} is empty, or too far down to be the header. "
            f"Check {option('header_row', given)}."
        )
    body = _Body([row for row in head if row.line > (given or 0)])
    start = 0 if source.header_row else body.start(headed=given is not None)
    if start >= len(body.rows):
        raise InputError(f"{source.name} has a header but no rows of data. Check the export.")
    data = body.rows[start:]
    above = [row for row in head if row.line < data[0].line]
    width = usual_width([row.cells for row in data[:50]])
    if given is None:
        tags = _tag_row(source, above, body, width)
    else:
        tags = next((row for row in above if row.line == given), None)
    if tags is None:
        labels = _listed_in_title(above, width) or [""] * width
        least = width
    else:
        if len(tags.cells) == width - 1 and _lacks_first(tags, data[0]):
            above = [Row(row.line, ["", *row.cells]) for row in above]
            tags = next(row for row in above if row.line == tags.line)
        labels = _labels(tags, above, body)
        least = max((at + 1 for at, label in enumerate(labels) if label), default=1)
    data = [Row(row.line, _padded(row.cells, len(labels))) for row in data]
    return Header(labels, tags.line if tags else None, above, data, least)


class _Body:
    """What the columns hold, judged by the later rows."""

    def __init__(self, rows: list[Row]) -> None:
        self.rows = rows
        self._known: dict[int, list[int]] = {}
        late = range(len(rows) // 2, len(rows))
        sample = [self.kinds(at) for at in late[:: max(len(late) // 20, 1)]]
        valued = [kinds for kinds in sample if _NUMBER in kinds or _DATE in kinds]
        valued = valued or [k for k in map(self.kinds, range(min(len(rows), 30))) if _NUMBER in k]
        most = max(map(_filled, valued), default=0)
        valued = [kinds for kinds in valued if 2 * _filled(kinds) > most or _DATE in kinds]
        self.dates: list[int] = []
        self.numbers: list[int] = []
        for column in range(max(map(len, valued), default=0)):
            seen = [kinds[column] for kinds in valued if column < len(kinds)]
            if seen.count(_DATE) and 2 * seen.count(_DATE) >= _filled(seen):
                self.dates.append(column)
            elif seen.count(_NUMBER) and 3 * seen.count(_NUMBER) >= _filled(seen):
                self.numbers.append(column)

    def kinds(self, at: int) -> list[int]:
        """Return what each cell of a row holds."""
        if at not in self._known:
            self._known[at] = [_kind(cell) for cell in self.rows[at].cells[:_JUDGED]]
        return self._known[at]

    def start(self, headed: bool) -> int:
        """Return the position of the first row of data."""
        if not (self.dates or self.numbers):  # text alone: the header is the first full row
            most = max((_filled(row.cells) for row in self.rows), default=0)
            full = (at for at, row in enumerate(self.rows) if _filled(row.cells) == most)
            return 0 if headed else next(full) + 1
        start = next(
            (at for at in range(len(self.rows)) if self._is_data(at) and not self._is_detail(at)), 0
        )
        # Rows just above that only lack their time, or all their readings, are data too.
        while start > (0 if headed else 1) and self._is_poor_data(start - 1):
            start -= 1
        return start

    def _cells(self, at: int, columns: list[int]) -> list[int]:
        kinds = self.kinds(at)
        return [kinds[column] for column in columns if column < len(kinds)]

    def _is_data(self, at: int) -> bool:
        if self.dates:
            return _DATE in self._cells(at, self.dates)
        kinds = self._cells(at, self.numbers)
        return _NUMBER in kinds and kinds.count(_NUMBER) >= self._words(at, self.numbers)

    def _words(self, at: int, columns: list[int]) -> int:
        cells, kinds = self.rows[at].cells, self.kinds(at)
        text = [cells[c] for c in columns if c < len(kinds) and kinds[c] == _TEXT]
        return sum(not _words.is_status(cell) for cell in text)

    def _is_heading(self, at: int) -> bool:
        typed = self.dates + self.numbers
        return not self._is_data(at) and 2 * self._words(at, typed) > len(typed)

    def _is_detail(self, at: int) -> bool:
        """Tell whether a row such as ``Exported:, 2026-03-14`` only looks like data."""
        cells = self.rows[at].cells
        typed = self.dates + self.numbers
        captioned = cells[0].endswith(":") or (0 in typed and self._words(at, [0]) > 0)
        sparse = _filled(cells) <= 2 and _filled(cells) <= max(typed)
        if not (captioned or sparse):
            return False
        earlier = sum(map(self._is_heading, range(max(at - 5, 0), at)))
        if earlier and not captioned:
            return False
        later = range(at + 1, min(at + 40, len(self.rows) - 1))
        return any(self._is_heading(row) and self._leads_to_data(row) for row in later)

    def _leads_to_data(self, at: int) -> bool:
        return any(map(self._is_data, range(at + 1, min(at + 6, len(self.rows)))))

    def _is_poor_data(self, at: int) -> bool:
        cells = self.rows[at].cells
        numbers = self._cells(at, self.numbers)
        if not numbers or self._words(at, self.numbers) or not self._has_heading_above(at):
            return False
        if not self.dates:
            return any(_words.key(cell) for cell in cells)
        stamp = _padded(cells, self.dates[0] + 1)[self.dates[0]]
        return _NUMBER in numbers and (_words.is_status(stamp) or stamp[:1].isdigit())

    def _has_heading_above(self, at: int) -> bool:
        return any(map(self._is_heading, range(max(at - 50, 0), at)))


def _kind(cell: str) -> int:
    if not cell:
        return _EMPTY
    return _NUMBER if is_number(cell) else _DATE if time_kind(cell) in ("date", "clock") else _TEXT


def _filled(cells: list[int] | list[str]) -> int:
    return sum(map(bool, cells))


def _padded(cells: list[str], width: int) -> list[str]:
    return [*cells[:width], *[""] * (width - len(cells))]


def _is_rule(cells: list[str]) -> bool:
    return bool(re.fullmatch(r"[-=+:_*|]*(?:---|===)[-=+:_*|]*|```\w*", "".join(cells[:_JUDGED])))


def _tag_row(source: Source, above: list[Row], body: _Body, width: int) -> Row | None:
    """Choose, among the rows that span the table, the one that names its columns."""
    typed = body.dates + body.numbers or list(range(width))
    columns = body.numbers or typed

    def spanned(row: Row) -> int:
        return sum(bool(cell) for at, cell in enumerate(row.cells[:_JUDGED]) if at in typed)

    if source.separator == " ":
        above = [row for row in above if width - bool(body.dates) <= len(row.cells) <= width]
    most = max(map(spanned, above), default=0)
    if most < min(2, len(typed)) and not any(_filled(row.cells[1:]) for row in above[-1:]):
        return None
    # Only the last rows count: further up, a list of the tags can be as wide as the table.
    rows = [row for row in above[-12:] if spanned(row) >= 0.6 * most]

    def merit(row: Row) -> tuple[float, int]:
        cells = [cell for at, cell in enumerate(row.cells[:_JUDGED]) if cell and at in columns]
        size, caption = len(cells) or 1, _words.key(row.cells[0])
        times = [row.cells[at] for at in body.dates if at < len(row.cells)]
        merit = (
            2 * sum(bool(_TAG_LIKE.fullmatch(split_label(cell)[0])) for cell in cells) / size
            + 2 * len(set(cells)) / len(columns)
            + 1.0 * any(map(_words.names_time, times))
            + 3.0 * (caption in _words.TAG or caption == "tags")
            + 3.0 * any(_words.key(cell) in _words.VALUE for cell in cells) * (size < 4)
            - 3.0 * (caption in _words.DESCRIPTION or row.cells[0].endswith(":"))
            - 4 * sum(_kind(cell) != _TEXT for cell in cells) / size
            - 5.0 * _is_unit_row(row, columns)
        )
        return merit, row.line

    return max(rows or above, key=merit)


def _is_unit_row(row: Row, columns: list[int]) -> bool:
    cells = [row.cells[at] for at in columns if at < len(row.cells) and bare_unit(row.cells[at])]
    units = sum(
        is_unit(bare_unit(cell) or "") or bool(re.fullmatch(r"\[.*\]|\D{1,6}/\D{1,4}", cell))
        for cell in cells
    )
    captioned = _words.key(row.cells[0]) in _words.UNIT
    return captioned or (units > 0 and 3 * units >= len(cells))


def _lacks_first(tags: Row, first: Row) -> bool:
    """Tell whether the header leaves out the time column, as R's does."""
    dated = _kind(first.cells[0]) == _DATE and bool(first.cells[-1])
    return dated and bool(tags.cells[0]) and not _words.names_time(tags.cells[0])


def _labels(tags: Row, above: list[Row], body: _Body) -> list[str]:
    width = len(tags.cells)
    names = [" ".join(unguarded(cell).split()) for cell in tags.cells]
    names[0] = names[0].removeprefix("# ")
    at = above.index(tags)
    lower, upper = above[at + 1 :], above[max(at - 3, 0) : at][::-1]
    values = [column for column in range(width) if column not in body.dates]
    measured = body.numbers or values
    units = next((row for row in lower + upper if _is_unit_row(row, measured)), None)
    if _all_roles(names) and len(set(names)) < len(names):
        # Time, Value, Time, Value, with each tag written once above its columns.
        owners = next((row for row in upper if row is not units and _filled(row.cells) > 1), None)
        names = _owned(_padded(owners.cells, width), names) if owners else names
    elif roles := next((row for row in lower if _all_roles(row.cells)), None):
        names = _owned(names, _padded(roles.cells, width))
    for column in body.dates:
        if column < width and not names[column]:
            cells = (_padded(row.cells, width)[column] for row in lower + upper)
            names[column] = next((cell for cell in cells if _words.names_time(cell)), "")
    below = _padded(units.cells if units else [], width)
    labels = []
    for name, cell in zip(names, below, strict=True):
        tag, unit = split_label(name)
        stated = None if _words.key(cell) in _words.UNIT else bare_unit(cell)
        labels.append(join_label(tag, unit or stated) if tag else "")
    return labels


def _all_roles(cells: list[str]) -> bool:
    keys = {_words.key(split_label(cell)[0]) for cell in cells if cell}
    others = keys - _words.VALUE.keys() - _words.QUALITY
    return 1 < len(keys) > len(others) and all(map(_words.names_time, others))


def _owned(owners: list[str], roles: list[str]) -> list[str]:
    """Put the tag of a merged heading before each of the roles below it."""
    names, owner = [], ""
    for at, role in enumerate(roles):
        if _words.names_time(role):
            owner = next((cell for cell in owners[at : at + 2] if cell), "")
        owner = owners[at] or owner
        kind, unit = split_label(role)
        if _words.key(kind) in _words.VALUE:
            names.append(join_label(owner, unit) if owner else role)
        else:
            names.append(f"{split_label(owner)[0]} {role}".strip() if role else owners[at])
    return names


def _listed_in_title(above: list[Row], width: int) -> list[str] | None:
    """Return the names in a title such as ``Column data (u1, u2, y)``, if there is one each."""
    for row in above:
        for inside in re.findall(r"\(([^()]*)\)", " ".join(row.cells)):
            names = [name.strip() for name in inside.split(",")]
            if width > 1 and len(set(names)) == len(names) == width:
                return names
    return None
