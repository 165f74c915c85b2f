"""Many active bounds, and tanks over a very long run. All data are simulated."""

import itertools
import math
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from figure import Figure, best_time, time_and_memory

import gedopt

FARM = Path(__file__).parents[1] / "examples" / "tank-farm.yaml"


def small_flows(rows, nodes=80, paths=90):
    """A network in which many flows are within a sigma of 0, so each row has its own bounds."""
    random, flows = np.random.default_rng(0), {}
    for _ in range(paths):
        route = [None, *np.sort(random.choice(nodes, 3, replace=False)), None]
        flow = random.lognormal(1, 1.5)
        for ends in itertools.pairwise(route):
            flows[ends] = flows.get(ends, 0) + flow
    lines = ["nonnegative: true", "streams:"]
    for number, ends in enumerate(flows):
        keys = [
            f"{key}: N{k}" for key, k in zip(("from", "to"), ends, strict=True) if k is not None
        ]
        lines.append(f"  S{number}: {{{', '.join(keys)}, sigma: 4}}")
    readings = random.normal(list(flows.values()), 4, (rows, len(flows)))
    return "\n".join(lines), pd.DataFrame(readings).add_prefix("S")


def bounds(folder):
    text, readings = small_flows(300)
    (folder / "plant.yaml").write_text(text, encoding="utf-8")
    plant = gedopt.Flowsheet.load(folder / "plant.yaml")
    assert (gedopt.reconcile(plant, readings).values == 0).sum(axis=1).min() >= 5
    whole = best_time(lambda: gedopt.reconcile(plant, readings))
    parts = best_time(
        lambda: [gedopt.reconcile(plant, readings[at : at + 30]) for at in range(0, 300, 30)]
    )
    name, ratio = f"300 rows of {readings.shape[1]} streams, many at a bound", whole / parts
    return Figure(name, whole, parts, "ten calls of 30", ratio, "at most 1.3 times", ratio <= 1.3)


def tanks(folder):
    readings = gedopt.simulate(FARM, 100_000).readings
    for name, rows in (("long", readings), ("short", readings[:10_000])):
        rows.to_pickle(folder / name)
    code = (
        "import sys, gedopt, pandas; gedopt.reconcile(sys.argv[1], pandas.read_pickle(sys.argv[2]))"
    )
    command = [sys.executable, "-c", code, FARM]
    # The first run may have to compile the kernels.
    subprocess.run([*command, folder / "short"], check=True)
    (long, memory), (short, _) = (
        time_and_memory([*command, folder / n]) for n in ("long", "short")
    )
    name, ratio = "100,000 rows of a tank farm, start-up included", long / short
    return [
        Figure(name, long, short, "10,000 rows", ratio, "at most 5 times", ratio <= 5),
        Figure(
            "Its peak memory", memory, math.nan, "", math.nan, "under 650 MB", memory < 650, "MB"
        ),
    ]


def run():
    with tempfile.TemporaryDirectory() as name:
        return [bounds(Path(name)), *tanks(Path(name))]
