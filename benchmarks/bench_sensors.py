"""A whole design study with the default settings, from the command line."""

import math
import subprocess
import sys
from pathlib import Path

from figure import Figure, best_time

TOWER = Path(__file__).resolve().parents[2] / "shared" / "data" / "distillation-tower.csv"


def run():
    name, target = "sensor design on the distillation tower", "within 60 s"
    if not TOWER.is_file():
        return [Figure(name, math.nan, math.nan, "", math.nan, target, None)]
    words = [sys.executable, "-m", "gedopt", "sensor", "design", TOWER, "--target=VapourPressure"]
    seconds = best_time(lambda: subprocess.run(words, check=True, capture_output=True), repeat=2)
    return [Figure(name, seconds, math.nan, "", math.nan, target, seconds < 60)]
