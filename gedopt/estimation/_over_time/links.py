"""Tanks and movements: all rows of readings as one problem, tied together over time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from gedopt._common import InputError, listed
from gedopt.estimation._least_squares.problem import Linear
from gedopt.estimation._over_time.unread_stock import (
    Stretch,
    incidence,
    long_stretches,
    warn_of_stretch,
)
from gedopt.estimation._system import System, equalities
from gedopt.measurements import MeterReadings, Movement


@dataclass(frozen=True)
class MeasuredSum:
    """A ticket: `meter` reads ``sum(gains * variable[periods])`` in the last of the periods."""

    meter: int
    periods: np.ndarray
    gains: np.ndarray
    quantity: float
    sigma: float


def whole_run(readings: MeterReadings) -> tuple[System, np.ndarray, np.ndarray]:
    """Return the system that ties all rows together in order of time, and its y and s."""
    _check_times(readings)
    plant, axis, system = readings.plant, readings.axis, System.of(readings.plant)
    rows, sums = readings.take(axis.order), _measured_sums(readings)
    values, sigma = rows.values.copy(), rows.sigma.copy()
    held = _held_for_stock(rows)
    reuse = {meter: np.bincount(number + 1)[number + 1] for meter, number in rows.samples.items()}
    for meter in held:
        # The rows share the weight of their one sample, which stock would otherwise add up.
        sigma[:, meter] *= np.sqrt(reuse.pop(meter))
    for own in sums:
        cell = own.periods[-1], own.meter
        values[cell], sigma[cell] = own.quantity, own.sigma
    stretches = long_stretches(system, values, rows.shut)
    for stretch in stretches[: len(plant.stocks)]:
        warn_of_stretch(stretch, readings)
    tied = _tied(system, axis.elapsed[1:], stretches, sums)
    tied = replace(_with_steady_densities(tied, held, values), reuse=reuse)
    if (bounds := system.bounds_by_row(rows)) is not None:
        tied = replace(tied, lower=bounds[0].ravel(), upper=bounds[1].ravel())
    return tied, *tied.columns(values, sigma, rows.shut)


def over_time(system: System, seconds: np.ndarray, readings: np.ndarray) -> System:
    """Repeat the plant for each row, with ``stock[t] = stock[t - 1] + accumulation[t] dt``."""
    return _tied(system, seconds, long_stretches(system, readings, None), ())


def only_periods(system: System, linear: Linear, kept: np.ndarray) -> Linear:
    """Carry stock into the `kept` periods alone, and empty the equations that then miss them."""
    lengths, links = np.diff(linear.indptr), np.zeros(linear.rhs.shape[1], bool)
    links[linear.links] = True
    links[linear.links][: (len(kept) - 1) * len(system.plant.stocks)] = np.repeat(
        kept[1:], len(system.plant.stocks)
    )
    reached = kept.copy()
    reached[linear.indices[np.repeat(links, lengths)] // system.width] = True
    used = reached[linear.period]
    used[linear.links] = links[linear.links]
    return replace(linear, data=linear.data * np.repeat(used, lengths), rhs=linear.rhs * used)


def _check_times(readings: MeterReadings) -> None:
    plant, axis = readings.plant, readings.axis
    if len(axis) == 1 or all(tank.seconds is None for tank in plant.tanks):
        return
    tanks = listed(tank.node for tank in plant.tanks)
    if not axis.timed:
        raise InputError(
            f"The stock of {tanks} changes with time, so every row of readings needs a time. "
            "Add a time column, or give the DataFrame a DatetimeIndex."
        )
    if len(twice := np.flatnonzero(np.diff(axis.moments) == 0)):
        raise InputError(
            f"The time {axis.index[twice[0]]} comes twice, which leaves {tanks} no time "
            "to fill. Remove one of the rows, or state the time zone."
        )


def _held_for_stock(readings: MeterReadings) -> dict[int, np.ndarray]:
    """Return the `samples` of the held meters that share an equation with any stock."""
    plant = readings.plant
    if not (readings.samples and plant.tanks):
        return {}
    holds, stocks = incidence(plant), [stock.inventory for stock in plant.stocks]
    of_stock = (holds[:, stocks].sum(axis=1) > 0) @ holds > 0
    of_stock[stocks] = True
    return {k: number for k, number in readings.samples.items() if of_stock[plant.metered[k]]}


def _with_steady_densities(
    system: System, held: dict[int, np.ndarray], readings: np.ndarray
) -> System:
    """Keep a tank's density equal in the rows that share its only sample.

    Free to move, it would explain away any imbalance of the tank. Levels and grades do move.
    """
    plant, linear, later = system.plant, system.linear, [np.zeros(0, int)]
    for meter, number in held.items():
        variable = plant.metered[meter]
        moves = plant.variables[variable].kind != "variable" or plant.meters[meter].role == "stock"
        if (
            not moves
            and (plant.metered == variable).sum() == 1
            and np.isnan(system.known[variable])
        ):
            same = (np.diff(number) == 0) & ~np.isnan(readings[1:, meter])
            later.append((np.flatnonzero(same) + 1) * system.width + variable)
    columns = np.concatenate(later)
    if not len(columns):
        return system
    period = columns // system.width
    linear = linear.extended(equalities(columns - system.width, columns, linear.columns), period)
    return replace(
        system, linear=replace(linear, repeats=np.bincount(period, None, linear.periods))
    )


def _measured_sums(readings: MeterReadings) -> list[MeasuredSum]:
    """Add up the movements that share a row, since nothing says how its flow divides."""
    axis = readings.axis
    groups: list[list[Movement]] = []
    period = axis.unsorted(np.arange(len(axis)))
    for movement in sorted(readings.movements, key=lambda own: (own.meter, own.start)):
        last = groups[-1][-1] if groups else None
        if not (last and last.meter == movement.meter and last.rows[-1] == movement.rows[0]):
            groups.append([])
        groups[-1].append(movement)
    seconds, sums = axis.elapsed if readings.plant.tanks else axis.duration, []
    for group in groups:
        periods = np.unique(period[np.concatenate([own.rows for own in group])])
        amount = readings.plant.amount(group[0].variable)
        per = amount.seconds if amount else None
        gains = seconds[periods] / per if per else np.ones(len(periods))
        sigma = float(np.linalg.norm([own.sigma for own in group]))
        sums.append(
            MeasuredSum(group[0].meter, periods, gains, sum(k.quantity for k in group), sigma)
        )
    return sums


def _tied(
    system: System, seconds: np.ndarray, stretches: Sequence[Stretch], sums: Sequence[MeasuredSum]
) -> System:
    """Repeat one period's equations, then link each stock to its last period, then each sum."""
    plant, periods, (matrix, rhs) = system.plant, len(seconds) + 1, system.linear.at(0)
    tickets = system.meter[[meter.role == "ticket" for meter in plant.meters]]
    if len(tickets):
        # A ticket's column is no copy of one row's flow.
        matrix = sparse.diags_array(1.0 * (abs(matrix[:, tickets]).sum(axis=1) == 0)) @ matrix
    each, correlation = sparse.eye_array(periods), system.linear.correlation
    links = [_stock_links(system, seconds, stretches), _sum_links(system, periods, sums)]
    own, total = periods * len(rhs), periods * len(rhs) + sum(part.shape[0] for part in links)
    period = [
        np.repeat(np.arange(periods), len(rhs)),
        np.repeat(np.arange(1, periods), len(plant.stocks)),
        np.array([ticket.periods[-1] for ticket in sums], int),
    ]
    linear = Linear.of(
        sparse.vstack([sparse.kron(each, matrix, "csr"), *links], format="csr"),
        np.pad(np.tile(rhs, periods), (0, total - own)),
        correlation=None if correlation is None else sparse.kron(each, correlation, "csr"),
        period=np.concatenate(period, dtype=np.int32),
        periods=periods,
        links=slice(own, total),
    )
    lower, upper = np.tile(system.lower, periods), np.tile(system.upper, periods)
    return replace(system, linear=linear, lower=lower, upper=upper)


def _stock_links(
    system: System, seconds: np.ndarray, stretches: Sequence[Stretch]
) -> sparse.csr_array:
    stocks, width, later = system.plant.stocks, system.width, np.arange(1, len(seconds) + 1)
    links = sparse.csr_array((len(later) * len(stocks), (len(later) + 1) * width))
    for number, stock in enumerate(stocks):
        equation, carried = later.copy(), np.ones(len(later))
        for stretch in (own for own in stretches if own.stock == number):
            # Added into one equation, the links of a stretch lose the stock within it.
            equation[stretch.first : stretch.last] = stretch.last
            carried[stretch.first : stretch.last] = stretch.bridged
        terms = np.outer(carried, [1, -1, 1])
        terms[:, 2] *= stock.gain(seconds)
        places = [stock.inventory - width, stock.inventory, stock.accumulation]
        rows, columns = (equation - 1) * len(stocks) + number, width * later[:, None] + places
        links += sparse.csr_array((terms.ravel(), (rows.repeat(3), columns.ravel())), links.shape)
    return links


def _sum_links(system: System, periods: int, sums: Sequence[MeasuredSum]) -> sparse.csr_array:
    width, indices, data = system.width, [np.zeros(0, int)], [np.zeros(0)]
    for own in sums:
        flows = own.periods * width + system.plant.metered[own.meter]
        indices.append(np.append(flows, own.periods[-1] * width + system.meter[own.meter]))
        data.append(np.append(own.gains, -1.0))
    parts = (np.concatenate(data), np.concatenate(indices), np.cumsum(list(map(len, data))))
    return sparse.csr_array(parts, shape=(len(sums), periods * width))
