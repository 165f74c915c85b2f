"""Rerun every speed target beside its peer, and print the tables of docs/benchmarks.md.

python benchmarks/run.py [AREA ...] [--write]
"""

import argparse
import dataclasses
import importlib
import json
import math
import os
import platform
import re
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

from figure import Figure, time_and_memory

HERE = Path(__file__).resolve().parent
PAGE = HERE.parent / "docs" / "benchmarks.md"
AREAS = sorted(file.stem.removeprefix("bench_") for file in HERE.glob("bench_*.py"))


def amount(value, unit):
    if math.isnan(value):
        return "not run"
    if unit == "s" and value < 1:
        value, unit = (value * 1e3, "ms") if value >= 1e-3 else (value * 1e6, "µs")
    return f"{number(value)} {unit}"


def number(value):
    return "" if math.isnan(value) else f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def table(area):
    """Run one area in a process of its own, so that the peak memory is its own too."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "figures.json"
        seconds, memory = time_and_memory([sys.executable, __file__, area, "--save", file])
        figures = [Figure(**fields) for fields in json.loads(file.read_bytes())]
    lines = ["| Case | gedopt | Beside | Ratio | Target | Met |", "|---|---|---|---|---|---|"]
    for own in figures:
        peer = f"{own.peer_name}: {amount(own.peer, own.unit)}" if own.peer_name else ""
        met = {True: "yes", False: "**no**", None: ""}[own.met]
        cells = (own.name, amount(own.ours, own.unit), peer, number(own.ratio), own.target, met)
        lines.append(f"| {' | '.join(cells)} |")
    lines.append(f"\nThis area ran for {seconds:,.0f} s, with a peak memory of {memory:,.0f} MB.")
    return "\n".join(lines)


def machine():
    import psutil

    packages = ("numpy", "scipy", "pandas", "numba", "pyomo", "highspy", "scikit-learn")
    return (
        f"{platform.system()} on {platform.machine()}, {os.cpu_count()} cores, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GB; Python {platform.python_version()}, "
        f"{', '.join(f'{name} {version(name)}' for name in packages)}."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("areas", nargs="*", metavar="AREA", help=f"any of {', '.join(AREAS)}")
    parser.add_argument("--write", action="store_true", help="put the tables in the docs")
    parser.add_argument("--save", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if unknown := set(options.areas) - set(AREAS):
        parser.error(f"no area is called {', '.join(unknown)}; choose from {', '.join(AREAS)}")
    if options.save:
        figures = importlib.import_module(f"bench_{options.areas[0]}").run()
        fields = [dataclasses.asdict(figure) for figure in figures]
        options.save.write_text(json.dumps(fields, default=lambda x: x.item()), encoding="utf-8")
        return
    for area in ["machine", *(options.areas or AREAS)]:
        text = machine() if area == "machine" else table(area)
        print(f"\n## {area}\n\n{text}", flush=True)
        if options.write:
            before, _, after = re.split(f"<!-- /?{area} -->", PAGE.read_text(encoding="utf-8"))
            page = f"{before}<!-- {area} -->\n{text}\n<!-- /{area} -->{after}"
            PAGE.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
