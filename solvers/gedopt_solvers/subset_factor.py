"""Givens updates of the triangular factor of a node's free inputs.

A node is the block of `r` from row `top` and column `first` on. Its diagonal starts there, the
target is the last column, and whatever lies under the diagonal is never read. With more inputs
than rows the block is a trapezium. Indices are unsigned where that lets a loop be vectorised.
"""

import math

import numpy as np
from numba import uintp

from gedopt_solvers.subset_pool import loop


@loop
def _rotation(a: float, b: float) -> tuple[float, float, float]:
    """Return the cosine and sine that turn (a, b) into (length, 0), and that length."""
    length = math.sqrt(a * a + b * b)
    return (a / length, b / length, length) if length > 1e-100 else (1.0, 0.0, 0.0)


@loop
def drop_first(r: np.ndarray, out: np.ndarray, top: int, first: int) -> float:
    """Write the node without its first input to `out`; return what the residual sum gains."""
    rows, stop = r.shape
    free = stop - 1 - first
    for c in range(uintp(first + 1), uintp(stop)):
        out[uintp(top), c] = r[uintp(top), c]
    for step in range(1, min(free, rows - top)):
        upper, lower, pivot = uintp(top + step - 1), uintp(top + step), uintp(first + step)
        cos, sin, out[upper, pivot] = _rotation(out[upper, pivot], r[lower, pivot])
        for c in range(pivot + uintp(1), uintp(stop)):
            a, b = out[upper, c], r[lower, c]
            out[upper, c], out[lower, c] = cos * a + sin * b, cos * b - sin * a
    return out[top + free - 1, stop - 1] ** 2 if top + free <= rows else 0.0


@loop
def shift(row: np.ndarray, first: int, column: int) -> None:
    """Move one entry back to `first`, and those between them one place on."""
    moved = row[uintp(column)]
    for c in range(uintp(first), uintp(column + 1)):
        row[c], moved = moved, row[c]


@loop
def move_first(r: np.ndarray, above: int, top: int, first: int, column: int) -> None:
    """Make `column` the node's first. The rows from `above` belong to its ancestors."""
    rows, stop = r.shape
    last = min(top + column - first, rows - 1)
    for row in range(above, last + 1):
        if row > top:
            r[row, first + row - top - 1] = 0.0
        moved = r[uintp(row), uintp(column)]
        for c in range(uintp(first + max(row - top - 1, 0)), uintp(column + 1)):
            r[uintp(row), c], moved = moved, r[uintp(row), c]
    # Each row now holds its entry of the moved column just before its diagonal.
    spike = r[last, first + max(last - top - 1, 0)]
    for row in range(last, top, -1):
        upper, lower = uintp(row - 1), uintp(row)
        held = uintp(first + max(row - top - 2, 0))
        cos, sin, spike = _rotation(r[upper, held], spike)
        for c in range(uintp(first + row - top), uintp(stop)):
            a, b = r[upper, c], r[lower, c]
            r[upper, c], r[lower, c] = cos * a + sin * b, cos * b - sin * a
    r[top, first] = spike


@loop
def drop_costs(r: np.ndarray, top: int, first: int, cost: np.ndarray, work: np.ndarray) -> None:
    """Set ``cost[c]`` to what the residual sum gains without input c alone.

    That is ``(w @ z)² / (w @ w)`` for the row w of the inverse factor. Each w comes from a
    substitution, which is backward stable: the cost is exact for data within rounding of
    ours, and so gives a true bound even where the node is singular. Four rows go at once.
    """
    target = uintp(r.shape[1] - 1)
    up = first - top
    for c in range(uintp(first), target):
        pivot = r[uintp(np.intp(c) - up), c]
        work[4, c] = -1 / (pivot if abs(pivot) > 1e-17 else 1e-17)
    for j in range(first, r.shape[1] - 1, 4):
        dot0 = dot1 = dot2 = dot3 = norm0 = norm1 = norm2 = norm3 = 0.0
        for c in range(j, r.shape[1] - 1):
            w0, w1, w2, w3 = (
                1.0 * (c == j),
                1.0 * (c == j + 1),
                1.0 * (c == j + 2),
                1.0 * (c == j + 3),
            )
            at = uintp(c)
            for i in range(j, c):
                entry, k = r[uintp(i - up), at], uintp(i)
                w0 += entry * work[0, k]
                w1 += entry * work[1, k]
                w2 += entry * work[2, k]
                w3 += entry * work[3, k]
            scale, z = work[4, at], r[uintp(c - up), target]
            w0, w1, w2, w3 = w0 * scale, w1 * scale, w2 * scale, w3 * scale
            work[0, at], work[1, at], work[2, at], work[3, at] = w0, w1, w2, w3
            dot0, dot1, dot2, dot3 = dot0 + w0 * z, dot1 + w1 * z, dot2 + w2 * z, dot3 + w3 * z
            norm0, norm1 = norm0 + w0 * w0, norm1 + w1 * w1
            norm2, norm3 = norm2 + w2 * w2, norm3 + w3 * w3
        cost[j] = dot0 * dot0 / norm0 if norm0 < 1e200 else 0.0
        cost[j + 1] = dot1 * dot1 / norm1 if norm1 < 1e200 else 0.0
        cost[j + 2] = dot2 * dot2 / norm2 if norm2 < 1e200 else 0.0
        cost[j + 3] = dot3 * dot3 / norm3 if norm3 < 1e200 else 0.0


@loop
def products(r: np.ndarray, top: int, first: int, dots: np.ndarray, norms: np.ndarray) -> None:
    """Set each column's product with the target, and its squared norm."""
    rows, stop = r.shape
    for c in range(uintp(first), uintp(stop)):
        dots[c] = norms[c] = 0.0
    for step in range(min(stop - 1 - first, rows - top)):
        row = uintp(top + step)
        z = r[row, uintp(stop - 1)]
        for c in range(uintp(first + step), uintp(stop)):
            dots[c] += r[row, c] * z
            norms[c] += r[row, c] * r[row, c]


@loop
def left_over(r: np.ndarray, top: int, first: int, column: int, slope: float) -> float:
    """Return the squared norm of the node's target less `slope` times a column."""
    rows, stop = r.shape
    total = 0.0
    for step in range(min(stop - 1 - first, rows - top)):
        fitted = slope * r[uintp(top + step), uintp(column)] if first + step <= column else 0.0
        total += (r[uintp(top + step), uintp(stop - 1)] - fitted) ** 2
    return total
