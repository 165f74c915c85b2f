"""One run of a sensor over a table: its values, how sure they are, and what to say of them."""

import os
from typing import Any

import numpy as np
import pandas as pd

from gedopt._common import InputError, listed, warn
from gedopt.sensors._data.history import History
from gedopt.sensors._data.lab import Lab, lab_history
from gedopt.sensors._data.recipe import Readout, Recipe
from gedopt.sensors._data.spans import duration
from gedopt.sensors._data.terms import Curve, Input
from gedopt.sensors._runtime.envelope import out_of_range
from gedopt.sensors._runtime.following import LabLog, corrections, warn_of_wild
from gedopt.sensors._runtime.frozen import frozen_rows
from gedopt.sensors._runtime.parts import Following, SensorParts
from gedopt.sensors._runtime.state import RunState

# Rows are at another interval than in the design if they differ by this factor.
_OTHER_STEP = 1.5
# A term has settled once no more than this share of it is guessed.
_SETTLED = 0.1


def read_terms(sensor: SensorParts, history: History) -> Readout:
    """Return the terms on every row, unless the rows are too far apart for them."""
    recipe, step = sensor._recipe, history.row_seconds
    backs = [back for item in recipe.inputs for back in (item.lag, item.dead_time, item.filter)]
    in_rows = any(isinstance(back, int) and back for back in (recipe.window, sensor._delay, *backs))
    ratio = step / recipe.row_seconds if step and recipe.row_seconds else 1
    if in_rows and not 1 / _OTHER_STEP < ratio < _OTHER_STEP:
        warn(
            f"The sensor counts time in rows, which were {recipe.row_seconds:,g} s apart in its "
            f"design and are {step:,g} s apart in {history.source}. Export at the same interval, "
            "or average with --every."
        )
    one_row = duration(1, history.axis)
    for item in recipe.inputs if ratio > _OTHER_STEP else ():
        if isinstance(item.lag, str) and duration(item.lag, history.axis) < one_row:
            raise InputError(
                f"The sensor looks back {item.lag}, and the rows of {history.source} are "
                f"{step:,g} s apart. Export a row every {recipe.row_seconds:,g} s, as in its "
                "design."
            )
    if ratio > _OTHER_STEP and not in_rows and any(item.dynamic for item in recipe.inputs):
        warn(
            f"The rows of {history.source} are {step:,g} s apart, so the sensor's dead times and "
            f"filters are rough. Export a row every {recipe.row_seconds:,g} s, as in its design."
        )
    return recipe.compute(history)


def run(
    sensor: SensorParts,
    table: Any,
    lab: Any,
    following: Following,
    state: str | os.PathLike[str] | None,
    alpha: float | None = None,
) -> pd.DataFrame:
    """Return the ``value`` of each row of `table`; with `alpha`, its interval and notes too."""
    new = history = History.of(table)
    kept = None if state is None else RunState.read(state, sensor)
    if kept is not None:
        history = kept.leading_up_to(new, sensor)
    terms = read_terms(sensor, history)
    log = _lab_log(sensor, lab, following, history, terms.x, kept)
    rows = pd.DataFrame({"value": sensor.intercept + terms.x @ sensor._coef})
    sigma = None
    if log.met.any():
        met = log.only(log.met)
        misfit, rows["bias"], sigma = corrections(sensor, following, met, history, terms.x)
        rows["value"] += rows["bias"]
        # Earlier runs have told of the lab values that they met.
        fresh = ~np.isin(met.stamps, kept.log.stamps[kept.log.met] if kept else [])
        warn_of_wild(met.stamps[fresh], misfit[fresh], sensor.sigma, history)
    elif lab is not None:
        rows["bias"] = 0.0
    if alpha is not None:
        rows = _with_interval(sensor, following, history, terms, rows, sigma, alpha)
    if kept is not None:
        kept.write(sensor, history, log, duration(following.turnaround, history.axis))
    return new.as_given(rows.iloc[len(rows) - len(new.frame) :])


def _lab_log(
    sensor: SensorParts,
    lab: Any,
    following: Following,
    history: History,
    x: np.ndarray,
    kept: RunState | None,
) -> LabLog:
    """Return the lab values that are given, with those that earlier runs kept."""
    none = np.empty(0, dtype=int)
    log = LabLog.of((none, np.empty(0), none), none, history, x)
    if lab is not None:
        values = Lab.of(lab_history(lab, sensor.target), sensor.target, limits=following.limits)
        rows = values.rows_in(history, np.isfinite(x).all(axis=1), sensor._delay)
        log = LabLog.of((values.moments, values.values, values.side), rows, history, x)
        if kept is None and len(rows) and len(x) and not log.met.any():
            raise InputError(values.never_meets(history))
    if kept is not None:
        log = kept.merged(log, sensor, history, x)
    if lab is not None and not log.met.any():
        warn(f"There is no value of '{sensor.target}' yet, so the bias stays at zero.")
    return log


def _with_interval(
    sensor: SensorParts,
    following: Following,
    history: History,
    terms: Readout,
    rows: pd.DataFrame,
    followed: np.ndarray | None,
    alpha: float,
) -> pd.DataFrame:
    from scipy.special import stdtrit

    recipe, envelope = sensor._recipe, sensor._envelope
    quantile, leverage = stdtrit(sensor._dof, 1 - alpha / 2), envelope.leverage(terms.x)
    by_bias = followed is not None and following.bank is None
    half = quantile * (followed if by_bias else sensor.sigma) * np.sqrt(1 + leverage)
    if followed is not None and not by_bias:
        half = np.where(np.isnan(followed), half, quantile * followed)
    frozen = {
        Input(tag): frozen_rows(
            history.in_unit_of(tag), history.axis.moments, n, recipe.step_in(history)
        )
        for tag, n in sensor._frozen.items()
    }
    # A term that is guessed, or frozen, may be off by as much as it usually moves.
    unknown = terms.guessed.copy()
    for j, term in enumerate(recipe.terms if any(map(np.any, frozen.values())) else ()):
        for tag in frozen.keys() & map(Input, recipe.only([term]).tags):
            unknown[frozen[tag], j] = 1.0
    if unknown.any():
        doubt = np.linalg.norm(unknown * sensor._coef * envelope.spread, axis=1)
        half = np.hypot(half, quantile * doubt)

    beyond = _beyond(sensor, terms)
    unusual = leverage > envelope.limit
    notes = np.where(unusual, "unusual combination of inputs", "").astype(object)
    settling = _by_source(recipe, terms.guessed > _SETTLED)
    notes[~unusual] = _noted(notes, "too little history of ", settling)[~unusual]
    notes = _noted(notes, "out of range: ", beyond)
    notes = _noted(notes, "frozen: ", frozen)
    missing = {item: np.isnan(values) for item, values in terms.values.items()}
    notes = _noted(notes, "missing: ", missing)
    rows.insert(1, "lower", rows["value"] - half)
    rows.insert(2, "upper", rows["value"] + half)
    outside = np.any([unusual, *beyond.values(), *frozen.values()], axis=0)
    return rows.assign(outside=outside, note=notes)


def _beyond(sensor: SensorParts, terms: Readout) -> dict[Input, np.ndarray]:
    """Mark, for each input, the rows where it is outside its range in training."""
    envelope, marks = sensor._envelope, dict[Input, np.ndarray]()
    for j, term in enumerate(sensor._recipe.terms):
        ranges: list[tuple[Input, float, float]] = (
            [(factor.input, factor.low, factor.high) for factor in term.factors]
            if isinstance(term, Curve)
            else [(term, envelope.low[j], envelope.high[j])]
        )
        for item, low, high in ranges:
            marks[item] = marks.get(item, False) | out_of_range(terms.values[item], low, high)
    return marks


def _by_source(recipe: Recipe, marks: np.ndarray) -> dict[Input, np.ndarray]:
    """Turn marks on terms into marks on the sources of their delayed and filtered inputs."""
    sources = dict[Input, np.ndarray]()
    for term, marked in zip(recipe.terms, marks.T, strict=True):
        for item in term.inputs:
            if item.dynamic:
                sources[item.undelayed] = sources.get(item.undelayed, False) | marked
    return sources


def _noted(notes: np.ndarray, words: str, marks: dict[Input, np.ndarray]) -> np.ndarray:
    """Return the notes, with `words` and the marking inputs in place of a row's earlier note."""
    table = np.column_stack([np.zeros(len(notes), dtype=bool), *marks.values()])[:, 1:]
    marked, notes = table.any(axis=1), notes.copy()
    if marked.any():
        patterns, which = np.unique(table[marked], axis=0, return_inverse=True)
        names = np.array([item.word for item in marks])
        notes[marked] = np.array([words + listed(names[p]) for p in patterns])[which]
    return notes
