"""What each column is for, and whether the table is wide, long or in pairs."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gedopt._common import InputError, did_you_mean, listed, warn
from gedopt.tables._labels import bare_unit, join_label, split_label, tag_key
from gedopt.tables._options import Options, option
from gedopt.tables._parsing import vocabulary
from gedopt.tables._parsing.dates import (
    DAY,
    HOUR_NUMBER,
    NO_OFFSET,
    read_stamps,
    time_kind,
    zone_offset,
)
from gedopt.tables._parsing.numbers import is_limit, is_number
from gedopt.tables._parsing.shapes import shape_of
from gedopt.tables._structure import quality
from gedopt.tables._structure.header import Header
from gedopt.units import is_unit, time_base

_ROLE = re.compile(r"(.*?)[\s._:/|-]*[(\[]?([^\W\d_]+(?: ?Y)?)[)\]]?")
_MEASURE = re.compile(
    r"(?i)[\W_a-z](day|month|period)|per\b|residence|dwell|(run|up|down|cycle).?time"
)
_TIME_HEADINGS = ("time", "date", "datetime", "timestamp", "dateandtime", "zeit", "datum")
_IDENTITY = re.compile(
    r"(id|no|nr|number|index|min|max|limit|spec|count|ms|millitm|version|table)$"
)
_EVENT = re.compile(
    r"sampl|collect|start|begin|\bend|updat|modif|creat|report|receiv|approv|enter|utc|local"
)
_HOURS = re.compile(r"(opr)?(hour|hr)(ofday|beginning|starting|start)?|stunde|heure|hora|uur")
_ZONES = re.compile(r"zone|tz(cd|code)?|utcoffset|.*timezone(code)?")
_LETTERS = set("GBUJ")  # good, bad, uncertain or undetected, and estimated
_MOST_HOURS = 25
_LONGEST_CODE = 12
_SAMPLED = re.compile(r"(?i)sampl|collect|taken|probe|prélèv|muestr")
_LAB = re.compile(rf"{_SAMPLED.pattern}|analy|result|ergebnis|component")


@dataclass(frozen=True)
class Time:
    """The column with a date or time, and the one with its time of day if that is apart."""

    date: int
    clock: int | None = None


@dataclass(frozen=True)
class Series:
    """A column of values, with the position of its `Time` and its columns of quality."""

    column: int
    label: str
    time: int = 0
    quality: tuple[int, ...] = ()
    unit: int | None = None  # the column that gives each value's unit


@dataclass(frozen=True)
class Layout:
    """The roles of the columns. Only a long table has a `tag`, `places` and a `unit`."""

    form: str  # wide, long or pairs
    header: Header
    times: tuple[Time, ...]
    series: tuple[Series, ...]
    tag: int | None = None
    places: tuple[int, ...] = ()  # further columns that tell a tag's readings apart
    unit: int | None = None
    lab: bool = False  # the rows are samples, and not what a historian stored
    zone: int | None = None  # the column that names each time's zone
    stamps: str | None = None  # start or end, if each time is that of a span
    hourly: bool = False  # the spans are hours

    @property
    def kind(self) -> str:
        """How the tags were recorded: on shared rows (wide), each by itself (long), or as lab."""
        return "lab" if self.lab else "wide" if self.form == "wide" else "long"

    @property
    def hour_ending(self) -> bool:
        """Whether each row stands for the hour that ends at its time."""
        return self.hourly and self.stamps == "end"

    @property
    def texts(self) -> frozenset[int]:
        """The columns that are read as labels."""
        beside = (column for one in self.series for column in (*one.quality, one.unit))
        columns = self.tag, self.unit, self.zone, *self.places, *beside
        return frozenset(column for column in columns if column is not None)

    def name(self, column: int) -> str:
        """Return a column's label, or else its number."""
        return self.header.labels[column] or f"column {column + 1}"


class _Columns:
    """The labels and first cells of the columns."""

    def __init__(self, header: Header) -> None:
        self.labels = header.labels
        self.keys = [vocabulary.key(split_label(label)[0]) for label in header.labels]
        self.raw = list(zip(*(row.cells for row in header.data), strict=True))
        self.cells = [[cell for cell in column if cell] for column in self.raw]

    def sample(self, column: int) -> list[str]:
        """Return about a dozen cells."""
        cells = self.cells[column]
        return cells[:: max(len(cells) // 12, 1)]

    def numeric(self, column: int) -> bool:
        """Tell whether a column holds any numbers."""
        return any(is_number(cell) or is_limit(cell) for cell in self.sample(column))

    def time(self, column: int, weak: bool) -> str | None:
        """Return "date" or "clock" if that is what a column mostly holds."""
        sample, named = self.sample(column), vocabulary.names_time(self.labels[column])
        kinds = [time_kind(cell) for cell in sample]
        if not any(kinds):
            return None
        # Barrels per day, or seconds since the start, can look like Excel's count of days.
        tag, unit = split_label(self.labels[column])
        weak = weak and named and unit in (None, "UTC") and not _MEASURE.search(tag)
        weak = weak and all(kind or not is_number(c) for kind, c in zip(kinds, sample, strict=True))
        dates = kinds.count("date") + weak * kinds.count("weak")
        kind = "date" if dates >= kinds.count("clock") else "clock"
        if (2 + 2 * named) * max(dates, kinds.count("clock")) < len(sample):
            return None
        if named and "weak" not in kinds:
            return kind
        valid = read_stamps(np.array(sample, object), kind == "clock").valid
        return kind if 2 * valid.sum() >= sum(map(bool, kinds)) else None

    def hours(self, column: int) -> bool:
        """Tell whether a column numbers the hours of the day."""
        named = _HOURS.fullmatch(self.keys[column]) or vocabulary.names_ending(self.labels[column])
        cells = set(self.cells[column] if named else ())
        numbered = bool(cells) and all(HOUR_NUMBER.fullmatch(shape_of(cell)) for cell in cells)
        return numbered and max(self.hour_numbers(column)) <= _MOST_HOURS

    def hour_numbers(self, column: int) -> set[int]:
        """Return the number that each cell starts with."""
        return {int(n[0]) for cell in set(self.cells[column]) if (n := re.search(r"\d+", cell))}

    def zones(self, column: int) -> bool:
        """Tell whether a column names the zone of each time."""
        cells = set(self.cells[column] if _ZONES.fullmatch(self.keys[column]) else ())
        return bool(cells) and all(zone_offset(cell) != NO_OFFSET for cell in cells)

    def named_unit(self, column: int) -> bool:
        """Tell whether a heading is, or ends in, a word for units."""
        words = self.keys[column], role_of(self.labels[column])[1]
        return any(map(vocabulary.names_unit, words)) and not self.numeric(column)

    def known_units(self, column: int) -> bool:
        """Tell whether most of a column's different cells are units, and some surely so."""
        if self.numeric(column):
            return False
        cells = {unit for cell in set(self.cells[column]) if (unit := bare_unit(cell))}
        known = [cell for cell in cells if is_unit(cell)]
        return 2 * len(known) > len(cells) and any(
            re.search("[/°%]", c) or time_base(c) for c in known
        )

    def qualifies(self, column: int, good: Collection[str] = (), owned: bool = False) -> bool:
        """Tell whether a column holds qualities or qualifiers; `owned` if it is named for a tag."""
        codes, label = set(self.cells[column]), self.labels[column]
        if quality.holds_signs(codes):
            return True
        if quality.is_qualifier(label):
            if self.numeric(column) and not quality.may_be_quality(codes):
                return False
            # Alone, a flag may mark anything, such as a fault or a holiday.
            sure = owned or quality.is_qualifier(label, surely=True) or not codes
            short = all(len(code) <= _LONGEST_CODE for code in codes)
            return short and (sure or bool(quality.limit_sides(label, codes)))
        named = self.keys[column] in vocabulary.QUALITY or role_of(label)[1] in vocabulary.QUALITY
        return named and bool(codes) and quality.is_quality(codes, good)

    def whole_days(self, column: int) -> bool:
        """Tell whether a column's times are all midnight."""
        stamps = read_stamps(np.array(self.cells[column], object))
        times = np.maximum(stamps.day_first, stamps.month_first)[stamps.valid]
        return not (times % DAY).any()


def find_layout(name: str, header: Header, options: Options) -> Layout:
    """Give each column its role."""
    columns = _Columns(header)
    times = _times(name, columns, options.time_column)
    if len(times) > 1 and (pairs := _pairs(name, header, columns, times, options)):
        return pairs
    times = sorted(times, key=lambda time: _rank(columns, time))[:1]
    taken = {column for time in times for column in (time.date, time.clock)}
    rest = [column for column in range(len(columns.labels)) if column not in taken]
    zone = next((at for at in rest if times and columns.zones(at)), None)
    rest = [column for column in rest if column != zone]
    spans = {"zone": zone, **(_spans(columns, times[0]) if times else {})}
    if long := _long(header, columns, times, rest):
        if long.tag is not None and columns.keys.count(columns.keys[long.tag]) > 1 and header.line:
            raise InputError(
                f"{name} has several columns called '{long.name(long.tag)}'. Put its lists of "
                "readings below each other, or give each tag a column."
            )
        return replace(long, **spans)
    unread = [at for at in rest if columns.keys[at] in _TIME_HEADINGS and not columns.numeric(at)]
    if unread and not times and options.time_column is None and columns.cells[unread[0]]:
        warn(
            f"The column '{columns.labels[unread[0]]}' of {name} holds no whole dates, but entries "
            f"such as '{columns.cells[unread[0]][0]}', so the rows are numbered instead. Write "
            "times like 2026-03-31 06:00."
        )
    if rest[:1] == [0] and not columns.labels[0] and header.line and _counts(columns.raw[0]):
        rest = rest[1:]  # the row numbers that pandas and R write
    return Layout(
        "wide", header, tuple(times), tuple(_series(name, columns, rest, options)), **spans
    )


def _rank(columns: _Columns, time: Time) -> tuple[bool, bool]:
    """Put the time of sampling first, and the bounds of the query, which never change, last."""
    label = columns.labels[time.date]
    bound = vocabulary.key(label) in ("start", "stop") and len(set(columns.cells[time.date])) == 1
    return bound, not _SAMPLED.search(label)


def _spans(columns: _Columns, time: Time) -> dict[str, Any]:
    """Tell from the headings, or from hours that run from 1 to 24, what the times stand for."""
    last = time.date if time.clock is None else time.clock
    label, hours = columns.labels[last], columns.hour_numbers(last)
    if time.clock is None and columns.whole_days(last):
        return {}
    numbered = time.clock is not None and columns.hours(last)
    if re.search(r"(?i)hour.?(begin|start)", label):
        return {"stamps": "start", "hourly": True}
    if vocabulary.names_ending(label) or (
        time.clock is not None and 24 in hours and 0 not in hours
    ):
        on_the_hour = all(
            re.search(r"(?<!:\d\d):00(?!:[1-9]|:0[1-9])", c) for c in columns.cells[last]
        )
        named = time.clock is not None or re.search(r"(?i)hour|hr|^he", label)
        return {"stamps": "end", "hourly": bool(numbered or (named and on_the_hour))}
    return {}


def _counts(cells: tuple[str, ...]) -> bool:
    return all(map(str.isdecimal, cells)) and bool((np.diff(np.array(cells, float)) > 0).all())


def _times(name: str, columns: _Columns, wanted: str | None) -> list[Time]:
    labels, chosen = columns.labels, None
    if wanted is not None:
        names = [tag_key(label or f"column {at + 1}") for at, label in enumerate(labels)]
        if tag_key(wanted) in names:
            chosen = names.index(tag_key(wanted))
        elif tag_key(wanted) == "none":
            return []
        else:
            raise InputError(
                f"{name} has no column '{wanted}' to take the time from. It has "
                f"{listed(filter(None, labels)) or 'no header'}." + did_you_mean(wanted, labels)
            )
    kinds = [columns.time(at, weak=False) for at in range(len(labels))]
    if "date" not in kinds:
        kinds = [columns.time(at, weak=True) for at in range(len(labels))]
    if chosen is not None:
        kinds[chosen] = "date"
    clocks = [at for at, kind in enumerate(kinds) if kind == "clock"]
    times = []
    for date in (at for at, kind in enumerate(kinds) if kind == "date"):
        near = [at for at in (date + 1, date - 1) if at in clocks]
        near += [
            at for at in clocks if kinds.count("date") == 1 and vocabulary.names_time(labels[at])
        ]
        near += [at for at in range(date + 1, min(date + 4, len(labels))) if columns.hours(at)]
        clock = near[0] if near and columns.whole_days(date) else None
        clocks = [at for at in clocks if at != clock]
        times.append(Time(date, clock))
    return times if chosen is None else [time for time in times if time.date == chosen]


def role_of(label: str) -> tuple[str, str]:
    """Split ``FI-101 Quality`` into its tag and the key of its last word."""
    text = split_label(label)[0]
    found = _ROLE.fullmatch(text[:200])
    return (found[1], vocabulary.key(found[2])) if found else (text, "")


def _series(
    name: str, columns: _Columns, rest: list[int], options: Options, time: int = 0
) -> list[Series]:
    """Return the columns of values, each with the columns that state its quality and unit."""
    labels = columns.labels
    roles = {at: role_of(labels[at]) for at in rest}
    owners = {tag_key(roles[at][0]): at for at in rest if roles[at][1] in vocabulary.VALUE}
    owners |= {tag_key(split_label(labels[at])[0]): at for at in rest}
    owner = {at: owners.get(tag_key(roles[at][0]), at) if roles[at][0] else at for at in rest}
    named = {at: owner[at] for at in rest if owner[at] != at}
    flags = [at for at in rest if _is_flag(name, columns, at, named.get(at), options)]
    units = [at for at in rest if at not in flags and _is_unit_column(columns, at, at in named)]
    series = {at: Series(at, labels[at], time) for at in rest}
    values = [at for at in rest if at not in (*flags, *units)] if flags or units else []
    for beside in flags, units:
        bare = [at for at in beside if at not in named]
        for column in beside:
            owned = (
                [named[column]] if column in named else _neighbours(columns, column, bare, values)
            )
            owned = [at for at in owned if at in values]
            for at in owned:
                if beside is flags:
                    series[at] = replace(series[at], quality=(*series[at].quality, column))
                else:
                    series[at] = replace(series[at], unit=column)
            if owned:
                del series[column]
    return [
        replace(one, label=_without_role(one.label))
        if one.quality or one.unit is not None or roles[one.column][1] == "valuey"
        else one
        for one in series.values()
    ]


def _is_flag(name: str, columns: _Columns, at: int, owner: int | None, options: Options) -> bool:
    """Tell whether a column states the quality of `owner`, or else of the values beside it."""
    cells, (tag, role) = columns.cells[at], role_of(columns.labels[at])
    if owner is None:
        unnamed = tag_key(tag) in ("", "result", "value", "lab")
        return quality.holds_signs(cells) or (
            unnamed and columns.qualifies(at, options.good_quality)
        )
    if columns.qualifies(at, options.good_quality, owned=True):
        return True
    coded = quality.may_be_quality(cells) or set(cells) <= _LETTERS
    if not (role in vocabulary.QUALITY and coded):
        return False
    if role != "status" or not quality.says_running(columns.raw[at], columns.raw[owner]):
        return True
    if len(set(cells)) > 1:
        warn(
            f"'{columns.labels[at]}' in {name} was taken for running and stopped, so all readings "
            f"of {tag} are used. If 0 marks bad ones, add {option('good_quality', 1)}."
        )
    return False


def _is_unit_column(columns: _Columns, at: int, owned: bool) -> bool:
    if not columns.named_unit(at):
        return False
    # A bare "Unit" is as often a part of the plant.
    known = any(is_unit(cell) and len(cell) > 1 for cell in set(columns.cells[at]))
    return owned or known


def _neighbours(columns: _Columns, column: int, alike: list[int], values: list[int]) -> list[int]:
    """Return the values that a column without a tag in its heading belongs to."""
    numbers = [at for at in values if columns.numeric(at) or not columns.cells[at]]
    signs = quality.holds_signs(columns.cells[column])
    if len(alike) == 1 and not signs:  # one for the whole row
        return numbers
    # Signs stand before their numbers, unless the last has none after it; all else stands after.
    leading = alike[-1] + 1 in numbers and (signs or alike[0] - 1 not in numbers)
    earlier = [at for at in numbers if column - 2 <= at < column]
    return [column + 1] if leading else earlier[-1:]


def _without_role(label: str) -> str:
    tag, role = role_of(label)
    if first := re.fullmatch(r"(?i)value[ _:]+(\D.*)", label):
        return first[1]
    plain = role in ("value", "valuey", "wert", "valeur", "valor")
    return join_label(tag, split_label(label)[1]) if tag and plain else label


def _pairs(
    name: str, header: Header, columns: _Columns, times: list[Time], options: Options
) -> Layout | None:
    """Return the layout in which each time stands beside the values that it stamps."""
    labels = columns.labels
    taken = {column for time in times for column in (time.date, time.clock)}
    starts = [time.date for time in times]
    edges = [0, *starts[1:], len(labels)]
    if not any(map(columns.numeric, set(range(starts[-1], len(labels))) - taken)):
        edges = [0, *starts]  # each time follows its values
    if any(key in vocabulary.TAG for key in columns.keys[1:]) or _has_both_roles(labels, times):
        return None
    series = []
    for at, time in enumerate(times):
        rest = [column for column in range(*edges[at : at + 2]) if column not in taken]
        rest = [column for column in rest if labels[column] or columns.cells[column]]
        if not rest or (starts[at] + 1 in starts and edges[at] < starts[at]):
            return None
        for one in _series(name, columns, rest, options, at):
            label = _without_role(one.label)
            if not label or vocabulary.key(split_label(label)[0]) in vocabulary.VALUE:
                # The tag stands above the time.
                tag, role = role_of(labels[time.date])
                tag = tag if vocabulary.names_time(role) else labels[time.date]
                label = join_label(tag, split_label(label)[1]) if tag else label
            series.append(replace(one, label=label))
    return Layout("pairs", header, tuple(times), tuple(series))


def _has_both_roles(labels: list[str], times: list[Time]) -> bool:
    """Tell whether the times are of different events, such as sampling and reporting."""
    return len({tuple(_EVENT.findall(labels[time.date].lower())) for time in times}) > 1


def _long(header: Header, columns: _Columns, times: list[Time], rest: list[int]) -> Layout | None:
    keys = columns.keys
    tags = sorted(
        (at for at in rest if keys[at] in vocabulary.TAG), key=lambda at: vocabulary.TAG[keys[at]]
    )
    places = [at for at in rest if keys[at] in vocabulary.PLACE]
    values = [at for at in rest if keys[at] in vocabulary.VALUE]
    values.sort(key=lambda at: (not columns.numeric(at), vocabulary.VALUE[keys[at]]))
    flags = [at for at in rest if keys[at] in vocabulary.QUALITY or columns.qualifies(at)]
    units = [at for at in rest if at not in (*tags, *values)]
    units = [at for at in units if columns.named_unit(at) or columns.known_units(at)]
    units.sort(key=lambda at: (not columns.known_units(at), not vocabulary.names_unit(keys[at])))
    unit = next(iter(units), None)
    tags = [
        at for at in tags if columns.cells[at] and ("tag" in keys[at] or not columns.numeric(at))
    ]
    spare = [at for at in rest if at not in (*tags, *values, *flags) and columns.numeric(at)]
    measured = [at for at in spare if keys[at] and not _IDENTITY.search(keys[at])]
    if tags and "tag" not in keys[tags[0]] and measured and not _repeats(columns, times):
        return None  # a sample's name and its result, beside other measurements
    if not (tags and values):
        # Under other headings: one column of names that share their times, and one of numbers.
        others = [at for at in rest if columns.cells[at] and at not in (*flags, unit)]
        text = [at for at in others if not columns.numeric(at)]
        values = [at for at in others if columns.numeric(at)]
        if header.line is None:
            flags = [at for at in text if quality.is_quality(columns.cells[at], ())]
            text = [at for at in text if at not in flags]
        if not (times and len(text) == len(values) == 1):
            return None
        if not (tags == text or _share_times(columns, times[0], text[0])):
            return None
        tags = text
    elif not times and len(rest) > 2 + len(flags) + (unit is not None) + len(
        [at for at in rest if keys[at] in vocabulary.DESCRIPTION]
    ):
        return None
    # Ignition keeps whole numbers in a column of their own.
    spare = [at for at in values[1:] if keys[at] in ("intvalue", "floatvalue")]
    if exact := [at for at in flags if keys[at] in ("opcquality", "qualitydetail")]:
        flags = exact[-1:]
    series = [Series(at, columns.labels[at], 0, tuple(flags)) for at in (values[0], *spare)]
    places = [at for at in (*places, *tags[1:]) if at != tags[0] and not keys[at].endswith("id")]
    # InfluxDB marks the columns that tell one series from another.
    groups = next((row.cells for row in header.rows if row.cells[0] == "#group"), [])
    keyed = [at for at in rest if groups[at : at + 1] == ["true"] and not columns.time(at, False)]
    places += [at for at in keyed if at not in (*places, tags[0], unit)]
    named = (tags[0], values[0], *places, *(time.date for time in times))
    lab = any(_LAB.search(columns.labels[at]) for at in named)
    return Layout("long", header, tuple(times), tuple(series), tags[0], tuple(places), unit, lab)


def _repeats(columns: _Columns, times: list[Time]) -> bool:
    stamps = [columns.raw[at] for time in times for at in (time.date, time.clock) if at is not None]
    return bool(times) and len(set(zip(*stamps, strict=True))) < len(stamps[0])


def _share_times(columns: _Columns, time: Time, names: int) -> bool:
    stamps = [columns.raw[at] for at in (time.date, time.clock) if at is not None]
    moments = set(zip(*stamps, strict=True))
    readings = set(zip(*stamps, columns.raw[names], strict=True))
    rows = len(columns.raw[names])
    if all(cell.lower() in vocabulary.ZONE for cell in columns.cells[names]):
        return False
    if not columns.labels[names]:
        return len(columns.cells[names]) == rows
    return len(readings) == rows and 2 * len(moments) <= rows == len(columns.cells[names])
