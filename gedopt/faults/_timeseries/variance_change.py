"""Spells in which a meter scatters more than it does elsewhere, and more than stated.

They show in the change of z from row to row, which a bias or a drift does not touch.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from gedopt.faults._linear import column_quantile, sample
from gedopt.faults._timeseries.long_run_variance import block_sums, running_sum, windows
from gedopt.faults._timeseries.search import CLOSE
from gedopt.faults._timeseries.series import Segment, Series
from gedopt.faults._timeseries.stuck import Spell

_SHORTEST, _MOST_SPELLS, _MOST_ROWS = 16, 60, 10_000
# Squared differences of neighbouring rows share a row, and real tails are heavier than normal.
_DEPENDENCE = 2.0
# A meter is noisy from this multiple of its sigma on, if its z variance grows by the second.
_NOISY, _VISIBLE = 1.5, 1.3


def noisy_spells(series: Series, segments: Sequence[Segment], alpha: float) -> list[Spell]:
    """Find the noisy spells, and widen the meters' sigmas there."""
    if series.rows < 3 * _SHORTEST:
        return []
    size, meters, groups = max(series.cell, 4), series.meters, series.checks.groups
    bounds = np.append(np.arange(0, series.rows, size), series.rows)
    rows = np.add.outer(sample(np.arange(0, series.rows - 31, 32), 300), np.arange(32)).ravel()
    sums, counts = (block_sums(part, 32) for part in series.jitter(rows))
    quiet = np.fmax(column_quantile(sums / np.where(counts > 8, counts, np.nan), 0.25), 0.01)
    # Clipped, so that one wild reading or one step is no spell.
    cap = 20 * quiet.astype(np.float32)
    sums, counts = series.jitter_sums(size, cap)[:, :, :meters]
    limit = _DEPENDENCE * ndtri(alpha / (meters * 30 * series.rows / _SHORTEST)) ** 2
    spells, open_ = list[Spell](), np.ones(sums.shape, dtype=bool)
    for _ in range(_MOST_SPELLS):
        ratio, meter, first, last = _sharpest(sums * open_, counts * open_, bounds, louder=True)
        if ratio < limit:
            break
        own, number = (part[:, meter] * open_[:, meter] for part in (sums, counts))
        first, last = _best_edges(own, number, first, last)
        inside = (own[first:last, None], number[first:last, None])
        ratio, _, begin, stop = _sharpest(*inside, bounds[first : last + 1] - bounds[first], False)
        lull = slice(first + begin, first + stop)
        if ratio > limit and own[lull].sum() < 2 * quiet[meter] * number[lull].sum():
            # Two spells with a quiet time between: take the longer now.
            earlier = begin > last - lull.stop
            other = slice(lull.stop, last) if earlier else slice(first, lull.start)
            own[other] = number[other] = 0
            first, last = (first, lull.start) if earlier else (lull.stop, last)
            first, last = _best_edges(own, number, first, last)
        start, end = _exact_edges(series, meter, cap[meter], own, number, bounds[[first, last]])
        if spell := _measured(series, start, end, meter):
            spells.append(spell)
            # The second pass takes percentage sigmas of flows that the noise no longer sways.
            series.widen(spell.place, start, end, spell.size / spell.stated)
            for _ in range(1 + series.relative):
                series.touch(start, end)
                series.refresh(segments)
            sums, counts = series.jitter_sums(size, cap)[:, :, :meters]
        blocks = slice(min(first, start // size), max(last, -(-end // size)))
        open_[blocks, groups[:meters] == groups[spell.place if spell else meter]] = False
    return spells


def _variance_ratio(
    inside: np.ndarray, number: np.ndarray, total: np.ndarray, count: np.ndarray, louder: bool
) -> np.ndarray:
    """Return twice the log likelihood ratio of two variances against one."""
    rest = count - number
    here, there = inside / number.clip(1) + 1e-6, (total - inside) / rest.clip(1) + 1e-6
    ratio = (
        count * np.log(total / count.clip(1) + 1e-6)
        - number * np.log(here)
        - rest * np.log(there.clip(1e-6))
    )
    clear = here > _VISIBLE * there if louder else there > _VISIBLE * here
    return ratio * (clear & (np.minimum(number, rest) >= _SHORTEST / 2))


def _sharpest(
    sums: np.ndarray, counts: np.ndarray, bounds: np.ndarray, louder: bool
) -> tuple[float, int, int, int]:
    """Return the ratio, the column and the blocks of the window that differs most from the rest."""
    total, count = running_sum(sums), running_sum(counts)
    best = (0.0, 0, 0, 0)
    shortest = max(_SHORTEST, bounds[1])
    for length in 2 ** np.arange(np.log2(shortest), np.log2(bounds[-1]), 0.5):
        first, last = windows(bounds, length)
        inside, number = total[last] - total[first], count[last] - count[first]
        ratio = _variance_ratio(inside, number, total[-1], count[-1], louder)
        k, column = np.unravel_index(ratio.argmax(), ratio.shape)
        best = max(best, (float(ratio[k, column]), int(column), int(first[k]), int(last[k])))
    return best


def _best_edges(sums: np.ndarray, counts: np.ndarray, first: int, last: int) -> tuple[int, int]:
    """Move a window's edges in turn to the best block; the ends of the run come cheaper."""
    total, count, blocks = running_sum(sums), running_sum(counts), len(sums)
    for moves_first in (True, False) * 3:
        reach = last - first
        a = np.arange(max(first - reach, 0), last) if moves_first else np.array([first])
        b = np.array([last]) if moves_first else np.arange(first, min(last + reach, blocks)) + 1
        a, b = np.broadcast_arrays(a, b)
        ratio = _variance_ratio(
            total[b] - total[a], count[b] - count[a], total[-1], count[-1], True
        )
        k = (ratio + CLOSE * (a == 0) + CLOSE * (b == blocks)).argmax()
        first, last = int(a[k]), int(b[k])
    return first, last


def _exact_edges(
    series: Series, meter: int, cap: float, sums: np.ndarray, counts: np.ndarray, edges: np.ndarray
) -> tuple[int, int]:
    """Move a window's edges to the best row within a block."""
    size = max(series.cell, 4)
    inside = slice(edges[0] // size, -(-edges[1] // size))
    here = sums[inside].sum() / max(counts[inside].sum(), 1) + 1e-6
    there = (sums.sum() - sums[inside].sum()) / max(counts.sum() - counts[inside].sum(), 1) + 1e-6
    reach, found = min(size, (edges[1] - edges[0] - 1) // 2), []
    for edge, sign in zip(edges.tolist(), (-1, 1), strict=True):
        rows = np.arange(max(edge - reach, 0), min(edge + reach, series.rows))
        change, known = (part[:, meter] for part in series.jitter(rows))
        louder = np.minimum(change, cap) * (1 / there - 1 / here) - known * np.log(here / there)
        best = max(edge - reach, 0) + int((sign * running_sum(louder)).argmax())
        found.append(edge if edge in (0, series.rows) else best)
    return found[0], found[1]


def _measured(series: Series, start: int, end: int, seen_at: int) -> Spell | None:
    """Name the meter that scatters in these rows and measure it, unless it is within its sigma."""
    inside, meters = sample(np.arange(start, end), _MOST_ROWS), series.meters
    outside = sample(np.r_[0:start, end : series.rows], _MOST_ROWS)
    (change, known), (calm, calm_known) = series.jitter(inside), series.jitter(outside)
    # Mean absolute changes, which need no clipping and so keep a very noisy meter on top.
    here = (np.sqrt(change).sum(axis=0) / known.sum(axis=0).clip(1))[:meters] ** 2
    there = (np.sqrt(calm).sum(axis=0) / calm_known.sum(axis=0).clip(1))[:meters] ** 2
    ratio = (1 + (here - there) / max(there[seen_at], 0.01)).clip(1)
    gain = known[:, :meters].sum(axis=0) * (ratio - 1 - np.log(ratio)) / _DEPENDENCE
    weight, sigma = series.weight[inside, :meters] / series.unit[:meters] ** 2, series.sigma(inside)
    # Of look-alikes, the meter that weighs most in its balance needs the least extra noise.
    share = np.nansum(weight * sigma**2, axis=0) / len(inside)
    possible = (share > 0) & (np.abs(series.checks.cosines[seen_at, :meters]) > 0.1)
    merit = np.where(possible, gain + 2 * np.log(share + 1e-300), -np.inf)
    meter, *others = np.argsort(-merit, kind="stable").tolist()
    tested, elsewhere = weight[:, meter] > 0, series.z[outside[calm_known[:, meter]], meter]
    if tested.sum() < _SHORTEST / 2:
        return None
    z, precision = series.z[inside[tested], meter].astype(float), weight[tested, meter].mean()
    squares = (z - z.mean()) ** 2
    variance = np.minimum(squares, 25 * np.quantile(squares, 0.75)).mean()
    usual = min(np.median(elsewhere**2) / 0.455, 1.0) if len(elsewhere) else 1.0
    stated = np.sqrt(np.mean(sigma[tested, meter] ** 2))
    size = np.sqrt(stated**2 + max(variance - usual, 0) / precision)
    if variance < _VISIBLE or size < _NOISY * stated:
        return None
    memory = np.clip(1 - here[meter] * np.pi / 2 / variance, 0, 0.99)
    doubt = variance * np.sqrt(2 * (1 + memory**2) / (1 - memory**2) / len(z))
    near = tuple(k for k in others if possible[k] and gain[k] > gain[meter] - CLOSE)
    return Spell("noisy", meter, start, end, size, doubt / precision / (2 * size), stated, near)
