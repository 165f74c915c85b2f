"""Proofs of the cheapest meters on random networks, and the GA beside the proof on `steam`.

Meters of 3%, 2% and 1% cost 800, 1,500 and 2,500 on any stream, and a sixth of the streams are
keys. Each key needs a sigma of 1.5%, and in some cases of 3% after a failure, where any purchase
can give that. A search gets its target's time, so a missed target shows as the gap that is left.
"""

import math
import sys
from pathlib import Path

import numpy as np
from figure import Figure

import gedopt

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from placement_networks import bare_plant, catalogue, network_of

SECONDS = {50: 5, 100: 30}
# Streams, the share of them that has a meter already, and whether one may fail.
CASES = [(50, 0, False), (100, 0, False), (50, 0.5, True), (100, 0.5, True), (50, 0, True)]


def problem(matrix, flows, rng, metered, failure):
    size = len(flows)
    plant = bare_plant(matrix, flows, rng.permutation(size)[: round(metered * size)])
    offers, keys = catalogue(plant.names), rng.choice(plant.names, size // 6, replace=False)
    targets, after_loss = dict.fromkeys(keys, "1.5%"), dict.fromkeys(keys, "3%")
    reach = gedopt.place_meters(plant, offers, targets, after_loss, time_limit=0).precision
    possible = reach.index[reach["loss_sigma_best"] <= reach["loss_target"]]
    return plant, offers, targets, dict.fromkeys(possible, "3%") if failure else None


def proof(streams, metered, failure, seed=0):
    rng, limit = np.random.default_rng(seed), SECONDS[streams]
    arguments = problem(*network_of(rng, streams), rng, metered, failure)
    report = gedopt.place_meters(*arguments, time_limit=limit).report
    name = f"{streams} streams, {'half' if metered else 'none'} metered, "
    name += "with a failure" if failure else "no failure"
    proven = report.status == "optimal"
    name += "" if proven else f" (a gap of {report.gap:.1%} is left)"
    return Figure(name, report.seconds, math.nan, "", math.nan, f"proven in {limit} s", proven)


def ga_beside_proof(failure, seed=0):
    steam = gedopt.Flowsheet.load("steam")
    flows = gedopt.check(steam).variables["nominal"].to_numpy()
    arguments = problem(steam.matrix.toarray(), flows, np.random.default_rng(seed), 0, failure)
    exact = gedopt.place_meters(*arguments, time_limit=10)
    ga = gedopt.place_meters(*arguments, method="ga")
    least, name = exact.report.bound, f"GA on steam, {'with a' if failure else 'no'} failure"
    peer = "the proven optimum" if exact.report.status == "optimal" else "the exact search's bound"
    gap, times = ga.cost / least, (ga.report.seconds, exact.report.seconds)
    return [
        Figure(f"{name}: cost", ga.cost, least, peer, gap, "under 1.1", gap < 1.1, ""),
        Figure(f"{name}: time", times[0], times[1], "exact", times[0] / times[1], "", None),
    ]


def run() -> list[Figure]:
    return [*(proof(*case) for case in CASES), *ga_beside_proof(False), *ga_beside_proof(True)]


if __name__ == "__main__":
    print(*run(), sep="\n")
