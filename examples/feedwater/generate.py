"""Simulate a month of a feedwater train: flows, pressures and temperatures in mixed units."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import seuif97

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent))
from raw_data import Instruments, Month, main, wave  # noqa: E402

Z95 = 1.96
ATMOSPHERE = 1.01325  # bar
# These take MPa and °C, or MPa and a dryness.
enthalpy, volume, wet = (np.vectorize(f) for f in (seuif97.pt2h, seuif97.pt2v, seuif97.px2h))


def generate(seed=0, days=31, fault=None):
    """Simulate a month of a feedwater train. Each row holds the means of the hour up to it."""
    random = np.random.default_rng(seed)
    times = pd.date_range("2026-03-01 01:00", periods=24 * days, freq="h", name="time")
    truth, meter = _operate(random, times), Instruments(random, fault)
    # Each tag's unit, its true value there, and its 95% uncertainty and repeatability.
    flows = {
        "FT-COND": ("kg/s", truth["condensate"], 1, 0.3),
        "FT-LP": ("kg/s", truth["lp_steam"], 3, 1),
        "FT-DRN": ("kg/s", truth["drain"], 3, 1),
        "FT-FW": ("kg/s", truth["feedwater"], 1.5, 0.4),
        "FT-FWA": ("t/h", 3.6 * truth["line_a"], 1, 0.3),
        "FT-FWB": ("m3/h", 3600 * truth["line_b"] / truth["rho"], 1, 0.3),
        "FT-ST": ("kg/s", truth["steam"], 2, 0.5),
        "FT-BD": ("kg/s", truth["blowdown"], 5, 2),
    }
    states = {
        "PT-FW": ("barg", truth["p_feed"], 0.5, 0.2),
        "PT-ST": ("barg", truth["p_steam"], 0.3, 0.1),
        "PT-HX": ("MPa", truth["p_shell"], 0.02, 0.01),
        "TT-DEA": ("degC", truth["T_cold"], 1, 0.3),
        "TT-FW1": ("degC", truth["T_feed"], 1, 0.3),
        "TT-FW2": ("degF", 1.8 * truth["T_feed"] + 32, 1.8, 0.54),
        "TT-DRN": ("K", truth["T_drain"], 1, 0.3),
    }
    readings = {
        f"{tag} [{unit}]": meter.read(tag, true, whole / Z95, new / Z95, percent=tag in flows)
        for tag, (unit, true, whole, new) in (flows | states).items()
    }
    meter.check_fault()
    totals = 3600 * truth.loc[:, :"extraction"].sum()  # kg
    totals["power"] = truth["power"].sum()  # MWh
    return Month(HERE / "plant.yaml", pd.DataFrame(readings, times), truth, totals)


def _operate(random, times):
    rows = len(times)
    load = wave(random, rows, 0.03)
    feedwater, blowdown, lp_steam = 1500 * load, 10 * wave(random, rows, 0.1), 230 * load
    line_a = feedwater * 0.5 * wave(random, rows, 0.01)
    p_feed, p_steam, p_shell = 70 + 9 * load, 72 - 5 * load, 2.7 * load
    cold, hot, drained = 150 + 20 * load, 180 + 44 * load, 158 + 20 * load
    dryness = np.full(rows, random.normal(0.88, 0.02 / Z95))

    feed_mpa, steam_mpa = (p_feed + ATMOSPHERE) / 10, (p_steam + ATMOSPHERE) / 10
    h_feed, h_extraction = enthalpy(feed_mpa, hot), wet(p_shell, dryness)
    heat = feedwater * (h_feed - enthalpy(feed_mpa, cold))
    extraction = heat / (h_extraction - enthalpy(p_shell, drained))
    steam = feedwater - blowdown
    kilowatts = steam * wet(steam_mpa, 1) + blowdown * wet(steam_mpa, 0) - feedwater * h_feed
    true = {"condensate": feedwater - lp_steam - extraction, "lp_steam": lp_steam}
    true |= {"feedwater": feedwater, "line_a": line_a, "line_b": feedwater - line_a}
    true |= {"steam": steam, "blowdown": blowdown, "drain": extraction, "extraction": extraction}
    true |= {"p_feed": p_feed, "p_steam": p_steam, "p_shell": p_shell, "dryness": dryness}
    true |= {"T_cold": cold, "T_feed": hot, "T_drain": drained + 273.15, "power": kilowatts / 1000}
    true |= {"h_extraction": h_extraction, "rho": 1 / volume(feed_mpa, hot)}
    return pd.DataFrame(true, times)


if __name__ == "__main__":
    main(generate)
