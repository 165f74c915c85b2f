"""The checked settings that `train` and `compare` share, and the members trained under them."""

import logging
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.model_selection import PredefinedSplit

from gedopt._common import InputError, require_choice, warn
from gedopt.ensembles._arguments import as_seconds
from gedopt.ensembles._combiners.threshold import require_cost
from gedopt.ensembles._combiners.weights import BOUNDS
from gedopt.ensembles._learners.features import (
    FEATURES,
    Features,
    features_of,
    p_values_of,
    require_redundancy,
)
from gedopt.ensembles._learners.regressors import named_members
from gedopt.ensembles._learners.stacking import StackedMembers, stack
from gedopt.ensembles._trials.fault_log import read_fault_log
from gedopt.ensembles._trials.labelled import LabelledFaults, split_in_time
from gedopt.ensembles._trials.simulated import (
    DETECTION_BIASES,
    DETECTION_ROWS,
    DETECTION_TEST_ROWS,
    TEST_BIAS,
    SimulatedFaults,
    require_size,
)
from gedopt.ensembles._trials.trials import Trials
from gedopt.flowsheet import Plant

log = logging.getLogger(__name__)

TASKS = ("estimate", "detect")
FOLDS = 5
USUAL_SPREAD = 0.2
MANY_METERS = 60
# The default number of rows for each meter stays within these.
_ROWS_PER_METER = (20, 1000)
_FEWEST_ROWS = 10
_DEFAULTS_OF_TASK: dict[str, dict[str, Any]] = {
    "estimate": {"members": None, "features": "balances", "constraint": "bounded"},
    "detect": {"false_alarm_cost": 1},
}
_DEFAULTS_OF_SIMULATION = {"rows": None, "spread": None, "test_bias": None, "test_throughput": 1}


@dataclass(frozen=True)
class TrainedMembers:
    """The members, what they saw of the training `trials`, and their `targets`."""

    stack: StackedMembers
    trials: Trials
    seen: Features
    targets: np.ndarray

    @property
    def predictions(self) -> np.ndarray:
        """The out-of-fold predictions, in the plant's units."""
        return self.stack.predictions * self.seen.scale[:, None]

    @property
    def reach(self) -> np.ndarray:
        """The least and the greatest of each input."""
        return np.array([self.seen.inputs.min(axis=0), self.seen.inputs.max(axis=0)])


@dataclass(frozen=True)
class LearningSetup:
    """What is learnt, and from which `faults`; the arguments of `train` say what each means."""

    plant: Plant
    task: str
    faults: SimulatedFaults | LabelledFaults
    members: Any
    features: str
    constraint: str
    false_alarm_cost: float
    time_limit: float

    @classmethod
    def of(
        cls, plant: Plant, task: str, usual_rows: int, fewest_test_rows: int = 0, **given: Any
    ) -> "LearningSetup":
        """Check the `given` arguments; to estimate, `usual_rows` are shared among the meters."""
        require_choice("task", task, TASKS)
        require_choice("features", given["features"], FEATURES)
        require_choice("constraint", given["constraint"], BOUNDS)
        require_cost(given["false_alarm_cost"])
        named_members(given["members"], 0)
        other = "estimate" if task == "detect" else "detect"
        reason = f"the task '{other}' only, and the task is '{task}'"
        _refuse_ignored(given, _DEFAULTS_OF_TASK[other], reason)
        if given["features"] != "readings":
            require_redundancy(plant)
        faults: SimulatedFaults | LabelledFaults
        if given["labelled"] is None:
            faults = _simulated(plant, task, usual_rows, fewest_test_rows, given)
        else:
            _refuse_ignored(given, _DEFAULTS_OF_SIMULATION, "simulated rows, not to labelled ones")
            faults = _labelled(plant, task, given["labelled"], given["features"])
        if task == "estimate" and len(plant.meters) > MANY_METERS and given["members"] is None:
            warn(
                f"With {len(plant.meters):,} meters, boosting can take hours. The member 'ridge' "
                "takes seconds, and `diagnose` needs no training."
            )
        kept = (given[name] for name in ("members", "features", "constraint", "false_alarm_cost"))
        members, features, constraint, cost = kept
        seconds = as_seconds(given["time_limit"])
        return cls(plant, task, faults, members, features, constraint, cost, seconds)

    def settings(self) -> dict[str, Any]:
        """Return what matters to this task, as JSON can hold it."""
        settings = self.faults.settings()
        if self.task == "detect":
            limit = self.time_limit if math.isfinite(self.time_limit) else None
            return settings | {
                "false_alarm_cost": float(self.false_alarm_cost),
                "time_limit": limit,
            }
        if isinstance(self.faults, LabelledFaults):
            tags = np.array(self.plant.tags)
            settings["unlearned_meters"] = tags[self.faults.unlearned()].tolist()
        members = list(named_members(self.members, 0))
        return settings | {
            "members": members,
            "features": self.features,
            "constraint": self.constraint,
        }

    def train_members(self, seed: int, n_jobs: int | None) -> TrainedMembers:
        """Train the members, once for all combiners."""
        trials = self.faults.training(seed)
        seen = features_of(self.plant, trials.readings, self.features)
        targets, folds = seen.targets(trials.bias.to_numpy()), FOLDS
        if isinstance(self.faults, LabelledFaults):
            folds = PredefinedSplit(self.faults.folds(FOLDS))
        members = named_members(self.members, seed)
        stacked = stack(members, seen.inputs, targets, folds, seed, n_jobs)
        return TrainedMembers(stacked, trials, seen, targets)

    def p_values(self, trials: Trials) -> np.ndarray:
        """Return the five tests' p-values."""
        return p_values_of(self.plant, trials.readings).fillna(1.0).to_numpy()


def _simulated(
    plant: Plant, task: str, usual_rows: int, fewest_test_rows: int, given: dict[str, Any]
) -> SimulatedFaults:
    rows, spread, test_bias = given["rows"], given["spread"], given.get("test_bias")
    detect = task == "detect"
    if rows is None:
        each = int(np.clip(usual_rows // (len(plant.meters) + 1), *_ROWS_PER_METER))
        rows = DETECTION_ROWS if detect else each
    require_size(plant, task, rows, _FEWEST_ROWS)
    if spread is None:
        spread = 0.0 if given["features"] == "readings" else USUAL_SPREAD
    if test_bias is None:
        test_bias = DETECTION_BIASES if detect else TEST_BIAS
    test_rows = DETECTION_TEST_ROWS if detect else max(rows, fewest_test_rows)
    if not plant.is_linear and given["features"] == "balances":
        log.info("The plant is nonlinear, so each row is reconciled. That can take many minutes.")
    throughput = given.get("test_throughput", 1.0)
    return SimulatedFaults(plant, task, rows, spread, test_rows, test_bias, throughput)


def _labelled(plant: Plant, task: str, table: Any, features: str) -> LabelledFaults:
    fault_log = read_fault_log(plant, table, needs_bias=task == "estimate")
    if task == "detect":
        testable = p_values_of(plant, fault_log.readings).notna().to_numpy()
    else:
        testable = features_of(plant, fault_log.readings, features).scale > 0
    return split_in_time(fault_log, testable.any(axis=1), needs_bias=task == "estimate")


def _refuse_ignored(given: dict[str, Any], defaults: dict[str, Any], applies_to: str) -> None:
    """Refuse a setting that would have no effect."""
    for name, default in defaults.items():
        value = given.get(name, default)
        if value is not None if default is None else value != default:
            raise InputError(f"{name} applies to {applies_to}.")
