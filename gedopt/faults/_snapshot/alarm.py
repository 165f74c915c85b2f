"""The alarm: the largest of a row's z values, against a limit that clean rows pass at `alpha`.

A leak's z² is marked down by its prior odds. The z values are correlated, so a row with n
distinguishable meters behaves like ``n ** exponent`` independent ones. The exponent is fitted
to the exact false-alarm rate of a usual row, and n follows each row's gaps.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import erfc, ndtr, ndtri

from gedopt.faults._checks import Checks

ALIKE = 1e-7
_DRAWS = 4000


@dataclass(frozen=True)
class Alarm:
    """Turns rows of z values into p-values; `handicap` is taken off each place's z²."""

    handicap: np.ndarray
    meters: int
    distinct: int
    exponent: float

    def p_values(self, z: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        """Return each row's chance of so large a z without a fault; `gaps` marks rows with any."""
        largest = np.max(z * z - self.handicap, axis=1, initial=0)
        distinct = np.full(len(z), self.distinct)
        ordered = np.sort(np.abs(z[gaps, : self.meters]), axis=1)
        seen = np.count_nonzero(np.diff(ordered, axis=1, prepend=0) > ALIKE * ordered, axis=1)
        distinct[gaps] = seen.clip(1)
        single = erfc(np.sqrt(largest / 2)).clip(None, 1 - 1e-16)
        return -np.expm1(distinct**self.exponent * np.log1p(-single))


def calibrated_alarm(checks: Checks, leak_odds: float, alpha: float) -> Alarm:
    """Fit the alarm to the correlations of a usual row."""
    meters, places = len(checks.sigma), np.arange(len(checks.weight))
    for_leaks = max(-2 * math.log(leak_odds), 0.0) if leak_odds else math.inf
    handicap = np.where(places < meters, 0.0, for_leaks)
    own = (checks.groups == places) & (checks.weight > 0) & np.isfinite(handicap)
    distinct, exponent = max(int(own[:meters].sum()), 1), 1.0
    for _ in range(2 if distinct > 1 else 0):
        single = -math.expm1(math.log1p(-alpha) / distinct**exponent)
        limits = np.sqrt(ndtri(single / 2) ** 2 + handicap[own])
        rate = min(_chance_of_any(checks.cosines[np.ix_(own, own)], limits), 1 - 1e-9)
        exponent = math.log(math.log1p(-rate) / math.log1p(-single)) / math.log(distinct)
    return Alarm(handicap, meters, distinct, exponent)


def _chance_of_any(correlation: np.ndarray, limits: np.ndarray) -> float:
    """Return the chance that any of some correlated standard normals passes its limit.

    Every draw is made to pass one limit and counts as one over the number that it passes (Owen,
    Maximov and Chertkov, 2019), so that the precision does not depend on how rare that is.
    """
    random = np.random.default_rng(0)
    tails = ndtr(-limits)
    evenly = (np.arange(_DRAWS) + 0.5) / _DRAWS
    chosen = np.searchsorted(np.cumsum(tails), evenly * tails.sum())
    # The symmetric root is the same in any units, and so are the draws.
    values, vectors = np.linalg.eigh(correlation)
    root = vectors * np.sqrt(values * (values > 1e-10)) @ vectors.T
    z = random.standard_normal((_DRAWS, len(limits))) @ root
    beyond = -ndtri(random.permutation(evenly) * tails[chosen])
    z += (beyond - z[np.arange(_DRAWS), chosen])[:, None] * correlation[chosen]
    passed = np.count_nonzero(np.abs(z) > limits, axis=1).clip(1)
    return float(2 * tails.sum() * np.mean(1 / passed))
