"""Which meter is wrong in each row, how probably, and by how much."""

import logging
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from gedopt._common import InputError, count, require_alpha, require_choice, warn
from gedopt.faults._checks import on_threads, pieces
from gedopt.faults._linear import LinearPlant, linear_plant
from gedopt.faults._snapshot.fault_sets import WORTH_LISTING, FaultSet, most_probable_set
from gedopt.faults._snapshot.operating_prior import learn_habits
from gedopt.faults._snapshot.posterior import Priors, likeliest_rate
from gedopt.faults._snapshot.result import VERDICTS, Diagnosis
from gedopt.faults._snapshot.single_faults import MISFIT, Judge, misfit_chance
from gedopt.flowsheet import Z95, Plant, PlantLike, as_plant
from gedopt.measurements import meter_readings

_log = logging.getLogger(__name__)
# Unless told otherwise, look for this many faults at once in a table of at most this many rows.
_DEFAULT_FAULTS, _FEW_ROWS = 3, 100
_SET_COLUMNS = ["row", "locations", "equivalent", "status", "objective", "bound", "solver"]


def diagnose(
    plant: PlantLike,
    readings: Any,
    history: Any = None,
    alpha: float = 0.05,
    *,
    fault_rate: float | None = Priors.fault_rate,
    leak_odds: float = Priors.leak_odds,
    fault_size: float = Priors.fault_size,
    max_faults: int | None = None,
    solver: str = "auto",
    time_limit: float = 10,
) -> Diagnosis:
    """Give the probability that each meter is biased or each node leaks, row by row.

    Parameters
    ----------
    plant : Flowsheet, path or built-in name
    readings : DataFrame, Series or mapping
        A column per tag.
    history : DataFrame, optional
        Earlier readings, faults and gaps included, from which the usual splits are learnt.
        The throughput stays free.
    alpha : float
        The share of clean rows that raise the alarm.
    fault_rate : float or None
        The prior chance that a row has a fault. The default suits readings under suspicion;
        None estimates it from the table, which suits a long routine export. It moves the
        probabilities and expected sizes, and neither the alarm nor the meters flagged.
    leak_odds : float
        The prior odds of a leak at one node against a bias on one meter; 0 rules leaks out.
    fault_size : float
        The prior standard deviation of an ordinary fault, as a share of the flow. Smaller
        and far larger faults are allowed for too.
    max_faults : int, optional
        Find the most probable set of up to this many faults in each row that raises the alarm.
        By default sets of up to 3 are tried where no single fault fits, if there are at most
        100 rows; longer tables get single faults only.
    solver : {"auto", "highs"}
        For sets of faults: ``"highs"`` always solves the MIQP; ``"auto"`` lists every set
        where they are few enough, which gives the same optimum sooner.
    time_limit : float
        Seconds for each row's MIQP.

    Returns
    -------
    Diagnosis
    """
    require_alpha(alpha)
    require_choice("solver", solver, ("auto", "highs"))
    if max_faults is not None and not (isinstance(max_faults, Integral) and max_faults >= 1):
        raise InputError(f"max_faults is {max_faults!r}; give a whole number of at least 1.")
    if not time_limit >= 0:
        raise InputError(f"time_limit is {time_limit}; give a number of seconds.")
    priors = Priors(Priors.fault_rate if fault_rate is None else fault_rate, leak_odds, fault_size)
    plant = as_plant(plant)
    table = meter_readings(plant, readings)
    values, index = table.values, table.index
    linear = linear_plant(plant, values)
    habits = None if history is None else learn_habits(linear, _history_values(plant, history))
    judge, bend = Judge(linear, habits, priors, alpha), linear.curvature(values)
    if not judge.checks(True).dof:
        warn(f"No balance checks any meter of {plant.name}. Add meters, or give a history.")

    rows, meters = values.shape
    probability, expected = (np.empty((rows, len(linear.places))) for _ in range(2))
    named, tested = np.empty(probability.shape, dtype=bool), np.zeros(len(linear.places), bool)
    p_value, misfit, dof, unusual = (np.empty(rows, kind) for kind in (float, float, int, bool))

    def judged(piece: slice) -> np.ndarray:
        found = judge(values[piece], None if bend is None else bend[piece])
        probability[piece], named[piece] = found.probability, found.named
        np.multiply(found.probability, found.size, out=expected[piece])
        p_value[piece], misfit[piece] = found.p_value, found.misfit
        dof[piece], unusual[piece] = found.dof, found.unusual
        tested[found.tested.any(axis=0)] = True
        likely = (found.probability >= WORTH_LISTING) & (found.p_value < alpha)[:, None]
        row, place = where = np.nonzero(found.named | likely)
        size, sigma = found.size[where], np.sqrt(found.variance[where])
        return np.array([row + piece.start, place, found.named[where], size, sigma])

    findings = list(on_threads(judged, pieces(rows, linear.checks.piece)))
    if fault_rate is None:
        fault_rate, factor = likeliest_rate(probability.sum(axis=1), priors.fault_rate)
        probability *= factor[:, None]
        expected *= factor[:, None]
    alarm, unexplained = p_value < alpha, misfit < MISFIT
    most = max_faults or (_DEFAULT_FAULTS if rows <= _FEW_ROWS else 1)
    searched = np.flatnonzero(alarm & (unexplained | bool(max_faults)) & (most > 1))
    singles, sets = np.hstack(findings), []
    findings = [singles[:, ~np.isin(singles[0], searched)]]
    for done, row in enumerate(searched.tolist()):
        if done and not done % 500:
            _log.info("Searched %d of %d rows for several faults.", done, len(searched))
        one = slice(row, row + 1)
        faults = judge.candidates(
            values[one], None if bend is None else bend[one], not unusual[row]
        )
        best = most_probable_set(faults, len(linear.places), most, solver, time_limit)
        if not len(best.places):
            # The alarm stands, so its likeliest single cause is still worth naming.
            findings.append(singles[:, singles[0] == row])
            continue
        probability[row], expected[row] = best.probability, best.expected
        findings.append(_set_findings(row, best, named))
        unexplained[row] = misfit_chance(best.statistic, dof[row] - len(best.places)) < MISFIT
        others = tuple(tuple(linear.places[list(other)]) for other in best.equivalents)
        report, chosen = best.report, tuple(linear.places[best.places])
        ending = (report.status, report.objective, report.bound, report.solver)
        sets.append((index[row], chosen, others, *ending))
    if cut := sum(entry[3] != "optimal" for entry in sets):
        warn(f"The time limit cut the search in {count(cut, 'row')}; a likelier set may exist.")

    verdict = np.select([alarm, unusual, dof == 0], [1, 2, 3], 0)
    summary = {
        "verdict": pd.Categorical.from_codes(verdict, VERDICTS),
        "p_value": np.where(dof > 0, p_value, np.nan),
        "explained": ~(alarm & unexplained),
    }
    tags, nodes = list(plant.tags), list(plant.nodes)
    return Diagnosis(
        probability=pd.DataFrame(probability[:, :meters], index, tags, copy=False),
        bias=pd.DataFrame(expected[:, :meters], index, tags, copy=False),
        flagged=pd.DataFrame(named[:, :meters], index, tags, copy=False),
        leak_probability=pd.DataFrame(probability[:, meters:], index, nodes, copy=False),
        leak=pd.DataFrame(expected[:, meters:], index, nodes, copy=False),
        alarm=pd.Series(alarm, index, name="alarm"),
        unusual=pd.Series(unusual & ~alarm, index, name="unusual"),
        summary=pd.DataFrame(summary, index),
        findings=_findings_table(linear, index, values, probability, np.hstack(findings)),
        sets=pd.DataFrame(sets, columns=_SET_COLUMNS),
        untestable=tuple(linear.places[:meters][~tested[:meters]]),
        _plant=plant,
        alpha=alpha,
        fault_rate=fault_rate,
        _readings=pd.DataFrame(values, index, tags, copy=False),
        _history_rows=habits.rows if habits else 0,
        _most_faults=most,
    )


def _history_values(plant: Plant, history: Any) -> np.ndarray:
    if isinstance(history, pd.DataFrame):
        if history.empty:
            return np.zeros((0, len(plant.tags)))
        history = history.copy(deep=False)
        history.attrs = {"source": "the history", **history.attrs}
    return meter_readings(plant, history).values


def _set_findings(row: int, best: FaultSet, named: np.ndarray) -> np.ndarray:
    """Name the set and whatever could stand in for a member; return their findings."""
    named[row] = False
    named[row, best.places] = True
    size, sigma = np.full(named.shape[1], np.nan), np.full(named.shape[1], np.nan)
    size[best.places], sigma[best.places] = best.size, best.sigma
    for place, (its_size, its_sigma) in best.rivals.items():
        size[place], sigma[place], named[row, place] = its_size, its_sigma, place in best.alike
    places = np.flatnonzero(~np.isnan(size))
    groups = np.zeros(len(size))
    groups[best.places] = np.arange(1, len(best.places) + 1)
    groups[list(best.alike)] = groups[list(best.alike.values())]
    return np.array(
        [np.full(len(places), row), places, groups[places], size[places], sigma[places]]
    )


def _findings_table(
    linear: LinearPlant,
    index: pd.Index,
    values: np.ndarray,
    probability: np.ndarray,
    findings: np.ndarray,
) -> pd.DataFrame:
    """Turn rows of (row, place, group, size, sigma) into the table, likeliest first."""
    row, place, group = findings[:3].astype(np.int64)
    chance, meters = probability[row, place], values.shape[1]
    order = np.lexsort((-chance, group, group == 0, row))
    row, place, size, sigma = row[order], place[order], findings[3, order], findings[4, order]
    true = np.where(place < meters, values[row, place.clip(None, meters - 1)] - size, np.nan)
    table = {
        "row": index[row],
        "group": group[order],
        "location": pd.Index(linear.places).take(place),
        "kind": pd.Index(["bias", "leak"]).take((place >= meters).astype(int)),
        "probability": chance[order],
        "size": size,
        "sigma": sigma,
        "low": size - Z95 * sigma,
        "high": size + Z95 * sigma,
        "percent": 100 * size / np.where(np.abs(true) > 2 * sigma, np.abs(true), np.nan),
    }
    return pd.DataFrame(table).set_axis(pd.Index(row, name="position"))
