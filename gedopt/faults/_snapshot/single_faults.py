"""Judging a piece of rows for single faults, with or without the habits of history."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import chdtrc, logsumexp

from gedopt.faults._checks import Checks
from gedopt.faults._linear import LinearPlant
from gedopt.faults._snapshot.alarm import ALIKE, Alarm, calibrated_alarm
from gedopt.faults._snapshot.fault_sets import Candidates, candidates
from gedopt.faults._snapshot.operating_prior import Habits
from gedopt.faults._snapshot.posterior import Priors, posterior

# The chance that a row's splits are not those of history, and the same given a leak.
_UNUSUAL, _UNUSUAL_IF_LEAKING = 0.01, 0.5
# Variances, in multiples of the usual, of the splits in unusual operation.
_UNUSUAL_SPREADS = np.array([10.0, 100.0, 1e4, 1e6])
# A misfit this rare, once the best explanation is allowed for, calls for another.
MISFIT = 1e-3


def misfit_chance(statistic: np.ndarray | float, dof: np.ndarray) -> np.ndarray:
    """Return the chance of so large a chi-square; 1 where nothing is left to test."""
    return np.where(dof > 0, chdtrc(np.maximum(dof, 1), statistic), 1.0)


@dataclass(frozen=True)
class Verdicts:
    """Per row; the first five also per place. `named` marks the likeliest look-alike group.

    `misfit` is the chance of what that group leaves unexplained, or 1 where that is ordinary.
    """

    probability: np.ndarray
    size: np.ndarray
    variance: np.ndarray
    named: np.ndarray
    tested: np.ndarray
    p_value: np.ndarray
    log_odds: np.ndarray
    statistic: np.ndarray
    dof: np.ndarray
    misfit: np.ndarray
    unusual: np.ndarray

    def replace_rows(self, rows: np.ndarray, other: "Verdicts", keep: np.ndarray) -> None:
        """Overwrite `rows` with the rows of `other` that `keep` marks."""
        for field in fields(self):
            getattr(self, field.name)[rows[keep]] = getattr(other, field.name)[keep]


@dataclass(frozen=True, eq=False)
class Judge:
    """Everything that is the same for each row."""

    linear: LinearPlant
    habits: Habits | None
    priors: Priors
    alpha: float

    @cached_property
    def odds(self) -> np.ndarray:
        """The prior odds of each place."""
        return self.priors.odds(len(self.linear.plant.tags), len(self.linear.plant.nodes))

    def checks(self, habitual: bool) -> Checks:
        """Return the balances, with the learnt checks if `habitual` and there are any."""
        return self.habits.checks if habitual and self.habits else self.linear.checks

    @cached_property
    def _alarms(self) -> dict[Checks, Alarm]:
        both = {self.checks(False), self.checks(True)}
        return {one: calibrated_alarm(one, self.priors.leak_odds, self.alpha) for one in both}

    def _inputs(
        self, values: np.ndarray, bend: np.ndarray | None, habitual: bool
    ) -> tuple[Any, ...]:
        """Return residuals, sigmas and throughputs; `bend` is what curvature adds to balances."""
        residual = self.checks(habitual).residual(values)
        if bend is not None:
            residual[:, : bend.shape[1]] -= bend
        throughput = self.habits.throughput(values) if habitual and self.habits else None
        plant, checks = self.linear.plant, self.checks(habitual)
        sigma = plant.reading_sigma(values)
        if plant.precision[1].any():
            # A percentage is of the true flow. Of the reading, a high bias would widen its own
            # sigma and hide; but a gross fault spoils the estimate of the flow.
            first = checks.evidence(residual, sigma, throughput)
            moved = checks.adjustments(first, sigma).clip(
                -0.3 * np.abs(values), 0.3 * np.abs(values)
            )
            sigma = plant.reading_sigma(
                values - moved * (first.statistic < 100 + checks.dof)[:, None]
            )
        return residual, sigma, throughput

    def candidates(self, values: np.ndarray, bend: np.ndarray | None, habitual: bool) -> Candidates:
        """List the possible faults of one row, given as a (1, meters) array."""
        checks, (residual, sigma, throughput) = (
            self.checks(habitual),
            self._inputs(values, bend, habitual),
        )
        whitener = checks.row_whitener(sigma, throughput)
        tested = checks.evidence(residual, sigma, throughput).weight[0] > 0
        mixture = self._mixture(values, sigma, np.zeros(1))
        _, ordinary, whole, _ = (np.sqrt(variance[0]) for _, variance in mixture)
        # Each further fault is as likely as not, wherever it is.
        odds = self.odds / self.odds.sum()
        signatures = whitener @ checks.signatures * tested
        return candidates(signatures, whitener @ residual[0], odds, ordinary, whole)

    def _mixture(
        self, values: np.ndarray, sigma: np.ndarray, size: np.ndarray
    ) -> list[tuple[float | np.ndarray, np.ndarray]]:
        linear = self.linear
        return self.priors.variances(size, linear.levels(values), self._usual, linear.sigmas(sigma))

    @cached_property
    def _usual(self) -> np.ndarray:
        return self.linear.levels(self.habits.usual[None]) if self.habits else self.linear.nominal

    def __call__(self, values: np.ndarray, bend: np.ndarray | None) -> Verdicts:
        """Judge rows by history where they are like it, and by the balances alone elsewhere."""
        found = self._judged(values, bend, True)
        if self.habits is None:
            return found
        # Unusual operation cannot win where a fault, or none, leaves an ordinary misfit.
        rows = np.flatnonzero(found.misfit < 0.02)
        if len(rows):
            plain = self._judged(values[rows], None if bend is None else bend[rows], False)
            strayed = (found.statistic[rows] - plain.statistic).clip(0)[:, None]
            splits = (found.dof[rows] - plain.dof)[:, None]
            spreads = _UNUSUAL_SPREADS
            factor = (strayed * (1 - 1 / spreads) - splits * np.log(spreads)) / 2
            leaking = plain.probability[:, values.shape[1] :].sum(axis=1)
            prior = (_UNUSUAL + _UNUSUAL_IF_LEAKING * leaking) / len(spreads)
            odds = logsumexp(factor, axis=1) + np.log(prior) + plain.log_odds
            plain.unusual[:] = True
            found.replace_rows(rows, plain, (odds > found.log_odds[rows]) & (splits[:, 0] > 0))
        return found

    def _judged(self, values: np.ndarray, bend: np.ndarray | None, habitual: bool) -> Verdicts:
        checks, gaps = self.checks(habitual), np.isnan(values)
        residual, sigma, throughput = self._inputs(values, bend, habitual)
        evidence = checks.evidence(residual, sigma, throughput)
        odds = np.tile(self.odds, (len(values), 1))
        odds[:, : gaps.shape[1]] *= ~gaps
        mixture = self._mixture(values, sigma, evidence.score / (evidence.weight + 1e-300))
        found = posterior(evidence.score, evidence.weight, odds, mixture)
        p_value = self._alarms[checks].p_values(evidence.z, gaps.any(axis=1))
        tested = evidence.weight > 0
        rows = np.flatnonzero(p_value < self.alpha)
        named, explained = np.zeros_like(tested), np.zeros(len(values))
        if len(rows):
            z, chance = np.abs(evidence.z[rows]), found.probability[rows] * tested[rows]
            order = np.argsort(checks.groups, kind="stable")
            firsts = np.flatnonzero(np.diff(checks.groups[order], prepend=-1))
            best = order[firsts[np.add.reduceat(chance[:, order], firsts, axis=1).argmax(axis=1)]]
            top = np.max(z, axis=1, where=checks.groups == best[:, None], initial=0)[:, None]
            named[rows] = (np.abs(z - top) < ALIKE * top) & (odds[rows] > 0)
            explained[rows] = top[:, 0] ** 2
        rest = (evidence.statistic * (1 - 1e-8) - explained).clip(0)
        left, misfit = evidence.dof - (p_value < self.alpha), np.ones(len(values))
        rare = rest > left + 2 * np.sqrt(2 * left.clip(0))
        misfit[rare] = misfit_chance(rest[rare], left[rare])
        return Verdicts(
            found.probability,
            found.size,
            found.variance,
            named,
            tested,
            p_value,
            found.log_odds,
            evidence.statistic,
            evidence.dof,
            misfit,
            np.zeros(len(values), dtype=bool),
        )
