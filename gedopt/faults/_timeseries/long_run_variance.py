"""How far sums of a place's z values stray without any fault, learnt from the series itself.

Second differences of block means are blind to a bias and to a steady drift, and only the few
at a fault's edge see it. Their variance at block lengths 1, 2, 4, ... is matched with that of
one or two first-order noises, which then gives the variance of a sum of any length.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import expit, softmax, stdtrit

from gedopt.faults._linear import column_quantile, sample

FEWEST_ROWS = 30
# The upper quartile of a standard normal's square.
SQUARE_QUARTILE = 1.3233
# No block length counts for more, since real noise is never exactly of first order.
_MOST_DOF = 600
_TRIM, _SHORT_BLOCKS = 3.8, 4
_TWO_NOISES = 0.03
# A time constant, in rows, that leaves no correlation.
_WHITE = 0.05


@dataclass(frozen=True)
class Noise:
    """Per window length and place: the `inflation` of a sum's variance, and its `dof`."""

    lengths: np.ndarray
    inflation: np.ndarray
    dof: np.ndarray

    def at(self, rows: int) -> int:
        """Return the position of the window length nearest to `rows`."""
        return int(np.abs(np.log(self.lengths / max(rows, 1))).argmin())

    def limits(self, chance: np.ndarray) -> np.ndarray:
        """Return the squared t that noise passes with the `chance` given for each length."""
        return stdtrit(self.dof, chance[:, None] / 2) ** 2


def window_lengths(rows: int) -> np.ndarray:
    """Return the lengths, in rows, at which a series is examined."""
    return np.unique(np.rint(np.append(2 ** np.arange(0, np.log2(rows), 0.5), rows)))


@dataclass(frozen=True)
class Blocks:
    """Sums of scores and of weights over equal blocks of rows, and the usual step around each."""

    score: np.ndarray
    weight: np.ndarray
    span: np.ndarray


def learn_noise(rows: int, fine: Blocks, coarse: Blocks, cell: int) -> tuple[Noise, Noise]:
    """Fit the noise of a series; never less than the stated sigmas imply.

    `fine` has single rows, in stretches of whole cells, and `coarse` has every cell. Returns the
    full fit, and a hopeful one of first order from short blocks alone. Faults that are still in
    the scores pass for slow noise in the first, and hardly touch the second.
    """
    lengths, levels = window_lengths(rows), cell.bit_length() - 1
    if rows < FEWEST_ROWS:
        ones = np.ones((len(lengths), fine.score.shape[1]))
        return (Noise(lengths, ones, 1e6 * ones),) * 2

    def variances(slowest: float) -> np.ndarray:
        return np.stack(_variances(fine, slowest, levels) + _variances(coarse, slowest, 64), axis=1)

    variance, dof = variances(np.inf)
    hopeful = _fit(variance[:_SHORT_BLOCKS], dof[:_SHORT_BLOCKS], lengths, slow_too=False)
    full = _fit(variance, dof, lengths)
    # Rows that come faster are more alike, so the worst sampling rate sets the limits.
    fast, slow = np.quantile(coarse.span, [0.1, 0.9])
    slowest = min(np.sqrt(fast * slow), 2 * fast)
    if slow > 2.5 * fast and np.mean(coarse.span <= slowest) * rows >= 100:
        variance, dof = variances(slowest)
        other = _fit(variance, dof, lengths)
        worse = other.inflation > full.inflation
        inflation = np.maximum(full.inflation, other.inflation)
        full = Noise(lengths, inflation, np.where(worse, other.dof, full.dof))
    return full, hopeful


def _fit(
    variance: np.ndarray, dof: np.ndarray, lengths: np.ndarray, slow_too: bool = True
) -> Noise:
    shapes, log_prior = _shapes(int(lengths[-1]), slow_too)
    memories, which = np.unique(shapes[:2], return_inverse=True)
    share = shapes[2, :, None]

    def summed(length: np.ndarray) -> np.ndarray:
        first, second = _sum_variance(length, memories[:, None])[which]
        return (1 - share) * first + share * second

    blocks = 2.0 ** np.arange(len(variance))
    expected = (15 * summed(blocks) - 6 * summed(2 * blocks) + summed(3 * blocks)) / (6 * blocks)
    total = dof.sum(axis=0) + 1e-9
    scale = np.log(((1 / expected) @ (dof * variance) / total).clip(1e-30))
    belief = softmax(log_prior[:, None] - (total * scale + np.log(expected) @ dof) / 2, axis=0)
    shape = np.log(summed(lengths) / lengths).T
    mean = shape @ belief + np.sum(belief * scale, axis=0)
    square = shape**2 @ belief + 2 * shape @ (belief * scale) + np.sum(belief * scale**2, axis=0)
    doubt = (square - mean**2).clip(0) + 2 / total
    known = total > 5
    inflation = np.where(known, np.exp(mean).clip(1), 1.0)
    return Noise(lengths, inflation, np.where(known, (2 / doubt).clip(5), 30.0))


def _sum_variance(length: np.ndarray, memory: np.ndarray) -> np.ndarray:
    """Return the variance of a sum of first-order noise with the time constant `memory`."""
    rho, rest = np.exp(-1 / memory), -np.expm1(-1 / memory)
    return length * (1 + rho) / rest + 2 * rho * np.expm1(-length / memory) / rest**2


@lru_cache(4)
def _shapes(rows: int, slow_too: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return rows of two time constants and the second's share of the variance; the log prior."""
    longest = np.log(max(rows / 25, 4))

    def constants(first: float, step: float) -> np.ndarray:
        return np.exp(np.append(np.log(_WHITE), np.arange(np.log(first), longest, step)))

    families = [
        (0.5, _WHITE, constants(0.25, 0.06), 1.0),
        # Gaps and rounding add a little white noise to any other.
        (0.5, _WHITE, constants(0.7, 0.1), np.array([0.97, 0.93, 0.87, 0.8, 0.7, 0.6])),
        (_TWO_NOISES, constants(0.5, 0.5), constants(1, 0.4), expit(np.arange(-10, 4, 0.5))),
    ]
    shapes, priors = [], []
    for weight, *axes in families[: 2 + slow_too]:
        grid: np.ndarray = np.array(np.meshgrid(*axes)).reshape(3, -1)
        fast, slow, share = grid
        # A second noise that adds under a fifth to a long sum makes no difference.
        keep = (share == 1) | ((slow > 3 * fast) & (share * slow > 0.2 * (fast + 0.5)))
        shapes.append(grid[:, keep])
        priors.append(np.full(keep.sum(), np.log(weight / keep.sum())))
    return np.hstack(shapes), np.concatenate(priors)


def _variances(blocks: Blocks, slowest: float, levels: int) -> list[np.ndarray]:
    """Return the second differences' trimmed variance and its dof, at doubling block lengths."""
    sums, weights = (part[blocks.span <= slowest] for part in (blocks.score, blocks.weight))
    found: list[np.ndarray] = []
    while len(found) < levels and (len(sums) >= 10 or levels < 64):
        first = sample(np.arange(len(sums) - 2), 2000)
        with np.errstate(divide="ignore", invalid="ignore"):
            inverse = [1 / weights[first + k] for k in range(3)]
            means = [sums[first + k] * inverse[k] for k in range(3)]
            squares = (means[0] - 2 * means[1] + means[2]) ** 2
            squares /= inverse[0] + 4 * inverse[1] + inverse[2]
        variance = np.nan_to_num(column_quantile(squares, 0.75)) / SQUARE_QUARTILE
        for _ in range(2):
            kept = squares <= _TRIM**2 * variance
            variance = np.sum(squares, axis=0, where=kept) / kept.sum(axis=0).clip(1)
        found.append(np.array([variance, np.minimum(kept.sum(axis=0) / 2, _MOST_DOF)]))
        even = len(sums) // 2 * 2
        sums, weights = sums[:even:2] + sums[1:even:2], weights[:even:2] + weights[1:even:2]
    return found


def windows(bounds: np.ndarray, length: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the first and last bound of windows of about `length` rows, a quarter apart."""
    rows = bounds[-1]
    step = max(length / 4, rows / len(bounds))
    starts = np.linspace(0, rows - length, int(np.ceil((rows - length) / step)) + 1)
    first, last = bounds.searchsorted(starts - 1e-6), bounds.searchsorted(starts + length - 1e-6)
    new = (last > first) & (np.diff(first + last, prepend=-1) > 0)
    return first[new], last[new]


def running_sum(values: np.ndarray) -> np.ndarray:
    """Return the sum before each row, and the total."""
    sums = np.zeros((len(values) + 1, *values.shape[1:]))
    np.cumsum(values, axis=0, out=sums[1:])
    return sums


def block_sums(values: np.ndarray, size: int) -> np.ndarray:
    """Sum (rows, places) values over blocks of `size` rows, of which the last may be short."""
    whole = len(values) // size * size
    sums = values[:whole].reshape(-1, size, values.shape[1]).sum(axis=1, dtype=np.float32)
    rest = [values[whole:].sum(axis=0)] if whole < len(values) else []
    return np.vstack([sums, *rest]).astype(float)
