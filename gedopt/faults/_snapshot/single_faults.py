"""The test of each row for one fault, with or without the operating prior from history."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import logsumexp

from gedopt.estimation import Evidence, ResidualModel, alike, critical_value, global_p_value
from gedopt.faults._linearisation import Linearisation
from gedopt.faults._snapshot.alarm import Alarm, calibrated_alarm
from gedopt.faults._snapshot.operating_prior import OperatingPrior
from gedopt.faults._snapshot.posterior import Mixture, Posterior, Priors, posterior

# A misfit this rare, once the best explanation is allowed for, calls for another.
MISFIT = 1e-3
# Unusual operation cannot win where a fault, or none, leaves a misfit more common than this.
_ORDINARY = 0.02
# The chance that a row's splits are not those of history, and the same given a leak.
_UNUSUAL, _UNUSUAL_IF_LEAKING = 0.01, 0.5
# Variances, in multiples of the usual, of the splits in unusual operation.
_UNUSUAL_SPREADS = np.array([10.0, 100.0, 1e4, 1e6])
# A gross fault spoils the estimate of a flow. So it is trusted only while chi-square is within
# this of its mean, and to this share of the reading.
_GROSS_STATISTIC, _MOST_ADJUSTED = 100, 0.3
# Among more residuals than this, one further fault drowns in the global test.
_MANY_RESIDUALS = 50


def misfit_chance(statistic: Any, dof: np.ndarray) -> np.ndarray:
    """Return the chance of so large a chi-square; 1 where nothing is left to test."""
    return np.nan_to_num(global_p_value(statistic, dof), nan=1.0)


@dataclass(frozen=True)
class Observed:
    """Rows of readings with their sigmas, and what curvature adds to the balances.

    `same_line_up` marks the rows whose open lines are those of the history.
    """

    values: np.ndarray
    sigma: np.ndarray
    curvature: np.ndarray | None
    same_line_up: np.ndarray

    def take(self, rows: Any) -> "Observed":
        """Keep some rows."""
        curvature = None if self.curvature is None else self.curvature[rows]
        return Observed(self.values[rows], self.sigma[rows], curvature, self.same_line_up[rows])


@dataclass(frozen=True, eq=False)
class Weighed:
    """Rows as the residuals of one model, with the evidence and the prior odds of each fault."""

    model: ResidualModel
    values: np.ndarray
    residuals: np.ndarray
    sigma: np.ndarray
    throughput: np.ndarray | None
    evidence: Evidence
    odds: np.ndarray

    def gram(self, faults: np.ndarray) -> np.ndarray:
        """Return what a unit of each of `faults` would add to every score, by row."""
        return self.model.gram(faults, self.sigma, self.throughput)


@dataclass(frozen=True)
class SingleFaults:
    """Per row; the first five also per fault. `named` marks the likeliest look-alike group.

    `misfit` is the chance of what that group leaves unexplained, or 1 where that is ordinary.
    `another` marks the rows in which a second fault seems to stand out.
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
    another: np.ndarray
    unusual: np.ndarray

    def replace_rows(self, rows: np.ndarray, other: "SingleFaults", keep: np.ndarray) -> None:
        """Overwrite `rows` with the rows of `other` that `keep` marks."""
        for field in fields(self):
            getattr(self, field.name)[rows[keep]] = getattr(other, field.name)[keep]


@dataclass(frozen=True, eq=False)
class SingleFaultTest:
    """Everything that is the same for each row; `odds` are the prior odds of each fault."""

    linear: Linearisation
    operating: OperatingPrior | None
    priors: Priors
    odds: np.ndarray
    alpha: float

    def model(self, with_history: bool) -> ResidualModel:
        """Return the balances, with the residuals learnt from history if there are any."""
        return self.operating.model if with_history and self.operating else self.linear.model

    def weigh(self, rows: Observed, with_history: bool) -> Weighed:
        """Return the evidence of some rows."""
        model, plant, values = self.model(with_history), self.linear.plant, rows.values
        residuals, sigma = model.residuals(values), rows.sigma
        if rows.curvature is not None:
            residuals[:, : rows.curvature.shape[1]] -= rows.curvature
        throughput = self.operating.throughput(values) if with_history and self.operating else None
        evidence = model.evidence(residuals, sigma, throughput)
        if (relative := plant.precision[1] > 0).any():
            # A percentage is of the true flow. Of the reading, a high bias would widen its own
            # sigma and hide.
            limit = _MOST_ADJUSTED * np.abs(values)
            moved = model.adjustments(evidence, sigma).clip(-limit, limit)
            moved[evidence.statistic >= _GROSS_STATISTIC + model.dof] = 0
            sigma = np.where(relative, plant.reading_sigma(values - moved), sigma)
            evidence = model.evidence(residuals, sigma, throughput)
        odds = np.tile(self.odds, (len(values), 1))
        odds[:, : values.shape[1]] *= ~np.isnan(values)
        return Weighed(model, values, residuals, sigma, throughput, evidence, odds)

    def mixture(self, rows: Weighed, size: np.ndarray) -> Mixture:
        """Return the prior of each fault's size, for faults that seem to be of `size`."""
        linear = self.linear
        levels, sigmas = linear.levels(rows.values), linear.sigmas(rows.sigma)
        return self.priors.variances(size, levels, self._usual_levels, sigmas)

    def posterior(self, rows: Weighed, evidence: Evidence) -> Posterior:
        """Weigh "no fault" against each single one."""
        mixture = self.mixture(rows, evidence.size)
        return posterior(evidence.score, evidence.weight, rows.odds, mixture)

    def __call__(self, rows: Observed) -> SingleFaults:
        """Judge rows by history where they are like it, and by the balances alone elsewhere."""
        usual = self._judged(self.weigh(rows, True))
        odd = np.flatnonzero((usual.misfit < _ORDINARY) | ~rows.same_line_up)
        if self.operating and len(odd):
            plain = self._judged(self.weigh(rows.take(odd), False))
            strayed = (usual.statistic[odd] - plain.statistic).clip(0)[:, None]
            splits = (usual.dof[odd] - plain.dof)[:, None]
            spreads = _UNUSUAL_SPREADS
            factor = (strayed * (1 - 1 / spreads) - splits * np.log(spreads)) / 2
            leaking = plain.probability[:, rows.values.shape[1] :].sum(axis=1)
            prior = (_UNUSUAL + _UNUSUAL_IF_LEAKING * leaking) / len(spreads)
            odds = logsumexp(factor, axis=1) + np.log(prior) + plain.log_odds
            plain.unusual[:] = True
            likelier = (odds > usual.log_odds[odd]) & (splits[:, 0] > 0)
            usual.replace_rows(odd, plain, likelier | ~rows.same_line_up[odd])
        return usual

    @cached_property
    def _usual_levels(self) -> np.ndarray:
        if self.operating:
            return self.linear.levels(self.operating.usual[None])
        return self.linear.nominal

    @cached_property
    def _alarms(self) -> dict[ResidualModel, Alarm]:
        both = {self.model(False), self.model(True)}
        return {one: calibrated_alarm(one, self.priors.leak_odds, self.alpha) for one in both}

    def _judged(self, rows: Weighed) -> SingleFaults:
        model, evidence, count = rows.model, rows.evidence, len(rows.values)
        belief, tested = self.posterior(rows, evidence), evidence.weight > 0
        p_value = self._alarms[model].p_values(evidence.z, np.isnan(rows.values).any(axis=1))
        alarm = np.flatnonzero(p_value < self.alpha)
        named, explained, another = np.zeros_like(tested), np.zeros(count), np.zeros(count, bool)
        if len(alarm):
            z = evidence.z[alarm]
            best = _likeliest(model.groups, belief.probability[alarm] * tested[alarm], z)
            top = z[np.arange(len(z)), best]
            named[alarm] = alike(z, top[:, None]) & (rows.odds[alarm] > 0)
            explained[alarm] = top**2
            if model.dof > _MANY_RESIDUALS:
                # The usual row's correlations are near enough to say where a search is worthwhile.
                leaders, position = np.unique(best, return_inverse=True)
                rest = (z - top[:, None] * model.cosines(leaders)[position]) * (
                    rows.odds[alarm] > 0
                )
                another[alarm] = np.abs(rest).max(axis=1) > critical_value(MISFIT, z.shape[1])
        rest = (evidence.statistic * (1 - 1e-8) - explained).clip(0)
        left, misfit = evidence.dof - (p_value < self.alpha), np.ones(count)
        # Within two standard deviations of its mean, chi-square is ordinary.
        rare = rest > left + 2 * np.sqrt(2 * left.clip(0))
        misfit[rare] = misfit_chance(rest[rare], left[rare])
        return SingleFaults(
            *(belief.probability, belief.size, belief.variance, named, tested, p_value),
            *(belief.log_odds, evidence.statistic, evidence.dof, misfit, another),
            unusual=np.zeros(count, bool),
        )


def _likeliest(groups: np.ndarray, probability: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Return, for each row, a tested member of the look-alike group that is likeliest in all."""
    order = np.argsort(groups, kind="stable")
    firsts = np.flatnonzero(np.diff(groups[order], prepend=-1))
    group = order[firsts[np.add.reduceat(probability[:, order], firsts, axis=1).argmax(axis=1)]]
    return (np.abs(z) * (groups == group[:, None])).argmax(axis=1)
