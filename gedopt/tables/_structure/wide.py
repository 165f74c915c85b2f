"""Tables with a column per tag and one time per row."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from gedopt._common import InputError, count, warn
from gedopt.tables._labels import tag_key
from gedopt.tables._options import option
from gedopt.tables._parsing.dates import Stamps
from gedopt.tables._parsing.time_order import Timeline
from gedopt.tables._structure.rows import Part
from gedopt.tables._structure.scan import Scan, check_cells


def wide_frames(scan: Scan) -> Iterator[pd.DataFrame]:
    """Yield the table block by block if it is in order of time, and else whole."""
    name, options = scan.source.name, scan.options
    if not scan.layout.times:
        start = 0
        for part in scan.parts:
            yield _frame(scan, part, pd.RangeIndex(start, start := start + len(part.lines)))
        return
    timeline = Timeline(name, scan.calendar)
    repeats = _repeats_if_ordered(scan)
    pieces: Iterator[pd.DataFrame]
    if repeats is None or (repeats and options.duplicates):
        whole, repeats = _sorted(scan, timeline)
        pieces = iter([whole])
    else:
        pieces = (_frame(scan, part, timeline.moments(part.stamps[0])) for part in scan.parts)
    for frame in _averaged(scan, timeline, pieces) if options.every else pieces:
        yield frame.set_axis(timeline.index(frame.index.to_numpy()))
    timeline.warn()
    if repeats and not (options.every or options.duplicates):
        warn(
            f"In {name}, {count(repeats, 'row')} {'has' if repeats == 1 else 'have'} the time of "
            f"another. All are kept; {option('duplicates', 'last')} keeps one for each time."
        )


def given_twice(name: str, tag: str, where: str, values: Any) -> InputError:
    """Return the error for two different readings of one tag at one time."""
    return InputError(
        f"{name} is ambiguous: '{tag}' is given twice ({where}), as {values[0]} and {values[1]}. "
        f"Remove the duplicate, or choose first, last or mean with {option('duplicates', 'last')}."
    )


def _repeats_if_ordered(scan: Scan) -> int | None:
    """Count the rows with the time of the row before; None if time ever goes back."""
    timeline = Timeline(scan.source.name, scan.calendar)
    last, repeats = np.empty(0, np.int64), 0
    for part in scan.parts:
        scan.calendar.check_not_swapped(part.stamps[0])
        moments = np.concatenate([last, timeline.moments(part.stamps[0])])
        steps, last = np.diff(moments), moments[-1:]
        if (steps < 0).any():
            return None
        repeats += int(np.count_nonzero(steps == 0))
    return repeats


def _sorted(scan: Scan, timeline: Timeline) -> tuple[pd.DataFrame, int]:
    remedy = "Sort it by time, oldest first, or split it."
    check_cells(scan.source.name, scan.parts.rows, len(scan.layout.series), remedy)
    moments = timeline.all_moments(Stamps.joined([part.stamps[0] for part in scan.parts]))
    frame = pd.concat([_frame(scan, part, None) for part in scan.parts]).set_axis(moments)
    if not frame.index.is_monotonic_increasing:
        scan.notes.append("sorted by time")
        steps = np.diff(moments)
        if (steps > 0).any():
            line = np.concatenate([part.lines for part in scan.parts])[1:][steps < 0][0]
            warn(
                f"{scan.source.where(line)}: time goes back. The rows were sorted; check the times."
            )
        frame = frame.sort_index(kind="stable")
    repeats = int(frame.index.duplicated().sum())
    if repeats and (keep := scan.options.duplicates):
        ways = {
            label: "first" if keep == "mean" and dtype.kind != "f" else keep
            for label, dtype in frame.dtypes.items()
        }
        frame = frame.groupby(level=0).agg(ways)
    return frame, repeats


def _averaged(
    scan: Scan, timeline: Timeline, pieces: Iterator[pd.DataFrame]
) -> Iterator[pd.DataFrame]:
    """Yield means for each period, and the first entry of a column of text."""
    every, sums, counts, texts = scan.options.every, [], [], []
    assert every
    for frame in pieces:
        periods = timeline.periods(frame.index.to_numpy(), every)
        groups = frame.select_dtypes(float).groupby(periods)
        sums.append(groups.sum())
        counts.append(groups.count())
        texts.append(frame.select_dtypes(exclude=float).groupby(periods).first())
        if len(sums[-1]) > 1:  # only the last period can go on in the next block
            total, size, text = _joined(sums, counts, texts)
            sums, counts, texts = [total.iloc[-1:]], [size.iloc[-1:]], [text.iloc[-1:]]
            yield (total / size).join(text)[frame.columns].iloc[:-1]
    total, size, text = _joined(sums, counts, texts)
    yield (total / size).join(text)[frame.columns]


def _joined(*lists: list[pd.DataFrame]) -> tuple[pd.DataFrame, ...]:
    sums, counts, texts = (pd.concat(frames).groupby(level=0) for frames in lists)
    return sums.sum(), counts.sum(), texts.first()


def _frame(scan: Scan, part: Part, index: Any) -> pd.DataFrame:
    values = scan.values
    columns: dict[str, list[Any]] = {}
    labels: dict[str, str] = {}
    for series in scan.layout.series:
        if not series.label and values.is_empty(series):
            continue
        label = values.label(series)
        label = labels.setdefault(tag_key(label), label)
        if values.is_text(series):
            column = pd.array(values.text(part, series), dtype="str")
            while label in columns:  # remarks under one heading are no tag given twice
                label += f" {series.column + 1}"
        else:
            column, gaps = values.numbers(part, series)
            values.count_gaps(label, int(np.count_nonzero(gaps)))
            if label in columns and columns[label][0][1].dtype.kind != "f":
                label += f" {series.column + 1}"
        columns.setdefault(label, []).append((series.column, column))
    merged = {label: _merged(scan, part, label, copies) for label, copies in columns.items()}
    if any(map(values.is_text, scan.layout.series)):
        return pd.DataFrame(merged, index=index)
    return pd.DataFrame(np.array(list(merged.values())).T, index, list(merged), copy=False)


def _merged(scan: Scan, part: Part, label: str, copies: list[tuple[int, Any]]) -> Any:
    """Make one column of those that share a tag."""
    if len(copies) == 1:
        return copies[0][1]
    table = pd.DataFrame(dict(copies))
    keep = scan.options.duplicates
    if keep == "mean":
        return table.mean(axis=1).to_numpy()
    if keep:
        return copies[0 if keep == "first" else -1][1]
    differs = (table.max(axis=1) > table.min(axis=1)).to_numpy()
    if differs.any():
        row = table.iloc[int(differs.argmax())]
        ends = sorted([row.idxmin(), row.idxmax()])
        where = (
            f"columns {ends[0] + 1} and {ends[1] + 1}, {scan.source.place} {part.lines[differs][0]}"
        )
        raise given_twice(scan.source.name, label, where, row[ends].tolist())
    return table.max(axis=1).to_numpy()
