"""One weight per member and stream, for the least mean squared error."""

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg.lapack import dgeqrf

from gedopt._common import InputError, Shown, count, require_choice
from gedopt.ensembles._arguments import as_numbers, as_seconds
from gedopt.ensembles._combiners.routes import GENERATIONS, METHODS, POPULATION, evolve
from gedopt_solvers.linalg import bounded_least_squares
from gedopt_solvers.report import SolveReport, make_report

BOUNDS = {"bounded": (-1.0, 1.0), "nonnegative": (0.0, math.inf), "sum_to_one": (-1.0, 1.0)}
# The GA and PSO need a box, where the exact route has no upper bound.
WIDEST_SEARCH = 2.0
_CACHED_ROWS = 512


@dataclass(frozen=True, repr=False, eq=False)
class WeightFit(Shown):
    """Combining weights, and how they were found.

    Attributes
    ----------
    weights : ndarray, shape (members, streams)
    report : SolveReport
        Its objective is the mean squared error over all rows and streams.
    history : ndarray
        The least loss up to each generation; empty for the exact method.
    evaluations : int
        Candidates scored; 0 for the exact method.
    """

    weights: np.ndarray
    report: SolveReport
    history: np.ndarray
    evaluations: int

    def __str__(self) -> str:
        members, streams = self.weights.shape
        proof = "proven least" if self.report.status == "optimal" else "not proven least"
        return (
            f"Mean squared error {self.report.objective:.6g} ({proof}; {self.report.solver}).\n"
            f"Weights of {count(members, 'member')} on {count(streams, 'stream')}:\n"
            f"{np.array2string(self.weights, precision=3, suppress_small=True)}"
        )


@dataclass(frozen=True)
class SquaredError:
    """Each stream's triangular factor of [predictions, truth], which replaces its rows."""

    factors: np.ndarray

    @classmethod
    def of(cls, predictions: np.ndarray, truth: np.ndarray) -> "SquaredError":
        """Reduce (rows, members, streams) and (rows, streams)."""
        rows, members, streams = predictions.shape
        both = np.empty((streams, members + 1, rows))
        for start in range(0, rows, _CACHED_ROWS):
            some = slice(start, start + _CACHED_ROWS)
            both[:, :-1, some], both[:, -1, some] = predictions[some].T, truth[some].T
        # LAPACK works in place here, where NumPy's qr would copy the rows twice.
        factors = np.triu([dgeqrf(stream.T, overwrite_a=True)[0][: members + 1] for stream in both])
        return cls(factors / math.sqrt(truth.size))

    def __call__(self, weights: np.ndarray) -> np.ndarray:
        """Return the mean squared error of each of (candidates, members, streams)."""
        errors = self.factors[:, :, :-1] @ weights.T - self.factors[:, :, -1:]
        return np.einsum("src,src->c", errors, errors)


def fit_weights(
    predictions: Any,
    truth: Any,
    method: str = "exact",
    *,
    constraint: str = "bounded",
    solver: str = "auto",
    random_state: Any = 0,
    population: int = POPULATION,
    generations: int = GENERATIONS,
    time_limit: float | None = 60,
) -> WeightFit:
    """Find the weights whose combination of the members has the least mean squared error.

    Parameters
    ----------
    predictions : array, shape (rows, members, streams)
        The members' predictions for rows that they were not trained on.
    truth : array, shape (rows, streams)
    method : {"exact", "ga", "pso"}
    constraint : {"bounded", "nonnegative", "sum_to_one"}
        Each weight lies in [-1, 1]; or is at least 0 (the GA and PSO look up to 2); or lies
        in [-1, 1], with each stream's weights adding up to 1.
    solver : {"auto", "direct", "highs"}
        The exact route: an active-set method, or a Pyomo QP per stream on HiGHS.
    random_state, population, generations : int
        For the GA and PSO.
    time_limit : float or None
        Seconds.

    Returns
    -------
    WeightFit
        With `weights` (members, streams), `report`, `history` and `evaluations`.
    """
    require_choice("method", method, METHODS)
    require_choice("constraint", constraint, BOUNDS)
    require_choice("solver", solver, ("auto", "direct", "highs"))
    limit, start = as_seconds(time_limit), time.perf_counter()
    predictions, truth = _checked(predictions, truth)
    loss = SquaredError.of(predictions, truth)
    history, evaluations, proven = np.empty(0), 0, False
    if method == "exact":
        route = "highs" if solver == "highs" else "direct"
        solved = [_solve(factor, constraint, route, start + limit) for factor in loss.factors]
        weights = np.column_stack([stream for stream, _ in solved])
        proven = all(optimal for _, optimal in solved)
    else:
        route, shape = method, predictions.shape[1:]
        lower, upper = (
            np.full(math.prod(shape), min(b, WIDEST_SEARCH)) for b in BOUNDS[constraint]
        )

        def decode(genes: np.ndarray) -> np.ndarray:
            candidates = genes.reshape(-1, *shape)
            return _summing_to_one(candidates) if constraint == "sum_to_one" else candidates

        settings = (random_state, population, generations, limit)
        evolved = evolve(method, lambda genes: loss(decode(genes)), lower, upper, *settings)
        weights, history, evaluations = (
            decode(evolved.best)[0],
            evolved.history,
            evolved.evaluations,
        )
    objective = float(np.mean((combine(predictions, weights) - truth) ** 2))
    report = make_report(
        "optimal" if proven else "feasible",
        objective,
        objective if proven else -math.inf,
        time.perf_counter() - start,
        route,
    )
    return WeightFit(weights, report, history, evaluations)


def combine(predictions: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return each stream's weighted sum of the members."""
    return np.einsum("rms,ms->rs", predictions, weights)


def _checked(predictions: Any, truth: Any) -> tuple[np.ndarray, np.ndarray]:
    predictions, truth = as_numbers("predictions", predictions), as_numbers("truth", truth)
    shapes = f"predictions has shape {predictions.shape} and truth {truth.shape}"
    if predictions.ndim == 2 and truth.ndim == 1:
        predictions, truth = predictions[:, :, None], truth[:, None]
    if predictions.ndim != 3 or predictions.shape[::2] != truth.shape:
        raise InputError(f"{shapes}; they must be (rows, members, streams) and (rows, streams).")
    return predictions, truth


def _solve(
    factor: np.ndarray, constraint: str, route: str, deadline: float
) -> tuple[np.ndarray, bool]:
    """Return one stream's best weights, and whether they are proven."""
    factor = factor / (np.abs(factor).max() or 1.0)
    matrix, target = factor[:, :-1], factor[:, -1]
    lower, upper = BOUNDS[constraint]
    keep_sum = constraint == "sum_to_one"
    # From equal weights, identical members keep equal shares.
    start = np.full(matrix.shape[1], 1 / matrix.shape[1])
    if route == "highs":
        from gedopt_models.weights import weights_model
        from gedopt_solvers.highs import solve

        model = weights_model(matrix, target, lower, upper, keep_sum)
        left = max(deadline - time.perf_counter(), 0.0)
        if math.isnan(solve(model, left if math.isfinite(left) else None).objective):
            return start, False
        start = np.array([weight.value for weight in model.weight.values()], float)
    # After HiGHS, this removes its regularisation and checks the optimality conditions.
    return bounded_least_squares(matrix, target, lower, upper, start, keep_sum)


def _summing_to_one(candidates: np.ndarray) -> np.ndarray:
    """Return the nearest weights in [-1, 1] that add up to 1 on each stream."""
    # The clipped sum falls piecewise linearly as a shift grows, with a kink at each weight ± 1.
    kinks = np.sort(np.concatenate([candidates - 1, candidates + 1], axis=1), axis=1)
    sums = np.clip(candidates[:, None] - kinks[:, :, None], -1, 1).sum(axis=2)
    after = np.maximum((sums < 1).argmax(axis=1, keepdims=True), 1)
    left, right, high, low = (
        np.take_along_axis(array, place, axis=1)
        for array in (kinks, sums)
        for place in (after - 1, after)
    )
    return np.clip(candidates - left - (right - left) * (high - 1) / (high - low), -1, 1)
