"""Plotly figures as plain JSON, which needs no import of Plotly."""

import html
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gedopt.reports._parts import Plot
from gedopt.reports._text import shortened

INK, GREY, PALE, BLUE, RED, AMBER = "#1c2733", "#7b8794", "#e3e8ee", "#1f5fa8", "#b9261c", "#b06a00"
MOST_POINTS, MOST_BARS = 500, 30
_LONGEST_NAME = 34
# A line breaks where two points lie this many usual steps apart.
_LONG_GAP = 20


def plain(text: Any, longest: int = 300) -> str:
    """Shorten text, and escape it: Plotly reads tags and entities in every string."""
    return html.escape(shortened(text, longest), quote=False)


def numbers(values: Any) -> list[float | None]:
    """Return numbers that JSON can hold, with null for a gap."""
    flat = np.asarray(values, dtype=float).tolist()
    return [float(f"{x:.9g}") if math.isfinite(x) else None for x in flat]


def axis(title: Any = "", unit: Any = None, **options: Any) -> dict[str, Any]:
    """Return an axis whose title names its unit."""
    text = f"{title} ({unit})" if unit and isinstance(unit, str) else title
    look = {"gridcolor": "#edf0f4", "linecolor": "#b8c1cb", "zeroline": False, "automargin": True}
    title = {"text": plain(text, 90), "standoff": 8, "font": {"size": 12}}
    return {
        **look,
        "showline": True,
        "exponentformat": "e",
        "minexponent": 7,
        "title": title,
        **options,
    }


def lanes(names: Sequence[Any], longest: int = _LONGEST_NAME, **options: Any) -> dict[str, Any]:
    """Return an axis with a name at 0, 1, ..., from the top; ``010`` stays a name this way."""
    ticks = {"tickvals": list(range(len(names))), "ticktext": [plain(n, longest) for n in names]}
    extent = {"range": [len(names) - 0.5, -0.5], "fixedrange": True, "showline": False}
    return axis(**{**ticks, **extent, "ticklabelstandoff": 6, "showgrid": False, **options})


def remarks(texts: Sequence[str]) -> dict[str, Any]:
    """Return a second axis, on the right, with a remark for each lane."""
    return lanes(texts, 60, overlaying="y", side="right", tickmode="array")


def lane_height(count: int, each: int = 22) -> int:
    """Return the height of a plot with this many lanes."""
    return 100 + each * count


def plot(
    title: str, data: Iterable[dict[str, Any]], height: int = 300, half: bool = False, **layout: Any
) -> Plot:
    """Return a plot in the report's style."""
    traces = list(data)
    if "yaxis2" in layout and layout["yaxis2"].get("overlaying"):
        # Plotly draws an axis only if some trace is on it.
        traces.append({"x": [None], "y": [0], "yaxis": "y2", "showlegend": False})
    style = {
        "height": height,
        "margin": {"l": 10, "r": 16, "t": 30, "b": 10},
        "font": {"family": "Segoe UI, Helvetica, Arial, sans-serif", "size": 12, "color": INK},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "traceorder": "normal"},
        "hovermode": "closest",
        "hoverlabel": {"namelength": -1},
    }
    return Plot(title, traces, style | layout, half)


def line(
    x: Any, y: Any, name: Any, colour: str, width: float = 1.6, dash: str = "solid", **options: Any
) -> dict[str, Any]:
    """Return a line."""
    look = {"mode": "lines", "line": {"color": colour, "width": width, "dash": dash}}
    return {"x": list(x), "y": numbers(y), "name": plain(name), **look, **options}


def dots(
    x: Any, y: Any, name: Any, colour: str, size: float = 5, symbol: str = "circle", **options: Any
) -> dict[str, Any]:
    """Return markers."""
    look = {"mode": "markers", "marker": {"color": colour, "size": size, "symbol": symbol}}
    return {"x": list(x), "y": numbers(y), "name": plain(name), **look, **options}


def whiskers(half: Any, colour: str, thickness: float = 1.5) -> dict[str, Any]:
    """Return error bars."""
    return {"array": numbers(half), "color": colour, "thickness": thickness, "width": 0}


def bars(
    lengths: Any, name: str, colour: str, where: Any = None, hatched: bool = False, **options: Any
) -> dict[str, Any]:
    """Return a bar in each lane, or only `where` it is true; hatching survives a grey printer."""
    lengths = np.asarray(lengths, dtype=float)
    places = np.arange(len(lengths)) if where is None else np.flatnonzero(where)
    marker: dict[str, Any] = {"color": colour}
    if hatched:
        marker["pattern"] = {"shape": "/", "fillmode": "overlay", "fgcolor": "white", "size": 6}
    at = {"x": numbers(lengths[places]), "y": places.tolist(), "hoverinfo": "x", "width": 0.62}
    return {"type": "bar", "orientation": "h", "name": name, "marker": marker, **at, **options}


def band(x: Any, low: Any, high: Any, name: str, colour: str, **options: Any) -> dict[str, Any]:
    """Return a shaded band, which breaks at gaps."""
    low, high, outline, heights = numbers(low), numbers(high), [], []
    known = [a is not None and b is not None for a, b in zip(low, high, strict=True)]
    for start, end in np.flatnonzero(np.diff([0, *known, 0])).reshape(-1, 2):
        outline += [*x[start:end], *x[start:end][::-1], None]
        heights += [*low[start:end], *high[start:end][::-1], None]
    look = {"mode": "none", "fill": "toself", "fillcolor": colour, "hoverinfo": "skip"}
    return {"x": outline, "y": heights, "name": name, **look, **options}


def upright(x: Any, colour: str = INK, dash: str = "solid") -> dict[str, Any]:
    """Return a line over the whole height of a plot."""
    ends = {"x0": x, "x1": x, "yref": "paper", "y0": 0, "y1": 1}
    return {"type": "line", **ends, "line": {"color": colour, "width": 1, "dash": dash}}


def shade(start: Any, end: Any, colour: str = PALE, **options: Any) -> dict[str, Any]:
    """Return a shaded stretch behind a plot."""
    ends = {"x0": start, "x1": end, "yref": "paper", "y0": 0, "y1": 1, "layer": "below"}
    return {"type": "rect", **ends, "fillcolor": colour, "line": {"width": 0}, **options}


@dataclass(frozen=True)
class Clock:
    """The horizontal axis of a series: wall-clock milliseconds, or else row numbers."""

    at: np.ndarray
    timed: bool

    @classmethod
    def of(cls, index: pd.Index, stride: int = 1) -> "Clock":
        """Place the rows of `index`, which holds every `stride`-th row of the series."""
        if isinstance(index, pd.DatetimeIndex) and not index.hasnans:
            return cls(index.tz_localize(None).as_unit("ms").asi8.astype(float), True)
        if pd.api.types.is_integer_dtype(index) and index.is_unique and not index.hasnans:
            return cls(index.to_numpy(float), False)
        return cls(stride * np.arange(len(index), dtype=float), False)

    @property
    def step(self) -> float:
        """The usual distance between rows."""
        steps = np.diff(np.unique(self.at))
        return float(np.median(steps)) if len(steps) else 1.0

    def x(self, at: Any = None) -> list[Any]:
        """Return places as Plotly takes them; text keeps a browser's time zone out of it."""
        at = np.asarray(self.at if at is None else at, dtype=float)
        if not self.timed:
            return at.tolist()
        return np.datetime_as_string(at.astype("int64").astype("datetime64[ms]")).tolist()

    def axis(self, **options: Any) -> dict[str, Any]:
        """Return the axis, over all rows."""
        margin = 0.006 * np.ptp(self.at) or self.step
        options = {"range": self.x([self.at.min() - margin, self.at.max() + margin]), **options}
        if self.timed:
            return axis(type="date", **options)
        return axis("row", **({"dtick": 1} if np.ptp(self.at) < 12 else {}), **options)

    def blocks(self, most: int = MOST_POINTS) -> np.ndarray:
        """Give rows that are close in time the same number, using at most `most` numbers."""
        if len(self.at) <= most:
            return self.at.argsort(kind="stable").argsort()
        width = max(np.ptp(self.at), 1) * (1 + 1e-9) / most
        return ((self.at - self.at.min()) // width).astype(int)

    def means(self, **series: Any) -> tuple[list[Any], pd.DataFrame]:
        """Average a long series down to a few hundred points, with a break at each long gap."""
        table = pd.DataFrame({"at": self.at, **series}).groupby(self.blocks()).mean()
        steps = table["at"].diff()
        breaks = table.loc[steps > _LONG_GAP * steps.median(), ["at"]]
        table = pd.concat([breaks.set_axis(breaks.index - 0.5), table]).sort_index()
        return self.x(table["at"]), table
