"""The page of `gedopt diagnose --model`."""

from typing import TYPE_CHECKING

import numpy as np

from gedopt._common import listed
from gedopt.reports._charts import plots
from gedopt.reports._charts.estimates import (
    Estimates,
    trend,
    untestable,
)
from gedopt.reports._charts.flagged import LEFT_OUT, without_flagged
from gedopt.reports._charts.timeline import MOST_LANES, MOST_TRENDS, first_few, timeline
from gedopt.reports._pages.diagnose import alarm_tile
from gedopt.reports._parts import Page, Section, Table, Tile
from gedopt.reports._plant_page import estimates_sections, plant_page
from gedopt.reports._text import number, rough, span

if TYPE_CHECKING:
    from gedopt.ensembles import ModelFindings


def page(result: "ModelFindings") -> Page:
    """Describe what a trained model finds."""
    real = result._suspects
    suspects = {other: "look-alike" for one in real for other in one.alike}
    suspects |= {one.Index: "suspect" for one in real}
    estimates = without_flagged(result._readings, result.flagged)
    marks = estimates.marks(untestable(estimates) - set(suspects), suspects, {})
    note = LEFT_OUT if result.flagged is not None else "The reconciled values use every meter."
    columns = {
        "Meter": [one.Index for one in real],
        "Reading less truth": [number(one.bias, abs(one.bias), one.unit, True) for one in real],
        "Rows": [f"{one.rows:,}" * (len(result.alarm) > 1) for one in real],
        "Looks the same as": [listed(one.alike, 4) for one in real],
    }
    tone = "alert" if real or result._too_many else "good" if result._tested else "plain"
    over_time = _over_time(result, estimates, tone == "good") if result._tested > 1 else []
    sections = [
        Section(
            "Suspect meters",
            "The model's median estimate where it flags the meter; it gives no interval.",
            [Table.of(columns, [True] * len(real), shown=12)],
        ),
        *estimates_sections(estimates, marks, over_time, note, passed=tone == "good"),
    ]
    tiles = [
        alarm_tile(int(result.alarm.sum()), result._tested, result.false_alarms),
        Tile(
            rough(result.score.max()), f"highest score; the alarm's limit is {rough(result.limit)}"
        ),
        Tile(f"{result._tested:,} of {len(result.alarm):,}", "rows could be tested"),
    ]
    scope = span(result.alarm.index, len(result.alarm))
    origin = "the site's labelled" if result._labelled_clean_rows else "simulated"
    kind = f"Fault diagnosis by a model trained on {origin} faults"
    return plant_page(kind, marks, scope, tone, tiles, sections, estimates.caption)


def _over_time(result: "ModelFindings", estimates: Estimates, passed: bool) -> list[Section]:
    clock, tags = plots.Clock.of(result.alarm.index), [one.Index for one in result._suspects]
    lanes = {"any alarm": result.alarm.to_numpy()}
    if result.flagged is not None:
        lanes |= {tag: result.flagged[tag].to_numpy() for tag in tags[:MOST_LANES]}
    x, mean = clock.means(score=result.score.replace([np.inf, -np.inf], np.nan).to_numpy())
    score = plots.plot(
        "The model's score",
        [
            plots.dots(x, mean["score"], "score", plots.BLUE, 4),
            plots.line(
                [x[0], x[-1]], [result.limit] * 2, "alarm above this", plots.RED, 1.5, "dash"
            ),
        ],
        250,
        xaxis=clock.axis(),
        yaxis=plots.axis("score"),
    )
    note = "In a long series each point is a mean."
    trends = [trend(estimates, tag, tag) for tag in tags[:MOST_TRENDS]]
    return [
        Section(
            "Timeline",
            note,
            [timeline("Share of rows flagged", clock, lanes, passed=passed), score],
        ),
        Section("Trend of each suspect", note + first_few(len(tags)), trends),
    ]
