"""The errors of sound meters: noise, a standing error, and a calibration that wanders."""

from dataclasses import dataclass

import numpy as np

from gedopt._common import InputError
from gedopt.flowsheet import Plant, correlation_power

_ROUNDING = 1e-12


def standard_noise(plant: Plant, rng: np.random.Generator, rows: int, memory: float) -> np.ndarray:
    """Return standard normal errors with the meters' correlations, and an AR(1) `memory`."""
    noise = rng.standard_normal((rows, len(plant.meters)))
    if plant.correlated_pairs:
        noise = noise @ correlation_power(plant.correlation, 0.5)
    if memory:
        from scipy.signal import lfilter

        noise[1:] *= np.sqrt(1 - memory**2)
        noise = lfilter([1.0], [1.0, -memory], noise, axis=0)
    return noise


@dataclass(frozen=True)
class ErrorModel:
    """The shares of sigma that stand and that wander, and the wander's time constant in rows."""

    systematic: float
    wander: float
    wander_rows: float

    def __post_init__(self) -> None:
        shares = (self.systematic, self.wander)
        if not (min(shares) >= 0 and np.hypot(*shares) <= 1 + _ROUNDING):
            raise InputError(
                f"systematic is {self.systematic} and wander is {self.wander}. They are shares "
                "of sigma, so give numbers of at least 0 whose squares add up to at most 1, such "
                "as 0.6 and 0.5."
            )
        if not self.wander_rows > 0:
            raise InputError(f"wander_rows is {self.wander_rows}; give a number of rows above 0.")

    def draw(
        self, plant: Plant, rng: np.random.Generator, true: np.ndarray, noise: np.ndarray
    ) -> np.ndarray:
        """Return the error of each reading of the `true` values, given its standard `noise`."""
        fixed, relative, floor, zero = plant.precision
        sigma = plant.reading_sigma(true)
        # A percentage of nothing is no error at all.
        sigma[(true == zero) & (fixed == 0) & (floor == 0)] = 0.0
        stated = np.array([meter.repeatability is not None for meter in plant.meters], bool)
        if not (stated.any() or self.systematic or self.wander):
            return noise * sigma
        lasting = np.hypot(self.systematic, self.wander) * sigma
        if stated.any():
            lasting[:, stated] = np.minimum(np.abs(plant.split_sigma(true)[0]), sigma)[:, stated]
        wandering = np.minimum(self.wander * sigma, lasting)
        slow = _rest(lasting, wandering) * standard_noise(plant, rng, 1, 0.0)
        if self.wander:
            slow += wandering * standard_noise(plant, rng, len(true), np.exp(-1 / self.wander_rows))
        slow[(true < zero) & (relative > 0)] *= -1
        return slow + noise * _rest(sigma, lasting)


def _rest(whole: np.ndarray, part: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(whole**2 - part**2, 0.0))
