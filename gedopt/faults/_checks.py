"""The linear checks on a row of readings, and the evidence that they give of each fault.

A row's residual ``r = matrix @ y - rhs`` has the covariance ``V = matrix Σ matrix' + spread``.
A fault of size b at a place (a meter or a node) adds ``b * signatures[:, place]``. A gap is a
meter whose bias is free. Everything here follows from one whitener W per row, with
``W' W`` the inverse of V after the gaps' signatures are projected out.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

# Up to this many checks, working across rows beats one LAPACK call per row.
_FEW_CHECKS = 40
# Sigmas further than this from the row's others would cost V its digits.
_SIGMA_RANGE = 1e4
# The share of a squared signature that rounding leaves when gaps explain all of it.
_ROUNDING = 1e-20


@dataclass(frozen=True)
class Evidence:
    """What rows say of each place alone: its size is ``score / weight``, ± ``weight ** -0.5``."""

    score: np.ndarray
    weight: np.ndarray
    statistic: np.ndarray
    dof: np.ndarray
    whitener: np.ndarray
    residual: np.ndarray

    @cached_property
    def z(self) -> np.ndarray:
        """Each size in its own standard errors; 0 where the place cannot be tested."""
        return self.score / np.sqrt(self.weight + 1e-300)


@dataclass(frozen=True, eq=False)
class Checks:
    """Checks that are independent and of unit variance where the meters have `sigma`."""

    signatures: np.ndarray
    rhs: np.ndarray
    sigma: np.ndarray
    correlation: np.ndarray | None
    spread: np.ndarray | None
    scaling: np.ndarray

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
        """Scale checks of full row rank for meters of the usual `sigma`."""
        root = matrix * sigma
        if correlation is not None:
            root = root @ _root(correlation)
        if spread is not None:
            root = np.hstack([root, _root(spread)])
        scaling = np.zeros((0, 0))
        if len(matrix):
            lower = np.linalg.qr(root.T, mode="r").T
            scaling = solve_triangular(lower, np.eye(len(matrix)), lower=True)
            spread = None if spread is None else scaling @ spread @ scaling.T
        meters = scaling @ matrix
        meters[:, np.linalg.norm(meters, axis=0) * sigma < 1e-9] = 0
        size = np.abs(leaks).max(axis=0, initial=0)
        nodes = scaling @ (leaks * (size > 1e-10 * size.max(initial=0)))
        return cls(np.hstack([meters, nodes]), scaling @ rhs, sigma, correlation, spread, scaling)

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
        return np.sum(self.signatures**2, axis=0)

    @cached_property
    def directions(self) -> np.ndarray:
        """The signatures at unit length."""
        return self.signatures / np.sqrt(self.weight + 1e-300)

    @cached_property
    def groups(self) -> np.ndarray:
        """For each place, the first place that no row can tell from it."""
        alike = np.abs(self.directions.T @ self.directions) > 1 - 1e-13
        return (alike | np.eye(len(alike), dtype=bool)).argmax(axis=0)

    def pieces(self, rows: int) -> Iterator[slice]:
        """Cut rows into pieces whose arrays stay in the processor's cache."""
        size = int(np.clip(2**19 // max(self.signatures.size, 1), 4, 2048))
        return (slice(start, min(start + size, rows)) for start in range(0, rows, size))

    def residual(self, values: np.ndarray) -> np.ndarray:
        """Return the checks' residuals, with 0 standing in for a gap."""
        return np.where(np.isnan(values), 0.0, values) @ self.matrix.T - self.rhs

    def evidence(
        self, residual: np.ndarray, sigma: np.ndarray, throughput: np.ndarray | None = None
    ) -> Evidence:
        """Weigh a piece of rows; `sigma` is NaN in a gap, and `throughput` scales `spread`."""
        gaps = np.isnan(sigma)
        whitener = self._whitener(np.where(gaps, 1.0, sigma / self.sigma), throughput)
        rounding = _ROUNDING * np.einsum("rij,rij->r", whitener, whitener)
        dof = self.dof - self._free(whitener, gaps, rounding)
        white = np.einsum("rij,rj->ri", whitener, residual)
        rows, places = len(sigma), len(self.weight)
        seen = whitener.reshape(rows * self.dof, self.dof) @ self.signatures
        seen = seen.reshape(rows, self.dof, places)
        weight = np.einsum("rih,rih->rh", seen, seen)
        score = np.einsum("ri,rij->rj", white, whitener) @ self.signatures
        tested = weight > rounding[:, None] * self.weight
        weight *= tested
        score *= tested
        statistic = np.einsum("ri,ri->r", white, white) * (dof > 0)
        return Evidence(score, weight, statistic, dof, whitener, white)

    def _whitener(self, ratio: np.ndarray, throughput: np.ndarray | None) -> np.ndarray:
        rows, dof = len(ratio), self.dof
        scaled = self.spread is not None and throughput is not None
        if not dof or (not scaled and np.all(ratio == 1)):
            return np.tile(np.eye(dof), (rows, 1, 1))
        if ratio.max() > _SIGMA_RANGE * ratio.min():
            middle = np.median(ratio, axis=1, keepdims=True)
            ratio = np.clip(ratio, middle / _SIGMA_RANGE, middle * _SIGMA_RANGE)
        spread = np.ones(rows) if throughput is None else throughput**2
        if dof <= _FEW_CHECKS and self.correlation is None and rows > dof:
            variances = np.vstack([ratio.T**2, spread])
            return _inverse_factor((self._terms @ variances).reshape(dof, dof, rows))
        part = self.matrix * (ratio * self.sigma)[:, None, :]
        other = part if self.correlation is None else part @ self.correlation
        covariance = other @ part.transpose(0, 2, 1)
        if self.spread is not None:
            covariance += spread[:, None, None] * self.spread
        covariance[:, range(dof), range(dof)] *= 1 + 1e-14
        return np.linalg.inv(np.linalg.cholesky(covariance))

    @cached_property
    def _terms(self) -> np.ndarray:
        """What each meter, and last the spread, adds to a flattened V."""
        part = self.matrix * self.sigma
        spread = np.zeros(self.dof**2) if self.spread is None else self.spread.ravel()
        return np.column_stack([(part[:, None] * part).reshape(self.dof**2, -1), spread])

    def _free(self, whitener: np.ndarray, gaps: np.ndarray, rounding: np.ndarray) -> np.ndarray:
        """Project the gaps out of `whitener`, and return how many checks each row loses."""
        lost = np.zeros(len(gaps), dtype=np.int64)
        rows = np.flatnonzero(gaps.any(axis=1))
        left = gaps[rows]
        while len(rows) and self.dof:
            meter = left.argmax(axis=1)
            part = whitener[rows]
            seen = np.einsum("rij,rj->ri", part, self.matrix.T[meter])
            size = np.einsum("ri,ri->r", seen, seen)
            counts = size > rounding[rows] * self.weight[meter]
            seen *= (counts / np.sqrt(size + 1e-300))[:, None]
            part -= np.einsum("ri,rj->rij", seen, np.einsum("ri,rij->rj", seen, part))
            whitener[rows] = part
            lost[rows] += counts
            left[np.arange(len(rows)), meter] = False
            more = left.any(axis=1)
            rows, left = rows[more], left[more]
        return lost


def _root(covariance: np.ndarray) -> np.ndarray:
    scale = np.sqrt(np.diag(covariance).clip(1e-300))
    values, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
    return scale[:, None] * vectors * np.sqrt(values.clip(0))


def _inverse_factor(covariance: np.ndarray) -> np.ndarray:
    """Invert the Cholesky factors of a (dof, dof, rows) array, into (rows, dof, dof)."""
    inverse = np.zeros_like(covariance)
    for i in range(len(covariance)):
        known = inverse[:i, :i]
        row = np.einsum("jkr,kr->jr", known, covariance[i, :i])
        pivot = covariance[i, i] - np.einsum("jr,jr->r", row, row)
        inverse[i, i] = 1 / np.sqrt(np.maximum(pivot, 1e-15 * covariance[i, i]))
        row *= -inverse[i, i]
        np.einsum("jr,jkr->kr", row, known, out=inverse[i, :i])
    return np.ascontiguousarray(inverse.transpose(2, 0, 1))
