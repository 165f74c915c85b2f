"""Tanks: all rows of readings as one problem, tied together by the stock."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from gedopt._common import InputError, listed
from gedopt.estimation._least_squares.problem import Linear
from gedopt.estimation._system import System
from gedopt.flowsheet import Plant

# Stock is not carried through more rows than this without a level reading.
LONGEST_GAP = 200


def in_time_order(plant: Plant, index: pd.Index) -> tuple[np.ndarray, np.ndarray]:
    """Return the order of the rows in time, and the seconds from each to the next."""
    if len(index) == 1:
        return np.zeros(1, int), np.zeros(0)
    tanks = listed(tank.node for tank in plant.tanks)
    if isinstance(index, pd.PeriodIndex):
        index = (index + 1).to_timestamp()
    if not isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) or index.hasnans:
        raise InputError(
            f"The stock of {tanks} changes with time, so every row of readings needs a time. "
            "Add a time column, or give the DataFrame a DatetimeIndex."
        )
    if index.has_duplicates:
        raise InputError(
            f"The time {index[index.duplicated()][0]} comes twice, which leaves {tanks} no time "
            "to fill. Remove one of the rows, or state the time zone."
        )
    order = index.argsort()
    return order, ((index[order][1:] - index[order][:-1]) / pd.Timedelta("1s")).to_numpy()


def over_time(system: System, seconds: np.ndarray, readings: np.ndarray) -> System:
    """Repeat the plant for each row, with ``stock[t] = stock[t - 1] + accumulation[t] dt``."""
    plant, periods, width = system.plant, len(readings), system.width
    matrix, rhs = system.linear.at(0)
    start = width * np.arange(1, periods)
    columns, values = [], []
    for tank in plant.tanks:
        read = ~np.isnan(readings[:, plant.metered == tank.inventory]).all(axis=1)
        read |= ~np.isnan(system.known[tank.inventory])
        gap = np.cumsum(read)[:-1]
        carried = np.bincount(gap)[gap] <= LONGEST_GAP
        columns += [start - width + tank.inventory, start + tank.inventory]
        columns.append(start + tank.accumulation)
        values += [1.0 * carried, -1.0 * carried, carried * seconds / tank.seconds]
    count = len(start) * len(plant.tanks)
    parts = (np.array(values).T.ravel(), np.array(columns).T.ravel(), 3 * np.arange(count + 1))
    each, correlation = sparse.eye_array(periods), system.linear.correlation
    links = sparse.csr_array(parts, shape=(count, periods * width))
    linear = Linear.of(
        sparse.vstack([sparse.kron(each, matrix, "csr"), links], format="csr"),
        np.append(np.tile(rhs, periods), np.zeros(count)),
        correlation=None if correlation is None else sparse.kron(each, correlation, "csr"),
        period=np.append(
            np.repeat(np.arange(periods), len(rhs)), start.repeat(len(plant.tanks)) // width
        ),
        periods=periods,
    )
    lower, upper = np.tile(system.lower, periods), np.tile(system.upper, periods)
    return replace(system, linear=linear, lower=lower, upper=upper)


def only_periods(system: System, linear: Linear, kept: np.ndarray) -> Linear:
    """Carry stock into the `kept` periods alone."""
    each = 3 * len(system.plant.tanks)
    end, data = len(system.linear.indices), linear.data.copy()
    data[:, end - each * (len(kept) - 1) : end] *= np.repeat(kept[1:], each)
    return replace(linear, data=data)
