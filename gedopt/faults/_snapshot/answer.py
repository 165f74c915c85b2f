"""A diagnosis in an engineer's words."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gedopt._common import count, listed, plus_minus
from gedopt.faults._phrases import HALF_WIDTH, chance, percent, place_names, unit_at
from gedopt.flowsheet import Z95, Plant

if TYPE_CHECKING:
    from gedopt.faults._snapshot.result import Diagnosis

_MOST_LINES = 8


def headline(result: "Diagnosis") -> str:
    """Say what was found, in a sentence or two."""
    rows, alarms, outcome = len(result.alarm), int(result.alarm.sum()), result._outcome
    tested = int((result.summary["verdict"] != "untestable").sum())
    if outcome == "untestable":
        return "Nothing can be tested: no balance checks these readings."
    if outcome == "faults":
        together = " Single rows may overstate a lasting fault, so they were also tested together."
        more = f"{together} {result._whole_run}" if result._whole_run else ""
        return _faults(result) + _left_over(result) + more
    if outcome == "lasting":
        return f"No single row names a fault, but the rows together show one. {result._whole_run}"
    if outcome == "imbalance":
        return f"{alarms:,} of {count(rows, 'row')} raise the alarm, but no one meter stands out."
    if outcome == "unusual" and rows == 1:
        return (
            "No fault found, but operation is unusual: the readings balance and are unlike the "
            "history."
        )
    if outcome == "unusual":
        unusual = int(result.unusual.sum())
        return f"No fault found. {unusual:,} of {rows:,} rows balance but are unlike the history."
    if outcome == "mostly_untested":
        scope = f"{result._checked:,} of {count(len(result._plant.tags), 'meter')}"
        scope += f", in {tested:,} of {count(rows, 'row')}" * (tested < rows)
        return f"Little could be tested: {scope}. Those show no fault."
    if outcome == "tickets_untested":
        return (
            f"The meters show no fault in {count(tested, 'tested row')}, but single rows cannot "
            f"check the tickets of {listed(result._tickets, 4)}."
        )
    if rows == 1:
        return "No fault found: the readings agree within their sigmas."
    return f"No fault found in {count(tested, 'row' if tested == rows else 'tested row')}."


def _faults(result: "Diagnosis") -> str:
    plant, rows = result._view_plant, len(result.alarm)
    if rows == 1:
        groups = result.findings[result.findings["group"] > 0].groupby("group")
        lead = f"{count(len(groups), 'fault')} at once. " if len(groups) > 1 else ""
        return lead + " ".join(_group(plant, members) for _, members in groups)
    real = _real(result)
    first, others = next(real.itertuples()), real["location"][1:]
    more = f" {listed(others, 4)} also stand{'s' * (len(others) == 1)} out." * (len(others) > 0)
    return f"{_fault(plant, first)} in {first.rows:,} of {count(rows, 'row')}.{more}"


def _left_over(result: "Diagnosis") -> str:
    if not result._unexplained:
        return ""
    if len(result.alarm) == 1:
        return " That leaves the row unexplained, so the true faults may be others."
    return f" {count(result._unexplained, 'row is', 'rows are')} left unexplained."


def _real(result: "Diagnosis") -> pd.DataFrame:
    return result._suspects[result._suspects["beyond_chance"]]


def _fault(plant: Plant, fault: Any) -> str:
    unit = unit_at(plant, fault.location, fault.kind)
    amount, high = plus_minus(abs(fault.size), Z95 * fault.sigma, unit), fault.size > 0
    if fault.kind == "leak":
        return f"{fault.location} {'loses' if high else 'gains'} {amount}"
    if fault.kind == "open":
        return f"{fault.location} carries {amount}{'' if high else ' backwards'}"
    if fault.kind == "stock":
        return (
            f"{fault.location} {'rises' if high else 'falls'} {amount} more than the flows explain"
        )
    share = "" if np.isnan(fault.percent) else f" ({percent(abs(fault.percent))})"
    return f"{fault.location} reads {amount}{share} {'high' if high else 'low'}"


def _group(plant: Plant, members: pd.DataFrame) -> str:
    first, *others = members.itertuples()
    text = f"{_fault(plant, first)}, with probability {chance(first.probability)}."
    if others:
        names = (
            f"{'a leak at ' * (other.kind == 'leak')}{other.location} ({chance(other.probability)})"
            for other in others
        )
        text += f" These readings cannot tell that from {listed(names, 5, 'or')}."
    return text


def advice(result: "Diagnosis") -> str:
    """Say what to do next."""
    rows, outcome = len(result.alarm), result._outcome
    if outcome == "lasting":
        return "`gedopt reconcile` gives the details, and `gedopt monitor` says since when."
    if result._tickets and outcome in ("untestable", "mostly_untested", "tickets_untested"):
        return "`gedopt reconcile` tests each ticket against the stock and the meters."
    if outcome in ("untestable", "mostly_untested"):
        return "Add a meter, or give a history; `gedopt check` shows what can be tested."
    if result._unexplained:
        step = "search every row" if _mostly_unsearched(result) else "allow more faults at once"
        return f"Check the plant file's streams and sigmas first. Then {step}."
    if outcome == "faults":
        real = _real(result)
        first = next(real.itertuples())
        text = f"Inspect {listed(real['location'], 4)}."
        if first.alternatives:
            others = listed(place_names(result._view_plant, first.alternatives), 4, "or")
            text += f" If {first.location} is sound, suspect {others}."
        return text + " `gedopt monitor` says since when." * (rows > 1)
    if outcome == "imbalance":
        return "Run `gedopt monitor`: it finds small lasting faults and understated sigmas."
    if outcome == "unusual":
        return "If the plant was meant to run this way, add these rows to the history."
    if result._plant.tanks and rows > 1:
        return "The levels' errors hide small faults in short rows; `gedopt monitor` finds those."
    return "Nothing to do." if rows == 1 else "`gedopt monitor` finds smaller, lasting faults."


def _mostly_unsearched(result: "Diagnosis") -> bool:
    return result._unsearched > result._unexplained / 2


def full_text(result: "Diagnosis") -> str:
    """Give the finding, the other explanations, the limits of the test and the advice."""
    single = len(result.alarm) == 1
    lines = [headline(result), *(_other_causes if single else _tally)(result)]
    if result._history_rows:
        lines.append(f"The usual splits were learnt from {count(result._history_rows, 'row')}.")
    if result.untestable:
        lines.append(f"Nothing checks {listed(result.untestable)}.")
    if result._tickets and result._outcome != "tickets_untested":
        lines.append(f"Single rows cannot check the tickets of {listed(result._tickets, 4)}.")
    if result._outcome == "faults":
        lines.append(HALF_WIDTH if single else HALF_WIDTH[:-1] + ", for a typical row.")
    # A report's reader has no command line, so only this text names an option.
    most = result._most_faults if _mostly_unsearched(result) else max(result._most_faults + 1, 3)
    option = f" The option is --max-faults {most} (max_faults in Python)."
    return "\n".join([*lines, advice(result) + option * bool(result._unexplained)])


def _other_causes(result: "Diagnosis") -> list[str]:
    lines = [
        f"  Or {_fault(result._view_plant, other)} ({chance(other.probability)})."
        for other in result.findings[result.findings["group"] == 0].itertuples()
    ]
    sets = result.sets
    if len(sets) and len(sets["locations"][0]) > 1 and sets["equivalent"][0]:
        others = (" + ".join(other) for other in sets["equivalent"][0])
        lines.append(f"  Sets that fit equally well: {listed(others, 4)}.")
    return lines


def _tally(result: "Diagnosis") -> list[str]:
    plant, tested, lines = result._view_plant, result.summary["p_value"].count(), []
    for one in _real(result).head(_MOST_LINES).itertuples():
        others = listed(place_names(plant, one.alternatives), 4, "or")
        lines.append(
            f"  {_fault(plant, one)}: {count(one.rows, 'row')}, typically with probability "
            f"{chance(one.probability)}{f'; looks like {others}' * bool(others)}."
        )
    lines.append(
        f"The alarm fired in {result.alarm.sum():,} of {tested:,} tested rows; "
        f"noise alone does that in {percent(100 * result.alpha)} of rows."
    )
    if left := int((~result.summary["explained"]).sum()):
        unsearched = f", of which {result._unsearched:,} were not searched" * (
            result._unsearched > 0
        )
        lines.append(f"Left unexplained: {count(left, 'row')}{unsearched}.")
    if result.unusual.any():
        lines.append(f"Unusual operation: {count(int(result.unusual.sum()), 'row')}.")
    return lines
