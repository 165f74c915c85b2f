"""The validation error of a node's chosen inputs, and a bound on that of its descendants.

A fold holds one vector per input, and the target's last: its first half stands for the training
rows, its second for the validation rows. Choosing an input subtracts from every other vector the
multiple of it that the training half asks for. The target's halves t and v are then the
training and validation residuals of the chosen inputs.

A descendant adds free inputs (T, V) with the coefficients b of a least-squares fit to t. Its
residual is orthogonal to its fit, so ``|T b - t/2|² = |t/2|²`` whichever inputs it adds. For any
weight ``mu >= 0`` its validation error is therefore at least

    min over all b of  |v - V b|² + mu (|t/2 - T b|² - |t/2|²),

a least-squares problem. Unlike the residual sum on all rows, this bound charges for the
overfitting of the inputs chosen so far.
"""

import math

import numpy as np

from gedopt_solvers.subset_pool import RANK_TOLERANCE, dot, loop, subtract


@loop
def choose(folds: np.ndarray, out: np.ndarray, half: int, j: int, free: np.ndarray) -> float:
    """Write the `free` inputs and the target, less input `j`, to `out`; return the error.

    The error is infinite if `j` depends on the inputs chosen before, in some training half.
    """
    error, target = 0.0, folds.shape[1] - 1
    for k in range(len(folds)):
        axis = folds[k, j]
        norm = dot(axis[:half], axis)
        if not norm > RANK_TOLERANCE**2:
            return math.inf
        for place in range(len(free) + 1):
            other = free[place] if place < len(free) else target
            vector = folds[k, other]
            subtract(out[k, other], vector, dot(axis[:half], vector) / norm, axis)
        error += dot(out[k, target, half:], out[k, target, half:])
    return error


@loop
def weight(ratio: float, strength: float) -> float:
    """Return the mu that is best for orthogonal inputs. Any other would be valid too.

    `ratio` is training rows to validation rows; `strength` is what an average free input
    explains, in units of the noise variance.
    """
    signal = max(strength - 1, 0.0) / (1 + ratio)
    return (math.sqrt(1 + 4 / (signal + 1 / ratio)) - 1) / ratio


@loop
def fold_bound(
    folds: np.ndarray, half: int, free: np.ndarray, mu: float, needed: float, work: np.ndarray
) -> float:
    """Return the bound summed over the folds, or zero as soon as it cannot reach `needed`."""
    target, length = folds.shape[1] - 1, folds.shape[2]
    root, count = math.sqrt(mu), len(free)
    total = 0.0
    for k in range(len(folds)):
        total += dot(folds[k, target, half:], folds[k, target, half:])
    rounding = 1e-13 * total
    for k in range(len(folds)):
        residual, norms = work[target], work[target + 1]
        for i in range(length):
            residual[i] = folds[k, target, i] * (root / 2 if i < half else 1.0)
        rounding += 1e-13 * dot(residual[:half], residual)
        for a in range(count):
            vector, source = work[a, :length], folds[k, free[a]]
            for i in range(length):
                vector[i] = source[i] * (root if i < half else 1.0)
            for b in range(a):
                subtract(vector, vector, dot(vector, work[b]) * norms[b], work[b])
            norm = dot(vector, vector)
            norms[a] = 1 / norm if norm > 1e-200 else 0.0
            along = dot(vector, residual)
            subtract(residual, residual[:length], along * norms[a], vector)
            total -= along * along * norms[a]
            if total < needed:
                return 0.0
    return total - rounding
