"""How far the readings miss each node's balance and each equation."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import bdtrc

from gedopt._common import listed
from gedopt.estimation import System
from gedopt.flowsheet import Z95, Plant
from gedopt.reports._charts import plots
from gedopt.reports._charts.estimates import Estimates
from gedopt.reports._parts import Plot, Section, Table, Text
from gedopt.reports._text import column_means, number, rough, share


def imbalances(estimates: Estimates) -> pd.DataFrame:
    """Return each balance's mean `imbalance`, its 95% `limit` in one row, and the share `beyond`.

    Nineteen rows in twenty lie from `low` to `high`.
    Nodes that unmeasured streams join count as one. Where a balance needs any other unmeasured
    quantity it takes the reconciled value, and is `estimated`.
    """
    plant, nodes = estimates.plant, len(estimates.plant.nodes)
    weight = np.nan_to_num(estimates.mean["meter_sigma"] ** -2.0)
    used = np.flatnonzero(weight)
    total = np.bincount(plant.metered, weight, len(plant.names))
    cells = (weight[used] / total[plant.metered[used]], (plant.metered[used], used))
    pooled = sparse.csr_array(cells, shape=(len(plant.names), len(plant.tags)))
    known = plant.stated("value")
    free = (total == 0) & np.isnan(known)
    x = np.where(total > 0, estimates.readings @ pooled.T, np.where(free, estimates.values, known))

    merged, names = _envelopes(estimates, free)
    others = range(nodes, len(plant.equation_names))
    system = System.of(plant)
    # The system's own equations, which tie several meters of one variable, lie between these.
    rows = np.r_[: len(plant.rhs), system.linear.rhs.shape[1] + np.arange(len(plant.nonlinear))]
    combine = sparse.block_diag([merged, sparse.eye_array(len(others))], format="csr")
    with np.errstate(all="ignore"):
        slopes = system.linearised(estimates.mean["values"][None, system.variable]).at(0)[0]
        slopes = combine @ sparse.csr_array(slopes)[rows][:, : len(plant.names)]
        slopes.eliminate_zeros()
        residual = x @ slopes.T - combine @ np.pad(plant.rhs, (0, len(plant.nonlinear)))
        if plant.nonlinear:
            curved = len(plant.nonlinear)
            residual[:, -curved:] = system.residuals(x[:, system.variable])[:, -curved:]
    spread = slopes @ pooled @ sparse.diags_array(np.nan_to_num(estimates.mean["meter_sigma"]))
    limit = Z95 * np.sqrt((spread @ plant.correlation).multiply(spread).sum(axis=1))
    names += [plant.equation_names[row] for row in others]
    table = pd.DataFrame(
        {
            "imbalance": column_means(residual),
            "limit": limit,
            "beyond": column_means(np.where(np.isnan(residual), np.nan, abs(residual) > limit)),
            **dict(
                zip(
                    ("low", "high"),
                    pd.DataFrame(residual).quantile([0.025, 0.975]).values,
                    strict=True,
                )
            ),
            "estimated": abs(slopes) @ free > 0,
            "nodes": np.pad(merged.sum(axis=1), (0, len(others))),
        },
        names,
    )
    table["node"] = table["nodes"] > 0
    table["unit"] = [plant.unit] * merged.shape[0] + [
        _unit(plant, row, slopes.indices[slice(*slopes.indptr[k : k + 2])])
        for k, row in enumerate(others, merged.shape[0])
    ]
    table = table[(table["limit"] > 0) & np.isfinite(table["imbalance"])]
    # A balance that only defines an unmeasured quantity closes by construction.
    defining = table["estimated"] & (table["imbalance"].abs() < 1e-7 * table["limit"])
    recoveries = [variable.name for variable in plant.variables if variable.kind == "recovery"]
    return table[~(defining | table.index.isin(recoveries))]


def _unit(plant: Plant, row: int, positions: np.ndarray) -> str | None:
    """Return the unit of an equation, where its variables leave no doubt."""
    variables = [plant.variables[k] for k in positions]
    units = {variable.unit for variable in variables}
    if row < len(plant.rhs):
        plain = (np.abs(plant.matrix[[row]].data) == 1).any()
        return units.pop() if len(units) == 1 and plain else None
    assays = {variable.unit for variable in variables if variable.kind == "assay"}
    if len(assays) == 1 and plant.unit and " balance of " in plant.equation_names[row]:
        return " × ".join(filter(None, [plant.unit, assays.pop()]))
    return None


def _envelopes(estimates: Estimates, free: np.ndarray) -> tuple[sparse.csr_array, list[str]]:
    """Group the nodes that unmeasured streams join; those they join to the outside drop out."""
    plant = estimates.plant
    place = {node: k for k, node in enumerate(plant.nodes)}
    leader = list(range(len(place) + 1))

    def root(k: int) -> int:
        while leader[k] != k:
            leader[k] = k = leader[leader[k]]
        return k

    for variable in (plant.variables[k] for k in np.flatnonzero(free)):
        ends = (root(place.get(end or "", -1)) for end in (variable.source, variable.target))
        first, second = sorted(ends)
        leader[first] = second
    members: dict[int, list[int]] = {}
    for k in place.values():
        members.setdefault(root(k), []).append(k)
    members.pop(len(place), None)
    groups = list(members.values())
    cells = [(row, k) for row, group in enumerate(groups) for k in group]
    where = tuple(np.array(cells, int).reshape(-1, 2).T)
    matrix = sparse.csr_array((np.ones(len(cells)), where), shape=(len(groups), len(place)))
    return matrix, [listed((plant.nodes[k] for k in group), 3) for group in groups]


def imbalance_section(estimates: Estimates) -> Section:
    """Plot the imbalances against what the meters' uncertainty explains."""
    table, plant, series = imbalances(estimates), estimates.plant, estimates.rows > 1
    title = "Imbalance per node" if plant.nodes else "Imbalance per equation"
    if table.empty:
        text = Text("No node or equation has enough readings to be balanced on its own.")
        return Section(title, "", [text])
    table["ratio"] = table["imbalance"] / table["limit"]
    table["wrong"] = table["ratio"].abs() > 1
    if series:
        # Over many rows, even a trifle above the one in twenty is beyond chance.
        size = len(estimates.index)
        rare = bdtrc(np.round(table["beyond"] * size) - 1, size, 0.05) < 0.05 / len(table)
        table["wrong"] |= rare & (table["beyond"] > 0.075)
    table = table.iloc[np.lexsort((-table["ratio"].abs(), ~table["wrong"]))]
    rows = [(row, row.unit) for row in table.itertuples()]
    columns = {
        "Balance": [f"{row.Index}{' †' * row.estimated}" for row, _ in rows],
        "Imbalance": [number(row.imbalance, row.limit, unit, True) for row, unit in rows],
        "Limit": [f"± {rough(row.limit, unit)}" for row, unit in rows],
        "Rows beyond it": [share(row.beyond) * series for row, _ in rows],
    }
    note = (
        "The shaded band is what the meters' uncertainty explains in a row; a sound balance "
        "falls outside it one time in twenty."
    )
    note += " Its mean over many rows lies near zero." * series
    if any(row.nodes > 1 for row, _ in rows):
        note += " Nodes that an unmeasured stream joins are balanced together."
    if table["estimated"].any():
        note += " † takes reconciled values for what is not measured, so it may look too good."
    parts: list[object] = [_plot(table.head(plots.MOST_BARS), columns, series)]
    if len(table) > plots.MOST_BARS:
        note += f" The plot has the worst {plots.MOST_BARS} of {len(table):,}."
        parts.append(Table.of(columns, table["wrong"], shown=5))
    return Section(title, note + estimates.basis(), parts)


def _plot(table: pd.DataFrame, columns: dict[str, list[str]], series: bool) -> Plot:
    ratio, wrong = table["ratio"].to_numpy(), table["wrong"].to_numpy()
    low, high = (table[key] / table["limit"] for key in ("low", "high"))
    names = (
        ("mean", "mean; too many rows beyond")
        if series
        else ("within the limit", "beyond the limit")
    )
    data = [
        plots.bars(ratio, names[0], plots.BLUE, ~wrong),
        plots.bars(ratio, names[1], plots.RED, wrong, hatched=True),
    ]
    if series:
        ends = plots.numbers(np.column_stack([low, high, low * np.nan]).ravel())
        lane = np.arange(len(table)).repeat(3)
        data.append(plots.line(ends, lane, "95% of rows", plots.INK, 1.2, hoverinfo="x"))
    reach = 1.1 * float(np.abs([ratio, low, high]).max(initial=1.2))
    lines = list(zip(*columns.values(), strict=True))[: len(table)]
    texts = [
        f"{size} (limit {limit}{f', exceeded in {rows}' * series})"
        for _, size, limit, rows in lines
    ]
    flows = all(row.node or " balance of " in row.Index for row in table.itertuples())
    title = "Inflow less outflow" if flows else "Left side less right side"
    title += "; at a node, inflow less outflow" * int(not flows and table["node"].any())
    return plots.plot(
        title,
        data,
        plots.lane_height(len(table)),
        xaxis=plots.axis("in multiples of the 95% limit", range=[-reach, reach]),
        yaxis=plots.lanes([line[0] for line in lines], 44),
        yaxis2=plots.remarks(texts),
        shapes=[plots.shade(-1, 1), plots.upright(0)],
        barmode="overlay",
        showlegend=True,
    )
