"""Everything that closing a period needs to know of its rows."""

from dataclasses import dataclass, replace

import numpy as np

from gedopt.accounting._sums.averaging import Averaging
from gedopt.accounting._sums.counted_gaps import with_counted_gaps
from gedopt.accounting._sums.equations import PeriodEquation, period_equations, shape_of
from gedopt.accounting._sums.line_ups import line_up_equations
from gedopt.accounting._sums.means import Means, Summation
from gedopt.accounting._sums.periods import Period
from gedopt.accounting._sums.record import Record
from gedopt.accounting._sums.rows import profile_of, row_estimates


@dataclass(frozen=True)
class PeriodSums:
    """A period's readings: means over it, and with tanks those at its two ends.

    Attributes
    ----------
    known : ndarray
        The mean of each exactly known variable, such as a line that stayed shut; else NaN.
    usual : ndarray
        A starting value for each variable, or NaN.
    scale : ndarray
        The factor from each variable's mean to its total.
    """

    period: Period
    means: Means
    opening: Means | None
    closing: Means | None
    equations: list[PeriodEquation]
    known: np.ndarray
    usual: np.ndarray
    scale: np.ndarray


def period_sums(record: Record, averaging: Averaging, periods: list[Period]) -> list[PeriodSums]:
    """Sum the rows of each period."""
    estimates = row_estimates(record, averaging)
    if record.readings.counted_gaps:
        record = with_counted_gaps(record, averaging, estimates)
        estimates = estimates and replace(estimates, profile=profile_of(record, estimates.values))
    summation = Summation(record, averaging, estimates)
    stated, has_stock = record.plant.stated("value"), averaging.stock.any()
    closing = summation.at(periods[0].start, periods[0]) if has_stock else None
    sums = []
    for period in periods:
        weights, shut = summation.weights(period), record.shut[period.rows]
        shape = shape_of(summation, period, weights)
        equations, usual = [], np.full(len(stated), np.nan)
        if shape:
            equations = period_equations(averaging, shape) + line_up_equations(record.plant, shape)
            usual = np.where(shape.known, shape.means, np.nan)
        open_share = np.ones(len(stated))
        if shut.any():
            open_share = np.where(shut.any(axis=0), (weights * ~shut).sum(axis=0), 1.0)
        opening, closing = closing, summation.at(period.end, period) if has_stock else None
        sums.append(
            PeriodSums(
                period,
                summation.over(period, weights),
                opening,
                closing,
                equations,
                np.where(open_share == 0, 0.0, stated * open_share),
                usual,
                summation.scale(period),
            )
        )
    return sums
