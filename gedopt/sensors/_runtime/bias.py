"""The bias update: the sensor's constant follows the lab values as they arrive."""

from dataclasses import dataclass

import numpy as np

from gedopt._common import InputError


@dataclass(frozen=True)
class BiasUpdate:
    """Move the bias by ``gain * error`` whenever ``|error|`` exceeds `tolerance`.

    The error is the lab value less the sensor's value with the bias so far.
    """

    gain: float
    tolerance: float

    def __post_init__(self) -> None:
        if not 0 <= self.gain <= 1:
            raise InputError(f"gain is {self.gain}; give a share between 0 and 1, such as 0.3.")
        if not 0 <= self.tolerance < np.inf:
            raise InputError(f"tolerance is {self.tolerance}; give 0 or more, in the lab's unit.")

    def follow(self, errors: np.ndarray, absurd: float = np.inf) -> tuple[np.ndarray, np.ndarray]:
        """Return the bias after 0, 1, 2, ... lab values, and which of them corrected it.

        `errors` are lab values less uncorrected sensor values, in order of time. An error
        beyond `absurd` counts only if the one before it was about the same.
        """
        bias = np.zeros(len(errors) + 1)
        corrected = np.zeros(len(errors), dtype=bool)
        for k, error in enumerate(errors):
            corrected[k] = abs(error - bias[k]) > self.tolerance
            if abs(error - bias[k]) > absurd:
                corrected[k] &= k > 0 and abs(error - errors[k - 1]) <= absurd
            bias[k + 1] = bias[k] + self.gain * (error - bias[k]) if corrected[k] else bias[k]
        return bias, corrected


def known_before(arrivals: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """Count the lab values that arrived strictly before each moment; `arrivals` is sorted."""
    return np.searchsorted(arrivals, moments, side="left")
