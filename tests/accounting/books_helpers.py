import numpy as np
import pandas as pd

SPLIT = """
    unit: t/h
    streams:
      a: {to: N, sigma: 1%}
      b: {from: N, sigma: 2%}
      c: {from: N, sigma: 2%}
"""
TANK = """
    unit: t/h
    streams:
      fill: {to: T, sigma: 1%, repeatability: 0.5%}
      draw: {from: T, sigma: 2%, repeatability: 0.5%}
    nodes:
      T: {inventory: {tag: level, sigma: 30}}
"""


def hourly(rows=720, start="2026-04-01 01:00", tz=None, **columns):
    """Rows that end on each hour; the default covers April exactly."""
    index = pd.date_range(start, periods=rows, freq="h", tz=tz)
    return pd.DataFrame(
        {key: np.broadcast_to(own, rows) for key, own in columns.items()}, index, dtype=float
    )


def totals(books, period=0):
    own = books.totals[books.totals["period"] == books.summary["period"].iloc[period]]
    return own.set_index("variable")


def wave(rows=720, size=0.3, length=97):
    return 1 + size * np.sin(2 * np.pi * np.arange(rows) / length)
