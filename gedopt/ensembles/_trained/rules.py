"""What a trained model does with a row: estimate each bias, or raise an alarm."""

from dataclasses import dataclass

import numpy as np

from gedopt._common import InputError
from gedopt.ensembles._combiners.weights import combine
from gedopt.ensembles._learners.features import Features
from gedopt.ensembles._learners.members import Member

# The false-alarm rates whose limits a model keeps.
ALPHAS = np.geomspace(0.001, 0.999, 100)
_ROWS_AT_ONCE = 20_000


@dataclass(frozen=True)
class Estimator:
    """Members and their weights.

    `reach` is the least and the greatest of each input in training, and `limits` the scores
    that clean rows exceed at the rates `ALPHAS`.
    """

    features: str
    members: dict[str, Member]
    weights: np.ndarray
    reach: np.ndarray
    limits: np.ndarray

    def learned(self, inputs: np.ndarray) -> np.ndarray:
        """Return the weighted sum of the members."""
        each = np.stack([member.predict(inputs) for member in self.members.values()], axis=1)
        return combine(each, self.weights)

    def estimate(self, seen: Features) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each bias (NaN if untestable), its score, and the rows beyond the training."""
        starts = range(0, len(seen.inputs), _ROWS_AT_ONCE)
        sizes = np.vstack([self.learned(seen.inputs[k : k + _ROWS_AT_ONCE]) for k in starts])
        beyond, tested = seen.beyond(self.reach), seen.scale > 0
        if self.features == "balances":
            # Trees and neighbours cannot extrapolate, and so large a fault needs no learning.
            sizes[beyond] = seen.inputs[beyond]
        return np.where(tested, sizes * seen.scale, np.nan), seen.scores(sizes), beyond

    def limit(self, alpha: float) -> float:
        """Return the score that clean rows exceed at the rate `alpha`."""
        if alpha < ALPHAS[0]:
            raise InputError(f"alpha is {alpha}; a trained model is calibrated down to 0.001.")
        return float(np.interp(np.log(alpha), np.log(ALPHAS), self.limits))


@dataclass(frozen=True)
class Detector:
    """An alarm where the five tests' weighted p-values sum to less than the `threshold`."""

    weights: np.ndarray
    threshold: float
