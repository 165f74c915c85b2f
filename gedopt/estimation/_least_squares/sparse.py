"""The direct route for large plants and for tanks over time, with no dense matrix."""

import numpy as np
from scipy import sparse

from gedopt.estimation._least_squares.elimination import (
    eliminate,
    independent_rows,
    with_constant,
)
from gedopt.estimation._least_squares.problem import CONTRADICTED, Fit, Linear
from gedopt_solvers.linalg import Factors, factorise, fill_reducing_order

# A vector with more entries would fill the factors, so it gets a solve of its own.
_SHORT = 40
_CELLS = 4_000_000


def fit_sparse(linear: Linear, y: np.ndarray, s: np.ndarray) -> Fit:
    """Fit each row; neighbours with the same equations and sigmas share a factorisation."""
    result = Fit.empty(len(y), linear.columns, linear.periods)
    new = (s[1:] != s[:-1]).any(axis=1) | (len(linear.data) > 1) | (len(linear.rhs) > 1)
    for rows in np.split(np.arange(len(y)), np.flatnonzero(new) + 1):
        for target, part in zip(result.arrays(), _fit_alike(linear, rows, y, s), strict=True):
            target[rows] = part
    return result


def _fit_alike(linear: Linear, rows: np.ndarray, y: np.ndarray, s: np.ndarray) -> list[np.ndarray]:
    free, sigma = np.append(np.isinf(s[rows[0]]), False), np.append(s[rows[0]], 0.0)
    sigma[free] = 0.0
    matrix, rhs = linear.at(rows[0])
    centre = np.append(y[rows[0]] * linear.tangent, 0.0)
    x = np.column_stack([y[rows], np.ones(len(rows))]) - centre
    reduced = eliminate(
        with_constant(matrix, rhs - matrix @ centre[:-1]), free, linear.period, linear.links
    )
    covariance = linear.covariance(s[rows[0]])
    covariance.resize((len(sigma), len(sigma)))
    solved, expressions = reduced.expressions()
    hidden = abs(expressions) @ free > 0

    measured = reduced.remaining[:, sigma > 0]
    order = fill_reducing_order(sparse.csr_array(abs(measured) @ abs(measured).T))
    # In order of time, each equation adds only what the earlier periods did not foretell.
    order = order[np.argsort(reduced.period[order], kind="stable")]
    order = order[independent_rows(measured, order)[order]]
    balances = reduced.remaining[order]
    spread = sparse.csr_array(balances @ covariance)
    queries = [balances.T, expressions[~hidden] @ spread.T]
    if linear.correlation is not None:
        queries.append(spread.T)
    factors, forms = _factors_and_forms(spread @ balances.T, balances, covariance, queries)

    whitened, multipliers = np.zeros((2, len(rows), len(order)))
    # Refinement wins back the digits that very unequal sigmas cost.
    for _ in range(3):
        correction = factors.whiten(x @ balances.T)
        step = factors.finish(correction)
        whitened, multipliers, x = whitened + correction, multipliers + step, x - step @ spread
    x[:, solved] = x @ expressions.T

    gained = forms[2] if linear.correlation is not None else sigma**4 * forms[0]
    variance = np.where(free, np.inf, sigma**2 - gained)
    shown = expressions[~hidden]
    variance[solved[~hidden]] = (shown @ covariance * shown).sum(axis=1) - forms[1]
    period = reduced.period[order]
    cells = (np.ones(len(order)), (np.arange(len(order)), period))
    by_period = sparse.csr_array(cells, shape=(len(order), linear.periods))
    terms = (np.abs(x + centre) + sigma) @ abs(reduced.remaining).T
    return [
        (x + centre)[:, :-1],
        np.maximum(variance[:-1], 0),
        (multipliers @ balances)[:, :-1],
        np.maximum(forms[0][:-1], 0),
        whitened**2 @ by_period,
        by_period.sum(axis=0),
        (np.abs(x @ reduced.remaining.T) > CONTRADICTED * terms).any(axis=1),
    ]


def _factors_and_forms(
    matrix: sparse.csr_array,
    balances: sparse.csr_array,
    covariance: sparse.csr_array,
    queries: list[sparse.csr_array],
) -> tuple[Factors, list[np.ndarray]]:
    """Factorise S, and return ``v' inv(S) v`` for each row v of each of the `queries`."""
    vectors = sparse.csr_array(sparse.vstack(queries))
    short = np.diff(vectors.indptr) <= _SHORT
    touched, reach = vectors[short].astype(bool), balances.astype(bool)
    pattern = touched.T @ touched + reach @ covariance.astype(bool) @ reach.T
    factors = factorise(sparse.csr_array(matrix), 0.0, sparse.csr_array(pattern))
    forms = np.zeros(len(short))
    forms[short] = factors.inverse_forms(vectors[short])
    long = np.flatnonzero(~short)
    for batch in np.array_split(long, 1 + len(long) * vectors.shape[1] // _CELLS):
        forms[batch] = (factors.whiten(vectors[batch].toarray()) ** 2).sum(axis=1)
    return factors, np.split(forms, np.cumsum([query.shape[0] for query in queries])[:-1])
