"""Tables with a row per reading, or a time for each tag, turned into a column per tag."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gedopt._common import InputError, count, warn
from gedopt.tables._labels import bare_unit, join_label, split_label, tag_key
from gedopt.tables._options import check_width, option
from gedopt.tables._parsing.dates import Stamps
from gedopt.tables._parsing.time_order import Timeline
from gedopt.tables._structure.scan import Scan, check_cells
from gedopt.tables._structure.wide import given_twice
from gedopt.tables._writing.csv_text import unguarded


@dataclass(frozen=True)
class _Readings:
    """One entry per reading; `tags` are positions in `labels`."""

    labels: list[str]
    tags: np.ndarray
    moments: np.ndarray
    values: np.ndarray
    lines: np.ndarray


def long_frame(scan: Scan) -> pd.DataFrame:
    """Return a long table, or one in pairs, with a column per tag."""
    name, options = scan.source.name, scan.options
    timeline = Timeline(name, scan.calendar)
    readings = (_from_rows if scan.layout.form == "long" else _from_pairs)(scan, timeline)
    check_width(name, len(readings.labels))
    width = len(readings.labels)
    rows, moments = pd.factorize(readings.moments, sort=True)
    cells, values = _single(scan, readings, rows * width + readings.tags)
    if options.every:
        periods, moments = pd.factorize(timeline.periods(moments, options.every), sort=True)
        means = pd.Series(values).groupby(periods[cells // width] * width + cells % width).mean()
        cells, values = means.index.to_numpy(), means.to_numpy()
    check_cells(name, len(moments), width, f"Average it with {option('every', '1h')}.")
    table = np.full((len(moments), width), np.nan)
    table.ravel()[cells] = values
    filled = len(readings.values) / table.size
    if filled <= 0.5 and not options.every:
        warn(
            f"The tags in {name} were not read at the same times: {1 - filled:.0%} of the table is "
            f"empty. Average them onto common times with a period: {option('every', '1h')}."
        )
    timeline.warn()
    index = timeline.index(moments) if scan.layout.times else None
    return pd.DataFrame(table, index=index, columns=readings.labels, copy=False)


def _single(scan: Scan, readings: _Readings, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the cells that have a reading, with one value for each."""
    known = np.flatnonzero(~np.isnan(readings.values))
    order = known[np.argsort(cells[known], kind="stable")]
    cells, values = cells[order], readings.values[order]
    again = cells[1:] == cells[:-1]
    if not again.any():
        return cells, values
    differs = np.flatnonzero(again & (values[1:] != values[:-1]))
    if len(differs) and not scan.options.duplicates:
        both = order[differs[0] : differs[0] + 2]
        first, second = readings.lines[both]
        place = scan.source.place
        where = f"{place} {first}" if first == second else f"{place}s {first} and {second}"
        tag = readings.labels[readings.tags[both[0]]]
        error = given_twice(scan.source.name, tag, where, readings.values[both].tolist())
        if scan.layout.times and scan.calendar.zone is None:
            raise InputError(f"{error} If the clocks went back then, give --timezone.")
        raise error
    kept = pd.Series(values).groupby(cells).agg(scan.options.duplicates or "first")
    return kept.index.to_numpy(), kept.to_numpy()


def _from_pairs(scan: Scan, timeline: Timeline) -> _Readings:
    labels: dict[str, str] = {}
    pieces = []
    lines = np.concatenate([part.lines for part in scan.parts])
    for series in scan.layout.series:
        if scan.values.is_text(series):
            continue
        label = scan.values.label(series)
        label = labels.setdefault(tag_key(label), label)
        stamps = Stamps.joined([part.stamps[series.time] for part in scan.parts])
        read = [scan.values.numbers(part, series) for part in scan.parts]
        values, gaps = map(np.concatenate, zip(*read, strict=True))
        scan.values.count_gaps(label, int(gaps.sum()))
        timed = stamps.valid
        scan.calendar.check_not_swapped(stamps := stamps.take(timed))
        moments = timeline.all_moments(stamps, np.full(timed.sum(), series.column))
        tags = np.full(len(moments), list(labels).index(tag_key(label)))
        pieces.append((tags, moments, values[timed], lines[timed]))
    if not pieces:
        raise InputError(f"{scan.source.name} has times but no numbers. Check the export.")
    return _Readings(list(labels.values()), *map(np.concatenate, zip(*pieces, strict=True)))


def _from_rows(scan: Scan, timeline: Timeline) -> _Readings:
    layout, parts = scan.layout, list(scan.parts)
    values, gaps = np.full(scan.parts.rows, np.nan), np.zeros(scan.parts.rows, bool)
    for series in layout.series:
        read = [scan.values.numbers(part, series) for part in parts]
        own, own_gaps = map(np.concatenate, zip(*read, strict=True))
        values, gaps = np.where(np.isnan(values), own, values), gaps | own_gaps
    labels, tags = _tags(scan, ~np.isnan(values))
    named = tags >= 0
    for label, lost in zip(
        labels,
        np.bincount(tags[named & gaps & np.isnan(values)], minlength=len(labels)),
        strict=True,
    ):
        scan.values.count_gaps(label, int(lost))
    if not labels:
        raise InputError(f"{scan.source.name} names no tag. Check the export.")
    moments = np.zeros(named.sum(), np.int64)
    if layout.times:
        stamps = Stamps.joined([part.stamps[0] for part in parts]).take(named)
        scan.calendar.check_not_swapped(stamps)
        moments = timeline.all_moments(stamps, tags[named])
    lines = np.concatenate([part.lines for part in parts])
    return _Readings(labels, tags[named], moments, values[named], lines[named])


def _tags(scan: Scan, valued: np.ndarray) -> tuple[list[str], np.ndarray]:
    """Return the labels, and each row's position among them, or -1."""
    layout = scan.layout
    assert layout.tag is not None
    columns = [layout.tag, *layout.places, *([] if layout.unit is None else [layout.unit])]
    texts = {at: _joined(scan, at) for at in columns}
    codes = np.zeros(len(valued), np.int64)
    for text in texts.values():
        codes = pd.factorize(codes * len(text.categories) + text.codes)[0]
    firsts = np.flatnonzero(~pd.Index(codes).duplicated())
    # One row for each different combination, which is far fewer than the readings.
    kinds = pd.DataFrame({at: np.asarray(text[firsts]) for at, text in texts.items()}, dtype=object)
    split = [split_label(unguarded(cell)) for cell in kinds[layout.tag]]
    names = [tag for tag, _ in split]
    keys = [tag_key(name) for name in names]
    for at in layout.places[::-1]:
        if kinds[at].map(tag_key).groupby(np.array(keys, object)).nunique().max() > 1:
            names = [
                f"{place} {name}".strip() if name else ""
                for place, name in zip(kinds[at], names, strict=True)
            ]
            keys = [tag_key(name) for name in names]
    common = split_label(scan.values.label(layout.series[0]))[1]
    stated: Any = [""] * len(names) if layout.unit is None else kinds[layout.unit]
    units = [bare_unit(cell) or own or common for cell, (_, own) in zip(stated, split, strict=True)]
    usual = {key: unit for key, unit in zip(keys[::-1], units[::-1], strict=True) if unit}
    labels: dict[str, tuple[int, str]] = {}
    positions = np.full(len(names), -1)
    for at, (name, key, unit) in enumerate(zip(names, keys, units, strict=True)):
        if name and not (name[0] == name[-1] == "$"):  # WinCC logs its own stops as $RT_OFF$
            label = join_label(name, unit or usual.get(key))
            positions[at] = labels.setdefault(tag_key(label), (len(labels), label))[0]
    if nameless := int((np.array([not name for name in names])[codes] & valued).sum()):
        warn(f"Left out {count(nameless, 'row')} of {scan.source.name} without a tag.")
    return [label for _, label in labels.values()], positions[codes]


def _joined(scan: Scan, column: int) -> pd.Categorical:
    return pd.api.types.union_categoricals([part.texts[column] for part in scan.parts])
