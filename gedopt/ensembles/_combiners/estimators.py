"""The two ensembles as scikit-learn estimators."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, MultiOutputMixin, RegressorMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, check_non_negative, validate_data

from gedopt._common import InputError, require_choice
from gedopt.ensembles._combiners.routes import GENERATIONS, METHODS, POPULATION, as_seed
from gedopt.ensembles._combiners.threshold import fit_threshold
from gedopt.ensembles._combiners.weights import BOUNDS, combine, fit_weights
from gedopt.ensembles._learners.regressors import named_members
from gedopt.ensembles._learners.stacking import predict_each, stack


class WeightedEnsemble(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """Regressors combined with one weight per member and output, fitted out of fold.

    Parameters
    ----------
    members : list or mapping, optional
        Names (see `make_regressor`), scikit-learn regressors, or (name, regressor) pairs. By
        default ``ridge``, ``nearest_neighbors`` and ``gradient_boosting``.
    method : {"exact", "ga", "pso"}
    cv : int or splitter
        The folds of the stacking. A number shuffles the rows first.
    constraint, solver, population, generations
        As in `fit_weights`.
    random_state : int
    n_jobs : int, optional
        Worker processes for the members and folds.

    Attributes
    ----------
    members_ : dict
        The members by name, fitted on all rows.
    weights_ : ndarray, shape (members, outputs)
    report_ : SolveReport
    history_ : ndarray
        The least loss up to each generation of the GA or PSO.
    out_of_fold_ : ndarray, shape (rows, members, outputs)
        What the weights were fitted to; `fit_weights` can try other methods on it.
    """

    def __init__(
        self,
        members: Any = None,
        method: str = "exact",
        *,
        cv: Any = 5,
        constraint: str = "bounded",
        solver: str = "auto",
        population: int = POPULATION,
        generations: int = GENERATIONS,
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.members = members
        self.method = method
        self.cv = cv
        self.constraint = constraint
        self.solver = solver
        self.population = population
        self.generations = generations
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any) -> "WeightedEnsemble":
        """Fit the members and their weights to inputs `X` and one or more outputs `y`."""
        X, y = validate_data(self, X, y, multi_output=True, y_numeric=True, dtype=float)
        require_choice("method", self.method, METHODS)
        require_choice("constraint", self.constraint, BOUNDS)
        seed, truth = as_seed(self.random_state), np.array(y, float).reshape(len(y), -1)
        stacked = stack(named_members(self.members, seed), X, truth, self.cv, seed, self.n_jobs)
        fit = fit_weights(
            stacked.predictions,
            truth,
            self.method,
            constraint=self.constraint,
            solver=self.solver,
            random_state=seed,
            population=self.population,
            generations=self.generations,
            time_limit=None,
        )
        self.members_, self.out_of_fold_ = stacked.fitted, stacked.predictions
        self.weights_, self.report_, self.history_ = fit.weights, fit.report, fit.history
        self._flat = y.ndim == 1
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Return the weighted sum of the members' predictions."""
        check_is_fitted(self)
        X = validate_data(self, X, reset=False, dtype=float)
        predicted = combine(predict_each(self.members_.values(), X), self.weights_)
        return predicted[:, 0] if self._flat else predicted


class DetectorEnsemble(ClassifierMixin, BaseEstimator):
    """An alarm wherever a weighted sum of p-values is under a threshold.

    `X` has a column per test, as in ``run_tests(plant, readings).p_values``. Of the two
    labels in `y`, the greater (True, or 1) means faulty.

    Parameters
    ----------
    method : {"exact", "ga", "pso"}
    false_alarm_cost, solver, time_limit, population, generations, random_state
        As in `fit_threshold`.

    Attributes
    ----------
    weights_ : ndarray, shape (tests,)
    threshold_ : float
    report_ : SolveReport
    history_ : ndarray
        The least loss up to each generation of the GA or PSO.
    classes_ : ndarray
        The labels of a clean and of a faulty row.
    """

    def __init__(
        self,
        method: str = "exact",
        *,
        false_alarm_cost: float = 1.0,
        solver: str = "auto",
        time_limit: float | None = 60,
        population: int = POPULATION,
        generations: int = GENERATIONS,
        random_state: Any = 0,
    ) -> None:
        self.method = method
        self.false_alarm_cost = false_alarm_cost
        self.solver = solver
        self.time_limit = time_limit
        self.population = population
        self.generations = generations
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = True
        tags.classifier_tags.multi_class = False
        # Only low values can raise an alarm, which does not suit arbitrary data.
        tags.classifier_tags.poor_score = True
        return tags

    def fit(self, X: Any, y: Any) -> "DetectorEnsemble":
        """Fit the weights and threshold to p-values `X` and labels `y`."""
        X, y = validate_data(self, X, y, dtype=float)
        check_classification_targets(y)
        classes, faulty = np.unique(y, return_inverse=True)
        if len(classes) != 2:
            raise InputError(
                "Only binary classification is supported. Give both clean and faulty rows; "
                f"y has {len(classes)} {'class' if len(classes) == 1 else 'classes'}."
            )
        check_non_negative(X, "DetectorEnsemble")
        # A power of two, so that scores above 1 are scaled without rounding.
        scale = 2.0 ** np.ceil(np.log2(max(X.max(), 1.0)))
        fit = fit_threshold(X / scale, faulty, **self.get_params())
        self.classes_, self.weights_, self.threshold_ = classes, fit.weights, fit.threshold * scale
        self.report_, self.history_ = fit.report, fit.history
        return self

    def decision_function(self, X: Any) -> np.ndarray:
        """Return the threshold minus the weighted sum: positive means an alarm."""
        check_is_fitted(self)
        return self.threshold_ - validate_data(self, X, reset=False, dtype=float) @ self.weights_

    def predict(self, X: Any) -> np.ndarray:
        """Return each row's label."""
        alarm = self.decision_function(X) > 0
        return self.classes_[alarm.astype(int)]
