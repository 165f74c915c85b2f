"""One seed of a comparison: every method trained on the same rows and scored on new ones."""

import logging
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gedopt._common import InputError, warn
from gedopt.ensembles._combiners.baselines import BASELINES, evolve_selection, fisher_alarms
from gedopt.ensembles._combiners.threshold import ThresholdFit, as_rows, fit_threshold
from gedopt.ensembles._combiners.weights import WeightFit, combine, fit_weights
from gedopt.ensembles._learners.features import TESTS, alarm_limits, features_of
from gedopt.ensembles._learners.stacking import predict_each
from gedopt.ensembles._setup import LearningSetup
from gedopt.ensembles._trials.labelled import LabelledFaults
from gedopt.ensembles._trials.scores import Scores, score_alarms, score_estimates
from gedopt.ensembles._trials.trials import Trials

log = logging.getLogger(__name__)

SEARCHES = {"GA": "ga", "PSO": "pso", "exact": "exact"}
UNTRAINED, WITH_HISTORY = "diagnose", "diagnose with history"
# There are only 31 selections of tests, so a tenth of the generations is ample.
_SELECTION_SHORTER_BY = 10


@dataclass(frozen=True)
class MethodRun:
    """How one method did on one seed.

    `losses` has the loss of each held-out row. A method is a `rival` if it solves the exact
    method's own problem.
    """

    method: str
    kind: str
    scores: Scores
    losses: np.ndarray
    training_loss: float = math.nan
    seconds: float = 0.0
    rival: bool = False
    evaluations: int = 0
    status: str = ""
    history: np.ndarray | None = None


@dataclass(frozen=True)
class Holdout:
    """What is learnt, the level of the tests, and the effort of the GA and PSO."""

    setup: LearningSetup
    alpha: float
    population: int
    generations: int
    untrained: bool

    def run(self, seed: int, number: str, n_jobs: int | None) -> list[MethodRun]:
        """Train and score every method."""
        log.info("Seed %s: training and scoring.", number)
        test, detect = self.setup.faults.held_out(seed), self.setup.task == "detect"
        trained = self._detectors(seed, test) if detect else self._estimators(seed, test, n_jobs)
        return [*trained, *(self._untrained(seed, test) if self.untrained else ())]

    def _effort(self, seed: int) -> dict[str, Any]:
        return {
            "random_state": seed,
            "population": self.population,
            "generations": self.generations,
        }

    def _estimators(self, seed: int, test: Trials, n_jobs: int | None) -> Iterator[MethodRun]:
        setup = self.setup
        trained = setup.train_members(seed, n_jobs)
        out_of_fold, truth = trained.predictions, trained.trials.bias.to_numpy()
        seen = features_of(setup.plant, test.readings, setup.features)
        new = predict_each(trained.stack.fitted.values(), seen.inputs) * seen.scale[:, None]

        def scored(fitted: np.ndarray, estimate: np.ndarray) -> tuple[Scores, np.ndarray]:
            if not isinstance(setup.faults, LabelledFaults):
                return self._score_sizes(test, estimate)
            # The z-score rule knows nothing of a site's own errors, so do as a stored model does.
            fitted, estimate = trained.seen.targets(fitted), seen.targets(estimate)
            if setup.features == "balances":
                unlearned = setup.faults.unlearned()
                fitted = np.where(unlearned, trained.seen.inputs, fitted)
                unknown = unlearned | seen.beyond(trained.reach)[:, None]
                estimate = np.where(unknown, seen.inputs, estimate)
            clean = trained.seen.scores(fitted)[~trained.trials.faulty]
            flagged = seen.flags(seen.scores(estimate), alarm_limits(clean, self.alpha))
            return self._score_sizes(test, estimate * seen.scale, flagged)

        def loss(fitted: Any) -> float:
            return float(np.mean((fitted - truth) ** 2))

        nothing = self._score_sizes(test, np.zeros(test.bias.shape))
        zero_allowed = setup.constraint != "sum_to_one"
        yield MethodRun("no correction", "baseline", *nothing, loss(0.0), rival=zero_allowed)
        for k, (name, seconds) in enumerate(trained.stack.seconds.items()):
            fitted = out_of_fold[:, k]
            held_out = scored(fitted, new[:, k])
            yield MethodRun(name, "member", *held_out, loss(fitted), seconds, rival=True)
        for name, baseline in BASELINES.items():
            start = time.perf_counter()
            combiner = baseline(out_of_fold, truth)
            seconds, fitted = time.perf_counter() - start, combiner(out_of_fold)
            held_out, training = scored(fitted, combiner(new)), loss(fitted)
            yield MethodRun(name, "combiner", *held_out, training, seconds, rival=name == "BEM")
        for name, method in SEARCHES.items():
            options = {"constraint": setup.constraint, "time_limit": None, **self._effort(seed)}
            fit = fit_weights(out_of_fold, truth, method, **options)
            fitted, estimate = combine(out_of_fold, fit.weights), combine(new, fit.weights)
            yield _searched(name, fit, *scored(fitted, estimate))

    def _detectors(self, seed: int, test: Trials) -> Iterator[MethodRun]:
        setup, alpha = self.setup, self.alpha
        training = setup.faults.training(seed)
        rows = as_rows(setup.p_values(training), training.faulty, setup.false_alarm_cost)
        new = setup.p_values(test)

        def run(method: str, kind: str, rule: Any, start: float, **more: Any) -> MethodRun:
            seconds = time.perf_counter() - start
            loss = float(rows.cost @ (rule(rows.values) != rows.faulty))
            held_out = self._score_alarms(test, rule(new))
            return MethodRun(method, kind, *held_out, loss, seconds, **more)

        def under(test: int, threshold: float) -> Any:
            return lambda p: p[:, test] < threshold

        def fisher(chosen: np.ndarray) -> Any:
            return lambda p: fisher_alarms(p, chosen[None], alpha)[0]

        clock = time.perf_counter
        yield run("never alarm", "baseline", under(0, 0.0), clock(), rival=True)
        for place, name in enumerate(TESTS):
            yield run(name, "test", under(place, alpha), clock(), rival=True)
            start, threshold = clock(), rows.tuned(np.eye(len(TESTS))[place]).threshold
            yield run(f"{name}, tuned", "test", under(place, threshold), start, rival=True)
        yield run("Fisher", "combiner", fisher(np.ones(len(TESTS), bool)), clock())
        start, generations = clock(), max(self.generations // _SELECTION_SHORTER_BY, 1)
        effort = (seed, self.population, generations, math.inf)
        chosen, evaluations = evolve_selection(rows, alpha, *effort)
        yield run("Fisher, evolved", "combiner", fisher(chosen), start, evaluations=evaluations)
        for name, method in SEARCHES.items():
            limit = setup.time_limit if method == "exact" else None
            options = {"false_alarm_cost": setup.false_alarm_cost, **self._effort(seed)}
            fit = fit_threshold(rows.values, rows.faulty, method, limit, **options)
            yield _searched(name, fit, *self._score_alarms(test, new @ fit.weights < fit.threshold))

    def _untrained(self, seed: int, test: Trials) -> Iterator[MethodRun]:
        from gedopt.faults import diagnose

        for name, history in ((UNTRAINED, None), (WITH_HISTORY, self.setup.faults.history(seed))):
            start = time.perf_counter()
            try:
                diagnosis = diagnose(self.setup.plant, test.readings, history, alpha=self.alpha)
            except InputError as error:
                warn(f"'{name}' is not in the table. {error}")
                continue
            seconds = time.perf_counter() - start
            if self.setup.task == "detect":
                held_out = self._score_alarms(test, diagnosis.alarm.to_numpy(bool))
            else:
                held_out = self._score_sizes(test, diagnosis.bias, diagnosis.flagged)
            yield MethodRun(name, "untrained", *held_out, seconds=seconds)

    def _score_sizes(
        self, test: Trials, bias: Any, flagged: Any = None
    ) -> tuple[Scores, np.ndarray]:
        losses = np.mean((np.nan_to_num(bias) - test.bias.to_numpy()) ** 2, axis=1)
        return score_estimates(test, bias, flagged, self.alpha), losses

    def _score_alarms(self, test: Trials, alarm: np.ndarray) -> tuple[Scores, np.ndarray]:
        scores = score_alarms(test, alarm)
        losses = np.where(test.faulty, 1.0, self.setup.false_alarm_cost) * (alarm != test.faulty)
        return replace(scores, overall={"error": float(losses.mean()), **scores.overall}), losses


def _searched(
    name: str, fit: WeightFit | ThresholdFit, scores: Scores, losses: np.ndarray
) -> MethodRun:
    return MethodRun(
        name,
        "exact" if name == "exact" else "heuristic",
        scores,
        losses,
        training_loss=fit.report.objective,
        seconds=fit.report.seconds,
        rival=True,
        evaluations=fit.evaluations,
        status=fit.report.status,
        history=fit.history,
    )
