"""Start-up, and streaming a long file, as whole commands. The long files are simulated."""

import random
import subprocess
import sys
import tempfile
from pathlib import Path

from figure import Figure, best_time, time_and_memory

GEDOPT = [sys.executable, "-m", "gedopt"]
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
SMALL = Path(__file__).parents[1] / "examples" / "separator-readings.csv"


def seconds(*command):
    return best_time(lambda: subprocess.run(command, check=True, **QUIET), 7)


def formatting(numbers):
    """Return the time that Python takes to write so many numbers, from a fiftieth of them."""
    some = tuple(random.Random(0).choices([n / 7 for n in range(1, 200)], k=numbers // 50))
    return 50 * best_time(lambda: ("%.14g," * len(some)) % some)


def run():
    pandas = seconds(sys.executable, "-c", "import pandas")
    helping = seconds(*GEDOPT, "--help")
    with tempfile.TemporaryDirectory() as folder:
        small = seconds(*GEDOPT, "reconcile", "separator", SMALL, "-o", folder)
        runs = []
        for rows in (200_000, 200_000, 2_000_000):
            file = Path(folder) / "readings.csv"
            simulate = ["simulate", "water", "--rows", str(rows), "--step", "1min", "-o", file]
            subprocess.run([*GEDOPT, *simulate, "--bias", "S4=10%"], check=True, **QUIET)
            runs.append(
                time_and_memory([*GEDOPT, "reconcile", "water", file, "-o", folder], **QUIET)
            )
    # The first run may have had to compile.
    _, (short, little), (long, much) = runs
    # Each row has 13 values and 13 sigmas. The first release took over three times as long.
    yardstick = formatting(2_000_000 * 26)
    name = "`gedopt reconcile -o` on 2,000,000 rows of water"
    return [
        Figure(
            "`gedopt --help`",
            helping,
            pandas,
            "importing pandas",
            helping / pandas,
            "under 1 times",
            helping < pandas,
        ),
        Figure(
            "`gedopt reconcile -o` on a small file",
            small,
            pandas,
            "importing pandas",
            small / pandas,
            "at most 4 times",
            small <= 4 * pandas,
        ),
        Figure(
            name,
            long,
            yardstick,
            "only formatting its values and sigmas in Python",
            long / yardstick,
            "at most 1 times",
            long <= yardstick,
        ),
        Figure(
            name,
            long,
            short,
            "200,000 rows",
            long / short,
            "linear: at most 13 times",
            long / short <= 13,
        ),
        Figure(
            name,
            much,
            little,
            "200,000 rows",
            much / little,
            "the same: at most 1.3 times",
            much / little <= 1.3,
            "MB",
        ),
    ]
