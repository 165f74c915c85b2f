"""Sparse Gaussian elimination of the unmeasured columns, and of dependent equations."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import chain, pairwise

import numpy as np
from scipy import sparse

from gedopt.estimation._least_squares.problem import CANCELLED
from gedopt_solvers.linalg import factorise, fill_reducing_order

Row = dict[int, float]
# A pivot may be this much smaller than the largest, if its equation is shorter or earlier.
_THRESHOLD = 0.01


@dataclass(frozen=True)
class Elimination:
    """The equations left without free columns, and those that were solved for one.

    `period` is the latest period that each remaining equation draws on. `pivots` maps a
    free column to its equation, in which only later pivots appear.
    """

    remaining: sparse.csr_array
    period: np.ndarray
    pivots: dict[int, Row]


def eliminate(
    matrix: sparse.csr_array, free: np.ndarray, period: np.ndarray | None = None
) -> Elimination:
    """Use up one equation for each `free` column that still appears in any."""
    matrix = matrix.copy()
    matrix.eliminate_zeros()
    period = np.zeros(matrix.shape[0], int) if period is None else period
    touched = abs(matrix) @ free > 0
    rows = as_rows(matrix[touched])
    when, is_free = period[touched].tolist(), free.tolist()
    holders: defaultdict[int, set[int]] = defaultdict(set)
    for i, row in enumerate(rows):
        for column in row:
            if is_free[column]:
                holders[column].add(i)
    pivots, used = {}, set()
    for column in sorted(holders, key=lambda column: (len(holders[column]), column)):
        others = holders[column]
        if not others:
            continue
        least = _THRESHOLD * max(abs(rows[i][column]) for i in others)
        chosen = min((when[i], len(rows[i]), i) for i in others if abs(rows[i][column]) >= least)[2]
        pivots[column] = pivot = rows[chosen]
        used.add(chosen)
        unknowns = [other for other in pivot if is_free[other]]
        for other in unknowns:
            holders[other].discard(chosen)
        for i in list(others):
            add_multiple(rows[i], -rows[i][column] / pivot[column], pivot)
            when[i] = max(when[i], when[chosen])
            for other in unknowns:
                (holders[other].add if other in rows[i] else holders[other].discard)(i)
    left = [i for i in range(len(rows)) if i not in used]
    parts = [matrix[~touched], as_matrix([rows[i] for i in left], matrix.shape[1])]
    latest = np.append(period[~touched], np.array(when, int)[left])
    return Elimination(sparse.vstack(parts, format="csr"), latest, pivots)


def with_constant(matrix: sparse.csr_array, rhs: np.ndarray) -> sparse.csr_array:
    """Return ``[A, -b]``, whose last column stands for the number 1."""
    return sparse.hstack([matrix, sparse.csr_array(-rhs[:, None])], format="csr")


def add_multiple(row: Row, multiple: float, other: Row) -> None:
    """Add a multiple of `other` to `row`, and drop what cancels."""
    for column, value in other.items():
        before = row.get(column, 0.0)
        after = before + multiple * value
        if abs(after) > CANCELLED * abs(before):
            row[column] = after
        else:
            row.pop(column, None)


def as_rows(matrix: sparse.csr_array) -> list[Row]:
    """Return each row as a mapping from column to value."""
    starts, columns, values = matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.tolist()
    spans = pairwise(starts)
    return [dict(zip(columns[a:b], values[a:b], strict=True)) for a, b in spans]


def as_matrix(rows: list[Row], columns: int) -> sparse.csr_array:
    """Undo `as_rows`."""
    indptr = np.cumsum([0, *map(len, rows)])
    indices = np.fromiter(chain.from_iterable(rows), np.int64)
    data = np.fromiter(chain.from_iterable(row.values() for row in rows), float)
    return sparse.csr_array((data, indices, indptr), shape=(len(rows), columns))


def independent_rows(matrix: sparse.csr_array, order: np.ndarray | None = None) -> np.ndarray:
    """Mark each row that does not follow from those before it in `order`.

    The sigmas play no part, so that a very precise meter is not taken for a dependence.
    """
    if not matrix.nnz:
        return np.zeros(matrix.shape[0], bool)
    for axis in (0, 1, 0, 1):
        length = np.sqrt((matrix**2).sum(axis=axis))
        scale = sparse.diags_array(1 / np.where(length > 0, length, 1))
        matrix = scale @ matrix if axis else matrix @ scale
    gram = sparse.csr_array(matrix @ matrix.T)
    order = fill_reducing_order(gram) if order is None else order
    independent = np.zeros(len(order), bool)
    independent[order] = factorise(gram[order][:, order], tolerance=1e-11).pivots > 0
    return independent
