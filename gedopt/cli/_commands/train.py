"""`gedopt train`."""

from pathlib import Path
from typing import Annotated

import typer

from gedopt.cli._command import Answer, Jobs, Plant, Scheduler, Seed, TimeLimit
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


def train(
    plant: Plant,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="Write the model here.")
    ],
    task: Task = "estimate",
    method: Annotated[
        str, typer.Option(metavar="exact|ga|pso", help="How the weights are found.")
    ] = "exact",
    members: Members = None,
    features: Features = "balances",
    rows: Rows = None,
    spread: Spread = None,
    constraint: Constraint = "bounded",
    false_alarm_cost: FalseAlarmCost = 1.0,
    time_limit: TimeLimit = 60,
    seed: Seed = 0,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> Answer:
    """Train a model on simulated faults, for `diagnose --model`."""
    from gedopt import ensembles
    from gedopt._common import InputError, cluster
    from gedopt.ensembles import model_bytes
    from gedopt.flowsheet import Flowsheet, find_plant
    from gedopt.tables import staged

    flowsheet = Flowsheet.load(plant)
    if output.is_dir():
        raise InputError(f"{output} is a folder. Give the model's file name, such as plant.model.")
    with staged(output.parent, inputs=[find_plant(plant)]) as stage, cluster(scheduler):
        stage.check(output.name)
        model = ensembles.train(
            flowsheet,
            task,
            method=method,
            members=member_names(members),
            features=features,
            rows=rows,
            spread=spread,
            constraint=constraint,
            false_alarm_cost=false_alarm_cost,
            time_limit=time_limit,
            random_state=seed,
            n_jobs=jobs,
        )
        stage.write(output.name, model_bytes(model))
    usage = f"Wrote {output}. Use it with: gedopt diagnose {plant} READINGS --model {output}"
    return Answer(f"{model}\n{usage}", {**model._data(), "file": str(output)})
