"""The loops that run once for every row, written to be compiled.

`weigh_rows` works on a few dozen rows side by side, in the last axis of its arrays, so that the
processor does each step for several rows at once.
"""

import numpy as np

# Below this share of its uncancelled terms, a weight is rounding error.
_ROUNDING = 1e-11

Sparse = tuple[np.ndarray, np.ndarray, np.ndarray]


def weigh_rows(
    signatures: Sparse,
    correlation: Sparse,
    spread: np.ndarray,
    known: np.ndarray,
    sigma: np.ndarray,
    gaps: np.ndarray,
    scale: np.ndarray,
    residual: np.ndarray,
    raw: np.ndarray,
    cell: np.ndarray,
    results: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    totals: tuple[np.ndarray, np.ndarray],
) -> None:
    """Find each row's P, the inverse of its V with the gaps free, and what follows from it.

    `signatures` is in compressed columns, and `correlation` lists (meter, meter, value). `known`
    is the inverse of V if that is the same for all rows, else empty. `results` receives the
    scores, weights, ``r' P r`` and the checks lost to gaps. If each row has a `cell`, `totals`
    gains its P and ``P @ raw``.
    """
    starts, checks, values = signatures
    score, weight, statistic, lost = results
    rows, dof = residual.shape
    width = min(rows, max(8, min(64, 32768 // (dof * dof) // 8 * 8)))
    matrix = np.empty((dof, dof, width))
    vector, pulled, bound = np.empty((dof, width)), np.empty((dof, width)), np.empty((dof, width))
    sigmas = np.empty((sigma.shape[1], width))
    one, two, three = np.empty(width), np.empty(width), np.empty(width)
    for first in range(0, rows, width):
        n = min(width, rows - first)
        if len(known):
            _fill(matrix, known, one, n, False)
        else:
            for t in range(n):
                one[t] = scale[first + t]
                for j in range(len(sigmas)):
                    sigmas[j, t] = sigma[first + t, j]
            _fill(matrix, spread, one, n, True)
            _add_meters(matrix, signatures, correlation, sigmas, one, n)
            _invert(matrix, vector, pulled, one, n)
        for i in range(dof):
            for t in range(n):
                bound[i, t] = _ROUNDING * matrix[i, i, t]
        _free_gaps(matrix, signatures, gaps[first:], bound, lost[first:], vector, pulled, one, n)

        _times(matrix, residual[first:], vector, pulled, n)
        for t in range(n):
            for i in range(dof):
                statistic[first + t] += vector[i, t] * pulled[i, t]
        for place in range(len(starts) - 1):
            for t in range(n):
                one[t] = two[t] = three[t] = 0.0
            for a in range(starts[place], starts[place + 1]):
                i, value = checks[a], values[a]
                for t in range(n):
                    one[t] += value * pulled[i, t]
                    two[t] += value * value * matrix[i, i, t]
                    three[t] += value * value * bound[i, t]
                for b in range(starts[place], a):
                    j, both = checks[b], 2 * value * values[b]
                    for t in range(n):
                        two[t] += both * matrix[i, j, t]
            for t in range(n):
                if two[t] > three[t] and not (place < len(sigmas) and gaps[first + t, place]):
                    score[first + t, place], weight[first + t, place] = one[t], two[t]
        if len(cell):
            _times(matrix, raw[first:], vector, pulled, n)
            _add_to_cells(matrix, pulled, cell[first:], totals, n)


def _fill(matrix: np.ndarray, source: np.ndarray, scale: np.ndarray, n: int, scaled: bool) -> None:
    for i in range(len(matrix)):
        for j in range(i + 1):
            for t in range(n):
                matrix[i, j, t] = source[i, j] * scale[t] if scaled else source[i, j]


def _add_meters(
    matrix: np.ndarray,
    signatures: Sparse,
    correlation: Sparse,
    sigmas: np.ndarray,
    covariance: np.ndarray,
    n: int,
) -> None:
    starts, checks, values = signatures
    for pair in range(len(correlation[0])):
        one, other = correlation[0][pair], correlation[1][pair]
        for t in range(n):
            covariance[t] = correlation[2][pair] * sigmas[one, t] * sigmas[other, t]
        for a in range(starts[one], starts[one + 1]):
            for b in range(starts[other], starts[other + 1]):
                i, j, both = checks[a], checks[b], values[a] * values[b]
                if j <= i:
                    for t in range(n):
                        matrix[i, j, t] += both * covariance[t]


def _subtract_outer(matrix: np.ndarray, left: np.ndarray, right: np.ndarray, n: int) -> None:
    for i in range(len(matrix)):
        for j in range(i + 1):
            for t in range(n):
                matrix[i, j, t] -= left[i, t] * right[j, t]


def _invert(
    matrix: np.ndarray, column: np.ndarray, scaled: np.ndarray, pivot: np.ndarray, n: int
) -> None:
    """Invert lower triangles in place. Sweeping each pivot leaves minus the inverse."""
    for k in range(len(matrix)):
        for t in range(n):
            pivot[t] = 1 / max(matrix[k, k, t], 1e-150)
        for i in range(len(matrix)):
            row, col = max(i, k), min(i, k)
            for t in range(n):
                column[i, t] = matrix[row, col, t]
                scaled[i, t] = column[i, t] * pivot[t]
        _subtract_outer(matrix, column, scaled, n)
        for i in range(len(matrix)):
            row, col = max(i, k), min(i, k)
            for t in range(n):
                matrix[row, col, t] = -pivot[t] if i == k else scaled[i, t]
    for i in range(len(matrix)):
        for j in range(i + 1):
            for t in range(n):
                matrix[i, j, t] = -matrix[i, j, t]


def _free_gaps(
    matrix: np.ndarray,
    signatures: Sparse,
    gaps: np.ndarray,
    bound: np.ndarray,
    lost: np.ndarray,
    pulled: np.ndarray,
    scaled: np.ndarray,
    done: np.ndarray,
    n: int,
) -> None:
    """Take each row's first gap out of its P, then each row's second, and so on."""
    starts, checks, values = signatures
    dof, meters, more = len(matrix), gaps.shape[1], True
    for t in range(n):
        done[t] = 0
    while more:
        more = False
        for i in range(dof):
            for t in range(n):
                pulled[i, t] = scaled[i, t] = 0.0
        for t in range(n):
            meter = int(done[t])
            while meter < meters and not gaps[t, meter]:
                meter += 1
            done[t] = meter + 1
            if meter >= meters:
                continue
            more, size, least = True, 0.0, 0.0
            for a in range(starts[meter], starts[meter + 1]):
                for i in range(dof):
                    pulled[i, t] += values[a] * matrix[max(i, checks[a]), min(i, checks[a]), t]
            for a in range(starts[meter], starts[meter + 1]):
                size += values[a] * pulled[checks[a], t]
                least += values[a] * values[a] * bound[checks[a], t]
            if size > least:
                lost[t] += 1
                for i in range(dof):
                    scaled[i, t] = pulled[i, t] / size
        if more:
            _subtract_outer(matrix, pulled, scaled, n)


def _times(
    matrix: np.ndarray, rows: np.ndarray, vector: np.ndarray, product: np.ndarray, n: int
) -> None:
    for i in range(len(matrix)):
        for t in range(n):
            vector[i, t], product[i, t] = rows[t, i], 0.0
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            row, col = max(i, j), min(i, j)
            for t in range(n):
                product[i, t] += matrix[row, col, t] * vector[j, t]


def _add_to_cells(
    matrix: np.ndarray,
    pulled: np.ndarray,
    cell: np.ndarray,
    totals: tuple[np.ndarray, np.ndarray],
    n: int,
) -> None:
    information, pull = totals
    start = 0
    for end in range(1, n + 1):
        if end == n or cell[end] != cell[start]:
            for i in range(len(matrix)):
                for t in range(start, end):
                    pull[cell[start], i] += pulled[i, t]
                for j in range(i + 1):
                    total = information[cell[start], i, j]
                    for t in range(start, end):
                        total += matrix[i, j, t]
                    information[cell[start], i, j] = information[cell[start], j, i] = total
            start = end


HELPERS = (_fill, _add_meters, _subtract_outer, _invert, _free_gaps, _times, _add_to_cells)


def record_rows(
    rows: np.ndarray,
    cell: np.ndarray,
    evidence: tuple[np.ndarray, np.ndarray],
    errors: np.ndarray,
    flow: np.ndarray,
    scales: tuple[np.ndarray, np.ndarray],
    record: tuple[np.ndarray, np.ndarray, np.ndarray],
    sums: np.ndarray,
) -> None:
    """Store the rows' z, weight and level, and add their terms to the `sums` of their cells."""
    (score, weight), (unit, per_flow) = evidence, scales
    for t in range(len(rows)):
        row, own = rows[t], sums[cell[t]]
        for place in range(len(unit)):
            w, level = weight[t, place] * unit[place] ** 2, flow[t, place] * per_flow[place]
            record[0][row, place] = score[t, place] / np.sqrt(weight[t, place] + 1e-300)
            record[1][row, place], record[2][row, place] = w, level
            pull = score[t, place] * unit[place] + w * errors[t, place]
            own[0, place] += w
            own[1, place] += w * level
            own[2, place] += w * level * level
            own[3, place] += pull
            own[4, place] += pull * level
