"""Naming the bounds, known values and equations that cannot all hold."""

import numpy as np
from scipy import sparse

from gedopt.estimation._constrained.result import Note
from gedopt.estimation._system import System


def find_conflict(
    system: System, y: np.ndarray | None = None, s: np.ndarray | None = None
) -> Note | None:
    """Describe a conflict in the linear part of the plant, if there is one.

    The linear program that breaks the limits least has multipliers on just those limits and
    equations that contradict each other. Readings play no part, since they can all move, but
    one row's `y` and `s` may say what else is exact in it, such as a shut line.
    """
    from scipy.optimize import linprog

    matrix, rhs = system.linear.at(0)
    known = np.tile(system.known, system.periods) if y is None else np.where(s == 0, y, np.nan)
    sides = [(-1, system.lower, ">="), (1, system.upper, "<="), (-1, known, "="), (1, known, "=")]
    limits = [
        (column, sign, values[column], word)
        for sign, values, word in sides
        for column in np.flatnonzero(np.isfinite(values)).tolist()
    ]
    columns, signs, levels = np.array([limit[:3] for limit in limits]).reshape(-1, 3).T
    size, count = matrix.shape[1], len(limits)
    largest = abs(matrix).max(axis=1).toarray()
    rows = 1 / np.where(largest > 0, largest, 1)
    stated = np.abs(np.append(levels, rows * rhs))
    unit = np.median(stated[stated > 0]) if stated.any() else 1.0
    limited = sparse.csr_array((signs, (np.arange(count), columns.astype(int))), (count, size))
    give = sparse.eye_array(len(rhs))
    answer = linprog(
        np.concatenate([np.zeros(size), np.ones(count), np.full(2 * len(rhs), 1e3)]),
        A_ub=sparse.hstack(
            [limited, -sparse.eye_array(count), sparse.csr_array((count, 2 * len(rhs)))]
        ),
        b_ub=signs * levels / unit,
        A_eq=sparse.hstack(
            [sparse.diags_array(rows) @ matrix, sparse.csr_array((len(rhs), count)), give, -give]
        ),
        b_eq=rows * rhs / unit,
        bounds=[(None, None)] * size + [(0, None)] * (count + 2 * len(rhs)),
        options={"primal_feasibility_tolerance": 1e-10},
    )
    if not answer.success or answer.fun <= 1e-9:
        return None
    pull = np.abs(answer.ineqlin.marginals)
    # The two sides of a known value can pull against each other, which is no conflict.
    net = np.bincount(columns.astype(int), pull * signs * [w == "=" for *_, w in limits], size)
    parts = [
        f"{system.column_name(column)} {word} {level:g}"
        for (column, _, level, word), own in zip(limits, pull, strict=True)
        if own > 1e-9 and (word != "=" or abs(net[column]) > 1e-9)
    ]
    equations = np.flatnonzero(np.abs(answer.eqlin.marginals) > 1e-9)
    parts += map(system.equation_name, equations.tolist())
    return Note("conflict", tuple(dict.fromkeys(parts)))
