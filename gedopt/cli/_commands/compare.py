"""`gedopt compare`."""

from typing import Annotated

import typer

from gedopt._common import InputError
from gedopt.cli._command import (
    Alpha,
    Answer,
    Excel,
    Folder,
    Jobs,
    Plant,
    Scheduler,
    Seed,
    TimeLimit,
)
from gedopt.cli._learning import (
    Constraint,
    FalseAlarmCost,
    Features,
    Members,
    Rows,
    Spread,
    Task,
    member_names,
)
from gedopt.cli._output import results_folder

_TEST_BIAS = (
    "The held-out biases. To estimate: a size (10% by default) or two limits, as -5%,5%. "
    "To detect: the sizes to draw from (5%,25%)."
)


def compare(
    plant: Plant,
    task: Task = "estimate",
    output: Folder = None,
    seeds: Annotated[int, typer.Option(help="Repeats, each on new simulated rows.")] = 5,
    members: Members = None,
    features: Features = "balances",
    rows: Rows = None,
    spread: Spread = None,
    constraint: Constraint = "bounded",
    alpha: Alpha = 0.05,
    false_alarm_cost: FalseAlarmCost = 1.0,
    test_bias: Annotated[str | None, typer.Option(metavar="SIZES", help=_TEST_BIAS)] = None,
    test_throughput: Annotated[
        float, typer.Option(help="The held-out rows' flows, as a factor on the nominal ones.")
    ] = 1.0,
    population: Annotated[int, typer.Option(help="Candidates of the GA and PSO.")] = 100,
    generations: Annotated[int, typer.Option(help="Generations of the GA and PSO.")] = 500,
    time_limit: TimeLimit = 60,
    seed: Seed = 0,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    excel: Excel = False,
) -> Answer:
    """Compare exact, evolutionary and plain combiners on simulated faults."""
    from gedopt import ensembles
    from gedopt._common import cluster
    from gedopt.flowsheet import Flowsheet, find_plant

    flowsheet = Flowsheet.load(plant)
    with results_folder(output, inputs=[find_plant(plant)], excel=excel) as results:
        with cluster(scheduler):
            found = ensembles.compare(
                flowsheet,
                task,
                seeds=seeds,
                members=member_names(members),
                features=features,
                rows=rows,
                spread=spread,
                constraint=constraint,
                alpha=alpha,
                false_alarm_cost=false_alarm_cost,
                test_bias=_shares(test_bias),
                test_throughput=test_throughput,
                population=population,
                generations=generations,
                time_limit=time_limit,
                random_state=seed,
                n_jobs=jobs,
            )
        results.finish(found, settings={"task": task, "seeds": seeds, **found.settings})
    return Answer(str(found), found._data())


def _shares(text: str | None) -> list[float] | None:
    if text is None:
        return None
    sizes = [size.strip() for size in text.split(",")]
    try:
        return [float(size[:-1]) / 100 if size.endswith("%") else float(size) for size in sizes]
    except ValueError:
        raise InputError(f"--test-bias is '{text}'; write it as 10% or as -5%,5%.") from None
