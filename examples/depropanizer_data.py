"""Simulate two years of a depropanizer, shaped like the one in Mojto et al.

Writes depropanizer-online.csv (32,061 half-hourly rows of nine tags, with a shutdown and
outliers) and depropanizer-lab.csv (181 values of the propane in the bottoms, xB).

    python examples/depropanizer_data.py [FOLDER]
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

ROWS, SAMPLES = 32_061, 181
SHUTDOWN = slice(11_000, 12_207)


def simulate(seed=0):
    """Return the online table and the lab table."""
    rng = np.random.default_rng(seed)

    def wander(days):
        memory = np.exp(-1 / (48 * days))
        shocks = rng.normal(size=2 * ROWS) * np.sqrt(1 - memory**2)
        return lfilter([1], [1, -memory], shocks)[ROWS:]

    season = np.sin(2 * np.pi * np.arange(ROWS) / (48 * 365))
    feed = 42 + 3 * wander(6)
    propane, heavies = wander(3), wander(10)  # In the feed; neither is measured.
    reflux_ratio = 1.35 + 0.05 * wander(4) + 0.02 * propane
    boil_up = 0.105 + 0.03 * (reflux_ratio - 1.35) + 0.0025 * wander(2)
    top = 1700 + 18 * season + 14 * wander(3)
    bottom = top + 22 * (boil_up * feed / 4.4) ** 2
    slip = -0.2 * (boil_up - 0.105) / 0.003 + 2 * (reflux_ratio - 1.35) + 0.12 * propane
    impurity = 1.2 * np.exp(slip + 0.001 * (top - 1700) + 0.03 * wander(30))
    overhead = 0.5 * np.exp(-0.5 * slip - 4 * (reflux_ratio - 1.35) + 0.1 * wander(2))
    boiling = 0.028 * (bottom - 1722)
    truth = {  # Value, the meter's noise, and the value in a shutdown.
        "F [t/h]": (feed, 0.3, 0),
        "R [t/h]": (reflux_ratio * feed, 0.4, 0),
        "QB [MW]": (boil_up * feed, 0.03, 0),
        "pD [kPa]": (top, 2, 110),
        "pB [kPa]": (bottom, 2, 110),
        "TD [degC]": (41 + 1.5 * season + 0.01 * (top - 1700) + 0.6 * wander(1), 0.2, 15),
        "TB [degC]": (104 + boiling - 1.1 * impurity + 0.7 * heavies, 0.2, 15),
        "TCD [degC]": (47 + 0.025 * (top - 1700) + 2.5 * overhead, 0.15, 15),
        "TCB [degC]": (97 + boiling - 3.5 * impurity + 0.45 * heavies, 0.2, 15),
    }
    times = pd.date_range("2023-01-01", periods=ROWS, freq="30min", name="time")
    online = pd.DataFrame(index=times)
    for tag, (value, noise, idle) in truth.items():
        reading = value + noise * rng.normal(size=ROWS)
        for start in rng.integers(ROWS, size=12):  # A transmitter misreads for some hours.
            size = rng.choice([-1, 1]) * rng.uniform(4, 8) * value.std()
            reading[start : start + rng.integers(1, 16)] += size
        reading[SHUTDOWN] = idle + np.abs(noise * rng.normal(size=1207))
        online[tag] = reading.round(3)

    running = np.delete(np.arange(ROWS), SHUTDOWN)
    drawn = running[np.linspace(60, len(running) - 60, SAMPLES).astype(int)]
    drawn += rng.integers(-20, 20, SAMPLES)
    values = impurity[drawn] + 0.08 * rng.normal(size=SAMPLES)
    # A sample is logged about an hour after the column made it.
    logged = times[drawn] + pd.to_timedelta(rng.integers(60, 85, SAMPLES), unit="min")
    return online, pd.DataFrame({"xB [%]": values.round(3)}, logged.rename("time"))


if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in zip(("online", "lab"), simulate(), strict=True):
        table.to_csv(folder / f"depropanizer-{name}.csv", encoding="utf-8")
        print(f"Wrote {len(table):,} simulated rows to {folder / f'depropanizer-{name}.csv'}")
