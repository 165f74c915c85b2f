"""Each meter's mean over a period, and its reading at a boundary, with their errors."""

from dataclasses import dataclass, fields, replace
from functools import cache

import numpy as np

from gedopt.accounting._sums.averaging import Averaging
from gedopt.accounting._sums.gaps import Line, fill, line_through
from gedopt.accounting._sums.periods import Period
from gedopt.accounting._sums.record import Record
from gedopt.accounting._sums.rows import RowEstimates
from gedopt.accounting._sums.splitters import stream_of

# Stock is carried to a boundary from a reading within this share of the period's rows.
_NEAR = 0.25
# The sigma of a cargo's rate over part of its loading, as a share of its mean rate.
_UNEVEN = 1 / 3


@dataclass(frozen=True)
class Means:
    """One reading of each meter, for a period or a boundary; `value` is NaN where it has none.

    Attributes
    ----------
    systematic, random, filling : ndarray
        The independent parts of its sigma. Systematic errors add linearly over the rows and
        persist from period to period; random ones add in quadrature.
    interpolated : ndarray
        The signed part of `filling` that flows share if the throughput moved in an outage.
    filled : ndarray
        The share of the value that is not from the meter's readings.
    """

    value: np.ndarray
    systematic: np.ndarray
    random: np.ndarray
    filling: np.ndarray
    interpolated: np.ndarray
    filled: np.ndarray

    @classmethod
    def unread(cls, meters: int) -> "Means":
        """Return means to be filled in."""
        return cls(np.full(meters, np.nan), *(np.zeros(meters) for _ in fields(cls)[1:]))

    def without(self, meters: list[int]) -> "Means":
        """Return these means with some meters unread."""
        value = self.value.copy()
        value[meters] = np.nan
        return replace(self, value=value)


class Summation:
    """Forms the means of one record's periods."""

    def __init__(self, record: Record, averaging: Averaging, rows: RowEstimates | None) -> None:
        self.record, self.averaging, self.estimates = record, averaging, rows
        self.plant = record.plant
        self._line = cache(self._line_through)

    def _line_through(self, meter: int) -> Line | None:
        return line_through(self.record, meter)

    def weights(self, period: Period) -> np.ndarray:
        """Return each row's weight in the mean of each variable; a column adds up to 1."""
        by_time, by_row = (part / part.sum() for part in (period.seconds, period.share))
        weights = np.where(self.averaging.per_row, by_row[:, None], by_time[:, None])
        for position in np.flatnonzero(self.averaging.carrier >= 0) if self.estimates else ():
            assert self.estimates is not None
            carrier = self.averaging.carrier[position]
            carried = weights[:, carrier] * self.estimates.profile[period.rows, carrier]
            # A flow that is nothing or mostly cancels would give wild weights.
            if abs(carried.sum()) > np.abs(carried).sum() / 2:
                weights[:, position] = carried / carried.sum()
        return weights

    def idle(self, period: Period) -> np.ndarray:
        """Mark the assays of streams that stayed shut, which have no value to fill in."""
        shut, plant = np.asarray(self.record.shut[period.rows].all(axis=0)), self.plant
        owners = [v.owner if stream_of(plant, k) else None for k, v in enumerate(plant.variables)]
        return np.array([owner is not None and shut[owner] for owner in owners])

    def scale(self, period: Period) -> np.ndarray:
        """Return the factor from each variable's mean to its total; 1 for what is no flow."""
        seconds = self.averaging.seconds
        scale = np.where(np.isnan(seconds), period.share.sum(), period.seconds.sum() / seconds)
        return np.where(self.averaging.flow, scale, 1.0)

    def over(self, period: Period, variable_weights: np.ndarray) -> Means:
        """Return the means of a period."""
        plant, record, rows = self.plant, self.record, period.rows
        means, weights = Means.unread(len(plant.meters)), variable_weights[:, plant.metered]
        values, noise_weights = record.values[rows].copy(), weights.copy()
        shut, gap = record.shut[rows][:, plant.metered], np.isnan(values) & (weights != 0)
        tickets = np.array([meter.role == "ticket" for meter in plant.meters])
        present = ~self.averaging.stock[plant.metered] & ~tickets & ~shut.all(axis=0)
        present &= ~(self.idle(period)[plant.metered] & gap.any(axis=0))
        for meter in np.flatnonzero(gap.any(axis=0) & present).tolist():
            line = self._line(meter)
            whole = None
            if line and self.estimates:
                whole = fill(record, self.estimates, line, meter, rows, weights[:, meter])
            present[meter] = whole is not None
            if whole:
                values[:, meter], noise_weights[:, meter] = whole.values, whole.weights
                means.filling[meter] = np.sqrt(whole.variance)
                means.interpolated[meter] = whole.interpolated
        for meter, sigma in record.limits.items():
            shared = np.abs(weights[:, meter]) @ sigma[rows]
            means.filling[meter] = np.hypot(means.filling[meter], shared)
            gap[:, meter] |= sigma[rows] > 0
        for count in record.spread_counts:
            inside = (count.rows >= rows.start) & (count.rows < rows.stop)
            at = count.rows[inside] - rows.start
            outside = 1 - count.shares[inside] @ period.share[at]
            # Only a count that runs over a boundary has a part that is in doubt: the flows
            # on its two sides may differ.
            if not np.isclose(outside, 0):
                doubt = np.sqrt(2) * count.sigma * weights[at, count.meter].sum() * outside
                means.filling[count.meter] = np.hypot(means.filling[count.meter], doubt)
                gap[at, count.meter] = True

        systematic, random = plant.split_sigma(values, record.readings.from_lab)
        unused = shut | np.isnan(values)
        values[unused] = systematic[unused] = random[unused] = 0.0
        means.value[present] = np.einsum("rm,rm->m", weights, values)[present]
        means.systematic[:] = np.einsum("rm,rm->m", weights, systematic)
        random *= noise_weights
        means.random[:] = np.sqrt(np.einsum("rm,rm->m", random, random))
        for meter, number in record.samples.items():
            each = np.bincount(number[rows] - number[rows].min(), random[:, meter])
            means.random[meter] = np.linalg.norm(each)
        flows = self.averaging.flow[plant.metered]
        means.interpolated[:] *= flows * np.sign(np.nan_to_num(means.value))
        for meter in np.flatnonzero(gap.any(axis=0) & present).tolist():
            part = np.abs(weights[:, meter])
            if flows[meter] and values[:, meter].any():
                part = part * np.abs(values[:, meter])
            means.filled[meter] = part[gap[:, meter]].sum() / part.sum()
        self._add_tickets(period, means)
        return means

    def _add_tickets(self, period: Period, means: Means) -> None:
        """Add each movement's share; one that runs over a boundary is divided by its flow."""
        record, scale = self.record, self.scale(period)
        within = np.zeros(len(record.source))
        within[period.rows] = period.share
        for movement in record.movements:
            inside, meter = within[movement.rows], movement.meter
            if not inside.any():
                continue
            share, doubt = float(inside @ movement.shares), 0.0
            if not (inside == 1).all():
                share, doubt = self._divided(movement.variable, movement.rows, inside, share)
            quantities = np.full((1, len(self.plant.meters)), movement.quantity)
            systematic, random = (part[0, meter] for part in self.plant.split_sigma(quantities))
            per = 1 / scale[movement.variable]
            means.value[meter] = np.nan_to_num(means.value[meter]) + per * share * movement.quantity
            means.systematic[meter] += per * share * systematic
            means.random[meter] = np.hypot(means.random[meter], per * share * random)
            means.filling[meter] = np.hypot(means.filling[meter], per * doubt * movement.quantity)

    def _divided(
        self, variable: int, rows: np.ndarray, inside: np.ndarray, by_time: float
    ) -> tuple[float, float]:
        """Return the share of a movement that falls `inside`, and the sigma of that share."""
        assert self.estimates is not None
        lengths = (self.record.end - self.record.start)[rows]
        if self.averaging.per_row[variable]:
            lengths = np.ones(len(rows))
        moved = self.estimates.values[rows, variable] * lengths
        if not abs(moved.sum()) > 0:
            # Nothing shows the rate, so it is taken as even. Each side of the boundary may differ.
            return by_time, by_time * (1 - by_time) * np.sqrt(2) * _UNEVEN
        share = float(inside @ moved / moved.sum())
        errors = self.estimates.sigma[rows, variable] * lengths * (inside - share)
        return share, float(np.linalg.norm(errors) / abs(moved.sum()))

    def at(self, moment: int, period: Period) -> Means:
        """Return the readings of stock, and of its density and grade, at a period's boundary."""
        plant, record = self.plant, self.record
        means = Means.unread(len(plant.meters))
        for meter in np.flatnonzero(self.averaging.at_boundary[plant.metered]).tolist():
            means.value[meter], means.filling[meter] = self._reading_at(moment, period, meter)
        systematic, random = plant.split_sigma(means.value[None], record.readings.from_lab)
        means.systematic[:], means.random[:] = systematic[0], random[0]
        means.filled[:] = means.filling > 0
        return means

    def _reading_at(self, moment: int, period: Period, meter: int) -> tuple[float, float]:
        """Return a meter's reading at a moment, and the sigma that any filling adds."""
        record, variable = self.record, self.plant.metered[meter]
        values = record.values[:, meter]
        after = int(np.searchsorted(record.end, moment))
        around = slice(after if record.end[after] == moment else after - 1, after + 1)

        def now(series: np.ndarray) -> float:
            return float(np.interp(moment, record.end[around], series[around]))

        if not np.isnan(values[around]).any():
            return now(values), 0.0
        line, read = self._line(meter), np.flatnonzero(~np.isnan(values))
        if line is None or self.estimates is None:
            return np.nan, 0.0
        if not self.averaging.stock[variable]:
            return now(line.values), now(line.sigma)
        nearest = read[np.abs(record.end[read] - moment).argmin()]
        distance = max(abs(nearest - after), 1)
        if distance > _NEAR * len(period.share):
            return np.nan, 0.0
        course, sigma = self.estimates.values[:, variable], self.estimates.sigma[:, variable]
        if np.isnan(now(course) + course[nearest]):
            return now(line.values), now(line.sigma)
        # The flows' errors over the rows between may be steady, and then add linearly.
        doubt = np.sqrt(distance * abs(now(sigma) ** 2 - sigma[nearest] ** 2))
        return values[nearest] + now(course) - course[nearest], float(doubt)
