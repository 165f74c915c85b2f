"""The direct route for large plants and for tanks over time, with no dense matrix."""

import numpy as np
from scipy import sparse

from gedopt.estimation._least_squares.elimination import (
    Elimination,
    eliminate,
    independent_rows,
    with_constant,
)
from gedopt.estimation._least_squares.problem import CONTRADICTED, Fit, Linear
from gedopt_solvers.linalg import Factors, factorise, fill_reducing_order

# A vector with more entries would fill the factors, so it gets a solve of its own.
_SHORT = 40
_CELLS = 4_000_000
# Refinement wins back the digits that very unequal sigmas cost.
_REFINEMENTS = 3


def fit_sparse(linear: Linear, y: np.ndarray, s: np.ndarray, variances: bool = True) -> Fit:
    """Fit each row; neighbours with the same equations and sigmas share a factorisation."""
    result = Fit.empty(len(y), linear.columns, linear.periods)
    new = (s[1:] != s[:-1]).any(axis=1) | (len(linear.data) > 1) | (len(linear.rhs) > 1)
    starts = [0, *(np.flatnonzero(new) + 1).tolist()]
    for rows in map(slice, starts, [*starts[1:], len(y)]):
        _fit_alike(linear.take(rows), y[rows], s[rows.start], variances, result.take(rows))
    return result


def _fit_alike(linear: Linear, y: np.ndarray, s: np.ndarray, variances: bool, out: Fit) -> None:
    """Fill `out` for rows that share `s`. A last column of ones carries the right-hand side."""
    free, sigma = np.append(np.isinf(s), False), np.append(s, 0.0)
    sigma[free] = 0.0
    matrix, rhs = linear.at(0)
    centre = np.append(y[0] * linear.tangent, 0.0)
    x = np.column_stack([y, np.ones(len(y))]) - centre
    matrix = with_constant(matrix, rhs - matrix @ centre[:-1])
    reduced = eliminate(matrix, free, linear.period, linear.links)
    solved, expressions = reduced.expressions()
    order = _independent_in_order(reduced, sigma > 0)
    balances, covariance = reduced.remaining[order], linear.covariance(s)
    covariance.resize((len(sigma), len(sigma)))
    spread = sparse.csr_array(balances @ covariance)
    if variances:
        observable = abs(expressions) @ free == 0
        shown = expressions[observable]
        queries = [balances.T, shown @ spread.T, *[spread.T] * (linear.correlation is not None)]
        factors, forms = _factors_and_forms(spread @ balances.T, balances, covariance, queries)
        gained = forms[2] if linear.correlation is not None else sigma**4 * forms[0]
        variance = np.where(free, np.inf, sigma**2 - gained)
        variance[solved[observable]] = (shown @ covariance * shown).sum(axis=1) - forms[1]
        out.variance[:], out.information[:] = variance[:-1].clip(0), forms[0][:-1].clip(0)
    else:
        factors = factorise(
            sparse.csr_array(spread @ balances.T), 0.0, _pattern(balances, covariance)
        )
        out.variance[:] = out.information[:] = np.nan

    whitened, multipliers = np.zeros((2, len(y), len(order)))
    for _ in range(_REFINEMENTS):
        correction = factors.whiten(x @ balances.T)
        step = factors.finish(correction)
        whitened, multipliers, x = whitened + correction, multipliers + step, x - step @ spread
    x[:, solved] = x @ expressions.T
    cells = (np.ones(len(order)), (np.arange(len(order)), reduced.period[order]))
    by_period = sparse.csr_array(cells, shape=(len(order), linear.periods))
    terms = (np.abs(x + centre) + sigma) @ abs(reduced.remaining).T
    out.values[:], out.score[:] = (x + centre)[:, :-1], (multipliers @ balances)[:, :-1]
    out.statistic[:], out.dof[:] = whitened**2 @ by_period, by_period.sum(axis=0)
    out.conflict[:] = (np.abs(x @ reduced.remaining.T) > CONTRADICTED * terms).any(axis=1)


def _independent_in_order(reduced: Elimination, measured: np.ndarray) -> np.ndarray:
    """Order the remaining equations for factorising, and leave out those that add nothing."""
    matrix = reduced.remaining[:, measured]
    order = fill_reducing_order(sparse.csr_array(abs(matrix) @ abs(matrix).T))
    # In order of time, each equation adds only what the earlier periods did not foretell.
    order = order[np.argsort(reduced.period[order], kind="stable")]
    return order[independent_rows(matrix, order)[order]]


def _pattern(balances: sparse.csr_array, covariance: sparse.csr_array) -> sparse.csr_array:
    """Return where S may have entries, whether or not they happen to cancel."""
    reach = balances.astype(bool)
    return sparse.csr_array(reach @ covariance.astype(bool) @ reach.T)


def _factors_and_forms(
    matrix: sparse.csr_array,
    balances: sparse.csr_array,
    covariance: sparse.csr_array,
    queries: list[sparse.csr_array],
) -> tuple[Factors, list[np.ndarray]]:
    """Factorise S, and return ``v' inv(S) v`` for each row v of each of the `queries`."""
    vectors = sparse.csr_array(sparse.vstack(queries))
    short = np.diff(vectors.indptr) <= _SHORT
    touched = vectors[short].astype(bool)
    pattern = touched.T @ touched + _pattern(balances, covariance)
    factors = factorise(sparse.csr_array(matrix), 0.0, sparse.csr_array(pattern))
    forms = np.zeros(len(short))
    forms[short] = factors.inverse_forms(vectors[short])
    long = np.flatnonzero(~short)
    for batch in np.array_split(long, 1 + len(long) * vectors.shape[1] // _CELLS):
        forms[batch] = (factors.whiten(vectors[batch].toarray()) ** 2).sum(axis=1)
    return factors, np.split(forms, np.cumsum([query.shape[0] for query in queries])[:-1])
