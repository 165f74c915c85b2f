"""The default sensor against LassoCV: both see a series' first half, and predict its second.

    python examples/sensor_study.py [--data FOLDER] [--plants 110] [--first 1000] [--jobs -1]

FOLDER holds the public data sets that docs/soft-sensors.md credits.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.signal import lfilter
from sensor_plants import TROUBLES, plant
from sklearn.linear_model import LassoCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from gedopt import read_table
from gedopt.sensors import design

# The file, the target, a column to leave out, and the rows from one lab value to the next.
REAL = {
    "turbine NOX": ("gas-turbine-2013.csv", "NOX", "CO", 19),
    "turbine CO": ("gas-turbine-2013.csv", "CO", "NOX", 19),
    "sulfur H2S": ("sulfur-recovery.csv", "H2S", "SO2", 19),
    "sulfur SO2": ("sulfur-recovery.csv", "SO2", "H2S", 19),
    "debutanizer": ("debutanizer.txt", None, None, 4),
    "gas furnace": ("gas-furnace.csv", "CO2", None, 1),
    "distillation tower": ("distillation-tower.csv", "VapourPressure", None, 1),
}
GAINS = (0, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1)


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def with_best_bias_update(errors):
    """Return the error left by a bias update whose gain is tuned with hindsight."""
    return min(rms(errors - lfilter([0, gain], [1, gain - 1], errors)) for gain in GAINS)


def contest(table, target, every=1, **options):
    """Score on every row of the second half, and with lab values on the rows that have one."""
    half, tags = len(table) // 2, table.columns.drop(target)
    sampled = table.assign(**{target: table[target].where(np.arange(len(table)) % every == 0)})
    first, second = sampled.iloc[:half], sampled.iloc[half:]
    truth, has_lab = table[target].to_numpy()[half:], second[target].notna().to_numpy()
    known = first.dropna(subset=target)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        lasso = make_pipeline(StandardScaler(), LassoCV()).fit(known[tags], known[target])
        sensor = design(first, target, **options).sensor
        # The sensor starts cold: it is given no row from before the second half.
        alone = sensor.predict_interval(second[tags])
        following = sensor.predict_interval(second[tags], lab=second[target])[has_lab]
    theirs, lab = truth - lasso.predict(second[tags]), truth[has_lab]
    return {
        "lab values": len(known),
        "method": sensor.method,
        "inputs": len(sensor.inputs),
        "LassoCV's": np.count_nonzero(lasso[-1].coef_),
        "alone": rms(truth - alone["value"].to_numpy()) / rms(theirs),
        "with lab": rms(lab - following["value"].to_numpy())
        / with_best_bias_update(theirs[has_lab]),
        "held alone": np.mean((alone["lower"] <= truth) & (truth <= alone["upper"])),
        "held with lab": np.mean((following["lower"] <= lab) & (lab <= following["upper"])),
    }


def summary(rows):
    ratios, held = rows[["alone", "with lab"]], rows[["held alone", "held with lab"]]
    lines = {
        "mean": {**np.exp(np.log(ratios).mean()), **held.mean()},
        "worst": {**ratios.max(), **held.min()},
    }
    inputs, theirs = rows[["inputs", "LassoCV's"]].sum()
    table = pd.DataFrame(lines).T.round(3).to_string()
    return f"{table}\n{inputs} inputs in all, against LassoCV's {theirs}"


def real(folder, file, target, unused, every):
    table = read_table(folder / file)
    table = table.drop(columns=unused or [])
    return contest(table, target or table.columns[-1], every)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="folder with the public data sets")
    parser.add_argument("--plants", type=int, default=110, help="number of simulated plants")
    parser.add_argument("--first", type=int, default=1000, help="seeds below 1000 shaped the rule")
    parser.add_argument("--jobs", type=int, default=None, help="worker processes")
    asked = parser.parse_args()
    run = Parallel(n_jobs=asked.jobs)
    print("RMSE over LassoCV's (geometric means), and the share that the 95% interval held")
    if asked.data:
        rows = pd.DataFrame(run(delayed(real)(asked.data, *one) for one in REAL.values()), [*REAL])
        print("\nReal series", rows.round(3).to_string(), summary(rows), sep="\n", flush=True)
    if seeds := range(asked.first, asked.first + asked.plants):
        rows = pd.DataFrame(run(delayed(contest)(plant(seed), "y") for seed in seeds), seeds)
        rows["trouble"] = [TROUBLES[seed % len(TROUBLES)] for seed in seeds]
        print("\nSimulated plants", summary(rows), sep="\n")
        for key in ("trouble", "lab values"):
            ratios = rows.groupby(key)["alone"]
            table = ratios.agg(mean=lambda ratio: np.exp(np.log(ratio).mean()), worst="max")
            print(table.round(3).to_string())
        print("The worst", rows.nlargest(3, "alone").round(3).to_string(), sep="\n")
