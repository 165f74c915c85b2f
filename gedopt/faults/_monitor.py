"""Which meter has been wrong, how, by how much, and since when."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gedopt._errors import InputError, require_alpha, warn
from gedopt._wording import count
from gedopt.faults._episodes import Episode, from_noisy, from_segments, from_stuck
from gedopt.faults._fit import Solution
from gedopt.faults._linear import (
    LinearPlant,
    column_quantile,
    linear_plant,
    quietly_reconciled,
    sample,
)
from gedopt.faults._monitoring import EPISODE_COLUMNS, Monitoring
from gedopt.faults._noise import FEWEST_ROWS
from gedopt.faults._posterior import Priors
from gedopt.faults._scatter import blank_spikes, noisy_spells, sigma_ratios
from gedopt.faults._search import MOST_SEGMENTS, Search
from gedopt.faults._series import Segment, Series
from gedopt.faults._stuck import Spell, frozen_rows, shut_rows, stuck_spells
from gedopt.faults._timeline import Timeline, timeline
from gedopt.flowsheet._flowsheet import Flowsheet, as_flowsheet
from gedopt.flowsheet._readings import meter_readings

# In standard errors of one row: the faults that would pass for scatter if left uncorrected, and
# the least that outweighs what percentage sigmas and a linearisation leave over.
_LARGE, _SMALLEST, _SMALLEST_IF_NONLINEAR = 0.3, 0.02, 0.15
_NOISY_SHARE = 0.1
_TREND_POINTS = 600


@dataclass(frozen=True)
class _Found:
    search: Search
    solution: Solution
    spells: list[Spell]
    spikes: np.ndarray
    ratios: np.ndarray
    contradicted: np.ndarray


def monitor(
    plant: Flowsheet | str,
    readings: Any,
    alpha: float = 0.05,
    *,
    leak_odds: float = Priors.leak_odds,
    min_size: float = 0.0,
) -> Monitoring:
    """Find the episodes of bias, drift, sticking, noise and leaks in a time series.

    Parameters
    ----------
    plant : Flowsheet, path or built-in name
    readings : DataFrame
        A column per tag, indexed by time. Rows without times count as evenly spaced.
    alpha : float
        The chance of any false episode in the whole run is at most this.
    leak_odds : float
        The prior odds of a leak at one node against a bias on one meter; 0 rules leaks out.
    min_size : float
        List biases, drifts and leaks only from this many of the meter's sigmas on. Smaller
        ones are still corrected. A long run shows offsets that are well within specification.

    Returns
    -------
    Monitoring
    """
    require_alpha(alpha)
    if not min_size >= 0:
        raise InputError(f"min_size is {min_size}; give a number of sigmas, such as 0.5.")
    priors, plant = Priors(leak_odds=leak_odds), as_flowsheet(plant)
    table = meter_readings(plant, readings)
    clock = timeline(table.index) if len(table.index) > 1 else None
    values = table.values[clock.order] if clock else table.values
    linear = linear_plant(plant, values)
    shut = shut_rows(linear, values)
    live = np.flatnonzero(~shut & ~frozen_rows(values))
    if len(live) < min(FEWEST_ROWS, np.count_nonzero(~shut) / 2):
        live = np.flatnonzero(~shut & ~np.isnan(values).all(axis=1))
    if clock is None or len(live) < 3:
        raise InputError(
            f"The readings have {count(len(live), 'row')} with the plant running, too few to "
            "follow over time. Give a longer series, or use `diagnose`, which judges single rows."
        )
    if len(live) < FEWEST_ROWS:
        warn(
            f"{count(len(live), 'row')} are too few to learn the noise from ({FEWEST_ROWS} are "
            "needed), so it is taken to be as stated, and independent from row to row."
        )
    if not linear.checks.dof:
        warn(f"No balance checks any meter of {plant.name}, so only a stuck one can be found.")
    series = Series(linear, values[live], clock.time[live])
    found = _find(series, priors, alpha)
    if len(found.solution.segments) >= MOST_SEGMENTS:
        warn(f"The search stopped at {MOST_SEGMENTS} faults. Check the plant file's streams.")
    return _result(found, clock, values, live, shut, alpha, min_size)


def _find(series: Series, priors: Priors, alpha: float) -> _Found:
    """Remove the faults that would hide others, from the plainest on, then search in full."""
    spells = stuck_spells(series)
    for spell in spells:
        series.blank(slice(spell.start, spell.end), spell.place)
    series.refresh([])
    spikes = [blank_spikes(series, corrected=False)[0]]
    series.refresh([])
    search = Search(series, priors, alpha * (1 - _NOISY_SHARE), _LARGE)
    segments = _sharpened(search, search.find([])).segments
    series.settle_sigmas()
    series.refresh(segments)
    spells += noisy_spells(series, segments, alpha * _NOISY_SHARE)
    more, runs = blank_spikes(series, corrected=True)
    runs = sorted(runs, key=lambda run: -run.rows)[:20]
    series.split([edge for run in runs for edge in (run.start, run.end)])
    ratios, contradicted = sigma_ratios(series, search.noise.inflation[-1], alpha)
    if np.any(contradicted & (ratios > 1)):
        typical = np.nanmedian(ratios)
        series.sigma *= np.where(contradicted, ratios, np.where(np.isnan(ratios), typical, 1)).clip(
            1
        )
        series.touch(0, series.rows)
    series.refresh(segments)
    smallest = _SMALLEST if series.linear.at is None else _SMALLEST_IF_NONLINEAR
    search = Search(series, priors, alpha * (1 - _NOISY_SHARE), smallest)
    solution = _sharpened(search, search.find(segments, runs))
    return _Found(search, solution, spells, np.hstack([*spikes, more]), ratios, contradicted)


def _sharpened(search: Search, solution: Solution) -> Solution:
    """Date the segments to the row, and take their flows from corrected readings."""
    series, corrected = search.series, set[tuple[int, int, int]]()
    for _ in range(3):
        segments: list[Segment] = solution.segments
        changed = series.split([edge for one in segments for edge in (one.start, one.end)])
        for one in segments:
            if not any(p == one.place and a < one.end and one.start < b for p, a, b in corrected):
                corrected.add((one.place, one.start, one.end))
                series.touch(one.start, one.end)
                changed = True
        if not changed:
            break
        series.refresh(segments)
        search.update()
        solution = search.run(segments)
    return solution


def _result(
    found: _Found,
    clock: Timeline,
    values: np.ndarray,
    live: np.ndarray,
    shut: np.ndarray,
    alpha: float,
    min_size: float,
) -> Monitoring:
    search, series, index = found.search, found.search.series, clock.index
    linear, meters = series.linear, series.meters
    plant, tags = linear.plant, list(linear.plant.tags)
    # A row that repeats the one before shares its errors.
    owner = (np.searchsorted(live, np.arange(len(values)), "right") - 1).clip(0)
    duration = np.bincount(owner, clock.duration * ~shut, series.rows)
    errors = series.errors(found.solution.segments, np.arange(series.rows))
    errors *= series.unit
    left_out = np.isnan(series.values)
    for spell in found.spells:
        left_out[spell.start : spell.end, spell.place] = True
    if len(live) < len(values):
        errors, left_out = errors[owner] * ~shut[:, None], left_out[owner] & ~shut[:, None]
    true, sigma = _corrected(linear, np.where(left_out, np.nan, values), errors)

    episodes = from_segments(search, found.solution, duration)
    stated = column_quantile(plant._sigma(sample(values[~shut] if shut.any() else values)))
    least = min_size * linear.sigmas(stated[None])[0]
    episodes = [one for one in episodes if abs(one.size) >= least[one.place]]
    for spell in found.spells:
        if spell.kind == "noisy":
            episodes.append(from_noisy(series, spell))
            continue
        rows, variable = live[spell.start : spell.end], plant._metered[spell.place]
        error = errors[rows, spell.place] = values[rows, spell.place] - true[rows, variable]
        doubt = sigma[rows, variable] * np.sqrt(np.median(search.noise.inflation[-1]))
        time = duration[spell.start : spell.end]
        episodes.append(from_stuck(spell, error, true[rows, variable], doubt, time))
    episodes.sort(key=lambda one: (one.start, one.place))

    groups, tested = linear.checks.groups[:meters], search.fit.weight.any(axis=0)[:meters]
    alike = [tuple(linear.places[:meters][groups == group]) for group in groups]
    sigmas = {
        "stated": stated,
        "observed": stated * found.ratios,
        "ratio": found.ratios,
        "contradicted": found.contradicted,
        "alternatives": [
            tuple(t for t in same if t != tag) for tag, same in zip(tags, alike, strict=True)
        ],
    }
    spiked, meter = found.spikes[:2].astype(np.int64)
    spikes = {"row": index[live[spiked]], "meter": linear.places[meter], "size": found.spikes[2]}
    return Monitoring(
        episodes=_episode_table(episodes, linear, clock, live),
        values=pd.DataFrame(true, index, list(plant.names), copy=False),
        sigma=pd.DataFrame(sigma, index, list(plant.names), copy=False),
        bias=pd.DataFrame(errors[:, :meters], index, tags, copy=False),
        leak=pd.DataFrame(errors[:, meters:], index, list(plant.nodes), copy=False),
        sigmas=pd.DataFrame(sigmas, pd.Index(tags, name="meter")),
        spikes=pd.DataFrame(spikes).iloc[np.argsort(spiked)].reset_index(drop=True),
        untestable=tuple(linear.places[:meters][~tested]),
        plant=plant,
        alpha=alpha,
        _readings=pd.DataFrame(values, index, tags, copy=False),
        _running=~shut,
        _repeated=len(values) - len(live) - int(shut.sum()),
        _timed=clock.step is not None,
        _trends={
            (linear.places[one.place], one.kind == "leak"): _trend(
                found, one.place, errors[live, one.place], index[live]
            )
            for one in {one.place: one for one in episodes}.values()
        },
    )


def _corrected(
    linear: LinearPlant, values: np.ndarray, errors: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Reconcile readings less their biases, as if nothing leaked, and take the leaks off after."""
    plant, meters = linear.plant, values.shape[1]
    leaking = np.flatnonzero(errors[:, meters:].any(axis=0))
    values -= errors[:, :meters]
    lost = np.zeros((1, len(plant.names)))
    if len(leaking):
        usual = np.nan_to_num(column_quantile(sample(values)))
        lost = errors[:, meters + leaking] @ linear.downstream(usual)[:, leaking].T
        values -= lost[:, plant._metered]
    result = quietly_reconciled(plant, values)
    return result.values.to_numpy() + lost, result.sigma.to_numpy()


def _episode_table(
    episodes: list[Episode], linear: LinearPlant, clock: Timeline, live: np.ndarray
) -> pd.DataFrame:
    plant, records = linear.plant, []
    for one in episodes:
        unit = plant.unit if one.kind == "leak" else plant.variables[plant._metered[one.place]].unit
        amount, factor = clock.amount(unit)
        first, last = live[one.start], live[one.end - 1]
        when = (linear.places[one.place], one.kind, clock.index[first], clock.index[last])
        size = (
            one.size,
            one.sigma,
            tuple(linear.places[list(one.alternatives)]),
            unit,
            one.percent,
        )
        total = (one.total * factor, one.total_sigma * factor, amount)
        records.append((*when, *size, *total, int(last - first + 1), one.end == len(live)))
    return pd.DataFrame(records, columns=EPISODE_COLUMNS)


def _trend(found: _Found, place: int, fitted: np.ndarray, index: pd.Index) -> pd.DataFrame:
    """Return a place's error as the balances show it and as fitted, in a few hundred points."""
    fit, series, segments = found.search.fit, found.search.series, found.solution.segments
    score = fit.solve([one for one in segments if one.place != place]).score[:, place]
    if any(one.place == place for one in segments):
        own = sum(
            found.solution.profiles[:, k] * one.size
            for k, one in enumerate(segments)
            if one.place == place
        )
        score = found.solution.score[:, place] + fit.weight[:, place] * own
    marks = np.linspace(0, series.rows, _TREND_POINTS, endpoint=False)
    cells = np.unique(fit.bounds.searchsorted(marks, "right") - 1)
    rows, weight = fit.bounds[cells], np.add.reduceat(fit.weight[:, place], cells)
    lengths = np.diff(rows, append=series.rows)
    weight = np.where(weight > 0, weight, np.nan)
    inflation = found.search.noise.inflation[found.search.noise.at(int(np.median(lengths))), place]
    fitted = np.add.reduceat(fitted, rows) / lengths
    observed = np.add.reduceat(score, cells) / weight * series.unit[place]
    table = {
        "observed": np.where(np.isnan(weight) & (fitted != 0), fitted, observed),
        "sigma": np.sqrt(inflation / weight) * series.unit[place],
        "fitted": fitted,
    }
    return pd.DataFrame(table, index[rows + lengths // 2])
