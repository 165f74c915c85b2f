"""The options that `train` and `compare` share."""

from typing import Annotated

import typer

Task = Annotated[
    str,
    typer.Option(
        metavar="estimate|detect", help="Size each meter's bias, or say whether a row has one."
    ),
]
Members = Annotated[
    list[str] | None,
    typer.Option(
        "--member",
        metavar="NAME",
        help="A regressor to combine; repeat for more. By default ridge, nearest_neighbors and "
        "gradient_boosting. Also: linear, bayesian_ridge, decision_tree, random_forest, "
        "extra_trees, bagging, adaboost, histogram_boosting.",
    ),
]
Features = Annotated[
    str,
    typer.Option(
        metavar="balances|readings",
        help="What the regressors see. Raw readings hold only where they were trained.",
    ),
]
Rows = Annotated[
    int | None,
    typer.Option(help="Training rows: for each meter to estimate, in all to detect."),
]
Spread = Annotated[
    float | None,
    typer.Option(help="Train on throughputs within this share of nominal (0.2; raw readings: 0)."),
]
Constraint = Annotated[
    str,
    typer.Option(metavar="NAME", help="On the weights: bounded, nonnegative or sum_to_one."),
]
FalseAlarmCost = Annotated[
    float, typer.Option(help="What a detector's false alarm costs, where a miss costs 1.")
]


def member_names(members: list[str] | None) -> list[str] | None:
    """Accept both ``--member a --member b`` and ``--member a,b``."""
    return [name.strip() for given in members for name in given.split(",")] if members else None
