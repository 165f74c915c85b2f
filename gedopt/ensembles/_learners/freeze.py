"""From a fitted scikit-learn regressor to its plain form, or to the recipe that refits it."""

import inspect
from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np
from sklearn import ensemble
from sklearn.base import BaseEstimator
from sklearn.multioutput import MultiOutputRegressor
from sklearn.neighbors import KNeighborsRegressor
from sklearn.tree import DecisionTreeRegressor

from gedopt.ensembles._learners.members import LinearMember, Median, Member, Neighbors, Refitted
from gedopt.ensembles._learners.stacking import predict_each
from gedopt.ensembles._learners.tree_arrays import Tree, Trees, leaf_values
from gedopt.ensembles._learners.trees import TreeRegressor

CHECKED_ROWS = 200
# A stored file can name classes of these parts of scikit-learn, and nothing else.
RECIPE_MODULES = (
    *("compose", "cross_decomposition", "decomposition", "dummy", "ensemble", "gaussian_process"),
    *("kernel_approximation", "kernel_ridge", "linear_model", "multioutput", "neighbors"),
    *("neural_network", "pipeline", "preprocessing", "svm", "tree"),
)
# These would have scikit-learn read a cache, or start processes, on a file's say-so.
_LEFT_OUT = ("memory", "n_jobs", "verbose")


def freeze(regressor: Any, inputs: np.ndarray, targets: np.ndarray) -> Member:
    """Return the first plain form that predicts what `regressor` does, or else its recipe."""
    if isinstance(regressor, TreeRegressor):
        return regressor.trees_
    rng = np.random.default_rng(0)
    between = inputs[rng.integers(len(inputs), size=(2, CHECKED_ROWS))]
    probe = 0.7 * between[0] + 0.3 * between[1]
    expected = predict_each([regressor], probe)[:, 0]
    parts = regressor.estimators_ if isinstance(regressor, MultiOutputRegressor) else [regressor]
    forms: tuple[Callable[..., Member], ...] = (_linear, _neighbors, _summed_trees, _median)
    for form in forms:
        try:
            plain = form(parts, inputs, targets)
        except (AttributeError, TypeError, ValueError):
            continue
        if agree(plain.predict(probe), expected):
            return plain
    try:
        recipe = recipe_of(regressor)
    except TypeError:
        recipe = None
    return Refitted(recipe, inputs, targets, regressor)


def agree(predicted: np.ndarray, expected: np.ndarray, share: float = 1e-9) -> bool:
    """Say whether two sets of predictions differ by rounding only."""
    limit = share * np.abs(expected).max(axis=0)
    return predicted.shape == expected.shape and bool((np.abs(predicted - expected) <= limit).all())


def recipe_of(value: Any) -> Any:
    """Describe an estimator or a parameter in JSON; raise TypeError if that cannot be done."""
    if isinstance(value, BaseEstimator):
        name = ".".join([*type(value).__module__.split(".")[:2], type(value).__name__])
        if _class_named(name) is not type(value):
            raise TypeError(name)
        # Defaults are left out, since those are the parameters that get renamed.
        given = _changed(value)
        return {"class": name, "parameters": {key: recipe_of(given[key]) for key in given}}
    if isinstance(value, tuple):
        return {"tuple": [recipe_of(item) for item in value]}
    if isinstance(value, list | np.ndarray):
        return [recipe_of(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or isinstance(value, str | int | float):
        return value
    raise TypeError(type(value).__name__)


def from_recipe(recipe: Any) -> Any:
    """Return the unfitted estimator, or the parameter, that `recipe` describes."""
    if isinstance(recipe, list):
        return [from_recipe(item) for item in recipe]
    if not isinstance(recipe, dict):
        return recipe
    if "tuple" in recipe:
        return tuple(from_recipe(recipe["tuple"]))
    given = {key: value for key, value in recipe["parameters"].items() if key not in _LEFT_OUT}
    return _class_named(recipe["class"])(**{key: from_recipe(given[key]) for key in given})


def _changed(estimator: BaseEstimator) -> dict[str, Any]:
    declared = inspect.signature(type(estimator)).parameters
    return {
        key: value
        for key, value in estimator.get_params(deep=False).items()
        if key not in _LEFT_OUT and repr(value) != repr(declared[key].default)
    }


def _class_named(name: str) -> Any:
    package, module, title = [*name.split("."), "", ""][:3]
    if package == "sklearn" and module in RECIPE_MODULES:
        kind = getattr(import_module(f"sklearn.{module}"), title, None)
        if isinstance(kind, type) and issubclass(kind, BaseEstimator):
            return kind
    raise TypeError(f"{name} is not a scikit-learn estimator that a model file may hold")


def _linear(parts: list[Any], inputs: np.ndarray, targets: np.ndarray) -> LinearMember:
    coefficients = np.vstack([part.coef_ for part in parts]).T.astype(float)
    at_zero = [np.ravel(part.predict(np.zeros((1, inputs.shape[1])))) for part in parts]
    return LinearMember(coefficients, np.concatenate(at_zero).astype(float))


def _neighbors(parts: list[Any], inputs: np.ndarray, targets: np.ndarray) -> Neighbors:
    if not isinstance(parts[0], KNeighborsRegressor):
        raise TypeError
    return Neighbors(inputs, targets, int(parts[0].n_neighbors))


def _summed_trees(parts: list[Any], inputs: np.ndarray, targets: np.ndarray) -> Trees:
    outputs = targets.shape[1]
    base, trees = np.zeros(outputs), []
    for first, part in enumerate(parts):
        if isinstance(part, ensemble.HistGradientBoostingRegressor):
            base[first] = part._baseline_prediction.item()
            trees += [_binned_tree(tree.nodes, first, outputs) for (tree,) in part._predictors]
        elif isinstance(part, ensemble.GradientBoostingRegressor):
            base[first] = part.init_.constant_.item()
            trees += [_tree(t, part.learning_rate, first, outputs) for t in part.estimators_[:, 0]]
        else:
            forest = [part] if isinstance(part, DecisionTreeRegressor) else part.estimators_
            trees += [_tree(tree, 1 / len(forest), first, outputs) for tree in forest]
    binned = isinstance(parts[0], ensemble.HistGradientBoostingRegressor)
    return Trees.join(base, trees, single=not binned)


def _median(parts: list[Any], inputs: np.ndarray, targets: np.ndarray) -> Median:
    sizes = [len(part.estimators_) for part in parts]
    weights = [part.estimator_weights_[:size] for part, size in zip(parts, sizes, strict=True)]
    trees = [_tree(tree, 1.0, 0, 1) for part in parts for tree in part.estimators_]
    output = np.arange(len(parts)).repeat(sizes)
    return Median(Trees.join(np.zeros(1), trees, single=True), output, np.concatenate(weights))


def _tree(estimator: Any, factor: float, first: int, outputs: int) -> Tree:
    tree = estimator.tree_
    children = np.column_stack([tree.children_left, tree.children_right])
    values = leaf_values(tree.feature, factor * tree.value[:, :, 0], first, outputs)
    return tree.feature, tree.threshold, children, values


def _binned_tree(nodes: np.ndarray, first: int, outputs: int) -> Tree:
    feature = np.where(nodes["is_leaf"], -1, nodes["feature_idx"])
    children = np.column_stack([nodes["left"], nodes["right"]]).astype(np.int64)
    values = leaf_values(feature, nodes["value"][:, None], first, outputs)
    return feature, nodes["num_threshold"], children, values
