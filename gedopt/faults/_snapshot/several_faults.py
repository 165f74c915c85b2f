"""Rows that no single fault explains: which are searched for a set of faults, and how.

A search takes milliseconds, and a long table may hold a hundred thousand such rows. Faults last,
so beyond `MOST_SEARCHED` rows the sets that recur in the searched ones are tried on the rest. What
is left is sorted by the pair of faults that fits best, and one search serves each pair's rows.
"""

import logging
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gedopt.estimation import alike, critical_value
from gedopt.faults._snapshot.fault_sets import (
    WORTH_LISTING,
    FaultCandidates,
    FaultSet,
    candidates,
    most_probable_set,
)
from gedopt.faults._snapshot.single_faults import (
    MISFIT,
    Observed,
    SingleFaultTest,
    Weighed,
    misfit_chance,
)

_log = logging.getLogger(__name__)
MOST_SEARCHED = 200
# Rows are searched this many at a time, and a set that this many of them share has recurred.
_ROUND, _RECURRING = 25, 3
# Unless told otherwise, a plant with more possible faults than this gets a shortlist of them.
_MOST_LISTED = 120
_SHORTLISTED_PER_STEP = 15
_CELLS = 2**17
_SEARCHES_PER_PAIR = 3
# Two faults whose angle has a smaller squared sine are one and the same.
_PARALLEL = 1e-9


@dataclass(frozen=True)
class Explanations:
    """The causes of some rows, as arrays over (rows, faults).

    `group` numbers the simultaneous faults from 1, and gives a look-alike the number of the one
    that it could replace. `size` and `sigma` hold if that fault is there, and are NaN for one
    not worth listing. `sets` has an entry of `Diagnosis.sets` for each row, in positions.
    """

    rows: np.ndarray
    probability: np.ndarray
    expected: np.ndarray
    group: np.ndarray
    size: np.ndarray
    sigma: np.ndarray
    explained: np.ndarray
    sets: list[tuple[Any, ...]]


@dataclass(frozen=True, eq=False)
class SetSearch:
    """The search for up to `most` faults in a row; `thorough` lifts the limits on its effort.

    `with_history` marks the rows that are like the history.
    """

    test: SingleFaultTest
    observed: Observed
    with_history: np.ndarray
    most: int
    solver: str
    time_limit: float
    thorough: bool

    def explanations(self, rows: np.ndarray) -> Iterator[Explanations]:
        """Explain `rows`; those that the effort does not reach are left out."""
        if self.thorough or len(rows) <= MOST_SEARCHED:
            for done, row in enumerate(rows.tolist()):
                if done and not done % MOST_SEARCHED:
                    _log.info("Searched %d of %d rows for several faults.", done, len(rows))
                yield self._searched(row)
            return
        tried, searched = set(), 0
        while len(rows) and searched < MOST_SEARCHED:
            chosen = rows[:: -(-len(rows) // _ROUND)][: MOST_SEARCHED - searched]
            parts = [self._searched(row) for row in chosen.tolist()]
            yield from parts
            rows, searched = np.setdiff1d(rows, chosen), searched + len(chosen)
            fitting = [part for part in parts if part.explained[0] and part.sets]
            entries = {part.sets[0][0]: part.sets[0] for part in fitting}
            for faults, times in Counter(part.sets[0][0] for part in fitting).most_common():
                if times >= _RECURRING and faults not in tried:
                    tried.add(faults)
                    reused = list(self._reused(rows, faults, entries[faults][1]))
                    yield from reused
                    rows = _without(rows, reused)
        if len(rows) and len(self.test.odds) <= _MOST_LISTED:
            yield from self._by_pair(rows)

    def _by_pair(self, rows: np.ndarray) -> Iterator[Explanations]:
        """Explain the rows that some pair of faults fits, with a few searches for each pair."""
        pairs = np.full(len(self.with_history), -1)
        for part, weighed in self._weighed(rows, len(self.test.odds)):
            pairs[part] = _best_pairs(weighed)
        for pair in np.unique(pairs[pairs >= 0]):
            own = np.flatnonzero(pairs == pair)
            for _ in range(_SEARCHES_PER_PAIR):
                parts, own = [self._searched(int(own[0]))], own[1:]
                if parts[0].explained[0] and parts[0].sets:
                    parts += self._reused(own, *parts[0].sets[0][:2])
                yield from parts
                if not len(own := _without(own, parts)):
                    break

    def _weighed(self, rows: np.ndarray, cost: int) -> Iterator[tuple[np.ndarray, Weighed]]:
        """Weigh `rows` in blocks, whose work takes `cost` cells for each row and fault."""
        size = max(_CELLS // (cost * len(self.test.odds)), 1)
        for with_history in (True, False):
            own = rows[self.with_history[rows] == with_history]
            for part in (own[start : start + size] for start in range(0, len(own), size)):
                yield part, self.test.weigh(self.observed.take(part), with_history)

    def _searched(self, row: int) -> Explanations:
        weighed = self.test.weigh(self.observed.take([row]), self.with_history[row])
        faults = len(self.test.odds)
        shortlisted = faults > _MOST_LISTED and not (self.thorough or self.solver == "highs")
        options = self._candidates(weighed, shortlisted)
        best = most_probable_set(options, faults, self.most, self.solver, self.time_limit)
        if shortlisted:
            unproven = replace(best.report, status="feasible", bound=0.0, solver="shortlist")
            best = replace(best, report=unproven)
        return _of_set(row, best, weighed.evidence.dof)

    def _candidates(self, weighed: Weighed, shortlisted: bool) -> FaultCandidates:
        """List the possible faults of one row."""
        if shortlisted:
            signatures, residual = _shortlist(weighed, self.most)
        else:
            scale = 1.0 if weighed.throughput is None else weighed.throughput[0]
            whitener = weighed.model.whitener(weighed.sigma, scale)
            signatures = whitener @ weighed.model.signatures * (weighed.evidence.weight[0] > 0)
            residual = whitener @ weighed.residuals[0]
        mixture = self.test.mixture(weighed, np.zeros(1))
        _, ordinary, whole, _ = (np.sqrt(variance[0]) for _, variance in mixture)
        # Each further fault is as likely as not, wherever it is.
        odds = self.test.odds / self.test.odds.sum()
        return candidates(signatures, residual, odds, ordinary, whole)

    def _reused(
        self, rows: np.ndarray, faults: tuple[int, ...], equivalents: Any
    ) -> Iterator[Explanations]:
        """Explain those of `rows` that need each of `faults`, and no other."""
        entry = (faults, equivalents, "feasible", np.nan, np.nan, "recurring")
        for part, weighed in self._weighed(rows, 1):
            fits, *arrays = _given_sets(self.test, weighed, faults, equivalents)
            kept = (array[fits] for array in (*arrays, fits))
            yield Explanations(part[fits], *kept, sets=[entry] * fits.sum())  # type: ignore[misc]


def _without(rows: np.ndarray, parts: list[Explanations]) -> np.ndarray:
    return np.setdiff1d(rows, np.hstack([rows[:0], *(part.rows for part in parts)]))


def _best_pairs(weighed: Weighed) -> np.ndarray:
    """Return a number for each row's likeliest pair of faults, or -1 if that does not fit."""
    evidence = weighed.evidence
    z, (rows, faults) = evidence.z, evidence.score.shape
    error = np.sqrt(np.where(evidence.weight > 0, evidence.weight, np.inf))
    cosine = weighed.gram(np.arange(faults)) / error[:, :, None] / error[:, None]
    first, second = np.triu_indices(faults, 1)
    cosine = cosine[:, first, second]
    apart = np.where(1 - cosine**2 > _PARALLEL, 1 - cosine**2, np.inf)
    explained = z[:, first] ** 2 + (z[:, second] - cosine * z[:, first]) ** 2 / apart
    with np.errstate(divide="ignore"):
        prior = 2 * np.log(weighed.odds)
    best = (explained + prior[:, first] + prior[:, second]).argmax(axis=1)
    left = (evidence.statistic - explained[np.arange(rows), best]).clip(0)
    return np.where(misfit_chance(left, evidence.dof - 2) >= MISFIT, best, -1)


def _of_set(row: int, best: FaultSet, dof: np.ndarray) -> Explanations:
    """Name the set, and whatever could stand in for a member."""
    size, sigma = np.full((2, 1, len(best.probability)), np.nan)
    size[0, best.places], sigma[0, best.places] = best.size, best.sigma
    for place, (its_size, its_sigma) in best.rivals.items():
        size[0, place], sigma[0, place] = its_size, its_sigma
    group = np.zeros(size.shape, int)
    group[0, best.places] = np.arange(1, len(best.places) + 1)
    group[0, list(best.alike)] = group[0, list(best.alike.values())]
    explained = misfit_chance(best.statistic, dof - len(best.places)) >= MISFIT
    report, faults = best.report, tuple(best.places.tolist())
    entry = (
        faults,
        tuple(best.equivalents),
        report.status,
        report.objective,
        report.bound,
        report.solver,
    )
    beliefs = (best.probability[None], best.expected[None])
    return Explanations(
        np.array([row]), *beliefs, group, size, sigma, explained, [entry] * bool(faults)
    )


def _given_sets(
    test: SingleFaultTest, weighed: Weighed, faults: tuple[int, ...], equivalents: Any
) -> list[np.ndarray]:
    """Do `_given_set`, and share the blame with the `equivalents` that fit a row as well."""
    fits, probability, expected, group, size, sigma = _given_set(test, weighed, np.array(faults))
    sharing = np.ones((len(fits), 1))
    for other in equivalents:
        # A set that exchanges one member for a look-alike has its share already.
        unnamed = (group[:, list(other)] == 0).sum(axis=1) > 1
        if len(other) == len(faults) and (fits & unnamed).any():
            also, chance, amount, *listing = _given_set(test, weighed, np.array(other))
            tied = (also & unnamed)[:, None]
            probability += tied * chance
            expected += tied * amount
            sharing += tied
            new = tied & (group == 0) & (listing[0] > 0)
            for array, own in zip((group, size, sigma), listing, strict=True):
                array[new] = own[new]
    return [fits, probability / sharing, expected / sharing, group, size, sigma]


def _given_set(test: SingleFaultTest, weighed: Weighed, faults: np.ndarray) -> list[np.ndarray]:
    """Mark the rows that `faults` explain, then give the arrays of their `Explanations`.

    With the other members allowed for, each is a single fault that any other could replace.
    """
    evidence, gram = weighed.evidence, weighed.gram(faults)
    rest = evidence.given(faults, gram)
    fits = misfit_chance(rest.statistic, rest.dof) >= MISFIT
    fits &= np.abs(rest.z).max(axis=1) < critical_value(MISFIT, rest.z.shape[1])
    probability, expected = np.zeros((2, *evidence.score.shape))
    size, sigma = np.full((2, *evidence.score.shape), np.nan)
    group = np.zeros(evidence.score.shape, int)
    for position, fault in enumerate(faults):
        alone = evidence.given(np.delete(faults, position), np.delete(gram, position, axis=1))
        fits &= np.abs(alone.z[:, fault]) > critical_value(test.alpha, 1)
        belief = test.posterior(weighed, alone)
        likelier = belief.probability > probability
        named = alike(alone.z, alone.z[:, [fault]]) & (weighed.odds > 0)
        listed = likelier & (named | (belief.probability >= WORTH_LISTING))
        np.copyto(probability, belief.probability, where=likelier)
        np.copyto(expected, belief.probability * belief.size, where=likelier)
        size[listed], sigma[listed] = belief.size[listed], np.sqrt(belief.variance[listed])
        group[named & listed] = position + 1
    return [fits, probability, expected, group, size, sigma]


def _shortlist(weighed: Weighed, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the whitened signatures and residual of one row, for its most promising faults.

    Those are the leaders at each step of a forward selection. The others get no signature.
    """
    evidence = left = weighed.evidence
    listed, steps = np.zeros(0, int), []
    gram = np.zeros((1, 0, evidence.score.shape[1]))
    for _ in range(most):
        promise = np.abs(left.z[0]) * (weighed.odds[0] > 0)
        leaders = np.argsort(-promise, kind="stable")[:_SHORTLISTED_PER_STEP]
        new = np.setdiff1d(leaders[promise[leaders] > 0], listed)
        if len(new):
            listed, gram = np.append(listed, new), np.hstack([gram, weighed.gram(new)])
        steps += np.flatnonzero(listed == leaders[0]).tolist()
        left = evidence.given(listed[steps], gram[:, steps])
        if np.abs(left.z).max() < critical_value(0.5, left.z.shape[1]):
            break
    error = np.sqrt(evidence.weight[0, listed])
    sizes, axes = np.linalg.eigh(gram[0][:, listed] / error / error[:, None])
    real = sizes > 1e-10
    roots, axes = np.sqrt(sizes[real]), axes[:, real]
    signatures = np.zeros((len(roots) + 1, evidence.score.shape[1]))
    signatures[:-1, listed] = (axes * roots).T * error
    residual = evidence.z[0, listed] @ axes / roots
    # What no listed fault can touch makes up the last coordinate.
    untouched = max(evidence.statistic[0] - residual @ residual, 0.0)
    return signatures, np.append(residual, np.sqrt(untouched))
