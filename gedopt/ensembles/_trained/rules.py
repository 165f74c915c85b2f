"""What a trained model does with a row: estimate each bias, or raise an alarm."""

from dataclasses import dataclass

import numpy as np

from gedopt._common import InputError
from gedopt.ensembles._combiners.weights import combine
from gedopt.ensembles._learners.features import Features
from gedopt.ensembles._learners.members import Member

# The false-alarm rates whose limits a model keeps.
ALPHAS = np.geomspace(0.001, 0.999, 100)
# Noise alone rarely takes a measurement test this far.
LEAST_REACH = 4.5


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
        starts = range(0, len(seen.inputs), 20_000)
        sizes = np.vstack([self.learned(seen.inputs[start : start + 20_000]) for start in starts])
        tested, (least, greatest) = seen.scale > 0, self.reach
        outside = tested & ((seen.inputs < least) | (seen.inputs > greatest))
        if self.features == "balances":
            # Trees and neighbours cannot extrapolate, and so large a fault needs no learning.
            beyond = (outside & (np.abs(seen.inputs) > LEAST_REACH)).any(axis=1)
            sizes[beyond] = seen.inputs[beyond]
            score = np.abs(sizes)
        else:
            beyond, score = outside.any(axis=1), np.abs(sizes) / seen.sigma
        return np.where(tested, sizes * seen.scale, np.nan), np.where(tested, score, np.nan), beyond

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
