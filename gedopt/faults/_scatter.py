"""Faults that show in the scatter: wild readings, noisy spells, and sigmas that are misstated."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from gedopt.faults._linear import column_quantile, sample
from gedopt.faults._noise import block_sums, jitter, running_sum, windows
from gedopt.faults._search import CLOSE
from gedopt.faults._series import Segment, Series
from gedopt.faults._stuck import Spell

_WILD, _LASTING = 6.5, 3
_SHORTEST, _MOST_SPELLS = 16, 60
# Squared differences of neighbouring rows share a row, and real tails are heavier than normal.
_DEPENDENCE = 2.0
# A meter is noisy from this multiple of its sigma on, and its z variance must show it too.
_NOISY, _VISIBLE = 1.5, 1.3
# A sigma is contradicted beyond this factor either way.
MISSTATED = 1.3


def variances(series: Series) -> np.ndarray:
    """Return the trimmed variance of each place's z; NaN where it is never tested."""
    rows = slice(None, None, series.rows // 20_000 + 1)
    squares = np.where(series.usable(rows), series.z[rows].astype(float) ** 2, np.nan)
    kept = squares <= 20 * column_quantile(sample(squares), 0.75) / 1.3233
    counts = kept.sum(axis=0)
    return np.sum(squares, axis=0, where=kept) / np.where(counts > 1, counts, np.nan)


def blank_spikes(series: Series, corrected: bool) -> tuple[np.ndarray, list[Segment]]:
    """Blank isolated wild readings; return their (row, meter, size), and the wild runs.

    Until faults are `corrected`, a spike must also stand far above the rows around it.
    """
    z = series.z[:, : series.meters]
    scale = np.fmax(np.sqrt(variances(series)[: series.meters]), 1) if corrected else 1.0
    rows = np.unique(np.flatnonzero(np.abs(z) > _WILD * np.float32(scale)) // series.meters)
    size, runs = np.abs(z[rows]), []
    if corrected:
        for run in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(rows) > 1) + 1):
            place, start = int(size[run].sum(axis=0).argmax()), int(rows[run[0]]) if len(run) else 0
            if len(run) >= _LASTING and abs(np.sign(z[rows[run], place]).sum()) == len(run):
                runs.append(Segment(place, start, start, start + len(run)))
                size[run] = 0
        wild = size.any(axis=1)
    else:
        around = np.abs(z).max(axis=1)[(rows[:, None] + np.arange(-4, 5)).clip(0, series.rows - 1)]
        wild = size.max(axis=1, initial=0) > _WILD + 5 * np.sort(around, axis=1)[:, -_LASTING]
    rows, size = rows[wild], size[wild]
    # Of meters that look alike to the balances, the culprit is the one whose own reading jumps.
    near = series.filled[(rows[:, None] + [-2, -1, 1, 2]) % series.rows]
    error = (
        z[rows]
        / np.sqrt(series.weight[rows, : series.meters] + 1e-30)
        * series.unit[: series.meters]
    )
    jump = (series.filled[rows] - np.median(near, axis=1)) / np.where(error == 0, np.inf, error)
    alike = size**2 >= size.max(axis=1, keepdims=True) ** 2 * (1 - 1e-5) - CLOSE
    meters = np.where(alike, np.abs(jump - 1), np.inf).argmin(axis=1)
    series.blank(rows, meters)
    return np.array([rows, meters, error[np.arange(len(rows)), meters]]), runs


def noisy_spells(series: Series, segments: Sequence[Segment], alpha: float) -> list[Spell]:
    """Find where a meter scatters more than elsewhere, and widen its sigma there."""
    if series.rows < 3 * _SHORTEST:
        return []
    size, meters = max(series.cell, 4), series.meters
    bounds = np.append(np.arange(0, series.rows, size), series.rows)
    change, known = jitter(series.z[:, :meters], series.usable()[:, :meters])
    counts = block_sums(known, 32)
    quiet = column_quantile(block_sums(change, 32) / np.where(counts > 8, counts, np.nan), 0.25)
    # Clipped, so that one wild reading or one step is no spell.
    cap = 20 * np.fmax(quiet, 0.01).astype(np.float32)
    sums, counts = block_sums(np.minimum(change, cap), size), block_sums(known, size)
    limit = _DEPENDENCE * ndtri(alpha / (meters * 30 * series.rows / _SHORTEST)) ** 2
    spells: list[Spell] = []
    for _ in range(_MOST_SPELLS):
        ratio, meter, first, last = _sharpest(sums, counts, bounds, louder=True)
        if ratio < limit:
            break
        inside, own = slice(first, last), slice(meter, meter + 1)
        part = (sums[inside, own], counts[inside, own], bounds[first : last + 1] - bounds[first])
        ratio, _, begin, stop = _sharpest(*part, louder=False)
        if (
            ratio > limit
            and part[0][begin:stop].sum() < 2 * quiet[meter] * part[1][begin:stop].sum()
        ):
            # Two spells with a quiet time between: take the longer now.
            first, last = (
                (first, first + begin) if begin > last - first - stop else (first + stop, last)
            )
        column = np.minimum(change[:, meter], cap[meter])
        start, end = _exact_edges(column, known[:, meter], bounds[first], bounds[last])
        spell = _spell(series, change, known, start, end, meter)
        if spell:
            spells.append(spell)
            series.widen(spell.place, start, end, spell.size / spell.stated)
            series.refresh(segments)
            rows = slice(start // size * size, -(-end // size) * size)
            change[rows], known[rows] = jitter(
                series.z[rows, :meters], series.usable(rows)[:, :meters]
            )
        blocks = slice(min(first, start // size), max(last, -(-end // size)))
        rows = slice(blocks.start * size, blocks.stop * size)
        known[rows] &= (
            series.checks.groups[:meters] != series.checks.groups[spell.place if spell else meter]
        )
        change[rows] *= known[rows]
        sums[blocks] = block_sums(np.minimum(change[rows], cap), size)
        counts[blocks] = block_sums(known[rows], size)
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


def _exact_edges(change: np.ndarray, known: np.ndarray, start: int, end: int) -> tuple[int, int]:
    total, count, rows = running_sum(change), running_sum(known), len(change)
    for _ in range(3):
        for moves_start in (True, False):
            reach = end - start
            a = np.arange(max(start - reach, 0), end) if moves_start else np.array([start])
            b = np.array([end]) if moves_start else np.arange(start + 1, min(end + reach, rows) + 1)
            a, b = np.broadcast_arrays(a, b)
            ratio = _variance_ratio(
                total[b] - total[a], count[b] - count[a], total[-1], count[-1], True
            )
            k = (ratio + CLOSE * ((a == 0) * 1 + (b == rows))).argmax()
            start, end = int(a[k]), int(b[k])
    return start, end


def _spell(
    series: Series, change: np.ndarray, known: np.ndarray, start: int, end: int, seen_at: int
) -> Spell | None:
    """Name the meter that scatters in these rows and measure it, unless it is within its sigma."""
    inside, meters = sample(np.arange(start, end), 20_000), series.meters
    outside = sample(np.r_[0:start, end : series.rows], 20_000)
    here, there = (
        (np.sqrt(change[rows]).sum(axis=0) / known[rows].sum(axis=0).clip(1)) ** 2
        for rows in (inside, outside)
    )
    typical = np.maximum(np.median(there[there > 0]), 0.01)
    ratio = (1 + (here - there) / typical).clip(1)
    weight, sigma = series.weight[inside, :meters] / series.unit[:meters] ** 2, series.sigma[inside]
    share = np.nansum(weight * sigma**2, axis=0) / len(inside)
    gain = known[inside].sum(axis=0) * (ratio - 1 - np.log(ratio)) / _DEPENDENCE
    # Of look-alikes, the meter that weighs most in its balance needs the least extra noise.
    merit = np.where(share > 0, gain + 2 * np.log(share + 1e-300), -np.inf)
    merit[
        np.abs(series.checks.directions[:, seen_at] @ series.checks.directions[:, :meters]) < 0.1
    ] = -np.inf
    meter = int(merit.argmax())
    tested = weight[:, meter] > 0
    if tested.sum() < _SHORTEST / 2:
        return None
    z, calm = series.z[inside[tested], meter], series.z[outside, meter][known[outside, meter]]
    squares = (z - z.mean()).astype(float) ** 2
    variance = float(np.minimum(squares, 25 * np.quantile(squares, 0.75)).mean())
    usual = min(np.median(calm**2) / 0.455, 1.0) if len(calm) else 1.0
    stated = float(np.sqrt(np.mean(sigma[tested, meter] ** 2)))
    extra = (variance - usual) / weight[tested, meter].mean()
    size = float(np.sqrt(stated**2 + max(extra, 0)))
    if variance < _VISIBLE or size < _NOISY * stated:
        return None
    memory = np.clip(1 - here[meter] * np.pi / 2 / variance, 0, 0.99)
    doubt = variance * np.sqrt(2 * (1 + memory**2) / (1 - memory**2) / len(z))
    near = [k for k in np.argsort(-merit).tolist() if k != meter and gain[k] > gain[meter] - CLOSE]
    near = [k for k in near if merit[k] > -np.inf]
    error = float(doubt / weight[tested, meter].mean() / (2 * size))
    return Spell("noisy", meter, start, end, size, error, stated, tuple(near))


def sigma_ratios(series: Series, inflation: np.ndarray, alpha: float) -> tuple[np.ndarray, ...]:
    """Return each meter's observed sigma as a multiple of the stated, and which contradict it.

    The variance of each z is a known blend of the meters' variances. A common factor and single
    meters are added while they explain significantly more. The ratio is NaN where the
    balances hardly see a meter's noise.
    """
    checks, meters = series.checks, series.meters
    sigma = column_quantile(sample(series.sigma))
    whitener = checks.evidence(np.zeros((1, checks.dof)), sigma[None]).whitener[0]
    seen = whitener @ checks.matrix * np.nan_to_num(sigma)
    gram, observed = seen.T @ seen, variances(series)[:meters]
    used = np.flatnonzero(~np.isnan(observed) & (np.diag(gram) > 1e-12))
    ratio, significant = np.full(meters, np.nan), np.zeros(meters, dtype=bool)
    if not len(used):
        return ratio, significant
    own = np.diag(gram)[used]
    blend = gram[used] ** 2 / own[:, None]
    blend = np.column_stack([blend / blend.sum(axis=1, keepdims=True), np.ones(len(used))])
    rows = min(series.rows, 20_000) / np.median(inflation[used] / observed[used].clip(1)).clip(1)
    spread = observed[used].clip(0.05)
    covariance = 2 * blend[:, used] / own * np.outer(spread, spread) / rows
    covariance = (covariance + covariance.T) / 2 + np.diag((0.02 * spread) ** 2)
    sizes, axes = np.linalg.eigh(covariance)
    root = (axes / np.sqrt(sizes.clip(1e-12))).T
    blend, excess = root @ blend, root @ (observed[used] - 1)
    limit, chosen = ndtri(alpha / (2 * meters + 2)) ** 2, [meters]
    while True:
        basis = np.linalg.qr(blend[:, chosen])[0]
        rest = blend - basis @ (basis.T @ blend)
        weight = np.sum(rest**2, axis=0)
        weight[weight < 1e-6 * np.sum(blend**2, axis=0) + 1e-300] = np.inf
        gain = (excess @ rest) ** 2 / weight
        if gain.max() < limit:
            break
        chosen.append(int(np.where(gain > gain.max() - 1e-6 * gain.max(), weight, 0).argmax()))
    sizes = np.linalg.lstsq(blend[:, chosen], excess)[0]
    common = sizes[0] ** 2 / np.linalg.inv(blend[:, chosen].T @ blend[:, chosen])[0, 0] > limit
    factor = np.full(meters, 1 + sizes[0])
    factor[chosen[1:]] += sizes[1:]
    visible = np.diag(gram) > 0.02
    visible[chosen[1:]] = significant[chosen[1:]] = True
    ratio[visible] = np.sqrt(factor[visible].clip(0))
    significant |= common & visible
    return ratio, significant & ((ratio > MISSTATED) | (ratio < 1 / MISSTATED))
