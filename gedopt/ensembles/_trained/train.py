"""Train one model for a plant, on simulated faults."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from gedopt._common import require_choice
from gedopt.ensembles._combiners.routes import METHODS, as_seed
from gedopt.ensembles._combiners.threshold import fit_threshold
from gedopt.ensembles._combiners.weights import fit_weights
from gedopt.ensembles._learners.features import features_of
from gedopt.ensembles._learners.freeze import freeze
from gedopt.ensembles._setup import DETECTION_TEST_ROWS, TEST_BIAS, Study, stream
from gedopt.ensembles._trained.model import USUAL_ALPHA, Identity, TrainedModel
from gedopt.ensembles._trained.rules import ALPHAS, Detector, Estimator
from gedopt.ensembles._trials.scores import score_alarms, score_estimates
from gedopt.ensembles._trials.simulated import simulate_detection, simulate_faults
from gedopt.flowsheet import as_plant
from gedopt.simulation import simulate
from gedopt_solvers.report import SolveReport

log = logging.getLogger(__name__)

USUAL_ROWS = 14_000
CALIBRATION_ROWS = 10_000


def train(
    plant: Any,
    task: str = "estimate",
    *,
    method: str = "exact",
    members: Any = None,
    features: str = "balances",
    rows: int | None = None,
    spread: float | None = None,
    constraint: str = "bounded",
    false_alarm_cost: float = 1.0,
    time_limit: float | None = 60,
    random_state: Any = 0,
    n_jobs: int | None = None,
) -> TrainedModel:
    """Train a bias estimator or a detector on simulated faults of a plant.

    Parameters
    ----------
    plant : Flowsheet, path or built-in name
    task : {"estimate", "detect"}
        Size each meter's bias, or say whether a row has one.
    method : {"exact", "ga", "pso"}
        How the combining weights are found.
    members : list or mapping, optional
        To estimate: the regressors, as for `WeightedEnsemble`.
    features : {"balances", "readings"}
        To estimate: what the regressors see. The balances hold wherever the plant operates;
        raw readings, which the papers use, hold only where the model was trained.
    rows : int, optional
        To estimate: clean rows, and rows for each biased meter; by default 1,000, or fewer to
        keep to 14,000 in all. To detect: all rows, 1,600 by default.
    spread : float, optional
        The training rows' throughput is uniform within this share of the nominal. By default
        0.2, and 0 for raw readings.
    constraint : {"bounded", "nonnegative", "sum_to_one"}
        To estimate: as in `fit_weights`.
    false_alarm_cost : float
        To detect: what a false alarm costs, where a miss costs 1.
    time_limit : float or None
        Seconds for the search for weights.
    random_state : int
    n_jobs : int, optional
        Worker processes for the members and folds; -1 for every core.

    Returns
    -------
    TrainedModel
        With ``diagnose(plant, readings)`` and ``save(path)``.
    """
    require_choice("method", method, METHODS)
    study = Study.of(
        as_plant(plant),
        task,
        USUAL_ROWS,
        members=members,
        features=features,
        rows=rows,
        spread=spread,
        constraint=constraint,
        false_alarm_cost=false_alarm_cost,
        time_limit=time_limit,
    )
    plant, seed = study.plant, as_seed(random_state)
    settings = {**study.settings(), "method": method, "random_state": seed}
    rule: Detector | Estimator
    if task == "detect":
        rule, report = _detector(study, method, seed)
        test = simulate_detection(plant, DETECTION_TEST_ROWS, random_state=stream(seed, "test"))
        scores = score_alarms(test, study.p_values(test) @ rule.weights < rule.threshold).overall
        return TrainedModel(settings, report, scores, Identity.of(plant), rule)
    rule, report = _estimator(study, method, seed, n_jobs)
    model = TrainedModel(settings, report, {}, Identity.of(plant), rule)
    test = simulate_faults(plant, max(study.rows, 200), TEST_BIAS, stream(seed, "test"))
    found = model.diagnose(plant, test.readings, USUAL_ALPHA)
    scores = score_estimates(test, found.bias, found.flagged).overall
    uncorrected = float(np.mean(test.bias.to_numpy() ** 2))
    return replace(model, scores={**scores, "uncorrected_mse": uncorrected})


def _detector(study: Study, method: str, seed: int) -> tuple[Detector, SolveReport]:
    trials = study.training(seed)
    options: dict[str, Any] = {"false_alarm_cost": study.false_alarm_cost, "random_state": seed}
    fit = fit_threshold(study.p_values(trials), trials.faulty, method, study.time_limit, **options)
    return Detector(fit.weights, fit.threshold), fit.report


def _estimator(
    study: Study, method: str, seed: int, n_jobs: int | None
) -> tuple[Estimator, SolveReport]:
    plant, meters = study.plant, len(study.plant.meters)
    log.info("Training on %s simulated rows.", f"{study.rows * (meters + 1):,}")
    done = study.stacked(seed, n_jobs)
    fit = fit_weights(
        done.predictions,
        done.truth,
        method,
        constraint=study.constraint,
        random_state=seed,
        time_limit=study.time_limit,
    )
    members = {
        name: freeze(fitted, done.inputs, done.targets)
        for name, fitted in done.stack.fitted.items()
    }
    rng = stream(seed, "calibrate")
    throughput = rng.uniform(1 - study.spread, 1 + study.spread, CALIBRATION_ROWS)
    clean = simulate(plant, CALIBRATION_ROWS, rng, throughput=throughput).readings
    reach = np.array([done.inputs.min(axis=0), done.inputs.max(axis=0)])
    rule = Estimator(study.features, members, fit.weights, reach, np.empty(0))
    scores = np.nan_to_num(rule.estimate(features_of(plant, clean, study.features))[1])
    return replace(rule, limits=np.quantile(scores.max(axis=1), 1 - ALPHAS)), fit.report
