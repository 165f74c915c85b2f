"""The weights and threshold of least 0-1 loss, proven by branching on the weights."""

import logging
import math
import time
from dataclasses import dataclass

import numpy as np

from gedopt_solvers.threshold import cones as threshold_cones
from gedopt_solvers.threshold.cones import BOUND, LIVE
from gedopt_solvers.threshold.rows import Rows, Rule

log = logging.getLogger(__name__)

PROGRESS_SECONDS = 10
WORK_PER_CALL = 500_000
FIRST_GUESSES = 40


@dataclass(frozen=True)
class Searched:
    """The best rule found, a loss that none can beat, and the number of cones visited."""

    rule: Rule
    bound: float
    nodes: int


def search(
    rows: Rows, time_limit: float, cutoff: float = math.inf, most_nodes: float = math.inf
) -> Searched:
    """Find the best rule for `rows`, among those whose loss is under `cutoff`."""
    count, tests = rows.values.shape
    values = np.ascontiguousarray(rows.values)
    side = np.where(rows.faulty, -1.0, 1.0)
    order = np.arange(count)
    cones = np.zeros((64, tests + 1, tests + 1))
    notes = np.zeros((64, 4))
    cones[0], notes[0, LIVE] = np.eye(tests + 1), count
    centre = np.empty(tests + 1)

    def explore(top: int, cutoff: float, work: int) -> tuple[int, int, float]:
        return threshold_cones.explore(
            values, side, rows.cost, order, cones, notes, top, cutoff, work, centre
        )

    explore(0, 0.0, 0)  # Compiling does not count against the time limit.
    start = spoke = time.perf_counter()
    best = first_rule(rows, FIRST_GUESSES if math.isinf(cutoff) else 0)
    step = rows.resolution()
    top, nodes, unreached = 1, 0, math.inf
    while top and nodes < most_nodes and (now := time.perf_counter()) - start < time_limit:
        if top == len(cones):
            cones, notes = np.concatenate([cones, cones]), np.concatenate([notes, notes])
        top, visited, seen = explore(top, min(best.loss, cutoff) - step, WORK_PER_CALL)
        nodes += visited
        if seen < math.inf:
            best = _improved(rows, best, [centre[:-1]])
            if best.loss > seen + step:
                best = _improved(rows, best, _insides(cones[min(top, len(cones) - 1)], values))
            if best.loss > seen + step:
                # Too thin a cone for floating point: it stays in the bound.
                unreached = min(unreached, seen)
        if now - spoke > PROGRESS_SECONDS:
            spoke = now
            log.info("Threshold search: loss %g after %s cones", best.loss, f"{nodes:,}")
    bound = min(best.loss, cutoff, unreached, notes[:top, BOUND].min(initial=math.inf))
    return Searched(best, best.loss if bound > best.loss - step else float(bound), nodes)


def _improved(rows: Rows, best: Rule, guesses: list[np.ndarray]) -> Rule:
    rules = [rows.tuned(weights / weights.sum()) for weights in guesses if weights.any()]
    return min([best, *rules], key=lambda rule: rule.loss)


def first_rule(rows: Rows, rounds: int = FIRST_GUESSES) -> Rule:
    """Return a good rule to prune with: the best single test, then a shrinking local search."""
    tests = rows.values.shape[1]
    best = min(map(rows.tuned, np.eye(tests)), key=lambda rule: rule.loss)
    rng = np.random.default_rng(0)
    for reach in np.geomspace(1, 0.02, rounds):
        moved = best.weights + reach * rng.normal(size=(2 * tests, tests))
        best = _improved(rows, best, list(moved.clip(0)))
    return best


def _insides(cone: np.ndarray, values: np.ndarray) -> list[np.ndarray]:
    """Return weights inside a cone whose corners differ by many orders of magnitude."""
    weights, threshold = cone[:, :-1], cone[:, -1]
    combined = values @ weights.T
    smallest = np.where(combined > 0, combined, 1.0).min(axis=0)
    scale = np.where(threshold > 0, threshold, smallest)
    return [(scale.min() / scale) @ weights]
