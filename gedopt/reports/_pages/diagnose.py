"""The page of `gedopt diagnose`."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gedopt._common import count, listed
from gedopt.faults import chance, place_names, unit_at
from gedopt.flowsheet import Z95, Plant
from gedopt.measurements import MeterReadings
from gedopt.reports._charts import plots
from gedopt.reports._charts.estimates import Estimates, checked_tile, trend
from gedopt.reports._charts.flagged import LEFT_OUT, without_flagged
from gedopt.reports._charts.timeline import MOST_LANES, MOST_TRENDS, first_few, timeline
from gedopt.reports._parts import Page, Plot, Section, Table, Tile
from gedopt.reports._plant_page import estimates_sections, plant_page
from gedopt.reports._text import BLANK, interval, share, span, when

if TYPE_CHECKING:
    from gedopt.faults import Diagnosis

_WORDS = {"bias": "suspect", "stock": "suspect", "open": "suspect", "leak": "suspected leak"}
_KINDS = {"stock": "change of stock", "open": "flow in a shut line"}
_TONES = {
    "faults": "alert",
    "lasting": "alert",
    "imbalance": "alert",
    "unusual": "good",
    "clean": "good",
}


def page(result: "Diagnosis") -> Page:
    """Describe the faults that single rows show."""
    plant, rows = result._plant, len(result.alarm)
    real = result._suspects[result._suspects["beyond_chance"]]
    found = without_flagged(_with_lines_opened(result, real), result.flagged)
    suspects, leaks = suspect_words(plant, real, _WORDS)
    marks = found.marks(result.untestable, suspects, leaks)
    note = LEFT_OUT + " They allow for no leak." * bool(leaks)
    tone = _TONES.get(result._outcome, "plain")
    over_time = (
        _over_time(result, real, found)
        if rows > 1 and (result.alarm | result.unusual).any()
        else []
    )
    sections = [
        _causes(result) if rows == 1 else _suspects(result, real),
        *estimates_sections(found, marks, over_time, note, passed=tone == "good"),
    ]
    alarms, tested = int(result.alarm.sum()), int((result.summary["verdict"] != "untestable").sum())
    faults = "suspected fault" if len(real) == 1 else "suspected faults"
    tiles = [
        alarm_tile(alarms, tested, result.alpha),
        Tile(
            f"{len(real):,}",
            "faults that single rows name" if result._outcome == "lasting" else faults,
        ),
        checked_tile(marks),
    ]
    if result._history_rows:
        unlike = f"unlike the {result._history_rows:,} rows of history, yet in balance"
        tiles.append(Tile(count(int(result.unusual.sum()), "row"), unlike))
    scope = span(result.alarm.index, rows)
    return plant_page("Fault diagnosis", marks, scope, tone, tiles, sections, found.caption)


def _with_lines_opened(result: "Diagnosis", real: pd.DataFrame) -> MeterReadings:
    """Return the readings, with a shut line left free in the rows where it is found to flow."""
    readings, view, findings = result._readings, result._view_plant, result.findings
    if readings.shut is None:
        return readings
    shut, subjects = (
        readings.shut.copy(),
        np.array([view.subject(k) for k in range(len(view.names))]),
    )
    for line in real["location"][real["kind"] == "open"]:
        rows = findings.index[(findings["location"] == line) & (findings["group"] > 0)]
        shut[np.ix_(rows, subjects == view.metered[view.tags.index(line)])] = False
    return replace(readings, shut=shut)


def alarm_tile(alarms: int, tested: int, by_chance: float) -> Tile:
    """Say how often the alarm fired."""
    if tested <= 1:
        return Tile(("raised" if alarms else "quiet") if tested else "untested", "the alarm")
    noise = f"; chance gives about {share(by_chance)}" * bool(np.isfinite(by_chance))
    return Tile(share(alarms / tested), f"of tested rows raise the alarm{noise}")


def suspect_words(
    plant: Plant, faults: pd.DataFrame, words: dict[str, str]
) -> tuple[dict[str, str], dict[str, str]]:
    """Return the word for each meter and each node that is, or could be, at fault."""
    meters: dict[str, list[str]] = {}
    nodes: dict[str, list[str]] = {}
    for one in faults.itertuples():
        (nodes if one.kind == "leak" else meters).setdefault(one.location, []).append(
            words[one.kind]
        )
    for other in (name for names in faults["alternatives"] for name in names):
        if other in plant.tags:
            meters.setdefault(other, ["look-alike"])
        elif other in plant.nodes:
            nodes.setdefault(other, ["or a leak here"])
    first, second = (
        {k: ", ".join(dict.fromkeys(v)) for k, v in d.items()} for d in (meters, nodes)
    )
    return first, second


def fault_columns(plant: Plant, faults: pd.DataFrame) -> dict[str, Any]:
    """Return the columns that say where each fault is and how large."""
    rows = list(faults.itertuples())
    return {
        "Where": faults["location"],
        "Fault": [_KINDS.get(kind, kind) for kind in faults["kind"]],
        "Size": [
            interval(one.size, one.sigma, unit_at(plant, one.location, one.kind), sign=True)
            for one in rows
        ],
        "Relative": [share(one.percent / 100, True).replace(BLANK, "") for one in rows],
    }


def _causes(result: "Diagnosis") -> Section:
    causes = result.findings
    if causes.empty:
        return Section("", "", [])
    columns = fault_columns(result._view_plant, causes)
    columns["Probability"] = map(chance, causes["probability"])
    several = causes["group"].max() > 1
    columns["Remark"] = [
        f"fault {k}" * bool(several) if k else "runner-up" for k in causes["group"]
    ]
    parts: list[Any] = [Table.of(columns, causes["group"] > 0, shown=12)]
    if len(result.sets) and (alike := result.sets["equivalent"].iloc[0]) and several:
        parts.append(Table.of({"Sets that fit equally well": map(" + ".join, alike)}, shown=5))
    note = "Each size holds if that is the cause: reading less truth, or the flow lost at a node."
    return Section("Likely causes", note, parts)


def _suspects(result: "Diagnosis", real: pd.DataFrame) -> Section:
    columns = fault_columns(result._view_plant, real) | {
        "Probability": map(chance, real["probability"]),
        "Rows": map("{:,}".format, real["rows"]),
        "First named": map(when, real["first"]),
        "Last named": map(when, real["last"]),
        "Or else": [
            listed(place_names(result._view_plant, own), 3, "or") for own in real["alternatives"]
        ],
    }
    note = (
        "Places named more often than chance explains. Size and probability are those of a "
        "typical row that names the place; a first or last row may be a false alarm."
    )
    return Section("Suspects", note, [Table.of(columns, [True] * len(real), shown=12)])


def _over_time(result: "Diagnosis", real: pd.DataFrame, found: Estimates) -> list[Section]:
    clock, named = plots.Clock.of(result.alarm.index), result.findings
    named, lanes = named[named["group"] > 0], {"any alarm": result.alarm.to_numpy()}
    trends: list[Plot] = []
    if result.unusual.any():
        lanes["unusual operation"] = result.unusual.to_numpy()
    for one in real.head(MOST_LANES).itertuples():
        own = named[(named["location"] == one.location) & (named["kind"] == one.kind)]
        name = f"{'leak at ' * (one.kind == 'leak')}{one.location}"
        lanes[name] = np.bincount(own.index, minlength=len(clock.at)) > 0
        if len(trends) < MOST_TRENDS:
            unit = unit_at(result._view_plant, one.location, one.kind)
            trends.append(
                trend(found, name, name) if one.kind == "bias" else _sizes(own, clock, name, unit)
            )
    plot = timeline(
        "Share of rows that raise the alarm, and that name each suspect",
        clock,
        lanes,
        passed=_TONES.get(result._outcome) == "good",
    )
    return [
        Section(
            "Timeline", "A dark stretch is an episode; a faint speckle is false alarms.", [plot]
        ),
        Section(
            "Trend of each suspect",
            f"In a long series each point is a mean.{first_few(len(real))}",
            trends,
        ),
    ]


def _sizes(named: pd.DataFrame, clock: plots.Clock, title: str, unit: str | None) -> Plot:
    size, half = np.full((2, len(clock.at)), np.nan)
    size[named.index], half[named.index] = named["size"], Z95 * named["sigma"]
    x, mean = clock.means(size=size, half=half)
    name = "size in the rows that name it, with one row's 95% interval"
    bars = plots.whiskers(mean["half"], "rgba(185,38,28,0.25)", 1)
    return plots.plot(
        title,
        [plots.dots(x, mean["size"], name, plots.RED, 4, error_y=bars)],
        240,
        xaxis=clock.axis(),
        yaxis=plots.axis("size", unit, rangemode="tozero"),
        showlegend=True,
    )
