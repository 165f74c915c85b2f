"""The fifth stage: episodes, each with its size, its total and its verdict on tolerance."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gedopt.faults._linearisation import column_quantile, sample
from gedopt.faults._timeseries.correct import CorrectedSeries
from gedopt.faults._timeseries.detect.findings import Findings
from gedopt.faults._timeseries.record import Record, Segment, Spell
from gedopt.flowsheet import Z95
from gedopt.measurements import MeterReadings

# An error that is under this share of the largest at its place is what is left of a repair.
_REPAIRED = 0.15
_FEWEST_READINGS = 3
# A register wraps at a power of two, which its scale moves by a power of ten.
_WRAPS = np.outer(2.0 ** np.array([15, 16, 24, 31, 32]), 10.0 ** np.arange(-6, 1)).ravel()


@dataclass(frozen=True)
class Episode:
    """A fault over the searched rows from `start` up to `end`.

    `size` and `sigma` are in the place's unit, and `flow` is the true value that a percentage
    is taken of. `mean` is the error's mean over time, in the same unit.
    """

    place: int
    kind: str
    start: int
    end: int
    onset: tuple[int, int]
    size: float
    sigma: float
    flow: float
    mean: float
    alternatives: tuple[int, ...]
    beyond_tolerance: bool
    cause: str = ""


def size_episodes(
    read: MeterReadings, findings: Findings, series: CorrectedSeries, min_size: float
) -> list[Episode]:
    """Measure every fault, and return those of `min_size` sigmas or more in order of time."""
    record, episodes = findings.record, list[Episode]()
    duration = np.bincount(series.owner, read.axis.duration * series.active, len(record)) + 1e-9
    least = min_size * record.linear.sigmas(column_quantile(sample(record.sigma, 1000))[None])[0]
    for place in {one.place for one in findings.segments}:
        segments = [one for one in findings.segments if one.place == place]
        fitted = (_fitted(findings, segments, span, duration) for span in _spans(record, segments))
        episodes += [one for one in fitted if abs(one.size) >= least[place]]
    for spell in findings.baseline.spells:
        if not spell.habitual:
            measure = _noisy if spell.kind == "noisy" else _left_out
            episodes.append(measure(read, findings, series, spell))
    return sorted(episodes, key=lambda one: (one.start, one.place))


def _spans(record: Record, segments: list[Segment]) -> list[tuple[int, int]]:
    """Cut the run where one place's error steps, and keep the parts in which it has one."""
    block = len(record) // 50 + 1
    # A ramp that carries on from another is the same drift.
    ramps = [one for one in segments if one.full > one.start]
    cuts = {0, len(record), *(one.end for one in segments)}
    cuts |= {
        one.start
        for one in segments
        if not any(
            ramp.start < one.start <= ramp.full + block
            and one.start < ramp.end
            and ramp.size * one.size > 0
            for ramp in ramps
        )
    }
    spans, levels = list(pairwise(sorted(cuts))), []
    for start, end in spans:
        rows = sample(np.arange(start, end), 200)
        own = [one for one in segments if one.start < end and start < one.end]
        errors = [
            np.mean(record.profile(one, rows)) * np.array([one.size, one.sigma]) for one in own
        ]
        size = abs(sum(error[0] for error in errors))
        cancelled = len(own) > 1 and (
            size < _REPAIRED * max(abs(error[0]) for error in errors)
            or (
                size < Z95 * np.linalg.norm([error[1] for error in errors])
                and size < max(abs(error[0]) for error in errors) / 2
            )
        )
        levels.append(size * (not cancelled))
    return [span for span, level in zip(spans, levels, strict=True) if level > 0]


def _fitted(
    findings: Findings, segments: list[Segment], span: tuple[int, int], duration: np.ndarray
) -> Episode:
    """Describe the sum of a place's segments over one span of rows."""
    record, place, (start, end) = findings.record, segments[0].place, span
    parts = [one for one in segments if one.start < end and start < one.end]
    tested = start + np.flatnonzero(record.precision[start:end, place])
    start, end = (int(tested[0]), int(tested[-1]) + 1) if len(tested) else span
    # A fault that was there when last tested is taken to go on.
    end = span[1] if span[1] == len(record) else end
    rows = sample(np.arange(start, end), 20_000)
    time = duration[rows] / duration[rows].sum()
    means = np.array([record.profile(one, rows) @ time for one in parts])
    drifting = [one.full - max(one.start, start) > (end - start) / 5 for one in parts]
    # A drift is sized at its end, though at the episode's mean flow.
    level = record.level(place, rows) @ time if place < record.meters else 0.0
    final = np.array([level if one.proportional else 1.0 for one in parts])
    measure = np.where(drifting, final, means)
    sizes, sigmas = np.array([[one.size, one.sigma] for one in parts]).T
    size, mean = float(measure @ sizes), float(means @ sizes)
    variance = np.sum((measure * sigmas) ** 2)

    own_sigma = (
        np.nan_to_num(column_quantile(record.sigma[sample(rows), place, None])[0])
        if place < record.meters
        else 0.0
    )
    if any(one.standing for one in parts):
        # A standing offset is the meter's whole error, so only the others' are unknown.
        variance = max(variance - own_sigma**2, variance / 100)
    else:
        # A change comes on top of the offset that the meter had before.
        variance += (findings.standing.room * own_sigma) ** 2
    in_errors = size * _precision(record, place, rows)
    beyond = (
        any(one.standing for one in parts)
        or abs(in_errors + findings.standing.z[place]) > findings.limit
        # Two errors within tolerance differ by up to this much.
        or abs(in_errors) > np.sqrt(2) * findings.limit
    )
    main = max(
        parts, key=lambda one: (one.start == span[0], abs(one.size * measure[parts.index(one)]))
    )
    onsets = [
        one.onset if one.start == span[0] else one.ending
        for one in segments
        if span[0] in (one.start, one.end)
    ]
    early, late = onsets[0] or (start, start)
    flow = level - mean if place < record.meters else _through(record, place, rows)
    if place < record.meters and np.isnan(record.values[rows, place]).all():
        flow = np.nan
    kind = "leak" if place >= record.meters else "drift" if any(drifting) else "bias"
    onset = min(early, span[0]), max(late, start)
    return Episode(
        place,
        kind,
        start,
        end,
        onset,
        size,
        float(np.sqrt(variance)),
        flow,
        mean,
        main.alternatives,
        bool(beyond),
    )


def _through(record: Record, node: int, rows: np.ndarray) -> float:
    return float(record.linear.levels(record.values[sample(rows, 200)])[:, node].mean())


def _precision(record: Record, place: int, rows: np.ndarray) -> float:
    """Return one over the standard error of a place's mean error in some rows.

    Averaging does nothing for a systematic error, but those of a stock cancel between rows.
    """
    sigma = record.sigma[sample(rows, 200)]
    if np.isnan(sigma).all():
        return float(record.usual_precision[place])
    # A meter that is read only now and then, as in a well test, still checks a lasting error.
    sparse = (record.odds[: record.meters] > 0) & (np.sum(sigma > 0, axis=0) >= _FEWEST_READINGS)
    sigma = np.where(np.isnan(sigma) & sparse, column_quantile(sigma), sigma)
    sigma /= record.cancelling(slice(rows[0], rows[-1] + 1))
    model, sigma = record.linear.model, sample(sigma, 20_000 // len(record.odds) + 1)
    weight = model.evidence(np.zeros((len(sigma), model.dof)), sigma).weight[:, place]
    return float(1 / np.mean(weight[weight > 0] ** -0.5)) if weight.any() else 0.0


def _left_out(
    read: MeterReadings, findings: Findings, series: CorrectedSeries, spell: Spell
) -> Episode:
    """Describe unusable readings by how far they are from what the other meters say."""
    variable = read.plant.metered[spell.place]
    rows = sample(np.arange(*series.owner.searchsorted([spell.start, spell.end])), 20_000)
    rows = rows[series.active[rows] & ~np.isnan(series.bias[rows, spell.place])]
    onset = spell.onset or (spell.start, spell.start)
    when = (spell.place, spell.kind, spell.start, spell.end, onset)
    if not len(rows):
        return Episode(*when, np.nan, np.nan, np.nan, np.nan, spell.alternatives, True)
    error, true = series.bias[rows, spell.place], series.values[rows, variable]
    time = (read.axis.duration[rows] + 1e-9) / (read.axis.duration[rows] + 1e-9).sum()
    # The other meters' errors may be systematic, so their share does not shrink with the rows.
    mean, sigma = float(error @ time), float(series.sigma[rows, variable] @ time)
    size = mean
    if spell.kind == "drift" and len(rows) > 2:
        size = float(np.polyfit(rows - rows[-1], error, 1)[1])
    own_sigma = np.mean(
        read.plant.reading_sigma(series.values[sample(rows, 200)][:, read.plant.metered])[
            :, spell.place
        ]
    )
    beyond = abs(spell.error) > findings.limit
    cause = ""
    if np.median(np.abs(error + 2 * true)) < min(2 * np.hypot(sigma, own_sigma), abs(mean) / 3):
        cause = "dropped_sign"
    elif np.any(
        np.abs(abs(np.median(error)) - _WRAPS)
        < np.minimum(3 * np.hypot(sigma, own_sigma), 1e-3 * _WRAPS)
    ):
        cause = "wrap" if abs(mean) > 10 * np.abs(true).max() else ""
    flow = float(np.abs(true) @ time)
    return Episode(*when, size, sigma, flow, mean, spell.alternatives, bool(beyond or cause), cause)


def _noisy(
    read: MeterReadings, findings: Findings, series: CorrectedSeries, spell: Spell
) -> Episode:
    """Describe a noisy spell; its errors cancel, so it has no mean."""
    values = read.values[sample(findings.record.rows[spell.start : spell.end], 500)]
    stated = column_quantile(read.plant.reading_sigma(values))[spell.place]
    size, rows = float(stated * spell.factor), spell.end - spell.start
    flow = float(column_quantile(np.abs(values))[spell.place])
    when = (spell.start, spell.end, spell.onset or (spell.start, spell.start))
    # Half the rows are taken to be independent.
    return Episode(
        spell.place,
        "noisy",
        *when,
        size,
        size / np.sqrt(rows),
        flow,
        np.nan,
        spell.alternatives,
        True,
    )
