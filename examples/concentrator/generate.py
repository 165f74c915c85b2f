"""Simulate a concentrator month: wet tonnes a shift, assays, surveys and shipments."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent))
from raw_data import Instruments, Month, main, wave  # noqa: E402

# For each metal: its unit, the grade of the feed, the recovery, and what turns tonnes times
# grade into tonnes of copper or grams of gold.
METALS = {"Cu": ("%", 0.6, 0.93, 0.01), "Au": ("g/t", 0.45, 0.75, 1.0)}
# The sigma of an assay of each metal, in percent of its value.
ASSAYS = {"feed": (4, 8), "conc": (1.5, 4), "tail": (7, 10), "ship": (0.5, 2), "pile": (2, 5)}
STREAMS = ["feed", "conc", "tail", "ship"]
WEEK = 14  # shifts


def generate(seed=0, days=31, fault=None):
    """Simulate a month of a concentrator. The first row gives the opening stock."""
    random = np.random.default_rng(seed)
    times = pd.date_range("2026-03-01", periods=2 * days + 1, freq="12h", name="shift end")
    truth, meter = _operate(random, times), Instruments(random, fault)
    shift = np.arange(len(times))
    surveyed, shipping = (shift % WEEK == 0) | (shift == shift[-1]), truth["ship"].to_numpy() > 0

    readings, lab = {}, {}
    for name, errors, lab_sigma in (("feed", (1, 0.5), 0.3), ("conc", (3, 2), 0.4)):
        title, moisture = name.capitalize(), truth[f"{name}_moisture"]
        wet = truth[name] / (1 - moisture / 100)
        readings[f"{title} wet [t]"] = meter.read(f"{title} wet", wet, *errors)
        lab[f"{title} H2O [%]"] = meter.read(f"{title} H2O", moisture, lab_sigma, percent=False)
    survey = meter.read("Survey", truth["pile.inventory"], 2)
    readings["Survey [t]"] = np.where(surveyed, survey, np.nan)
    for name, sigmas in ASSAYS.items():
        sampled = {"ship": shipping, "pile": surveyed}.get(name, True)
        for (metal, (unit, *_)), sigma in zip(METALS.items(), sigmas, strict=True):
            tag = f"{'Stock' if name == 'pile' else name.capitalize()} {metal}"
            assay = meter.read(tag, truth[f"{name}.{metal}"], sigma)
            lab[f"{tag} [{unit}]"] = np.where(sampled, assay, np.nan)
    ends = times[shipping]
    movements = pd.DataFrame(
        {
            "stream": "ship",
            "start": ends - pd.Timedelta("9h"),
            "end": ends - pd.Timedelta("2h"),
            "quantity": meter.read("ship", truth["ship"][shipping], 0.3),
        }
    )
    meter.check_fault()
    tables = pd.DataFrame(readings, times), truth, _totals(truth[1:]), pd.DataFrame(lab, times)
    return Month(HERE / "plant.yaml", *tables, movements)


def _operate(random, times):
    rows = len(times)

    def varying(usual, size):
        return usual * wave(random, rows, size) * random.lognormal(0, size / 2, rows)

    true = {"feed": varying(6000, 0.1), "conc.Cu": varying(26, 0.03)}
    true |= {"feed_moisture": varying(3, 0.1), "conc_moisture": varying(9, 0.05)}
    for metal, (_, grade, recovery, _) in METALS.items():
        true[f"feed.{metal}"] = varying(grade, 0.15)
        true[f"conc.{metal}.recovery"] = 1 - varying(1 - recovery, 0.1)
    recovered = {m: true["feed"] * true[f"feed.{m}"] * true[f"conc.{m}.recovery"] for m in METALS}
    conc = true["conc"] = recovered["Cu"] / true["conc.Cu"]
    true["tail"] = true["feed"] - conc
    stock, ship = np.full(rows, 1500.0), np.zeros(rows)
    for row in range(1, rows):
        ship[row] = 0.7 * stock[row - 1] * (row % WEEK == 9)
        stock[row] = stock[row - 1] + conc[row] - ship[row]
    true |= {"pile.inventory": stock, "ship": ship}
    for metal, (*_, factor) in METALS.items():
        true[f"conc.{metal}"] = recovered[metal] / conc
        true[f"tail.{metal}"] = (true["feed"] * true[f"feed.{metal}"] - recovered[metal]) / true[
            "tail"
        ]
        grade = np.full(rows, true[f"conc.{metal}"].mean())
        for row in range(1, rows):
            held = stock[row - 1] * grade[row - 1] + recovered[metal][row]
            grade[row] = held / (stock[row - 1] + conc[row])
        true[f"pile.{metal}"] = true[f"ship.{metal}"] = grade
        true[f"pile.{metal}.inventory"] = factor * stock * grade
    return pd.DataFrame(true, times)


def _totals(truth):
    totals = truth[STREAMS].sum().to_dict()
    for metal, (*_, factor) in METALS.items():
        for name in STREAMS:
            carried = (truth[name] * truth[f"{name}.{metal}"]).sum()
            totals[f"{name}.{metal}"] = carried / totals[name] if totals[name] else np.nan
            totals[f"{name}.{metal}.amount"] = factor * carried
        for name in STREAMS[1:]:
            share = totals[f"{name}.{metal}.amount"] / totals[f"feed.{metal}.amount"]
            totals[f"{name}.{metal}.recovery"] = share
    return pd.Series(totals)


if __name__ == "__main__":
    main(generate)
