"""Plants for the reports' tests, and ways to read a page without a browser."""

import numpy as np

from gedopt.flowsheet import Plant, as_flowsheet, as_plant
from gedopt.reports._page import _describe

ODD = ["<b>FI-1</b>", 'a"b', "=1+1", "c\\n\\N\\", "{{7*7}}%{x}", "</script><i>&lt;"]


def plant_of(**document):
    return as_flowsheet(Plant.from_document(document))


def odd_document():
    """A chain of mixers whose streams, nodes and title all look like markup."""
    node = ["<u>mix</u>", 'n"{}\\']
    ends = [(None, 0, 60), (None, 0, 40), (0, 1, 70), (0, 1, 30), (1, None, 55), (1, None, 45)]
    streams = {
        name: {"nominal": flow, "sigma": 1}
        | {key: node[end] for key, end in (("from", a), ("to", b)) if end is not None}
        for name, (a, b, flow) in zip(ODD, ends, strict=True)
    }
    return {"name": "<i>Site</i> & co", "source": "<u>us</u>", "unit": "t/h", "streams": streams}


def every_state():
    return plant_of(
        unit="t/h",
        streams={
            "feed": {"to": "A", "sigma": 1, "nominal": 110},
            "drain": {"from": "A", "nominal": 10},
            "main": {"from": "A", "to": "B", "sigma": 1, "nominal": 100},
            "vent": {"from": "B", "value": 5},
            "next": {"from": "B", "to": "C", "sigma": 1, "nominal": 95},
            "last": {"from": "C", "to": "D", "sigma": 1, "nominal": 95},
            "left": {"from": "D", "nominal": 50},
            "right": {"from": "D", "nominal": 45},
        },
    )


def ladder(nodes):
    """A header with a feed and a product at each node: three streams to a node."""
    streams = {}
    for k in range(nodes):
        onward = {"to": f"N{k + 1}"} if k + 1 < nodes else {}
        streams[f"in{k}"] = {"to": f"N{k}", "nominal": 10 + 50 * (k == 0), "sigma": 0.3}
        streams[f"out{k}"] = {"from": f"N{k}", "nominal": 10, "sigma": 0.3}
        streams[f"on{k}"] = {"from": f"N{k}", **onward, "nominal": 50, "sigma": 0.5}
    return plant_of(unit="t/h", streams=streams)


def exact_readings(plant, **errors):
    nominal = as_plant(plant).stated("nominal")[as_plant(plant).metered]
    return {tag: x + errors.get(tag, 0) for tag, x in zip(plant.tags, nominal, strict=True)}


def during(rows, start, end, size):
    return np.where((np.arange(rows) >= start) & (np.arange(rows) < end), size, 0.0)


def sections(result):
    return {one.title: one for one in _describe(result).sections if one}


def labels(result):
    parts = (part for section in sections(result).values() for part in section.parts)
    sheets = [sheet for part in parts for sheet in getattr(part, "sheets", ())]
    return {label.hint.split("\n")[0]: label for sheet in sheets for label in sheet.labels}
