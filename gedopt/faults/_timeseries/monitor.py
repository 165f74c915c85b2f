"""Which meter has been wrong, how, by how much, and since when."""

from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from gedopt._common import InputError, count, require_alpha, warn
from gedopt.faults._linear import linear_plant
from gedopt.faults._snapshot.posterior import Priors
from gedopt.faults._timeseries.episodes import alternatives
from gedopt.faults._timeseries.ledger import Found, ledger
from gedopt.faults._timeseries.long_run_variance import FEWEST_ROWS
from gedopt.faults._timeseries.result import Monitoring
from gedopt.faults._timeseries.scatter import blank_spikes, noise_exponent, sigma_ratios
from gedopt.faults._timeseries.search import MOST_SEGMENTS, Search
from gedopt.faults._timeseries.series import Series
from gedopt.faults._timeseries.stuck import Spell, frozen_rows, shut_rows, stuck_spells
from gedopt.faults._timeseries.timeline import timeline
from gedopt.faults._timeseries.variance_change import noisy_spells
from gedopt.flowsheet import PlantLike, as_plant
from gedopt.measurements import meter_readings

# In standard errors of one row: the faults that would pass for scatter if left uncorrected, and
# the least that outweighs what percentage sigmas and a linearisation leave over.
_LARGE, _SMALLEST, _SMALLEST_IF_NONLINEAR = 0.3, 0.02, 0.15
_NOISY_SHARE = 0.1
_MOST_HINTS = 20


def monitor(
    plant: PlantLike,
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
    priors, plant = Priors(leak_odds=leak_odds), as_plant(plant)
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
    # The search makes many small products, for which BLAS' threads cost more than they give.
    with threadpool_limits(1):
        found = _find(series, priors, alpha)
    if len(found.solution.segments) >= MOST_SEGMENTS or found.search.effort_left <= 0:
        warn(
            "There are too many faults to tell apart, so the episodes are incomplete and may be "
            "misplaced. Check the plant file's streams and units, or take a shorter period."
        )
    return ledger(found, clock, values, live, shut, alpha, min_size)


def _find(series: Series, priors: Priors, alpha: float) -> Found:
    """Remove the faults that would hide others, from the plainest on, then search in full."""
    spells = stuck_spells(series)
    for spell in spells:
        series.blank(np.arange(spell.start, spell.end), spell.place)
    series.refresh([])
    spikes = blank_spikes(series, corrected=False)[0]
    for last_round in (False, False, True):
        series.refresh([])
        search = Search(series, priors, alpha * (1 - _NOISY_SHARE), _LARGE)
        solution = search.find([]) if last_round else search.gross(search.find([]))
        gross = [one for one in solution.segments if search.is_gross(one)]
        if last_round or not gross:
            break
        one = max(gross, key=lambda one: one.size**2 * one.rows)
        kind = "drift" if one.full - one.start > 0.2 * one.rows else "bias"
        others = alternatives(search, solution, one)
        spells.append(Spell(kind, one.place, one.start, one.end, alternatives=others))
        series.blank(np.arange(one.start, one.end), one.place)
        series = Series(series.linear, series.values, series.time)
    if series.relative:
        series.touch(0, series.rows)
    segments = search.sharpened(solution).segments
    series.refresh(segments)
    if exponent := noise_exponent(series):
        series.follow_throughput(exponent)
        series.refresh(segments)
    spells += noisy_spells(series, segments, alpha * _NOISY_SHARE)
    more, runs = blank_spikes(series, corrected=True)
    runs = sorted(runs, key=lambda run: -run.rows)[:_MOST_HINTS]
    for run in runs:
        series.split([run.start, run.end])
    ratios, contradicted = sigma_ratios(series, search.scan.noise.inflation[-1], alpha)
    if np.any(contradicted & (ratios > 1)):
        series.factors = np.where(np.isnan(ratios), np.nanmedian(ratios), ratios).clip(1)
        series.touch(0, series.rows)
    series.refresh(segments)
    smallest = _SMALLEST if series.linear.at is None else _SMALLEST_IF_NONLINEAR
    search = Search(series, priors, alpha * (1 - _NOISY_SHARE), smallest, calm=True)
    solution = search.sharpened(search.find(segments, runs), corrected=segments)
    return Found(search, solution, spells, np.hstack([spikes, more]), ratios, contradicted)
