"""What is assumed of faults before a row is seen, and what follows once it is."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from gedopt._common import InputError

# The size of a fault is a mixture of centred normals: a few sigmas, an ordinary share of the
# flow, the whole flow (a dead meter), and a tail as heavy as Cauchy's (a typo).
SHARES = (0.10, 0.85, 0.04, 0.01)
FEW_SIGMAS = 4.0

# The share and the variance of each normal.
Mixture = list[tuple[float | np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class Priors:
    """The chance that a row has a fault, a leak's odds against a bias, and a fault's size."""

    fault_rate: float = 0.9
    leak_odds: float = 0.03
    fault_size: float = 0.15

    def __post_init__(self) -> None:
        if not 0 < self.fault_rate < 1:
            raise InputError(f"fault_rate is {self.fault_rate}; give a chance between 0 and 1.")
        if not 0 <= self.leak_odds < np.inf:
            raise InputError(f"leak_odds is {self.leak_odds}; give 0 or more, such as 0.1.")
        if not 0 < self.fault_size < np.inf:
            raise InputError(f"fault_size is {self.fault_size}; give a share, such as 0.15.")

    def odds(self, meters: np.ndarray, nodes: int) -> np.ndarray:
        """Return the odds of a fault at each meter, then each node, against no fault at all.

        `meters` holds each one's odds against those of an ordinary meter.
        """
        weights = np.append(meters, np.full(nodes, self.leak_odds))
        return weights / weights.sum() * self.fault_rate / (1 - self.fault_rate)

    def variances(
        self, size: np.ndarray, level: np.ndarray, usual: np.ndarray, sigma: np.ndarray
    ) -> Mixture:
        """Return the mixture's shares and variances for faults that seem to be of `size`."""
        small = (FEW_SIGMAS * sigma) ** 2
        ordinary = np.maximum((self.fault_size * level) ** 2, small)
        whole = np.maximum(np.maximum(level, usual) ** 2, ordinary)
        wild = np.maximum(9 * whole, size**2)
        tail = SHARES[3] * np.sqrt(9 * whole / wild)
        return [(SHARES[0], small), (SHARES[1], ordinary), (SHARES[2], whole), (tail, wild)]


@dataclass(frozen=True)
class Posterior:
    """Per row and place: the probability, and the size with its variance if the fault is there.

    `log_odds` is per row: all its explanations together against no fault.
    """

    probability: np.ndarray
    size: np.ndarray
    variance: np.ndarray
    log_odds: np.ndarray


def posterior(
    score: np.ndarray,
    weight: np.ndarray,
    odds: np.ndarray,
    mixture: Mixture,
) -> Posterior:
    """Weigh "no fault" against one fault at each place.

    A normal prior of variance v gives the size the variance ``u = 1 / (weight + 1 / v)`` and the
    mean ``u * score``, and has the Bayes factor ``sqrt(u / v) * exp(u * score**2 / 2)``.
    """
    half = 0.5 * score * score
    # The widest component has the largest exponent.
    widest = half / (weight + 1 / mixture[-1][1])
    shift = np.max(widest, axis=1, keepdims=True, where=odds > 0, initial=0)
    total, first, second = (np.zeros_like(score) for _ in range(3))
    for share, variance in mixture:
        kept = 1 / (weight * variance + 1)
        narrowed = kept * variance
        factor = half * narrowed
        factor -= shift
        np.exp(factor.clip(-300, 0, out=factor), out=factor)
        factor *= np.sqrt(kept, out=kept)
        factor *= share
        total += factor
        factor *= narrowed
        first += factor
        factor *= narrowed
        second += factor
    first /= total
    size = first * score
    variance = first + 2 * half * (second / total - first * first).clip(0)
    total *= odds
    everything = total.sum(axis=1, keepdims=True) + np.exp(-shift.clip(None, 300))
    total /= everything
    return Posterior(total, size, variance, (np.log(everything) + shift)[:, 0])


def likeliest_rate(chance: np.ndarray, assumed: float) -> tuple[float, np.ndarray]:
    """Estimate the share of faulty rows from each row's `chance` of a fault at the `assumed` rate.

    Returns it, with the factor that turns each row's probabilities into those at that rate.
    """
    from scipy.optimize import brentq

    chance = chance.clip(1e-15, 1 - 1e-15)
    evidence = logit(chance) - logit(assumed)

    def excess(log_odds: float) -> float:
        # One more clean row and one more faulty keep the rate off 0 and 1.
        return (expit(evidence + log_odds).sum() + 1) / (len(chance) + 2) - expit(log_odds)

    log_odds = brentq(excess, -40, 40, xtol=1e-6)
    return float(expit(log_odds)), expit(evidence + log_odds) / chance
