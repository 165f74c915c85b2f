"""Sparse Gaussian elimination of the unmeasured columns, and of dependent equations."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gedopt.estimation._least_squares.problem import CANCELLED
from gedopt_solvers.linalg import (
    back_substitute,
    eliminate_columns,
    factorise,
    fill_reducing_order,
)

# An equation that links periods is a pivot only where the others are this much smaller. Solved
# for stock, it would give each period's in terms of all the periods before.
_LINK_WEIGHT = 1e-6
# An entry of this share of its column's largest is no rounding error.
_SIZEABLE = 0.01


@dataclass(frozen=True)
class Elimination:
    """The equations left without free columns, and those that were solved for one.

    `period` is the latest period that each remaining equation draws on. Each of the `pivots`
    was solved for one of the `columns`, and holds none of the earlier ones.
    """

    remaining: sparse.csr_array
    period: np.ndarray
    pivots: sparse.csr_array
    columns: np.ndarray

    def expressions(self) -> tuple[np.ndarray, sparse.csr_array]:
        """Return the eliminated columns, and each in terms of those that were not."""
        return self.columns[::-1], back_substitute(self.pivots, self.columns, CANCELLED)


def eliminate(
    matrix: sparse.csr_array,
    free: np.ndarray,
    period: np.ndarray | None = None,
    links: slice = slice(0),
) -> Elimination:
    """Use up one equation for each `free` column that still appears in any."""
    period = np.zeros(matrix.shape[0], int) if period is None else period
    weight = np.ones(matrix.shape[0])
    weight[links] = _LINK_WEIGHT
    return Elimination(*eliminate_columns(matrix, free, period, weight, CANCELLED))


def with_constant(matrix: sparse.csr_array, rhs: np.ndarray) -> sparse.csr_array:
    """Return ``[A, -b]``, whose last column stands for the number 1."""
    if not rhs.any():
        matrix = sparse.csr_array(matrix)
        parts = (matrix.data, matrix.indices, matrix.indptr)
        return sparse.csr_array(parts, shape=(matrix.shape[0], matrix.shape[1] + 1))
    return sparse.hstack([matrix, sparse.csr_array(-rhs[:, None])], format="csr")


def independent_rows(matrix: sparse.csr_array, order: np.ndarray | None = None) -> np.ndarray:
    """Mark each row that does not follow from those before it in `order`.

    The sigmas play no part, so that a very precise meter is not taken for a dependence.
    """
    if not matrix.nnz:
        return np.zeros(matrix.shape[0], bool)
    if order is not None and _is_echelon(matrix[order]):
        return np.diff(matrix.indptr) > 0
    for axis in (0, 1, 0, 1):
        length = np.sqrt((matrix**2).sum(axis=axis))
        scale = sparse.diags_array(1 / np.where(length > 0, length, 1))
        matrix = scale @ matrix if axis else matrix @ scale
    gram = sparse.csr_array(matrix @ matrix.T)
    order = fill_reducing_order(gram) if order is None else order
    independent = np.zeros(len(order), bool)
    independent[order] = factorise(gram[order][:, order], tolerance=1e-11).pivots > 0
    return independent


def _is_echelon(matrix: sparse.csr_array) -> bool:
    """Say whether each row with any entry brings a column of its own, which no earlier row has."""
    columns, brings = abs(matrix.tocsc()), np.diff(matrix.indptr) == 0
    first = columns.indptr[:-1][np.diff(columns.indptr) > 0]
    sizeable = columns.data[first] > _SIZEABLE * np.maximum.reduceat(columns.data, first)
    brings[columns.indices[first[sizeable]]] = True
    return bool(brings.all())
