"""The training and test data of Dobos et al.: simulated rows with at most one biased meter."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gedopt._common import InputError, Shown, count
from gedopt.flowsheet import Plant, as_plant
from gedopt.measurements import meter_readings
from gedopt.simulation import simulate

TRAINING_BIAS = (-0.25, 0.25)
DETECTION_BIASES = (0.05, 0.25)


@dataclass(frozen=True, repr=False, eq=False)
class Trials(Shown):
    """Simulated readings, and what is wrong with each row.

    Attributes
    ----------
    readings, bias, sigma : DataFrame
        A column per meter: the reading, in the meter's unit; its gross error and its stated
        standard deviation, in the plant's.
    faulty : ndarray of bool
        Whether each row has a biased meter.
    """

    readings: pd.DataFrame
    bias: pd.DataFrame
    sigma: pd.DataFrame
    faulty: np.ndarray

    def __str__(self) -> str:
        rows, meters = self.readings.shape
        return (
            f"{count(rows, 'simulated row')} of {count(meters, 'meter')}; "
            f"{self.faulty.sum():,} have a biased meter."
        )


def simulate_faults(
    plant: Any,
    rows: int = 1000,
    bias: float | tuple[float, float] = TRAINING_BIAS,
    random_state: Any = 0,
    *,
    throughput: float = 1.0,
    spread: float = 0.0,
) -> Trials:
    """Simulate `rows` clean rows, then `rows` with a bias on each meter in turn.

    Parameters
    ----------
    plant : Flowsheet, path or built-in name
    rows : int
    bias : float or (float, float)
        The bias as a share of the noisy reading: fixed, or uniform between two limits.
    random_state : int
    throughput, spread : float
        Each row's flows are the nominal ones times a factor that is uniform in
        ``throughput * (1 ± spread)``.

    Returns
    -------
    Trials
        With `readings`, `bias`, `sigma` and `faulty`.
    """
    plant, rng = as_plant(plant), np.random.default_rng(random_state)
    _require_rows(rows, 1)
    meter = np.arange(-1, len(plant.meters)).repeat(rows)
    share = rng.uniform(*bias_limits(bias), len(meter))
    return _trials(plant, meter, share, rng, throughput, spread)


def simulate_detection(
    plant: Any,
    rows: int = 1600,
    bias: float | Sequence[float] = DETECTION_BIASES,
    random_state: Any = 0,
    *,
    throughput: float = 1.0,
    spread: float = 0.0,
) -> Trials:
    """Simulate `rows` rows, the second half with a bias on a meter drawn at random.

    Parameters
    ----------
    plant : Flowsheet, path or built-in name
    rows : int
    bias : float or sequence of float
        The biases to draw from, as shares of the noisy reading.
    random_state, throughput, spread
        As in `simulate_faults`.

    Returns
    -------
    Trials
    """
    plant, rng = as_plant(plant), np.random.default_rng(random_state)
    _require_rows(rows, 2)
    sizes = [bias_limits(size)[0] for size in np.ravel(bias)]
    meter = rng.integers(max(len(plant.meters), 1), size=rows)
    meter[: rows // 2] = -1
    return _trials(plant, meter, rng.choice(sizes, rows), rng, throughput, spread)


def bias_limits(bias: Any) -> tuple[float, float]:
    """Return the two limits of a bias that is given as one share or as two."""
    try:
        low, high = np.sort(np.broadcast_to(np.asarray(bias, float), 2)).tolist()
    except (TypeError, ValueError):
        low = high = np.nan
    if not (-1 <= low <= high <= 1 and (low or high)):
        raise InputError(
            f"The bias is {bias!r}; give a share of the reading between -1 and 1 and not 0, "
            "such as 0.1 for 10%, or two limits such as (-0.05, 0.05)."
        )
    return low, high


def _require_rows(rows: int, least: int) -> None:
    if not isinstance(rows, int | np.integer) or rows < least:
        raise InputError(f"rows is {rows!r}; give a whole number, {least} or more.")


def _trials(
    plant: Plant,
    meter: np.ndarray,
    share: np.ndarray,
    rng: np.random.Generator,
    throughput: float,
    spread: float,
) -> Trials:
    if not plant.meters:
        raise InputError(f"{plant.name} has no meters. Give its measured streams a sigma.")
    if not 0 <= spread < 1:
        raise InputError(f"spread is {spread}; give a share from 0 to under 1, such as 0.2.")
    if not 0 < throughput < np.inf:
        raise InputError(f"throughput is {throughput}; give a positive factor, such as 1.2.")
    factor = throughput * rng.uniform(1 - spread, 1 + spread, len(meter)) if spread else throughput
    run = partial(simulate, plant, len(meter), int(rng.integers(2**31)), throughput=factor)
    noisy = meter_readings(plant, run().readings).values
    bias = np.where(meter[:, None] == np.arange(noisy.shape[1]), share[:, None] * noisy, 0.0)
    # The same seed gives the same noise, now with the bias, and in each meter's own unit.
    biased = run(bias=dict(zip(plant.tags, bias.T, strict=True)))
    sigma = pd.DataFrame(plant.reading_sigma(noisy + bias), biased.bias.index, biased.bias.columns)
    return Trials(biased.readings, biased.bias, sigma, meter >= 0)
