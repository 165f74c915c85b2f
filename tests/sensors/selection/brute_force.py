"""Subset selection by trying everything, straight from the definitions, and data to try it on."""

import itertools

import numpy as np

KINDS = ["plain", "badly scaled", "nearly dependent", "exactly dependent", "wide", "indicator"]


def correlated(rows, inputs, seed, signals=3):
    rng = np.random.default_rng(seed)
    lags = np.abs(np.subtract.outer(range(inputs), range(inputs)))
    x = rng.normal(size=(rows, inputs)) @ np.linalg.cholesky(0.9**lags).T
    used = rng.choice(inputs, signals, replace=False)
    return x, x[:, used] @ rng.normal(size=signals) + rng.normal(size=rows)


def hard_case(kind, seed, inputs=7):
    """Return the inputs, the target and a size limit."""
    rng = np.random.default_rng([seed, 1])
    rows = 40
    if kind == "wide":
        return *correlated(8, inputs + 2, seed), 2
    x, y = correlated(rows, inputs, seed)
    if kind == "badly scaled":
        x = (x + 10.0 ** rng.integers(0, 5, inputs)) * 10.0 ** rng.integers(-9, 9, inputs)
        y = (y + 1e3) * 10.0 ** rng.integers(-9, 9)
    if kind == "nearly dependent":
        hidden = rng.normal(size=rows)
        x[:, 1] = x[:, 0] + 10.0 ** -rng.integers(3, 7) * hidden
        x[:, 4] = x[:, 2] - x[:, 3] + 1e-4 * rng.normal(size=rows)
        # Only the twins together, with huge coefficients, can show this part.
        y = y + rng.integers(2) * hidden
    if kind == "exactly dependent":
        x[:, 1], x[:, 4], x[:, 5] = 3 * x[:, 0] + 7, x[:, 2] - x[:, 3], 0.1
    if kind == "indicator":
        # Constant in one training fold, and of much use on all rows.
        x[:, 2] = np.arange(rows) < 3
        y = y + 5 * x[:, 2]
    return x[:, rng.permutation(inputs)], y, None


def errors(x, y, train, test):
    """Return the errors on `test` of a fit to `train`, or None if that is rank-deficient."""
    centre = x[train].mean(axis=0)
    if np.any(np.ptp(x[train], axis=0) == 0):
        return None
    z = (x - centre) / np.linalg.norm(x[train] - centre, axis=0)
    coef, _, rank, _ = np.linalg.lstsq(z[train], y[train] - y[train].mean(), rcond=1e-10)
    return y[test] - y[train].mean() - z[test] @ coef if rank == x.shape[1] else None


def losses(x, y, max_size=None, splits=None, force=(), groups=()):
    """Return every candidate's residual sum of squares, or its summed validation error."""
    rows, inputs = np.arange(len(y)), x.shape[1]
    found = {}
    for size in range((inputs if max_size is None else max_size) + 1):
        for subset in itertools.combinations(range(inputs), size):
            if set(force) - set(subset) or any(len(set(g) & set(subset)) > 1 for g in groups):
                continue
            parts = [errors(x[:, subset], y, *split) for split in splits or [(rows, rows)]]
            if all(part is not None for part in parts):
                found[subset] = sum(part @ part for part in parts)
    return found


def criterion(name, rss, n, k):
    if name == "adjr2":
        return rss / (n - k - 1)
    penalty = {
        "aic": 2 * k,
        "aicc": 2 * k + 2 * (k + 2) * (k + 3) / (n - k - 3),
        "bic": k * np.log(n),
    }
    return n * np.log(rss / n) + penalty[name]


def chosen(estimator):
    return tuple(np.flatnonzero(estimator.support_).tolist())
