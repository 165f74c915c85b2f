"""A counter keeps counting while it is not read, so the total over such a gap is known."""

from dataclasses import replace

import numpy as np

from gedopt.accounting._sums.averaging import Averaging
from gedopt.accounting._sums.record import Record, SpreadCount
from gedopt.accounting._sums.rows import RowEstimates

# Where nothing shows when it flowed, a row is never surer than this share of the mean flow.
_LEAST_DOUBT = 0.1


def with_counted_gaps(
    record: Record, averaging: Averaging, estimates: RowEstimates | None
) -> Record:
    """Spread each such total over its open rows: as the balances show, or else evenly."""
    values, spread = record.values.copy(), []
    for gap in record.readings.counted_gaps:
        variable = record.plant.metered[gap.meter]
        after, last = (record.place[row] for row in (gap.after, gap.last))
        rows = np.arange(after + 1, last + 1)
        lengths = np.where(averaging.per_row[variable], 1, (record.end - record.start)[rows])
        total, is_open = gap.flow * lengths.sum(), ~record.shut[rows, variable]
        rows, lengths = rows[is_open], lengths[is_open]
        if not len(rows):
            continue
        mean = total / lengths.sum()
        if estimates and not np.isnan(course := estimates.values[rows, variable]).any():
            values[rows, gap.meter] = course + mean - np.average(course, weights=lengths)
            sigma = estimates.sigma[rows, variable].mean()
        else:
            values[rows, gap.meter] = mean
            read = record.values[:, gap.meter][~np.isnan(record.values[:, gap.meter])]
            sigma = max(np.std(np.append(read, mean)), _LEAST_DOUBT * abs(mean))
        spread.append(SpreadCount(gap.meter, rows, lengths / lengths.sum(), float(sigma)))
    return replace(record, values=values, spread_counts=tuple(spread))
