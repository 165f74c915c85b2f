"""How often `monitor` finds, names and dates planted faults, and how often it invents one.

All data are simulated: 3,000 rows, noise of autocorrelation 0.5, and a throughput that moves
by a fifth. Usage: python fault_episodes.py [SEEDS [PLANT ...]]
"""

import sys

import numpy as np
import pandas as pd
from fault_series import Planted, planted_series, stated_sigma

import gedopt

ROWS = 3000
# In sigmas of the meter; for a leak, in standard errors of one row's estimate of it.
SIZES = {"bias": 1.0, "drift": 4.0, "stuck": 0.0, "noisy": 4.0, "leak": 1.5}
# The share of a meter's variance that reconciliation removes, from which it is well checked.
WELL_CHECKED = 0.3


def well_checked(plant):
    result = gedopt.reconcile(plant, gedopt.simulate(plant, 1).readings)
    sigma = result.sigma.iloc[0]
    return [t for t in plant.tags if 1 - (sigma[t] / stated_sigma(plant, t)) ** 2 > WELL_CHECKED]


def draw(plant, meters, kind, random, taken=()):
    """Draw a fault of 600 to 1,500 rows, of which a third last to the end."""
    length = int(random.integers(600, 1500))
    start = ROWS - length if random.random() < 1 / 3 else int(random.integers(350, ROWS - length))
    if kind == "leak":
        node = int(random.integers(len(plant.nodes)))
        matrix = plant.matrix.toarray()
        variance = matrix * [stated_sigma(plant, tag) ** 2 for tag in plant.tags] @ matrix.T
        size = SIZES[kind] / np.sqrt(np.linalg.inv(variance)[node, node])
        return Planted(plant.nodes[node], kind, start, start + length, size)
    tag = str(random.choice([tag for tag in meters if tag not in taken]))
    sign = 1 if kind == "noisy" else random.choice([-1, 1])
    return Planted(tag, kind, start, start + length, sign * SIZES[kind] * stated_sigma(plant, tag))


def score(fault, episodes, index):
    """Compare a planted fault with the episode that names it, or lists it as an alternative."""
    # A leak that looks just like a meter is put down to the meter.
    kinds = ("leak", "bias") if fault.kind == "leak" else (fault.kind,)
    for one in episodes.itertuples():
        start, end = index.get_loc(one.start), index.get_loc(one.end) + 1
        named = fault.location in (one.location, *one.alternatives)
        if named and one.kind in kinds and start < fault.end and fault.start < end:
            first = one.location == fault.location
            sized = first and fault.kind != "stuck"
            covered = abs(one.size - fault.size) < 1.96 * one.sigma if sized else np.nan
            dates = {"start": abs(start - fault.start), "end": abs(end - fault.end)}
            return {"found": 1, "first": first, "covered": covered, **dates}
    return {"found": 0}


def trials(name, kinds, seeds, rough):
    plant = gedopt.Flowsheet.load(name)
    meters, records = well_checked(plant), []
    for seed in range(seeds):
        random, faults = np.random.default_rng([seed, 2]), []
        for kind in kinds:
            faults.append(draw(plant, meters, kind, random, [one.location for one in faults]))
        readings = planted_series(plant, faults, ROWS, seed, rough=rough)[0]
        episodes = gedopt.monitor(plant, readings).episodes
        scores = [score(fault, episodes, readings.index) for fault in faults]
        exact = len(episodes) == len(faults) and all(one["found"] for one in scores)
        records += [{**one, "exact": exact} for one in scores or [{}]]
    return pd.DataFrame(records, dtype=float)


def main(seeds, names):
    for name in names:
        for rough in (False, True):
            print(f"\n{name}, {'with gaps, a shutdown and uneven steps' if rough else 'even'}")
            clean = trials(name, [], 5 * seeds, rough)
            print(f"clean runs with an episode: {1 - clean['exact'].mean():.1%} of {len(clean)}")
            table = {}
            for kinds in [*([kind] for kind in SIZES), ["bias", "drift", "stuck"]]:
                found = trials(name, kinds, seeds, rough)
                table[kinds[0] if len(kinds) == 1 else "three at once"] = {
                    "found": found["found"].mean(),
                    "named first": found["first"].mean(),
                    "one episode each": found["exact"].mean(),
                    "start off by": found["start"].median(),
                    "end off by": found["end"].median(),
                    "size in interval": found["covered"].mean(),
                }
            print(pd.DataFrame(table).T.round(2).to_string())


if __name__ == "__main__":
    main(
        int(sys.argv[1]) if len(sys.argv) > 1 else 20,
        sys.argv[2:] or ["water", "steam", "offshore"],
    )
