"""The design methods that choose a subset, kept small enough to be proven in every fit."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gedopt._common import GedoptWarning, InputError, listed
from gedopt.sensors._data.samples import Samples
from gedopt.sensors._methods.linear import Fit, blend, elastic_net, least_squares, standardise
from gedopt.sensors._selection.estimators import BestSubset, CrossValidatedSubset
from gedopt.sensors._study.options import Options
from gedopt.sensors._training.rows import Training

MOST_INPUTS = 20
ROWS_PER_INPUT = 4
# A study repeats each search many times, and the vote repeats its own many times over.
SHORTLIST, VOTE_SHORTLIST = 40, 16
# Shares of the blend's error variance that its subset may add: in any case, and to be
# shorter than LASSO.
LOSS, LOSS_BELOW_LASSO = 0.01, 0.05


@dataclass(frozen=True)
class Searches:
    """The methods that choose among the inputs, on one set of training rows."""

    samples: Samples
    training: Training
    options: Options

    @cached_property
    def force(self) -> list[int]:
        """The forced inputs, among the usable ones."""
        return self.training.places(self.samples.force)

    @cached_property
    def max_size(self) -> int:
        """The size limit: the user's, or what a short equation on these rows can carry."""
        rows, columns = self.training.x.shape
        usual = max(min(MOST_INPUTS, rows // ROWS_PER_INPUT), self.options.size or 1)
        return max(min(self.options.max_size or usual, rows - 3, columns), len(self.force), 1)

    @cached_property
    def lasso(self) -> Fit:
        """LASSO, which is both a method and the length for the blend's subset to beat."""
        return elastic_net(self.training.x, self.training.y, 1.0)

    @cached_property
    def bic(self) -> Fit:
        """The best subset by BIC, which is both a method and a member of the blend."""
        return self._search(self.training.y, BestSubset, criterion="bic")

    def fit(self, method: str) -> Fit:
        """Run one of the ``subset_*`` methods."""
        x, y = self.training.x, self.training.y
        if not np.ptp(y):
            return least_squares(x, y, [])
        match method:
            case "subset_bic":
                return self.bic
            case "subset_blend":
                return self._of_blend()
            case "subset_cv":
                return self._search(y, CrossValidatedSubset, random_state=self.options.seed)
            case "subset_size":
                sizes = range(min(self.options.size or 1, self.max_size), len(self.force), -1)
                return next(filter(None, (self._of_size(y, k) for k in sizes)), self._forced(y))
        return self._search(y, BestSubset, criterion=method.removeprefix("subset_"))

    def path(self, y: np.ndarray) -> Iterator[Fit]:
        """Yield the best subset of each size for `y`, from the forced inputs alone upward."""
        yield self._forced(y)
        for size in range(len(self.force) + 1, self.max_size + 1):
            if not np.ptp(y) or (fit := self._of_size(y, size)) is None:
                return
            yield fit

    def _of_blend(self) -> Fit:
        """Return the shortest subset that reproduces the blend's values.

        Fitting those values, and not the noisy lab's, keeps the blend's shrinkage and
        stops the search from chasing noise with inputs that nearly cancel.
        """
        x, y = self.training.x, self.training.y
        smooth = blend(x, y, self.bic).predict(x)
        for fit in self.path(smooth):
            allowed = LOSS_BELOW_LASSO if len(fit.used) + 1 >= len(self.lasso.used) > 1 else LOSS
            if np.var(smooth - fit.predict(x)) <= allowed * np.var(y - smooth):
                break
        return fit

    def _forced(self, y: np.ndarray) -> Fit:
        return replace(least_squares(self.training.x, y, self.force), search="optimal")

    def _of_size(self, y: np.ndarray, size: int) -> Fit | None:
        try:
            return self._search(y, BestSubset, size=size)
        except InputError:
            # Groups, or dependent inputs, leave no subset so large.
            return None

    def _search(self, y: np.ndarray, estimator: Any, **settings: Any) -> Fit:
        x = self.training.x
        usual = VOTE_SHORTLIST if estimator is CrossValidatedSubset else SHORTLIST
        length = max(self.options.shortlist or usual, settings.get("size", 0), len(self.force))
        among = shortlist(x, y, length, self.force)
        groups = [
            [among.index(j) for j in self.training.places(group) if j in among]
            for group in self.samples.groups
        ]
        search = estimator(
            max_size=min(self.max_size, len(among)),
            force=[among.index(j) for j in self.force],
            groups=[group for group in groups if len(group) > 1],
            solver=self.options.solver,
            time_limit=self.options.time_limit,
            n_jobs=1,
            **settings,
        )
        try:
            # The study warns once of all searches that ran out of time, in any worker.
            with warnings.catch_warnings(action="ignore", category=GedoptWarning):
                found = search.fit(x[:, among], y)
        except InputError as error:
            if not self.force:
                raise
            names = listed(self.samples.recipe.names[j].strip() for j in self.samples.force)
            raise InputError(f"No subset can hold the forced inputs {names}. {error}") from None
        coef = np.zeros(x.shape[1])
        coef[among] = found.coef_
        status = found.report_.status
        if len(among) < x.shape[1]:
            status += f" among {len(among)} shortlisted"
        return Fit(coef, float(found.intercept_), search=status)


def shortlist(x: np.ndarray, y: np.ndarray, length: int, force: list[int]) -> list[int]:
    """Return at most `length` inputs: the forced ones, then those that forward selection takes.

    Selection starts afresh on the remaining inputs when it has nothing much left to gain, so
    that the list also holds the rivals of the first picks.
    """
    n, p = x.shape
    if p <= length:
        return list(range(p))
    chosen = list(force)
    while len(chosen) < length:
        z, left = standardise(x)[0], y - y.mean()
        for step in range(n):
            size = (z**2).sum(axis=0)
            gain = (left @ z) ** 2 / np.where(size > 1e-10 * n, size, np.inf)
            gain[chosen] = -1
            j = force[step] if step < len(force) else int(np.argmax(gain))
            if step >= len(force):
                spent = step > len(force) and gain[j] <= left @ left / (n - step)
                if spent or len(chosen) == length:
                    break
                chosen.append(j)
            if size[j] > 0:
                axis = z[:, j] / np.sqrt(size[j])
                z, left = z - np.outer(axis, axis @ z), left - axis * (axis @ left)
    return sorted(chosen)
