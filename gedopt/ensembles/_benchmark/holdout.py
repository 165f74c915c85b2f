"""One seed of a comparison: every method trained on the same rows and scored on new ones."""

import logging
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gedopt.ensembles._combiners.baselines import BASELINES, evolve_selection, fisher_alarms
from gedopt.ensembles._combiners.threshold import ThresholdFit, as_rows, fit_threshold
from gedopt.ensembles._combiners.weights import WeightFit, combine, fit_weights
from gedopt.ensembles._learners.features import TESTS, features_of
from gedopt.ensembles._learners.stacking import predict_each
from gedopt.ensembles._setup import DETECTION_TEST_ROWS, Study, stream
from gedopt.ensembles._trials.scores import Scores, score_alarms, score_estimates
from gedopt.ensembles._trials.simulated import Trials, simulate_detection, simulate_faults
from gedopt.simulation import simulate

log = logging.getLogger(__name__)

SEARCHES = {"GA": "ga", "PSO": "pso", "exact": "exact"}
HISTORY_ROWS = 1000


@dataclass(frozen=True)
class Entry:
    """How one method did; it is a `rival` if it solves the exact method's own problem."""

    method: str
    kind: str
    scores: Scores
    training_loss: float = math.nan
    seconds: float = 0.0
    rival: bool = False
    evaluations: int = 0
    status: str = ""
    history: np.ndarray | None = None


@dataclass(frozen=True)
class Contest:
    """A study, the test that scores it, and the effort of the GA and PSO."""

    study: Study
    alpha: float
    test_bias: Any
    test_throughput: float
    population: int
    generations: int
    untrained: bool

    def test(self, seed: int, rows: int) -> Trials:
        """Simulate the held-out rows."""
        protocol = simulate_detection if self.study.task == "detect" else simulate_faults
        plant, rng = self.study.plant, stream(seed, "test")
        return protocol(plant, rows, self.test_bias, rng, throughput=self.test_throughput)

    def run(self, seed: int, number: str, n_jobs: int | None) -> list[Entry]:
        """Train and score every method."""
        log.info("Seed %s: training and scoring.", number)
        detect = self.study.task == "detect"
        test = self.test(seed, DETECTION_TEST_ROWS if detect else self.study.rows)
        trained = self._detectors(seed, test) if detect else self._estimators(seed, test, n_jobs)
        return [*trained, *(self._untrained(seed, test) if self.untrained else ())]

    def _effort(self, seed: int) -> dict[str, Any]:
        return {
            "random_state": seed,
            "population": self.population,
            "generations": self.generations,
        }

    def _estimators(self, seed: int, test: Trials, n_jobs: int | None) -> Iterator[Entry]:
        study = self.study
        done = study.stacked(seed, n_jobs)
        seen = features_of(study.plant, test.readings, study.features)
        new = predict_each(done.stack.fitted.values(), seen.inputs) * seen.scale[:, None]

        def entry(method: str, kind: str, fitted: Any, estimate: Any, **more: Any) -> Entry:
            loss = float(np.mean((fitted - done.truth) ** 2))
            return Entry(
                method, kind, score_estimates(test, estimate, alpha=self.alpha), loss, **more
            )

        zero_allowed = study.constraint != "sum_to_one"
        yield entry("no correction", "baseline", 0.0, np.zeros(test.bias.shape), rival=zero_allowed)
        for place, (name, seconds) in enumerate(done.stack.seconds.items()):
            own = (done.predictions[:, place], new[:, place])
            yield entry(name, "member", *own, seconds=seconds, rival=True)
        for name, baseline in BASELINES.items():
            start = time.perf_counter()
            combiner = baseline(done.predictions, done.truth)
            more = {"seconds": time.perf_counter() - start, "rival": name == "BEM"}
            yield entry(name, "combiner", combiner(done.predictions), combiner(new), **more)
        for name, method in SEARCHES.items():
            options = {"constraint": study.constraint, "time_limit": None, **self._effort(seed)}
            fit = fit_weights(done.predictions, done.truth, method, **options)
            scores = score_estimates(test, combine(new, fit.weights), alpha=self.alpha)
            yield _searched(name, fit, scores)

    def _detectors(self, seed: int, test: Trials) -> Iterator[Entry]:
        study, alpha = self.study, self.alpha
        training = study.training(seed)
        rows = as_rows(study.p_values(training), training.faulty, study.false_alarm_cost)
        new = study.p_values(test)

        def entry(method: str, kind: str, rule: Any, start: float, **more: Any) -> Entry:
            seconds = time.perf_counter() - start
            loss = float(rows.cost @ (rule(rows.values) != rows.faulty))
            return Entry(method, kind, self._alarm_scores(test, rule(new)), loss, seconds, **more)

        def under(test: int, threshold: float) -> Any:
            return lambda p: p[:, test] < threshold

        def fisher(chosen: np.ndarray) -> Any:
            return lambda p: fisher_alarms(p, chosen[None], alpha)[0]

        clock = time.perf_counter
        yield entry("never alarm", "baseline", under(0, 0.0), clock(), rival=True)
        for place, name in enumerate(TESTS):
            yield entry(name, "test", under(place, alpha), clock(), rival=True)
            start, threshold = clock(), rows.tuned(np.eye(len(TESTS))[place]).threshold
            yield entry(f"{name}, tuned", "test", under(place, threshold), start, rival=True)
        yield entry("Fisher", "combiner", fisher(np.ones(len(TESTS), bool)), clock())
        start = clock()
        # There are only 31 selections, so a tenth of the generations is ample.
        effort = (seed, self.population, max(self.generations // 10, 1), math.inf)
        chosen, evaluations = evolve_selection(rows, alpha, *effort)
        yield entry("Fisher, evolved", "combiner", fisher(chosen), start, evaluations=evaluations)
        for name, method in SEARCHES.items():
            limit = study.time_limit if method == "exact" else None
            options = {"false_alarm_cost": study.false_alarm_cost, **self._effort(seed)}
            fit = fit_threshold(rows.values, rows.faulty, method, limit, **options)
            yield _searched(name, fit, self._alarm_scores(test, new @ fit.weights < fit.threshold))

    def _alarm_scores(self, test: Trials, alarm: np.ndarray) -> Scores:
        scores = score_alarms(test, alarm)
        cost = np.where(test.faulty, 1.0, self.study.false_alarm_cost)
        error = float(np.mean(cost * (alarm != test.faulty)))
        return replace(scores, overall={"error": error, **scores.overall})

    def _untrained(self, seed: int, test: Trials) -> Iterator[Entry]:
        from gedopt.faults import diagnose

        plant, alpha = self.study.plant, self.alpha
        past = simulate(plant, HISTORY_ROWS, stream(seed, "history")).readings
        for name, history in (("diagnose", None), ("diagnose with history", past)):
            start = time.perf_counter()
            found = diagnose(plant, test.readings, history=history, alpha=alpha)
            seconds = time.perf_counter() - start
            if self.study.task == "detect":
                scores = self._alarm_scores(test, found.alarm.to_numpy(bool))
            else:
                scores = score_estimates(test, found.bias, found.flagged)
            yield Entry(name, "untrained", scores, seconds=seconds)


def _searched(name: str, fit: WeightFit | ThresholdFit, scores: Scores) -> Entry:
    report, kind = fit.report, "exact" if name == "exact" else "heuristic"
    facts = (report.objective, report.seconds, True, fit.evaluations, report.status, fit.history)
    return Entry(name, kind, scores, *facts)
