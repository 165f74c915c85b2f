"""From what the search found to the books: episodes, and the series without its faults."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gedopt.estimation import System, estimate
from gedopt.faults._checks import on_threads, pieces
from gedopt.faults._linear import LinearPlant, column_quantile, sample
from gedopt.faults._timeseries.episodes import Episode, from_left_out, from_noisy, from_segments
from gedopt.faults._timeseries.result import EPISODE_COLUMNS, Monitoring
from gedopt.faults._timeseries.search import Search
from gedopt.faults._timeseries.segment_fit import Solution
from gedopt.faults._timeseries.stuck import Spell
from gedopt.faults._timeseries.timeline import Timeline
from gedopt.measurements import MeterReadings
from gedopt.reconciliation import answers_by_row, reconcile

_TREND_POINTS = 600


@dataclass(frozen=True)
class Found:
    """The outcome of a search; `spikes` has the rows (row, meter, size)."""

    search: Search
    solution: Solution
    spells: list[Spell]
    spikes: np.ndarray
    ratios: np.ndarray
    contradicted: np.ndarray


def ledger(
    found: Found,
    clock: Timeline,
    values: np.ndarray,
    live: np.ndarray,
    shut: np.ndarray,
    alpha: float,
    min_size: float,
) -> Monitoring:
    """Assemble the result for all rows of `values`, of which the `live` ones were searched."""
    search, series, index = found.search, found.search.series, clock.index
    linear, meters = series.linear, series.meters
    plant, tags = linear.plant, list(linear.plant.tags)
    # A row that repeats the one before shares its errors.
    owner = (np.cumsum(np.bincount(live, minlength=len(values))) - 1).clip(0)
    duration = np.bincount(owner, clock.duration * ~shut, series.rows)
    true, sigma, errors = _corrected(found, values, owner, shut, index)

    episodes = from_segments(search, found.solution, duration)
    stated = column_quantile(plant.reading_sigma(values[sample(live)]))
    least = min_size * linear.sigmas(stated[None])[0]
    episodes = [one for one in episodes if abs(one.size) >= least[one.place]]
    for spell in found.spells:
        if spell.kind == "noisy":
            episodes.append(from_noisy(series, spell))
            continue
        rows, variable = live[spell.start : spell.end], plant.metered[spell.place]
        error = errors[rows, spell.place] = values[rows, spell.place] - true[rows, variable]
        doubt = sigma[rows, variable] * np.sqrt(np.median(search.scan.noise.inflation[-1]))
        time = duration[spell.start : spell.end]
        episodes.append(from_left_out(spell, error, true[rows, variable], doubt, time))
    episodes.sort(key=lambda one: (one.start, one.place))

    groups, tested = linear.checks.groups[:meters], search.scan.fit.weight[:, :meters].sum(0) > 0
    alike = (groups == groups[:, None]) & ~np.eye(meters, dtype=bool)
    sigmas = {
        "stated": stated,
        "observed": stated * found.ratios,
        "ratio": found.ratios,
        "contradicted": found.contradicted,
        "alternatives": [tuple(linear.places[:meters][same]) for same in alike],
    }
    spiked, meter = found.spikes[:2].astype(np.int64)
    spikes = {"row": index[live[spiked]], "meter": linear.places[meter], "size": found.spikes[2]}
    trends = {
        (linear.places[place], place >= meters): _trend(
            found, place, errors[live, place], index[live]
        )
        for place in {one.place for one in episodes}
    }
    return Monitoring(
        episodes=_episode_table(episodes, linear, clock, live),
        values=pd.DataFrame(true, index, list(plant.names), copy=False),
        sigma=pd.DataFrame(sigma, index, list(plant.names), copy=False),
        bias=pd.DataFrame(errors[:, :meters], index, tags, copy=False),
        leak=pd.DataFrame(errors[:, meters:], index, list(plant.nodes), copy=False),
        sigmas=pd.DataFrame(sigmas, pd.Index(tags, name="meter")),
        spikes=pd.DataFrame(spikes).iloc[np.argsort(spiked)].reset_index(drop=True),
        untestable=tuple(linear.places[:meters][~tested]),
        _plant=plant,
        alpha=alpha,
        _readings=pd.DataFrame(values, index, tags, copy=False),
        _running=~shut,
        _repeated=len(values) - len(live) - int(shut.sum()),
        _timed=clock.step is not None,
        _trends=trends,
    )


def _corrected(
    found: Found, values: np.ndarray, owner: np.ndarray, shut: np.ndarray, index: pd.Index
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the reconciled values and their sigmas, and the fitted errors.

    Readings less their biases are reconciled as if nothing leaked, and the leaks taken off after.
    Stuck and wild readings count as gaps, and noisy ones have their observed sigma.
    """
    series, segments = found.search.series, found.solution.segments
    plant, meters = series.linear.plant, series.meters
    system, errors = System.of(plant), np.zeros((len(values), series.places))
    true, sigma = (np.empty((len(values), len(plant.names))) for _ in range(2))
    downstream = np.zeros((series.places - meters, len(plant.names)))
    if any(one.place >= meters for one in segments):
        downstream = series.linear.downstream(column_quantile(sample(series.filled))).T

    def correct(piece: slice) -> None:
        rows, running = owner[piece], ~shut[piece, None]
        error = errors[piece] = series.errors(segments, rows) * series.unit * running
        readings = values[piece] - error[:, :meters]
        readings[np.isnan(series.values[rows]) & running] = np.nan
        widths = series.widened(plant.reading_sigma(readings), rows)
        lost = error[:, meters:] @ downstream
        readings -= lost[:, plant.metered]
        if plant.tanks:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                result = reconcile(plant, MeterReadings(plant, index, readings))
            true[piece], sigma[piece] = result.values, result.sigma
        else:
            answers = answers_by_row(system, estimate(system, *system.columns(readings, widths)))
            true[piece], sigma[piece] = answers[:2]
        true[piece] += lost

    size = len(values) if plant.tanks else 2 * series.checks.piece
    list(on_threads(correct, pieces(len(values), size)))
    return true, sigma, errors


def _episode_table(
    episodes: list[Episode], linear: LinearPlant, clock: Timeline, live: np.ndarray
) -> pd.DataFrame:
    plant, records = linear.plant, []
    for one in episodes:
        unit = plant.unit if one.kind == "leak" else plant.variables[plant.metered[one.place]].unit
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


def _trend(found: Found, place: int, fitted: np.ndarray, index: pd.Index) -> pd.DataFrame:
    """Return a place's error as the balances show it and as fitted, in a few hundred points."""
    scan, series, solution = found.search.scan, found.search.series, found.solution
    own = solution.profiles @ [one.size * (one.place == place) for one in solution.segments]
    score = solution.score[:, place] + scan.fit.weight[:, place] * own
    marks = np.linspace(0, series.rows, _TREND_POINTS, endpoint=False)
    cells = np.unique(series.bounds.searchsorted(marks, "right") - 1)
    rows, weight = series.bounds[cells], np.add.reduceat(scan.fit.weight[:, place], cells)
    lengths, weight = np.diff(rows, append=series.rows), np.where(weight > 0, weight, np.nan)
    inflation = scan.noise.inflation[scan.noise.at(int(np.median(lengths))), place]
    fitted = np.add.reduceat(fitted, rows) / lengths
    observed = np.add.reduceat(score, cells) / weight * series.unit[place]
    table = {
        # A stuck meter counts as a gap, and its error is what reconciling gives.
        "observed": np.where(np.isnan(weight) & (fitted != 0), fitted, observed),
        "sigma": np.sqrt(inflation / weight) * series.unit[place],
        "fitted": fitted,
    }
    return pd.DataFrame(table, index[rows + lengths // 2])
