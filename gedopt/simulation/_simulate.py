"""Simulated readings around a plant's nominal flows, with the truth beside them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from gedopt._common import InputError, Shown, count, did_you_mean, listed, warn
from gedopt.estimation import FEASIBLE, System, balanced, estimate, magnitudes, nominal_point
from gedopt.flowsheet import Plant, PlantLike, as_plant, correlation_power
from gedopt.tables import tag_key
from gedopt.units import conversion

_FIRST_TIME = "2026-01-01"


@dataclass(frozen=True, repr=False)
class Simulation(Shown):
    """Simulated data.

    Attributes
    ----------
    readings : DataFrame
        A column per tag, in its meter's unit, as the plant would report it.
    truth : DataFrame
        A column per variable, in the plant's units.
    bias : DataFrame
        A column per tag, in the plant's units.
    """

    readings: pd.DataFrame
    truth: pd.DataFrame
    bias: pd.DataFrame
    _leaks: tuple[str, ...] = ()

    def __str__(self) -> str:
        biased = self.bias.columns[self.bias.any()]
        rows, meters = self.readings.shape
        faults = f"a bias on {listed(biased)}" if len(biased) else "no bias"
        faults += f" and a leak at {listed(self._leaks)}" if self._leaks else ""
        return f"Simulated {count(rows, 'row')} of {count(meters, 'meter')}, with {faults}."


@dataclass(frozen=True)
class Onset:
    """A fault of some `size` that begins at `row`."""

    size: Any
    row: int


def simulate(
    plant: PlantLike,
    rows: int = 1000,
    random_state: Any = 0,
    *,
    throughput: Any = 1.0,
    variation: float = 0.0,
    bias: Mapping[str, Any] | None = None,
    leak: Mapping[str, Any] | None = None,
    autocorrelation: float = 0.0,
    step: Any = None,
) -> Simulation:
    """Simulate noisy readings of a plant that keeps its balances.

    Parameters
    ----------
    plant : Flowsheet, path or built-in name
    rows : int
    random_state : int, Generator or None
    throughput : float or array of shape (rows,)
        Factor on the nominal flows.
    variation : float
        Relative standard deviation of the throughput from row to row (log-normal).
    bias : mapping, optional
        From a tag to its bias: a number in the plant's unit, a share of the true value such
        as ``"10%"``, or one number per row.
    leak : mapping, optional
        From a node to the flow that it loses, in the same forms; a share is of its inflow.
        Feeds keep their flow.
    autocorrelation : float
        Correlation of a meter's noise from one row to the next.
    step : str or Timedelta, optional
        Time between rows, such as ``"1min"``. Without it rows are numbered, except that a
        plant with tanks gets an hour.

    Returns
    -------
    Simulation
        With `readings`, `truth` and `bias`.
    """
    plant = as_plant(plant)
    if not isinstance(rows, Integral) or rows < 1:
        raise InputError(f"rows is {rows!r}; give a whole number of at least 1.")
    if not (variation >= 0 and abs(autocorrelation) < 1):
        raise InputError("Give a variation of at least 0, and an autocorrelation between -1 and 1.")
    index = _index(rows, "1h" if step is None and plant.tanks else step)
    rng = np.random.default_rng(random_state)
    noise = _noise(plant, rng, rows, autocorrelation)
    factor = _per_row(throughput, rows, "throughput")
    if variation:
        spread = np.sqrt(np.log1p(variation**2))
        factor = factor * rng.lognormal(-(spread**2) / 2, spread, rows)
    truth = _truth(plant, factor, leak or {})
    for tank in plant.tanks:
        seconds = np.append(0.0, np.diff(index.to_numpy()) / np.timedelta64(1, "s"))
        truth[:, tank.inventory] += np.cumsum(truth[:, tank.accumulation] * tank.gain(seconds))
    true = truth[:, plant.metered]
    errors = _faults(bias or {}, plant.tags, true, "tag")
    fixed, relative, floor, zero = plant.precision
    readings = true + errors + noise * np.maximum(fixed + relative * np.abs(true - zero), floor)
    for position, meter in enumerate(plant.meters):
        unit = plant.variables[meter.variable].unit
        if meter.unit and unit and meter.unit != unit:
            scale, offset = conversion(meter.unit, unit)
            readings[:, position] = (readings[:, position] - offset) / scale
    tables = ((readings, plant.tags), (truth, plant.names), (errors, plant.tags))
    read, values, biases = (
        pd.DataFrame(data, index, list(names), copy=False) for data, names in tables
    )
    return Simulation(read, values, biases, tuple(leak or ()))


def _index(rows: int, step: Any) -> pd.Index:
    if step is None:
        return pd.RangeIndex(rows)
    try:
        length = pd.Timedelta(step)
    except ValueError:
        length = pd.Timedelta(0)
    if not length >= pd.Timedelta("1ms"):
        raise InputError(f"step is {step!r}; give a length of time with its unit, such as 1min.")
    return pd.date_range(_FIRST_TIME, periods=rows, freq=length, name="time")


def _noise(plant: Plant, rng: np.random.Generator, rows: int, memory: float) -> np.ndarray:
    noise = rng.standard_normal((rows, len(plant.meters)))
    if plant.correlated_pairs:
        noise = noise @ correlation_power(plant.correlation, 0.5)
    if memory:
        from scipy.signal import lfilter

        noise[1:] *= np.sqrt(1 - memory**2)
        noise = lfilter([1.0], [1.0, -memory], noise, axis=0)
    return noise


def _per_row(value: Any, rows: int, what: str) -> np.ndarray:
    try:
        values = np.broadcast_to(np.asarray(value, dtype=float), rows)
    except (TypeError, ValueError):
        values = np.full(rows, np.nan)
    if not np.isfinite(values).all():
        raise InputError(f"The {what} must be a number, or {rows:,} of them: one for each row.")
    return values


def _faults(
    sizes: Mapping[str, Any], names: Sequence[str], base: np.ndarray, noun: str
) -> np.ndarray:
    """Return the planted faults, shaped like `base`, of which a percentage is a share."""
    faults = np.zeros(base.shape)
    positions = {tag_key(name): position for position, name in enumerate(names)} if sizes else {}
    for name, size in sizes.items():
        if tag_key(name) not in positions:
            hint = did_you_mean(str(name), names) or f" It has {listed(names)}."
            raise InputError(f"The plant has no {noun} '{name}'.{hint}")
        column = positions[tag_key(name)]
        start, size = (size.row, size.size) if isinstance(size, Onset) else (0, size)
        share = isinstance(size, str) and size.endswith("%")
        values = _per_row(size[:-1] if share else size, len(base), f"fault on {name}")
        faults[:, column] = values * base[:, column] / 100 if share else values
        faults[:start, column] = 0.0
    return faults


def _truth(plant: Plant, factor: np.ndarray, leak: Mapping[str, Any]) -> np.ndarray:
    """Scale the nominal flows, and rebalance them where that or a leak breaks an equation."""
    point, system = nominal_point(plant), System.of(plant)
    kinds = np.array([variable.kind for variable in plant.variables])
    metered = np.isin(np.arange(len(kinds)), plant.metered)
    if (point.assumed & metered).any():
        names = listed(np.array(plant.names)[point.assumed & metered])
        warn(f"{plant.name} has no 'nominal' for {names}, so balanced values were made up.")
    flows = np.isin(kinds, ["stream", "accumulation"]) | ("stream" not in kinds and plant.is_linear)
    known = ~np.isnan(plant.stated("value"))
    levels, level_of = np.unique(factor, return_inverse=True)
    if leak:
        levels, level_of = factor, np.arange(len(factor))
    x = point.values * np.where(flows & ~known, levels[:, None], 1.0)
    if leak:
        inflow = x @ plant.matrix[: len(plant.nodes)].maximum(0).T
        rhs = np.tile(system.linear.rhs, (len(x), 1))
        rhs[:, : len(plant.nodes)] += _faults(leak, plant.nodes, inflow, "node")
        system = replace(system, linear=replace(system.linear, rhs=rhs))
    rows = np.flatnonzero(~balanced(system, x[:, system.variable]))
    if len(rows):
        feeds = [v.kind == "stream" and v.source is None for v in plant.variables]
        derived = ~metered & ~np.isin(kinds, ["stream", "assay", "inventory"])
        share = np.select([known, derived, np.array(feeds) | ~flows], [0, np.inf, 1e-5], 0.1)
        s = (share * magnitudes(x[rows]))[:, system.variable]
        s[:, len(kinds) :] = np.inf
        found = estimate(system.take(rows), x[rows][:, system.variable], s)
        if (found.status > FEASIBLE).any():
            raise InputError(
                f"{plant.name} cannot run with this throughput and these leaks: "
                f"{next(iter(found.notes.values()))}. Make them smaller."
            )
        x[rows] = found.values[:, : len(kinds)]
    return x[level_of]
