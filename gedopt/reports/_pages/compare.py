"""The page of `gedopt compare`."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gedopt._common import chance, count
from gedopt.reports._charts import plots
from gedopt.reports._parts import Page, Section, Table, Text, Tile
from gedopt.reports._text import BLANK, number, rough, share

if TYPE_CHECKING:
    from gedopt.ensembles import Comparison

_SEARCHES = {"GA": (plots.AMBER, "solid"), "PSO": (plots.BLUE, "dash")}
_MOST_SEEDS, _MOST_GENERATIONS = 10, 200


def page(result: "Comparison") -> Page:
    """Describe how the combiners and their baselines did."""
    table, best = result.table, result._best
    name = "MSE" if result.score == "mse" else "error rate"
    exact = table.loc["exact"]
    proven = "to prove the optimum" if exact["status"] == "optimal" else "exact search, not proven"
    tiles = [
        Tile(_score(result, best), f"least held-out {name}: {best}"),
        Tile(rough(exact["seconds"], "s"), proven),
        *(
            Tile(
                share(table.loc[key, "gap"]),
                f"{key} above the optimum, after {rough(table.loc[key, 'seconds'], 's')}",
            )
            for key in _SEARCHES
        ),
    ]
    sections = [_convergence(result), _held_out(result, name), _ranks(result), _all(result, name)]
    if result._labelled:
        # On a site's chosen faults, the held-out scores matter more than the searches.
        sections = [_split(result), *sections[1:], sections[0]]
        faults = Tile(f"{len(result._losses):,}", "held-out faults behind the scores")
        plain = [
            Tile(_score(result, key), f"held-out {name}: {key}")
            for key in (table.index[0], "diagnose")
            if key in table.index and key != best
        ]
        tiles = [tiles[0], *plain, faults]
    job = "sizing biases" if result.task == "estimate" else "detecting faults"
    origin = "The site's labelled faults" if result._labelled else "Simulated faults"
    scope = f"{origin}; {job}; {count(result.seeds, 'seed')}"
    plant = result._plant
    return Page(
        "Comparison of combiners", plant.name, scope, "plain", tiles, sections, plant.source
    )


def _score(result: "Comparison", method: str) -> str:
    """Write a method's score to the digits that its spread supports."""
    value, spread = result.table.loc[method, [result.score, f"{result.score}_{result._spread}"]]
    return number(value, spread if spread > 1e-6 * abs(value) else abs(value) / 10)


def _split(result: "Comparison") -> Section:
    note = "A fault is an unbroken run of rows with one label, and stays on one side of the split."
    return Section("Rows and faults", note, [Text(result._split)])


def _convergence(result: "Comparison") -> Section:
    runs = result.runs[result.runs["method"] == "exact"].set_index("seed")
    optimum, proven = runs["training_loss"], (runs["status"] == "optimal").all()
    goal = "exact optimum" if proven else "exact search, not proven"
    losses, gaps, last = [], [], 1
    for key, (colour, dash) in _SEARCHES.items():
        curves = result.convergence[result.convergence["method"] == key]
        loss = curves.pivot(index="generation", columns="seed", values="loss").ffill()
        keep = np.unique(np.geomspace(1, len(loss), _MOST_GENERATIONS).round().astype(int)) - 1
        loss = loss.iloc[keep]
        x, last = (keep + 1).tolist(), max(last, int(keep[-1]) + 1)
        losses.append(plots.line(x, loss.mean(axis=1), key, colour, 2.2, dash))
        for k, seed in enumerate(loss.columns[:_MOST_SEEDS]):
            gap = np.maximum(100 * (loss[seed] / optimum[seed] - 1), 1e-3)
            alike = {"legendgroup": key, "showlegend": k == 0}
            gaps.append(plots.line(x, gap, key, colour, 1.1, dash, **alike))
    losses.append(plots.line([1, last], [optimum.mean()] * 2, goal, plots.INK, 1.5, "dot"))
    heights = [y for trace in losses for y in trace["y"] if y is not None]
    scale = {"type": "log"} if max(heights) > 8 * min(heights) > 0 else {}
    generations = plots.axis("generation", type="log", dtick=1 if last >= 100 else "D2")
    what = "out-of-fold MSE" if result.task == "estimate" else "cost of the rows wrong"
    parts = [
        plots.plot(
            "Training loss, mean over the seeds",
            losses,
            330,
            half=proven and (optimum > 0).all(),
            xaxis=generations,
            yaxis=plots.axis(what, **scale),
        )
    ]
    if parts[0].half:
        above = plots.axis("% above the optimum", type="log", dtick=1)
        title = "What is left, seed by seed"
        parts.append(plots.plot(title, gaps, 330, True, xaxis=generations, yaxis=above))
    note = "The least loss that each search has found so far."
    note += " No search can pass the dotted line. Gaps under 0.001% are drawn at that." * int(
        proven
    )
    return Section("GA and PSO against the exact optimum", note, parts)


def _held_out(result: "Comparison", name: str) -> Section:
    table = result.table.sort_values(result.score, kind="stable")
    score, lane = table[result.score], pd.Series(np.arange(len(table)), table.index)
    runs, spread = result.runs, table[f"{result.score}_{result._spread}"]
    seeds = plots.numbers(runs[result.score])
    data = [plots.dots(seeds, lane[runs["method"]], "one seed", plots.GREY, 8, "line-ns-open")]
    combined = table["kind"].isin(["exact", "heuristic"]).to_numpy()
    for chosen, label, colour, symbol in (
        (combined, "exact, GA and PSO", plots.BLUE, "diamond"),
        (~combined, "other methods", plots.INK, "circle"),
    ):
        x, bars = plots.numbers(score[chosen]), plots.whiskers(spread[chosen], colour)
        data.append(plots.dots(x, lane[chosen], label, colour, 8, symbol, error_x=bars))
    scale = {"type": "log", "dtick": 1} if score.max() > 30 * score.min() > 0 else {}
    plot = plots.plot(
        "",
        [trace | {"hoverinfo": "x"} for trace in data[result.seeds == 1 or result._labelled :]],
        plots.lane_height(len(table)),
        xaxis=plots.axis(f"held-out {name}, less is better", _unit(result), **scale),
        yaxis=plots.lanes(table.index, 44, showgrid=True),
        yaxis2=plots.remarks([_score(result, key) for key in table.index]),
        shapes=[plots.upright(float(score[result.table.index[0]]), plots.GREY, "dash")],
    )
    between = "error between faults" if result._labelled else "deviation between seeds"
    key = f"Bars are one standard {between}. " * (len(result._losses) > 1)
    note = f"{result.verdict} {key}The dashed line is '{result.table.index[0]}'."
    return Section("Held-out scores", note, [plot])


def _unit(result: "Comparison") -> str | None:
    units = {result._plant.variables[k].unit for k in result._plant.metered}
    unit = units.pop() if len(units) == 1 and result.score == "mse" else None
    return f"{unit} squared" if unit else None


def _ranks(result: "Comparison") -> Section:
    """Draw Demšar's diagram: methods hang from their mean ranks, and bars join the alike."""
    ranking = result.ranking
    if ranking is None:
        return Section("", "", [])
    ranks, apart = ranking.ranks.sort_values(kind="stable"), ranking.critical_difference
    size, values = len(ranks), ranks.to_numpy()
    ends = values.searchsorted(values + apart, "right") - 1
    cliques = [(a, b) for a, b in enumerate(ends) if b > a and (a == 0 or b > ends[a - 1])]
    below, left = 0.4 * len(cliques) + 0.9, (size + 1) // 2
    data: list[dict[str, Any]] = []
    for k, (method, rank) in enumerate(ranks.items()):
        depth, edge = (below + k, 0.5) if k < left else (below + size - 1 - k, size + 0.5)
        colour = plots.BLUE if method in ("exact", *_SEARCHES) else plots.GREY
        data.append(plots.line([float(rank)] * 2 + [edge], [0, depth, depth], method, colour, 1.2))
    for k, (a, b) in enumerate(cliques, 1):
        x = [float(values[a]) - 0.06, float(values[b]) + 0.06]
        data.append(plots.line(x, [0.4 * k] * 2, "", plots.INK, 4))
    names = [f"{method} ({rank:.1f})" for method, rank in ranks.items()]
    sides = [plots.lanes(names[:left], 44), plots.remarks(names[left:][::-1])]
    for side in sides:
        side |= {
            "tickvals": [below + k for k in side["tickvals"]],
            "range": [below + left - 0.5, 0],
        }
    ticks = {"dtick": -(-size // 16), "tick0": 1, "ticks": "outside", "showgrid": False}
    plot = plots.plot(
        "",
        data,
        int(70 + 22 * (below + left)),
        xaxis=plots.axis("mean rank, 1 is best", side="top", range=[0.5, size + 0.5], **ticks),
        yaxis=sides[0],
        yaxis2=sides[1],
        showlegend=False,
        hovermode=False,
    )
    repeats = "faults" if result._labelled else "seeds"
    note = (
        f"Friedman's test gives {chance(ranking.p_value)}. A thick bar joins methods whose mean "
        f"ranks are within Nemenyi's critical difference of {apart:.1f}; more {repeats} shorten it."
    )
    return Section("Rank diagram", note, [plot])


def _all(result: "Comparison", name: str) -> Section:
    table = result.table
    spread = table[f"{result.score}_{result._spread}"]
    columns = {
        "Method": table.index,
        "Training loss": [number(x, abs(x) / 100) for x in table["training_loss"]],
        "Above optimum": map(share, table["gap"]),
        f"Held-out {name}": [_score(result, key) for key in table.index],
        "Its standard error" if result._labelled else "Its spread": [
            rough(x) if np.isfinite(x) else "" for x in spread
        ],
        "Power": map(share, table["power"]),
        "False alarms": map(share, table["false_alarms"]),
        "Evaluations": [f"{n:,.0f}" if n > 0 else BLANK for n in table["evaluations"]],
        "Time": [rough(x, "s") if x >= 0.001 else BLANK for x in table["seconds"]],
    }
    note = "Means over the seeds. Power is the share of the faulty held-out rows that are found."
    note += f" MSE is in {_unit(result)}." * bool(_unit(result))
    return Section("All methods", note, [Table.of(columns, table.index == result._best)])
