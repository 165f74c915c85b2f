"""What only whole columns of values can tell: number or text, decimal mark, unit and quality."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gedopt._common import InputError, count, listed, warn
from gedopt.tables._labels import bare_unit, join_label, same_kind, split_label
from gedopt.tables._layout.columns import role_of
from gedopt.tables._layout.quality import good_codes, limit_sides
from gedopt.tables._layout.roles import TableLayout, ValueColumn
from gedopt.tables._marks import BAD, MARK, new_marks
from gedopt.tables._options import ReadingOptions, option
from gedopt.tables._parsing import vocabulary
from gedopt.tables._parsing.fillers import fillers
from gedopt.tables._parsing.numbers import (
    DOUBTFUL,
    MARK_NAMES,
    REPEATED,
    SHORT,
    cell_text,
    doubtful_number,
    marks_proven,
    marks_shown,
)
from gedopt.tables._sources.source import Source
from gedopt.tables._structure.rows import Part
from gedopt.tables._writing.csv_text import unguarded

NO_READING = 1e30  # and beyond: historians write 3.4e38 for a missing value
_FEW_WORDS = 5


@dataclass(frozen=True)
class Column:
    """Final values, with NaN in the gaps, and the marks of the cells that were made gaps."""

    values: np.ndarray
    marks: np.ndarray


@dataclass
class _Tally:
    """What has been seen in one column."""

    numbers: int = 0
    bare: int = 0  # numbers without a unit in their cell
    words: Counter[str] = field(default_factory=Counter)
    other_words: int = 0  # beyond those that `words` has room for
    units: set[str] = field(default_factory=set)
    kinds: Counter[int] = field(default_factory=Counter)
    doubts: dict[str, tuple[int, str]] = field(default_factory=dict)  # mark -> line and cell
    plain: bool = True  # every cell is a number of usual size, or empty
    parsed_with: str | None = None  # the mark with which pandas read fractions

    def is_text(self) -> bool:
        unknown = [times for word, times in self.words.items() if not vocabulary.is_status(word)]
        few = self.numbers > 0 and len(unknown) <= _FEW_WORDS
        return sum(unknown) + self.other_words > self.numbers and not few


class Values:
    """Gathers evidence from every block, settles it, and then gives each block's values."""

    def __init__(self, source: Source, layout: TableLayout, options: ReadingOptions) -> None:
        self._source, self._layout, self._options = source, layout, options
        self._tallies = {one.column: _Tally() for one in layout.series}
        self._codes: dict[int, set[str]] = defaultdict(set)
        self._good: dict[int, set[str]] = {}
        self._limits: dict[int, dict[str, int]] = {}
        self._stated: dict[int, Counter[str]] = defaultdict(Counter)  # in columns of units
        self._marks: dict[int, str | None] = {}
        self._units: dict[int, str | None] = {}
        self._damaged: dict[int, int] = {}  # the kind of a column's cells with two decimal marks
        self._text: set[int] = set()
        self._gaps: Counter[str] = Counter()
        self._causes: dict[str, None] = {}
        self._fillers: dict[float, str] = {}

    def add(self, part: Part, mark: str | None) -> None:
        """Take note of a block, whose floats were written with `mark`."""
        for column, numbers in part.numbers.items():
            tally, values = self._tallies[column], numbers.values
            found = len(values) - int(np.count_nonzero(np.isnan(values)))
            tally.numbers += found
            tally.bare += found
            largest = max(-np.fmin.reduce(values), np.fmax.reduce(values))
            tally.plain &= numbers.kinds is None and not largest >= NO_READING
            if numbers.kinds is None:
                if mark and not tally.parsed_with and (np.floor(values) < values).any():
                    tally.parsed_with = mark
                continue
            assert numbers.cells is not None
            tally.kinds += Counter(dict(enumerate(np.bincount(numbers.kinds).tolist())))
            for own, kind in DOUBTFUL.items():
                if kind in tally.kinds and own not in tally.doubts:
                    row = int(np.argmax(numbers.kinds == kind))
                    tally.doubts[own] = int(part.lines[row]), numbers.text(row)
            words = numbers.cells[numbers.words()].tolist()
            if len(tally.words) < 1000:
                tally.words.update(map(str.strip, words))
            else:
                tally.other_words += len(words)
            if numbers.units is not None:
                units = numbers.units[~np.isnan(values)]
                tally.units.update(set(units) - {""})
                tally.bare -= int(np.count_nonzero(units != ""))
        for column in {column for one in self._layout.series for column in one.quality}:
            text = part.texts[column]
            self._codes[column].update(text.categories[np.flatnonzero(np.bincount(text.codes))])
        for column in {one.unit for one in self._layout.series if one.unit is not None}:
            self._stated[column].update(part.texts[column].value_counts().to_dict())

    def settle(self, dotted_dates: bool) -> list[str]:
        """Decide, or refuse; return what to tell of the decisions."""
        layout, name = self._layout, self._source.name
        if layout.form != "long":
            self._text = {at for at, tally in self._tallies.items() if tally.is_text()}
        tallies = {at: tally for at, tally in self._tallies.items() if at not in self._text}
        shown = self._marks_shown(tallies)
        in_file = set().union(*shown.values())
        short = any(SHORT in tally.kinds for tally in tallies.values())
        usual = self._usual_mark(dotted_dates, short) if not in_file else None
        for at, tally in tallies.items():
            self._marks[at] = self._mark(at, tally, shown[at], in_file, usual)
            stated = split_label(layout.header.labels[at])[1]
            lone = len(tally.units) == 1 and not tally.bare
            self._units[at] = stated or (min(tally.units) if lone else None)
        for one in layout.series:
            if one.unit is not None and not self._units.get(one.column):
                units = (bare_unit(cell) for cell, _ in self._stated[one.unit].most_common())
                self._units[one.column] = next(filter(None, units), None)
        marks = in_file | {mark for mark in self._marks.values() if mark}
        given = self._options.decimal
        if given and marks and given not in marks:
            used = MARK_NAMES[min(marks)]
            warn(f"Read {name} with a decimal {used}, as its numbers require.")
        notes = [f"decimal {listed(MARK_NAMES[m] for m in sorted(marks))}"] if marks else []
        # Columns of one kind share their codes: 0 throughout is bad if another has 192.
        kinds = {at: role_of(layout.name(at))[1] for at in self._codes}
        pooled: dict[str, set[str]] = defaultdict(set)
        for at, codes in self._codes.items():
            pooled[kinds[at]] |= codes
        for at, kind in kinds.items():
            self._limits[at] = limit_sides(layout.name(at), pooled[kind])
            self._good[at] = good_codes(
                name, layout.name(at), pooled[kind], self._options.good_quality
            )
        if good := sorted(set().union(*self._good.values()) - {""}):
            notes.append(f"quality {listed(good, 3, 'or')} taken as good")
        return notes

    def is_text(self, series: ValueColumn) -> bool:
        """Tell whether a column holds remarks or names, not readings."""
        return series.column in self._text

    def has_states(self, series: ValueColumn) -> bool:
        """Tell whether a column holds words other than those for a bad reading."""
        return not all(map(vocabulary.is_status, self._tallies[series.column].words))

    def is_empty(self, series: ValueColumn) -> bool:
        """Tell whether a column holds nothing at all."""
        tally = self._tallies[series.column]
        return not (tally.numbers or tally.words)

    def label(self, series: ValueColumn) -> str:
        """Return a column's label, with the unit that its cells state."""
        tag, unit = split_label(series.label or self._layout.name(series.column))
        return join_label(tag, unit or self._units.get(series.column))

    def text(self, part: Part, series: ValueColumn) -> np.ndarray:
        """Return a column of text; None stands for an empty cell."""
        numbers = part.numbers[series.column]
        cells = numbers.values if numbers.cells is None else numbers.cells
        return np.array([unguarded(cell_text(cell)) or None for cell in cells], object)

    def may_have_gaps(self, series: ValueColumn) -> bool:
        """Tell whether any cell of a column of numbers could be made a gap."""
        plain = self._tallies[series.column].plain and not self._options.gap_values
        plain &= series.unit is None
        doubted = any(self._codes[at] - self._good[at] for at in series.quality)
        return (doubted or not plain) and not self.is_text(series)

    def numbers(self, part: Part, series: ValueColumn) -> Column:
        """Return a column of numbers."""
        numbers = part.numbers[series.column]
        values = numbers.with_mark(self._marks[series.column])
        marks = np.empty(0, MARK)
        if self.may_have_gaps(series):
            bad, sides = self._bad(part, series, values)
            if series.unit is not None:
                values, bad = self._converted(series, part.texts[series.unit], values, bad)
            rows = np.flatnonzero(bad | (sides != 0))
            marks = new_marks(rows, np.where(bad, BAD, sides)[rows], values[rows])
            marks["limit"][marks["side"] == BAD] = 0
            values = values.copy()
            values[rows] = np.nan
        for value in fillers(values):
            self._fillers.setdefault(value, self.label(series))
        return Column(values, marks)

    def _converted(
        self, series: ValueColumn, units: pd.Categorical, values: np.ndarray, bad: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Bring values to their column's unit; those in a unit of another kind are bad."""
        wanted = self._units[series.column]
        for code, cell in enumerate(units.categories):
            rows = (units.codes == code) & ~np.isnan(values)
            if (unit := bare_unit(cell)) and unit != wanted and rows.any():
                if change := same_kind(unit, wanted):
                    values = np.where(rows, values * change[0] + change[1], values)
                else:
                    self._causes[f"the unit '{unit}' among {wanted}"] = None
                    bad = bad | rows
        return values, bad

    def _bad(
        self, part: Part, series: ValueColumn, values: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return a mask of the cells without a good number, and the side of each limit."""
        numbers = part.numbers[series.column]
        bad = numbers.words() | (np.abs(values) >= NO_READING)
        if series.column in self._damaged:
            bad |= numbers.kinds == self._damaged[series.column]
        sides = np.zeros(len(values), np.int8) if numbers.sides is None else numbers.sides
        if numbers.units is not None and self._layout.form != "long":
            unit = self._units[series.column]
            others = [own for own in set(numbers.units) if own and same_kind(own, unit) != (1, 0)]
            bad |= np.isin(numbers.units, others) & ~np.isnan(values)
        for value in self._options.gap_values:
            bad |= values == value
        if len(self._causes) < 3:
            rows = np.flatnonzero(bad | (sides != 0))[:20]
            self._causes.update(dict.fromkeys(f"'{numbers.text(row)[:40]}'" for row in rows))
        for column in series.quality:
            codes = part.texts[column]
            poor = ~codes.categories.isin(self._good[column])[codes.codes]
            if poor.any():
                self._causes[f"the quality '{codes[int(poor.argmax())]}'"] = None
                limits = [self._limits[column].get(code, 0) for code in codes.categories]
                stated = np.array(limits, np.int8)[codes.codes] * ~np.isnan(values)
                bad, sides = bad | (poor & (stated == 0)), np.where(stated, stated, sides)
        return bad, sides

    def count_gaps(self, label: str, gaps: int) -> None:
        """Add to the gaps of a tag."""
        if gaps:
            self._gaps[split_label(label)[0]] += gaps

    def warn(self) -> None:
        """Tell of all the gaps at once."""
        name = self._source.name
        if total := self._gaps.total():
            tags = listed((f"{tag} ({gaps:,})" for tag, gaps in self._gaps.items()), 30)
            causes = listed(list(self._causes)[:3])
            warn(
                f"{name} has {count(total, 'gap')} where there is no good number: {tags}. "
                f"{'It comes' if total == 1 else 'They come'} from entries such as {causes}."
            )
        for value, label in self._fillers.items():
            code = f"{value:.10g}"
            warn(
                f"'{label}' in {name} has the value {code}, which often stands for no reading. "
                f"If it does, add --gap-value={code} (gap_values=[{code}] in Python)."
            )

    def _marks_shown(self, tallies: dict[int, _Tally]) -> dict[int, set[str]]:
        """Return each column's decimal marks, and note where a cell has two of them."""
        shown = {
            at: marks_proven(tally.kinds) | ({tally.parsed_with} if tally.parsed_with else set())
            for at, tally in tallies.items()
        }
        elsewhere = set().union(*shown.values()) or {self._options.decimal} - {None}
        for at, tally in tallies.items():
            # A damaged cell must not turn a column of 1.250 and the like into thousands.
            rare = tally.kinds[REPEATED["."]] < tally.kinds[DOUBTFUL["."]]
            style = {"."} if rare and self._source.separator == "," else set()
            marks = shown[at] or {mark for mark in tally.doubts if {mark} == (elsewhere or style)}
            if len(marks) == 1 and REPEATED[min(marks)] in tally.kinds:
                self._damaged[at] = REPEATED[min(marks)]
            else:
                shown[at] = shown[at] or marks_shown(tally.kinds)
        return shown

    def _usual_mark(self, dotted_dates: bool, short: bool) -> str | None:
        """Return the mark that the rest of the file's style implies, if any.

        Whole numbers below 1,000 beside ``1,250`` speak for a thousands mark.
        """
        separator = self._source.separator
        if separator in (",", " "):
            return "."
        if short:
            return None
        if dotted_dates:
            return "," if separator == ";" else None
        return None if separator == ";" else "."

    def _mark(
        self, at: int, tally: _Tally, own: set[str], in_file: set[str], usual: str | None
    ) -> str | None:
        given = self._options.decimal
        if len(own) > 1 and tally.parsed_with and tally.parsed_with != given:
            # Among the cells that pandas read, some may have been doubtful.
            raise InputError(
                f"The column '{self._layout.name(at)}' of {self._source.name} has both decimal "
                "points and decimal commas. Write them one way, or name the usual mark: "
                f"{option('decimal', MARK_NAMES[tally.parsed_with])}."
            )
        if not tally.doubts:
            return None
        for marks in (own, set() if own else in_file, {given} if given else set()):
            if len(marks) == 1:
                return min(marks)
        if usual and set(tally.doubts) == {usual}:
            return usual
        line, cell = max(tally.doubts.items(), key=lambda doubt: doubt[0] != usual)[1]
        where = f"{self._source.where(line)}, column '{self._layout.name(at)}'"
        raise doubtful_number(where, cell)
