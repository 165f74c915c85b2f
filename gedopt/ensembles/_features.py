"""What the learned methods see of a row of readings."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gedopt._errors import InputError
from gedopt.faults._linear import linear_plant
from gedopt.flowsheet._flowsheet import Flowsheet
from gedopt.flowsheet._readings import meter_readings
from gedopt.reconciliation._balances import reduced_balances

FEATURES = ("balances", "readings")
TESTS = ("global", "constraint", "measurement", "glr", "principal_component")


@dataclass(frozen=True)
class Features:
    """A regressor's `inputs`, and the `scale` in which it gives each bias.

    The scale is 0 where a row says nothing of a meter.
    """

    inputs: np.ndarray
    scale: np.ndarray
    sigma: np.ndarray
    index: Any

    def targets(self, bias: np.ndarray) -> np.ndarray:
        """Return `bias` in units of the scale."""
        return np.divide(bias, self.scale, out=np.zeros(bias.shape), where=self.scale > 0)


def features_of(plant: Flowsheet, readings: Any, features: str) -> Features:
    """Return the raw readings, or each meter's signed measurement test.

    On clean rows the tests have the same distribution wherever the plant operates. They go
    with biases in units of their standard error, which keeps the sizes right around a gap.
    """
    given = meter_readings(plant, readings)
    values, meters = given.values, len(plant.meters)
    if features == "readings":
        whole = np.broadcast_to(~np.isnan(values).any(axis=1, keepdims=True), values.shape)
        return Features(np.nan_to_num(values), whole.astype(float), given.sigma, given.index)
    linear = linear_plant(plant, values)
    residual, curvature = linear.checks.residual(values), linear.curvature(values)
    if curvature is not None:
        residual -= curvature
    z, weight = np.empty(values.shape), np.empty(values.shape)
    for piece in linear.checks.pieces(len(values)):
        evidence = linear.checks.evidence(residual[piece], given.sigma[piece])
        z[piece], weight[piece] = evidence.z[:, :meters], evidence.weight[:, :meters]
    scale = np.divide(1, np.sqrt(weight), out=np.zeros(values.shape), where=weight > 0)
    return Features(z, scale, given.sigma, given.index)


def p_values_of(plant: Flowsheet, readings: Any) -> Any:
    """Return the five tests' p-values; NaN throughout a row that cannot be tested."""
    from gedopt.reconciliation._tests import run_tests

    table = run_tests(plant, readings).p_values[list(TESTS)]
    return table.fillna(1.0).where(table.notna().any(axis=1), axis=0)


def require_redundancy(plant: Flowsheet) -> None:
    """Refuse a plant whose balances check no meter."""
    if not (plant.meters and len(reduced_balances(plant).matrix)):
        raise InputError(
            f"No balance of {plant.name} can check a meter, so there is nothing to learn from. "
            "`gedopt check` shows which streams lack a meter."
        )
