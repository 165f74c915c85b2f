"""The accuracy of `diagnose` on simulated rows: the paper's test, calibration, and sets of faults.

Usage: python fault_rows.py [SEEDS]
"""

import sys

import numpy as np
import pandas as pd
from fault_series import stated_sigma, with_percentage_sigmas

import gedopt


def one_bias_each(plant, share, seed, throughput=1.0, rows=1000):
    """Return `rows` clean rows and as many for each meter, with the biases planted."""
    meters = len(plant.tags)
    clean = gedopt.simulate(plant, rows * (meters + 1), seed, throughput=throughput).readings
    faulty = np.repeat(np.arange(-1, meters), rows)[:, None] == np.arange(meters)
    bias = clean * faulty * share
    return clean + bias, bias.to_numpy()


def paper_test(seeds):
    """A bias of +10% on one meter at a time (Dobos et al., 2022)."""
    water, table = gedopt.Flowsheet.load("water"), {}
    cases = [("water", water, 1.0, False)] + [("water", water, t, True) for t in (1.0, 0.8, 1.2)]
    cases += [("water, % sigmas", with_percentage_sigmas("water"), t, True) for t in (0.8, 1.2)]
    cases += [(name, gedopt.Flowsheet.load(name), 1.0, True) for name in ("steam", "offshore")]
    for name, plant, throughput, learn in cases:
        figures = []
        for seed in range(seeds):
            readings, bias = one_bias_each(plant, 0.1, seed, throughput)
            history = gedopt.simulate(plant, 1000, 1000 + seed).readings if learn else None
            found = gedopt.diagnose(plant, readings, history)
            power, alarms = found.flagged.to_numpy()[bias != 0].mean(), found.alarm[:1000].mean()
            figures.append([np.mean((found.bias.to_numpy() - bias) ** 2), power, alarms])
        table[name, throughput, "history" if learn else "none"] = np.mean(figures, axis=0)
    return pd.DataFrame(table, ["MSE", "power", "false alarms"]).T.round(4)


def calibration(seeds):
    """Of the findings given 85% to 95%, the share that is right, with biases uniform in ±25%."""
    table = {}
    for name in ("water", "steam", "offshore"):
        plant, given, right = gedopt.Flowsheet.load(name), [], []
        for seed in range(seeds):
            share = np.random.default_rng(seed).uniform(
                -0.25, 0.25, (1000 * len(plant.tags) + 1000, 1)
            )
            readings, bias = one_bias_each(plant, share, seed)
            probability = gedopt.diagnose(plant, readings).probability.to_numpy()
            near = (probability > 0.85) & (probability < 0.95)
            given += probability[near].tolist()
            right += (bias != 0)[near].tolist()
        table[name] = len(given), np.mean(given), np.mean(right)
    return pd.DataFrame(table, ["findings", "given", "right"]).T.round(3)


def several_faults(rows, on_highs=5):
    """Biases of 5 to 10 sigmas on two or three meters of `steam` that can show such a bias."""
    plant, table = gedopt.Flowsheet.load("steam"), {}
    sigma = np.array([stated_sigma(plant, tag) for tag in plant.tags])
    tags, random = np.array(plant.tags), np.random.default_rng(0)
    after = gedopt.reconcile(plant, gedopt.simulate(plant, 1).readings).sigma.to_numpy()[0]
    checked = np.flatnonzero(1 - (after / sigma) ** 2 > 0.1)
    for number in (2, 3):
        readings = gedopt.simulate(plant, rows, number).readings
        planted = np.array([random.choice(checked, number, replace=False) for _ in range(rows)])
        bias = np.zeros(readings.shape)
        sizes = random.uniform(5, 10, planted.shape) * random.choice([-1, 1], planted.shape)
        np.put_along_axis(bias, planted, sizes * sigma[planted], axis=1)
        readings += bias
        sets = gedopt.diagnose(plant, readings, max_faults=3).sets.set_index("row")
        highs = gedopt.diagnose(
            plant, readings[:on_highs], max_faults=3, solver="highs", time_limit=120
        )
        highs = highs.sets.set_index("row")
        suspects = gedopt.reconcile(plant, readings).suspects.drop_duplicates(["row", "group"])
        serial, named = suspects.groupby("row")["meter"].agg(set), sets["locations"].map(set)
        table[f"{number} faults"] = [
            *(
                np.mean([way.get(r) == set(tags[planted[r]]) for r in range(rows)])
                for way in (named, serial)
            ),
            np.isclose(highs["objective"], sets["objective"][highs.index], rtol=1e-6).mean(),
        ]
    columns = ["most probable set right", "serial elimination right", "MIQP equals listing"]
    return pd.DataFrame(table, columns).T.round(3)


if __name__ == "__main__":
    seeds = int(sys.argv[1]) if len(sys.argv) > 1 else 10
    for result in (paper_test(seeds), calibration(seeds), several_faults(30 * seeds)):
        print(result.to_string(), end="\n\n")
