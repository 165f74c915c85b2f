"""Exact combiners against the plain MILP and the GA, on simulated faults of `water`."""

import time

import numpy as np
from figure import Figure, best_time

import gedopt
from gedopt.ensembles import (
    WeightedEnsemble,
    compare,
    fit_threshold,
    fit_weights,
    simulate_detection,
    simulate_faults,
)
from gedopt.ensembles._combiners.weights import SquaredError
from gedopt_models.threshold import threshold_model

MILP_LIMIT = 25


def p_values(rows, seed):
    trials = simulate_detection("water", rows, random_state=seed)
    return gedopt.run_tests("water", trials.readings).p_values.to_numpy(), trials.faulty


def threshold():
    fit_threshold(*p_values(20, 0))
    trees = [fit_threshold(*p_values(1600, seed)).report for seed in range(3)]
    # A MILP that is stopped at the limit has needed at least that long.
    plain = [
        gedopt.solve(threshold_model(*p_values(400, seed), ordered=False), time_limit=MILP_LIMIT)
        for seed in range(3)
    ]
    ours, peer = (float(np.median([r.seconds for r in reports])) for reports in (trees, plain))
    met = ours < peer and all(report.status == "optimal" for report in trees)
    name = "0-1 optimum proven for 1,600 rows and five tests (median of three data sets)"
    peer_name = f"plain MILP on 400 rows, stopped at {MILP_LIMIT} s"
    return Figure(name, ours, peer, peer_name, ours / peer, "under 1", met)


def weights():
    trials = simulate_faults("water")
    members = ["bayesian_ridge", "ridge", "decision_tree"]
    truth = trials.bias.to_numpy()
    predictions = WeightedEnsemble(members).fit(trials.readings, truth).out_of_fold_
    ga = best_time(lambda: fit_weights(predictions, truth, "ga"))
    for solver, target in (("auto", "at most 0.01"), ("highs", "reported")):
        ours = best_time(lambda s=solver: fit_weights(predictions, truth, solver=s), 10)
        name = f"Exact weights, solver {solver} (14,000 rows, 3 members, 13 meters)"
        met = ours <= ga / 100 if solver == "auto" else None
        yield Figure(name, ours, ga, "GA, 100 x 500", ours / ga, target, met)
    candidates = np.random.default_rng(0).uniform(-1, 1, (100, *predictions.shape[1:]))
    few, many = (
        best_time(lambda loss=loss: [loss(candidates) for _ in range(1000)], 7)
        for loss in (SquaredError.of(predictions[::n], truth[::n]) for n in (100, 1))
    )
    name = "Scoring 100,000 candidates on 14,000 rows"
    yield Figure(name, many, few, "on 140 rows", many / few, "at most 1.5", many <= 1.5 * few)


def default_comparison():
    start = time.perf_counter()
    compare("water")
    seconds = time.perf_counter() - start
    name = "compare on water, with its defaults"
    return Figure(name, seconds, 60.0, "one minute", seconds / 60, "at most 1.5", seconds <= 90)


def run():
    return [threshold(), *weights(), default_comparison()]


if __name__ == "__main__":
    print(*run(), sep="\n")
