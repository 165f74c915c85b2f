"""The linear checks on a row of readings, and the evidence that they give of each fault.

A row's residual ``r = matrix @ y - rhs`` has the covariance ``V = matrix Σ matrix' + spread``.
A fault of size b at a place (a meter or a node) adds ``b * signatures[:, place]``. A gap is a
meter whose bias is free. With P the inverse of V after the gaps' signatures are projected out,
the place with the signature f has the score ``f' P r`` and the weight ``f' P f``.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy import sparse
from scipy.linalg import qr, solve_triangular
from threadpoolctl import threadpool_limits

from gedopt.estimation import THREADS
from gedopt.faults._kernels import HELPERS, Sparse, weigh_rows
from gedopt_solvers.compiled import compiled_if_worthwhile

# Sigmas further than this from the row's others would cost V its digits.
_SIGMA_RANGE = 3e3

Part = TypeVar("Part")


@dataclass(frozen=True)
class Evidence:
    """What rows say of each place alone: its size is ``score / weight``, ± ``weight ** -0.5``."""

    score: np.ndarray
    weight: np.ndarray
    statistic: np.ndarray
    dof: np.ndarray

    @cached_property
    def z(self) -> np.ndarray:
        """Each size in its own standard errors; 0 where the place cannot be tested."""
        return self.score / np.sqrt(self.weight + 1e-300)


@dataclass(frozen=True, eq=False)
class Checks:
    """Checks of full rank. A usual row has the meters' `sigma`, and its P is W'W of `whitener`."""

    signatures: np.ndarray
    rhs: np.ndarray
    sigma: np.ndarray
    correlation: np.ndarray | None
    spread: np.ndarray
    whitener: np.ndarray

    @classmethod
    def of(
        cls,
        matrix: np.ndarray,
        rhs: np.ndarray,
        leaks: np.ndarray,
        sigma: np.ndarray,
        correlation: np.ndarray | None,
        spread: np.ndarray | None = None,
    ) -> "Checks":
        """Assemble checks, and clear the signatures that are only rounding error."""
        factor, whitener = matrix * sigma, np.zeros((0, 0))
        if correlation is not None:
            factor = factor @ root(correlation)
        if spread is not None:
            factor = np.hstack([factor, root(spread)])
        if len(matrix):
            lower = qr(factor.T, mode="r")[0][: len(matrix)].T
            whitener = solve_triangular(lower, np.eye(len(matrix)), lower=True)
        seen = np.linalg.norm(whitener @ matrix, axis=0) * sigma > 1e-9
        size = np.abs(leaks).max(axis=0, initial=0)
        signatures = np.hstack([matrix * seen, leaks * (size > 1e-10 * size.max(initial=0))])
        spread = np.zeros_like(whitener) if spread is None else np.ascontiguousarray(spread)
        return cls(signatures, rhs, sigma, correlation, spread, whitener)

    @property
    def dof(self) -> int:
        """The number of checks."""
        return len(self.rhs)

    @property
    def matrix(self) -> np.ndarray:
        """The meters' signatures."""
        return self.signatures[:, : len(self.sigma)]

    @cached_property
    def weight(self) -> np.ndarray:
        """Each place's weight in a usual row."""
        return np.sum((self.whitener @ self.signatures) ** 2, axis=0)

    @cached_property
    def cosines(self) -> np.ndarray:
        """The correlation of each two places' z in a usual row."""
        directions = self.whitener @ self.signatures / np.sqrt(self.weight + 1e-300)
        return directions.T @ directions

    @cached_property
    def groups(self) -> np.ndarray:
        """For each place, the first place that no row can tell from it."""
        alike = np.abs(self.cosines) > 1 - 1e-13
        return (alike | np.eye(len(alike), dtype=bool)).argmax(axis=0)

    @property
    def piece(self) -> int:
        """The rows to take at once: few enough for the cache, and enough to keep threads busy."""
        return int(np.clip(2**17 // len(self.weight), 16, 4096))

    def residual(self, values: np.ndarray) -> np.ndarray:
        """Return the checks' residuals, with 0 standing in for a gap."""
        return np.where(np.isnan(values), 0.0, values) @ self.matrix.T - self.rhs

    def evidence(
        self,
        residual: np.ndarray,
        sigma: np.ndarray,
        throughput: np.ndarray | None = None,
        cells: tuple[np.ndarray, ...] | None = None,
    ) -> Evidence:
        """Weigh rows; `sigma` is NaN in a gap, and `throughput` scales `spread`.

        `cells` holds a further residual and each row's cell, then the cells' sums of P and of P
        times that residual, which are added to.
        """
        rows, dof, gaps = len(sigma), self.dof, np.isnan(sigma, order="C")
        shape = (rows, len(self.weight))
        results = (np.zeros(shape), np.zeros(shape), np.zeros(rows), np.zeros(rows, np.int64))
        if dof and rows:
            sigma = np.ascontiguousarray(np.where(gaps, self.sigma, sigma))
            ratio = sigma / self.sigma
            low, high = ratio.min(), ratio.max()
            if high > _SIGMA_RANGE * low:
                ordered = np.sort(np.where(gaps, np.inf, ratio), axis=1)
                middle = ordered[np.arange(rows), (~gaps).sum(axis=1) // 2, None]
                middle[np.isinf(middle)] = 1
                ratio = ratio.clip(middle / _SIGMA_RANGE, middle * _SIGMA_RANGE)
                sigma = np.where(gaps, middle, ratio) * self.sigma
            known = self._inverse[: dof if low == high == 1 and throughput is None else 0]
            scale = np.ones(rows) if throughput is None else throughput**2
            residual = np.ascontiguousarray(residual)
            nothing = (residual, np.zeros(0, np.int64), np.zeros((0, 0, 0)), np.zeros((0, 0)))
            raw, cell, *totals = cells or nothing
            steps = rows * dof * (dof * dof / 2 + len(self._columns[2]) + 100)
            compiled_if_worthwhile(steps, weigh_rows, *HELPERS)(
                *(self._columns, self._pairs, self.spread, known, sigma, gaps, scale),
                *(residual, np.ascontiguousarray(raw), cell, results, tuple(totals)),
            )
        left = (dof - results[3]).clip(0)
        return Evidence(*results[:2], results[2].clip(0) * (left > 0), left)

    def adjustments(self, evidence: Evidence, sigma: np.ndarray) -> np.ndarray:
        """Return what reconciling would take off each reading; 0 in a gap."""
        sigma = np.fmax(sigma, 0.0)
        moved = sigma * evidence.score[:, : len(self.sigma)]
        return sigma * (moved if self.correlation is None else moved @ self.correlation)

    def row_whitener(self, sigma: np.ndarray, throughput: np.ndarray | None = None) -> np.ndarray:
        """Return W with ``W' W = P``, for the row with the (1, meters) `sigma`."""
        zero, information = np.zeros((1, self.dof)), np.zeros((1, self.dof, self.dof))
        cells = (zero, np.zeros(1, np.int64), information, zero.copy())
        dof = self.evidence(zero, sigma, throughput, cells).dof[0]
        scale = np.sqrt(np.diag(self._inverse))
        sizes, axes = np.linalg.eigh(information[0] / scale / scale[:, None])
        return (axes * np.sqrt(sizes.clip(0))).T[self.dof - dof :] * scale

    @cached_property
    def _inverse(self) -> np.ndarray:
        return np.ascontiguousarray(self.whitener.T @ self.whitener)

    @cached_property
    def _columns(self) -> Sparse:
        columns = sparse.csc_array(self.signatures)
        return columns.indptr.astype(np.int64), columns.indices.astype(np.int64), columns.data

    @cached_property
    def _pairs(self) -> Sparse:
        matrix = np.eye(len(self.sigma)) if self.correlation is None else self.correlation
        first, second = (np.array(side, dtype=np.int64) for side in np.nonzero(matrix))
        return first, second, matrix[first, second]


def root(covariance: np.ndarray) -> np.ndarray:
    """Return R with ``R R' = covariance``."""
    scale = np.sqrt(np.diag(covariance).clip(1e-300))
    values, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
    return scale[:, None] * vectors * np.sqrt(values.clip(0))


def pieces(rows: int, size: int) -> list[slice]:
    """Cut rows into slices."""
    return [slice(start, min(start + size, rows)) for start in range(0, rows, size)]


def on_threads(function: Callable[[Any], Part], parts: Sequence[Any]) -> Iterator[Part]:
    """Yield ``function(part)`` in order. The first runs alone, so that compiling happens once."""
    alone = 1 if len(parts) > 2 else len(parts)
    yield from map(function, parts[:alone])
    if parts[alone:]:
        pool = ThreadPoolExecutor(THREADS)
        try:
            # BLAS' own threads would only compete with these.
            with threadpool_limits(1):
                yield from pool.map(function, parts[alone:])
        finally:
            pool.shutdown(cancel_futures=True)
