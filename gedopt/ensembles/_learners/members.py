"""Fitted regressors as plain arrays, which outlive the scikit-learn that fitted them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gedopt.ensembles._learners.tree_arrays import Trees


@dataclass(frozen=True)
class LinearMember:
    """Predicts ``inputs @ coefficients + intercept``."""

    coefficients: np.ndarray
    intercept: np.ndarray

    def predict(self, inputs: np.ndarray) -> np.ndarray:
        """Predict every output."""
        return inputs @ self.coefficients + self.intercept


@dataclass(frozen=True)
class Neighbors:
    """Predicts the mean target of the `count` nearest training rows."""

    inputs: np.ndarray
    targets: np.ndarray
    count: int

    def predict(self, inputs: np.ndarray) -> np.ndarray:
        """Predict every output."""
        from scipy.spatial import KDTree

        nearest = KDTree(self.inputs).query(inputs, range(1, self.count + 1))[1]
        return self.targets[nearest].mean(axis=1)


@dataclass(frozen=True)
class Median:
    """AdaBoost: each output is the weighted median of its own trees.

    `output` and `weight` have an entry per tree.
    """

    trees: Trees
    output: np.ndarray
    weight: np.ndarray

    def predict(self, inputs: np.ndarray) -> np.ndarray:
        """Predict every output."""
        medians = []
        for output in np.unique(self.output):
            trees = np.flatnonzero(self.output == output)
            each = np.hstack([self.trees.predict(inputs, [tree]) for tree in trees])
            order = np.argsort(each, axis=1)
            passed = np.cumsum(self.weight[trees][order], axis=1)
            middle = (passed >= passed[:, -1:] / 2).argmax(axis=1)
            rows = np.arange(len(inputs))
            medians.append(each[rows, order[rows, middle]])
        return np.column_stack(medians)


@dataclass(frozen=True)
class Refitted:
    """A regressor with no plain form, with the seeded `recipe` and data that make it again.

    The recipe is None if the regressor cannot be stored.
    """

    recipe: Any
    inputs: np.ndarray
    targets: np.ndarray
    regressor: Any

    def predict(self, inputs: np.ndarray) -> np.ndarray:
        """Predict every output."""
        return np.reshape(self.regressor.predict(inputs), (len(inputs), -1))


Member = LinearMember | Neighbors | Trees | Median | Refitted
