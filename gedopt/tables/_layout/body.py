"""Where the data start, below titles, export details and header rows."""

from gedopt.tables._parsing import vocabulary
from gedopt.tables._parsing.dates import time_kind
from gedopt.tables._parsing.numbers import is_limit, is_number
from gedopt.tables._sources.source import Row

EMPTY, NUMBER, DATE, TEXT = range(4)
JUDGED = 200  # columns; enough to tell what kind of row it is


class Body:
    """What the columns hold, judged by the later rows."""

    def __init__(self, rows: list[Row]) -> None:
        self.rows = rows
        self._known: dict[int, list[int]] = {}
        late = range(len(rows) // 2, len(rows))
        sample = [self.kinds(at) for at in late[:: max(len(late) // 20, 1)]]
        valued = [kinds for kinds in sample if NUMBER in kinds or DATE in kinds]
        valued = valued or [k for k in map(self.kinds, range(min(len(rows), 30))) if NUMBER in k]
        most = max(map(filled, valued), default=0)
        valued = [kinds for kinds in valued if 2 * filled(kinds) > most or DATE in kinds]
        self.dates: list[int] = []
        self.numbers: list[int] = []
        for column in range(max(map(len, valued), default=0)):
            seen = [kinds[column] for kinds in valued if column < len(kinds)]
            if seen.count(DATE) and 2 * seen.count(DATE) >= filled(seen):
                self.dates.append(column)
            elif seen.count(NUMBER) and 3 * seen.count(NUMBER) >= filled(seen):
                self.numbers.append(column)

    def kinds(self, at: int) -> list[int]:
        """Return what each cell of a row holds."""
        if at not in self._known:
            self._known[at] = [kind_of(cell) for cell in self.rows[at].cells[:JUDGED]]
        return self._known[at]

    def start(self, headed: bool) -> int:
        """Return the position of the first row of data."""
        if not (self.dates or self.numbers):  # text alone: the header is the first full row
            most = max((filled(row.cells) for row in self.rows), default=0)
            full = (at for at, row in enumerate(self.rows) if filled(row.cells) == most)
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
            return DATE in self._cells(at, self.dates)
        kinds = self._cells(at, self.numbers)
        return NUMBER in kinds and kinds.count(NUMBER) >= self._words(at, self.numbers)

    def _words(self, at: int, columns: list[int]) -> int:
        cells, kinds = self.rows[at].cells, self.kinds(at)
        text = [cells[c] for c in columns if c < len(kinds) and kinds[c] == TEXT]
        return sum(not (vocabulary.is_status(cell) or is_limit(cell)) for cell in text)

    def _is_heading(self, at: int) -> bool:
        typed = self.dates + self.numbers
        return not self._is_data(at) and 2 * self._words(at, typed) > len(typed)

    def _is_detail(self, at: int) -> bool:
        """Tell whether a row such as ``Exported:, 2026-03-14`` only looks like data."""
        cells = self.rows[at].cells
        typed = self.dates + self.numbers
        captioned = cells[0].endswith(":") or (0 in typed and self._words(at, [0]) > 0)
        sparse = filled(cells) <= 2 and filled(cells) <= max(typed)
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
        if not numbers or not self._has_heading_above(at):
            return False
        if self._words(at, self.numbers):
            full = filled(self.rows[at - 1].cells) >= filled(cells) > 2
            return not self.dates and NUMBER in numbers and full
        if not self.dates:
            return any(vocabulary.key(cell) for cell in cells)
        stamp = padded(cells, self.dates[0] + 1)[self.dates[0]]
        return NUMBER in numbers and (vocabulary.is_status(stamp) or stamp[:1].isdigit())

    def _has_heading_above(self, at: int) -> bool:
        return any(map(self._is_heading, range(max(at - 50, 0), at)))


def kind_of(cell: str) -> int:
    """Return what a cell holds."""
    if not cell:
        return EMPTY
    return NUMBER if is_number(cell) else DATE if time_kind(cell) in ("date", "clock") else TEXT


def filled(cells: list[int] | list[str]) -> int:
    """Count the cells that are not empty."""
    return sum(map(bool, cells))


def padded(cells: list[str], width: int) -> list[str]:
    """Return a row cut or filled to a width."""
    return [*cells[:width], *[""] * (width - len(cells))]
