"""Exact, evolutionary and plain combiners side by side on one plant."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gedopt._common import InputError, parallel_map, require_alpha
from gedopt.ensembles._arguments import as_seed, require_count
from gedopt.ensembles._benchmark.holdout import Holdout, MethodRun
from gedopt.ensembles._benchmark.result import Comparison
from gedopt.ensembles._combiners.routes import GENERATIONS, POPULATION, require_effort
from gedopt.ensembles._setup import LearningSetup
from gedopt.ensembles._trials.labelled import FEWEST_HELD_OUT_FAULTS, LabelledFaults
from gedopt.ensembles._trials.scores import rank_methods
from gedopt.ensembles._trials.simulated import SimulatedFaults
from gedopt.flowsheet import as_plant

USUAL_ROWS = 4200
MOST_SEEDS = 10_000


def compare(
    plant: Any,
    task: str = "estimate",
    *,
    seeds: int = 5,
    members: Any = None,
    features: str = "balances",
    rows: int | None = None,
    spread: float | None = None,
    constraint: str = "bounded",
    alpha: float = 0.05,
    false_alarm_cost: float = 1.0,
    test_bias: Any = None,
    test_throughput: float = 1.0,
    untrained: bool = True,
    population: int = POPULATION,
    generations: int = GENERATIONS,
    time_limit: float | None = 60,
    random_state: Any = 0,
    n_jobs: int | None = None,
    labelled: Any = None,
) -> Comparison:
    """Train every method on known faults, and score it on others, over several seeds.

    Parameters
    ----------
    plant : Flowsheet, path or built-in name
    task : {"estimate", "detect"}
        Size each meter's bias, or say whether a row has one.
    seeds : int
        Repeats, each with new simulated rows. On labelled rows only the methods' own random
        choices differ.
    members, features, rows, spread, constraint, false_alarm_cost, time_limit
        As in `train`, except that estimation has 4,200 rows in all by default.
    alpha : float
        The level of the z-score rule, of each test, and of `diagnose`.
    test_bias : float or sequence of float, optional
        The held-out biases, as shares of the reading. To estimate: one size (0.1 by default)
        or two limits. To detect: the sizes to draw from (0.05 and 0.25 by default).
    test_throughput : float
        The held-out rows' flows, as a factor on the nominal ones.
    untrained : bool
        Also score `gedopt.diagnose`, without history and with it: 1,000 clean simulated rows,
        or the earlier clean labelled ones.
    population, generations : int
        For the GA and PSO.
    random_state : int
    n_jobs : int, optional
        Worker processes; -1 for every core.
    labelled : DataFrame, optional
        The site's own readings and faults, as in `train`, in place of simulated ones.

    Returns
    -------
    Comparison
        Its `table` has a row per method.
    """
    setup = LearningSetup.of(
        as_plant(plant),
        task,
        USUAL_ROWS,
        labelled=labelled,
        test_bias=test_bias,
        test_throughput=test_throughput,
        members=members,
        features=features,
        rows=rows,
        spread=spread,
        constraint=constraint,
        false_alarm_cost=false_alarm_cost,
        time_limit=time_limit,
    )
    require_alpha(alpha)
    require_count("seeds", seeds, 1, MOST_SEEDS)
    require_effort(population, generations)
    first, faults = as_seed(random_state), setup.faults
    settings = {**setup.settings(), "alpha": alpha}
    if isinstance(faults, SimulatedFaults):
        # A wrong test setting should not wait for a worker to find it.
        replace(faults, test_rows=2).held_out(first)
        settings["test_bias"] = np.ravel(faults.test_bias).tolist()
        settings["test_throughput"] = test_throughput
    settings |= {"population": population, "generations": generations, "random_state": first}
    each_seed = np.random.SeedSequence(first).generate_state(seeds) >> 1
    inner, outer = (n_jobs, 1) if seeds == 1 else (1, n_jobs)
    jobs = [(int(seed), f"{n} of {seeds}", inner) for n, seed in enumerate(each_seed, 1)]
    entries = parallel_map(
        Holdout(setup, alpha, population, generations, untrained).run, jobs, outer
    )
    if len({entry.method for entry in entries[0]}) < len(entries[0]):
        raise InputError("A member has the name of another method in the table. Rename it.")
    return _gathered(setup, entries, settings)


def _gathered(
    setup: LearningSetup, entries: list[list[MethodRun]], settings: dict[str, Any]
) -> Comparison:
    records, streams, curves = [], [], []
    for seed, methods in enumerate(entries):
        exact = next(entry for entry in methods if entry.kind == "exact")
        optimum = exact.training_loss if exact.status == "optimal" else math.nan
        for entry in methods:
            where = {"seed": seed, "method": entry.method}
            records.append(
                {
                    **where,
                    "kind": entry.kind,
                    "training_loss": entry.training_loss,
                    "gap": _gap(entry.training_loss, optimum) if entry.rival else math.nan,
                    **entry.scores.overall,
                    "evaluations": entry.evaluations,
                    "seconds": entry.seconds,
                    "status": entry.status,
                }
            )
            streams.append(entry.scores.per_stream.reset_index().assign(method=entry.method))
            if entry.kind == "heuristic" and entry.history is not None:
                steps = {"generation": np.arange(len(entry.history)) + 1, "loss": entry.history}
                curves.append(pd.DataFrame({**where, **steps, "optimum": optimum}))
    runs, scores = pd.DataFrame(records), list(entries[0][0].scores.overall)
    by_method = runs.groupby("method", sort=False)
    table = by_method[["kind"]].first().join(by_method[["training_loss", "gap"]].mean(skipna=False))
    for score in scores:
        table[score], table[f"{score}_sd"] = by_method[score].mean(), by_method[score].std()
    table = table.join(by_method[["evaluations", "seconds"]].mean())
    # "feasible" sorts first, so one unproven seed shows.
    table["status"] = by_method["status"].min()
    losses = runs.pivot(index="seed", columns="method", values=scores[0])[table.index]
    enough = len(losses) > 1
    if isinstance(setup.faults, LabelledFaults):
        losses = _losses_by_fault(entries, setup.faults.blocks())
        enough = len(losses) >= FEWEST_HELD_OUT_FAULTS
        table[f"{scores[0]}_se"] = losses.sem()
    return Comparison(
        _plant=setup.plant,
        task=setup.task,
        score=scores[0],
        seeds=len(entries),
        settings=settings,
        table=table,
        runs=runs,
        per_stream=pd.concat(streams).groupby(["method", "meter"], sort=False).mean().reset_index(),
        convergence=pd.concat(curves, ignore_index=True),
        ranking=rank_methods(losses) if enough else None,
        _losses=losses,
    )


def _losses_by_fault(entries: list[list[MethodRun]], blocks: np.ndarray) -> pd.DataFrame:
    """Return each method's loss around each held-out fault, scaled to average to its score."""
    sums = sum(
        pd.DataFrame({entry.method: np.bincount(blocks, entry.losses) for entry in methods})
        for methods in entries
    )
    return sums * (blocks.max() + 1) / (len(blocks) * len(entries))


def _gap(loss: float, optimum: float) -> float:
    if math.isclose(loss, optimum, rel_tol=1e-12):
        return 0.0
    return (loss - optimum) / optimum if optimum else math.inf
