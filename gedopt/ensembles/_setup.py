"""The settings and the simulated training data that `train` and `compare` share."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gedopt._common import InputError, require_choice, warn
from gedopt.ensembles._combiners.routes import as_seconds, require_count
from gedopt.ensembles._combiners.threshold import require_cost
from gedopt.ensembles._combiners.weights import BOUNDS
from gedopt.ensembles._learners.features import (
    FEATURES,
    features_of,
    p_values_of,
    require_redundancy,
)
from gedopt.ensembles._learners.regressors import named_members
from gedopt.ensembles._learners.stacking import Stack, stack
from gedopt.ensembles._trials.simulated import Trials, simulate_detection, simulate_faults
from gedopt.flowsheet import Plant

TASKS = ("estimate", "detect")
FOLDS = 5
DETECTION_ROWS, DETECTION_TEST_ROWS = 1600, 7400
TEST_BIAS = 0.10
USUAL_SPREAD = 0.2
MANY_METERS = 60
MOST_CELLS = 2e8


@dataclass(frozen=True)
class Stacked:
    """The members and their training data; `predictions` are out of fold, in the plant's units."""

    stack: Stack
    inputs: np.ndarray
    targets: np.ndarray
    predictions: np.ndarray
    truth: np.ndarray


@dataclass(frozen=True)
class Study:
    """Checked settings; the arguments of `train` say what each means."""

    plant: Plant
    task: str
    members: Any
    features: str
    rows: int
    spread: float
    constraint: str
    false_alarm_cost: float
    time_limit: float

    @classmethod
    def of(cls, plant: Plant, task: str, usual_rows: int, **given: Any) -> "Study":
        """Fill in defaults; for estimation, `usual_rows` are shared among the meters."""
        require_choice("task", task, TASKS)
        require_choice("features", given["features"], FEATURES)
        require_choice("constraint", given["constraint"], BOUNDS)
        require_cost(given["false_alarm_cost"])
        named_members(given["members"], 0)
        _refuse_other_task(task, given)
        raw, meters = given["features"] == "readings", len(plant.meters)
        if not raw:
            require_redundancy(plant)
        if given["rows"] is None:
            each = min(max(usual_rows // (meters + 1), 20), 1000)
            given["rows"] = DETECTION_ROWS if task == "detect" else each
        require_count("rows", given["rows"], 10)
        if given["spread"] is None:
            given["spread"] = 0.0 if raw else USUAL_SPREAD
        total = given["rows"] * (1 if task == "detect" else meters + 1)
        if total * meters > MOST_CELLS:
            raise InputError(
                f"{total:,} rows of {meters:,} meters are too many to hold in memory. "
                "Ask for fewer rows, or use `diagnose`, which needs no training."
            )
        if task == "estimate" and meters > MANY_METERS and given["members"] is None:
            warn(
                f"With {meters:,} meters, boosting can take hours. The member 'ridge' takes "
                "seconds, and `diagnose` needs no training."
            )
        return cls(plant, task, **{**given, "time_limit": as_seconds(given["time_limit"])})

    def settings(self) -> dict[str, Any]:
        """Return what matters to this task, as JSON can hold it."""
        shared = {"rows": int(self.rows), "spread": float(self.spread)}
        if self.task == "detect":
            limit = self.time_limit if math.isfinite(self.time_limit) else None
            return {**shared, "false_alarm_cost": float(self.false_alarm_cost), "time_limit": limit}
        members = list(named_members(self.members, 0))
        return {
            **shared,
            "members": members,
            "features": self.features,
            "constraint": self.constraint,
        }

    def training(self, seed: int) -> Trials:
        """Simulate the papers' training rows."""
        protocol = simulate_detection if self.task == "detect" else simulate_faults
        return protocol(
            self.plant, self.rows, random_state=stream(seed, "train"), spread=self.spread
        )

    def stacked(self, seed: int, n_jobs: int | None) -> Stacked:
        """Train the members, once for all combiners."""
        trials = self.training(seed)
        seen, truth = (
            features_of(self.plant, trials.readings, self.features),
            trials.bias.to_numpy(),
        )
        targets = seen.targets(truth)
        done = stack(named_members(self.members, seed), seen.inputs, targets, FOLDS, seed, n_jobs)
        return Stacked(done, seen.inputs, targets, done.predictions * seen.scale[:, None], truth)

    def p_values(self, trials: Trials) -> np.ndarray:
        """Return the five tests' p-values on simulated rows."""
        return p_values_of(self.plant, trials.readings).fillna(1.0).to_numpy()


def stream(seed: int, purpose: str) -> np.random.Generator:
    """Return random numbers for one purpose, independent of those for any other."""
    return np.random.default_rng([seed, *purpose.encode()])


def _refuse_other_task(task: str, given: dict[str, Any]) -> None:
    """Refuse a setting that this task would ignore."""
    defaults: dict[str, Any] = {"false_alarm_cost": 1}
    if task == "detect":
        defaults = {"members": None, "features": "balances", "constraint": "bounded"}
    for name, default in defaults.items():
        if given[name] != default:
            other = "estimate" if task == "detect" else "detect"
            raise InputError(
                f"{name} applies to the task '{other}' only, and the task is '{task}'."
            )
