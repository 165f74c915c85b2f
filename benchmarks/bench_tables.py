"""Reading and writing large tables of simulated readings, beside pandas."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from figure import Figure, best_time

import gedopt
from gedopt.tables import read_chunks, write_table

# In a process of its own, because pandas decides on import whether it has PyArrow.
RACE = """
import sys, time
class Hide:
    def find_spec(name, *_):
        if name == "pyarrow" and sys.argv[2] == "without":
            raise ModuleNotFoundError(name)
sys.meta_path.insert(0, Hide)
import pandas as pd
from gedopt import read_table
ours, peer = [], []
for _ in range(5):
    start = time.perf_counter()
    read_table(sys.argv[1])
    middle = time.perf_counter()
    pd.read_csv(sys.argv[1], parse_dates=["time"])
    ours.append(middle - start)
    peer.append(time.perf_counter() - middle)
print(min(ours), min(peer))
"""


def readings(rows, tags):
    times = pd.date_range("2024-01-01", periods=rows, freq="min", name="time")
    values = np.random.default_rng(0).normal(1000, 50, (rows, tags)).round(2)
    return pd.DataFrame(values, times, [f"FI-{101 + tag}" for tag in range(tags)])


def figure(name, ours, peer, peer_name, most=None):
    target = f"at most {most} times" if most else "reported"
    return Figure(name, ours, peer, peer_name, ours / peer, target, most and ours <= most * peer)


def reading(folder):
    path, table = folder / "clean.csv", readings(1_000_000, 3)
    write_table(path, table)
    pd.testing.assert_frame_equal(gedopt.read_table(path), table, check_freq=False)
    for arrow in ("with", "without"):
        command = [sys.executable, "-c", RACE, str(path), arrow]
        ours, peer = map(float, subprocess.check_output(command).split())
        name = f"Read a clean CSV of a million rows, {arrow} PyArrow"
        yield figure(name, ours, peer, "pandas.read_csv with dates parsed", 2)

    table[:300_000].to_csv(path, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M")
    told = {"sep": ";", "decimal": ",", "parse_dates": ["time"], "date_format": "%d.%m.%Y %H:%M"}
    ours, peer = (
        best_time(lambda: gedopt.read_table(path)),
        best_time(lambda: pd.read_csv(path, **told)),
    )
    yield figure(
        "Read a German CSV of 300,000 rows", ours, peer, "pandas.read_csv, told the format"
    )

    write_table(path, readings(100_000, 10).melt(ignore_index=False, var_name="tag"))
    ours = best_time(lambda: gedopt.read_table(path))
    peer = best_time(
        lambda: pd.read_csv(path, parse_dates=["time"]).pivot(index="time", columns="tag")
    )
    yield figure("Read a long CSV of a million readings", ours, peer, "pandas.read_csv and pivot")
    peer, ours = ours, best_time(lambda: gedopt.read_table(path, every="1h"))
    yield figure("Average that file by the hour", ours, peer, "reading it")


def year(folder):
    path, tenth, table = folder / "year.csv", folder / "tenth.csv", readings(525_600, 28) / 3
    ours = best_time(lambda: write_table(path, table), 2)  # the first may have to compile
    peer = best_time(lambda: table.to_csv(folder / "peer.csv"), 1)
    yield figure("Write a year of minutes, 28 columns, as CSV", ours, peer, "DataFrame.to_csv")

    write_table(tenth, table[:52_560])
    ours = best_time(lambda: sum(map(len, read_chunks(path, 20_000))), 2)
    peer = best_time(lambda: sum(map(len, read_chunks(tenth, 20_000))))
    yield figure("Stream that year in pieces", ours, peer, "a tenth of the rows", 13)

    week = table[:10_080]
    ours = best_time(lambda: write_table(folder / "week.xlsx", week), 1)
    peer = best_time(lambda: week.to_excel(folder / "peer.xlsx", engine="xlsxwriter"), 1)
    yield figure(
        "Write a week of minutes, 28 columns, as a workbook", ours, peer, "DataFrame.to_excel"
    )


def run():
    with tempfile.TemporaryDirectory() as folder:
        return [*reading(Path(folder)), *year(Path(folder))]


if __name__ == "__main__":
    for result in run():
        print(result)
