"""Three routes from residuals to evidence; each row takes the quickest that keeps its digits."""

from typing import TYPE_CHECKING

import numpy as np

from gedopt.estimation._least_squares.direct import fit
from gedopt.estimation._residuals.batched import weigh_batches
from gedopt.estimation._residuals.evidence import Evidence

if TYPE_CHECKING:
    from gedopt.estimation._residuals.model import ResidualModel

# Up to this many residuals, inverting V is quicker than a sparse factorisation.
FEW_RESIDUALS = 100
# Inverting V loses the digits of a row whose sigmas stray further from the usual proportions.
_SIGMA_RANGE = 3e3


def weigh(
    model: "ResidualModel", residuals: np.ndarray, sigma: np.ndarray, throughput: np.ndarray | None
) -> Evidence:
    """Do `ResidualModel.evidence`."""
    rows, shape = len(sigma), (len(sigma), model.signatures.shape[1])
    parts = (np.zeros(shape), np.zeros(shape), np.zeros(rows), np.zeros(rows, np.int64))
    if not (rows and model.dof):
        return Evidence(*parts)
    scale = np.ones(rows) if throughput is None else np.abs(throughput)
    usual = (sigma == model.sigma).all(axis=1) & (scale == 1)
    batched = ~usual & _invertible(model, sigma)
    routes = (
        (usual, _as_usual),
        (batched, _batched),
        (~usual & ~batched, by_fitting),
    )
    for own, route in routes:
        if own.all():
            return Evidence(*route(model, residuals, sigma, scale))
        if own.any():
            for part, result in zip(
                parts, route(model, residuals[own], sigma[own], scale[own]), strict=True
            ):
                part[own] = result
    return Evidence(*parts)


def _invertible(model: "ResidualModel", sigma: np.ndarray) -> np.ndarray:
    """Mark the rows whose V is small, and near enough to the usual to be inverted."""
    if model.dof > FEW_RESIDUALS or not model.sigma.all():
        return np.zeros(len(sigma), bool)
    if np.abs(model.usual_whitener * model.scale).max() > _SIGMA_RANGE:
        return np.zeros(len(sigma), bool)
    ratio = sigma / model.sigma
    # A gap is given its usual sigma, and only then set free.
    low, high = (extreme.reduce(ratio, axis=1, initial=1.0) for extreme in (np.fmin, np.fmax))
    return high < _SIGMA_RANGE * low


def _as_usual(
    model: "ResidualModel", residuals: np.ndarray, *_: np.ndarray
) -> tuple[np.ndarray, ...]:
    pulled, rows = model.solve(residuals), len(residuals)
    statistic = np.einsum("ij,ij->i", pulled, residuals).clip(0)
    return (
        pulled @ model.signatures,
        np.tile(model.weight, (rows, 1)),
        statistic,
        np.full(rows, model.dof),
    )


def _batched(
    model: "ResidualModel", residuals: np.ndarray, sigma: np.ndarray, scale: np.ndarray
) -> tuple[np.ndarray, ...]:
    spread = np.zeros((model.dof, 0)) if model.spread is None else model.spread
    gaps = np.isnan(sigma)
    sigma = np.where(gaps, model.sigma, sigma)
    return weigh_batches(model.signatures, model.correlation, spread, residuals, sigma, gaps, scale)


def by_fitting(
    model: "ResidualModel", residuals: np.ndarray, sigma: np.ndarray, scale: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Fit ``r + F b + R u = 0`` by least squares, where r and the leaks are exact."""
    linear, faults = model.equations, model.signatures.shape[1]
    y, s = np.zeros((2, len(sigma), linear.columns))
    y[:, -model.dof :] = residuals
    s[:, : len(model.sigma)] = np.where(np.isnan(sigma), np.inf, sigma)
    s[:, faults : -model.dof] = scale[:, None]
    result = fit(linear, y, s)
    own = (result.score[:, :faults], result.information[:, :faults])
    return *own, result.statistic[:, 0], result.dof[:, 0]
