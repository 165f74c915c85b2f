"""The plant fitted at its operating point, and what one more meter would add."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gedopt.estimation import Fit, Linear, System, copies, fit, magnitudes, over_time, standardised
from gedopt.flowsheet import Plant

# A large plant tries only its most promising places: this number over its size.
_BUDGET = 200_000
_BATCH = 32


@dataclass(frozen=True)
class Survey:
    """One simulated row of readings, whose noise shows which meters' tests are the same."""

    system: System
    linear: Linear
    y: np.ndarray
    s: np.ndarray
    fit: Fit
    meter_sigma: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, plant: Plant, values: np.ndarray) -> "Survey":
        """Fit the plant at `values`; with tanks, a period between two others."""
        system, readings = System.of(plant), values[None, plant.metered]
        if plant.tanks:
            readings = np.repeat(readings, 3, axis=0)
            system = over_time(system, np.full(2, plant.tanks[0].seconds), readings)
        sigma = plant.reading_sigma(readings)
        point = np.tile(values[system.variable], system.periods)[None]
        noise = np.random.default_rng(0).standard_normal(readings.shape)
        y, s = system.columns(readings + sigma * noise, sigma)
        y, linear = np.where(np.isinf(s), point, y), system.linearised(point)
        return cls(system, linear, y, s, fit(linear, y, s), sigma[0], values)

    def read(self, result: Fit) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the middle period's sigma of each variable, and each meter's information and z."""
        start = self.system.periods // 2 * self.system.width
        variables, meters = start + np.arange(len(self.values)), start + self.system.meter
        sigma = np.sqrt(result.variance[:, variables])
        return sigma, result.information[:, meters], standardised(result)[:, meters]


def look_alikes(z: np.ndarray) -> np.ndarray:
    """Label meters so that those whose statistics are equal share a label; -1 for no test."""
    order = np.argsort(np.abs(z))
    size = np.abs(z[order])
    label = np.empty(len(z), int)
    label[order] = np.cumsum(np.diff(size, prepend=-1) > 1e-10 * (1 + size))
    return np.where(np.isnan(z), -1, label)


def added_meters(survey: Survey) -> pd.DataFrame:
    """Rank places for one more meter: by observability, testability, look-alikes, precision.

    The new meter is as good as the variable's present one, or else as the plant's median
    meter in proportion to its reading.
    """
    plant, linear = survey.system.plant, survey.linear
    sigma, information, z = (array[0] for array in survey.read(survey.fit))
    group = look_alikes(z)
    size = magnitudes(survey.values)
    share = np.median(survey.meter_sigma / size[plant.metered]) if plant.meters else 0.01
    precision = share * size
    precision[plant.metered] = survey.meter_sigma
    need = np.where(np.isinf(sigma), 3.0, 1.5)
    shared = np.bincount(group + 1)[group + 1] > 1
    need[plant.metered] = np.where(information > 0, shared, 2.0)
    kinds = np.array([variable.kind for variable in plant.variables])
    # Beside streams, a variable that is only worked out is a key figure, and takes no meter.
    derived = (kinds == "variable") & (need == 1.5) & bool(plant.nodes)
    derived |= np.isin(kinds, ["recovery", "accumulation"])
    places = np.flatnonzero(~derived & np.isnan(plant.stated("value")))
    places = places[np.argsort(-need[places], kind="stable")][: max(_BUDGET // linear.columns, 3)]
    gains = []
    for start in range(0, len(places), _BATCH):
        own = places[start : start + _BATCH]
        columns = (own + survey.system.width * np.arange(survey.system.periods)[:, None]).ravel()
        wide = linear.extended(copies(columns, linear.columns), columns // survey.system.width)
        new = np.tile(
            np.where(np.eye(len(own), dtype=bool), precision[own], np.inf), len(columns) // len(own)
        )
        reading = np.tile(
            survey.values[own] + 0.618 * precision[own], (len(own), len(columns) // len(own))
        )
        y, s = (np.repeat(part, len(own), axis=0) for part in (survey.y, survey.s))
        result = fit(wide, np.hstack([y, reading]), np.hstack([s, new]))
        gains += [_gain(sigma, group, *after) for after in zip(*survey.read(result), strict=True)]
    keys = ["newly_observable", "newly_testable", "newly_identifiable", "sigma_reduction"]
    table = pd.DataFrame(gains, pd.Index([plant.names[k] for k in places], name="variable"), keys)
    table = table.assign(sigma=precision[places]).round({"sigma_reduction": 9})
    table = table.sort_index().sort_values(keys, ascending=False, kind="stable")
    return table[(table[keys] > 0).any(axis=1)]


def _gain(
    before: np.ndarray, group: np.ndarray, sigma: np.ndarray, information: np.ndarray, z: np.ndarray
) -> tuple[int, int, int, float]:
    def pairs(labels: np.ndarray) -> int:
        counts = np.bincount(labels[group >= 0] + 1)
        return int((counts * (counts - 1)).sum() // 2)

    estimated = (before > 0) & (before < np.inf)
    return (
        int((np.isinf(before) & (sigma < np.inf)).sum()),
        int(((information > 0) & (group < 0)).sum()),
        max(pairs(group) - pairs(look_alikes(z)), 0),
        float(1 - np.mean(sigma[estimated] / before[estimated])) if estimated.any() else 0.0,
    )
