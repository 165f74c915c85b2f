"""A period's streams as a Sankey diagram."""

import numpy as np
import pandas as pd

from gedopt.flowsheet import Plant
from gedopt.reports._charts import plots
from gedopt.reports._parts import Plot
from gedopt.reports._text import interval, number

MOST_STREAMS = 80
_STREAM, _STOCK, _SUSPECT = "rgba(31,95,168,0.25)", "rgba(123,135,148,0.3)", "rgba(185,38,28,0.4)"


def sankey(plant: Plant, totals: pd.DataFrame, suspects: set[str]) -> Plot | None:
    """Draw the largest streams and changes of stock; `totals` is indexed by variable."""
    ends = {
        v.name: (v.source or (v.name, "from"), v.target or (v.name, "to"))
        for v in plant.variables
        if v.kind == "stream" and (v.source or v.target)
    }
    for tank in plant.tanks:
        ends[plant.names[tank.accumulation]] = (tank.node, (f"{tank.node} stock", "to"))
    sizes = totals.loc[list(ends), "reconciled"].dropna()
    sizes = sizes[sizes.abs().nlargest(MOST_STREAMS).index.intersection(sizes[sizes != 0].index)]
    if not len(sizes):
        return None
    places: dict[object, int] = {}
    labels: list[str] = []
    links = []
    for name, size in sizes.items():
        own, pair = totals.loc[name], ends[name][:: 1 if size > 0 else -1]
        for end in pair:
            if places.setdefault(end, len(places)) == len(labels):
                amount = number(abs(size), own["sigma"] * 2, own["unit"])
                labels.append(end if isinstance(end, str) else f"{end[0]}: {amount}")
        stock = plant.variables[plant.position[name]].kind != "stream"
        colour = _SUSPECT if name in suspects else _STOCK if stock else _STREAM
        text = f"{name}: {interval(size, own['sigma'], own['unit'])}"
        links.append((places[pair[0]], places[pair[1]], abs(size), colour, plots.plain(text)))
    source, target, value, colours, texts = map(list, zip(*links, strict=True))
    node = {
        "label": [plots.plain(label, 48) for label in labels],
        "color": [plots.INK if isinstance(end, str) else plots.GREY for end in places],
        "pad": 16,
        "thickness": 12,
        "hoverinfo": "none",
    }
    link = {
        "source": source,
        "target": target,
        "value": plots.numbers(value),
        "color": colours,
        "label": texts,
        "hovertemplate": "%{label}<extra></extra>",
    }
    trace = {"type": "sankey", "node": node, "link": link}
    return plots.plot("", [trace], height=int(np.clip(26 * len(sizes), 320, 1100)))
