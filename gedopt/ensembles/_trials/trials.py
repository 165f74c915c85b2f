"""Rows of readings whose faults are known."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gedopt._common import Shown, count


@dataclass(frozen=True, repr=False, eq=False)
class Trials(Shown):
    """Readings, and what is wrong with each row.

    Attributes
    ----------
    readings, bias, sigma : DataFrame
        A column per meter: the reading, in the meter's unit; its gross error and its stated
        standard deviation, in the plant's. A bias of unknown size is NaN.
    faulty : ndarray of bool
        Whether each row has a biased meter.
    """

    readings: Any
    bias: pd.DataFrame
    sigma: pd.DataFrame
    faulty: np.ndarray

    def __str__(self) -> str:
        rows, meters = self.bias.shape
        return (
            f"{count(rows, 'simulated row')} of {count(meters, 'meter')}; "
            f"{self.faulty.sum():,} have a biased meter."
        )
