"""What the scatter of a series shows: wild readings, and sigmas that are misstated."""

import numpy as np
from scipy.special import ndtri

from gedopt.faults._checks import pieces
from gedopt.faults._linear import column_quantile, sample
from gedopt.faults._timeseries.long_run_variance import SQUARE_QUARTILE
from gedopt.faults._timeseries.search import CLOSE
from gedopt.faults._timeseries.series import Segment, Series

# A reading is wild from this z on, and this many in a row are a fault.
_WILD, _LASTING = 6.5, 3
# A sigma is contradicted beyond this factor either way.
_MISSTATED = 1.3
_MOST_ROWS = 10_000


def _variances(series: Series) -> np.ndarray:
    """Return the trimmed variance of each place's z; NaN where it is never tested."""
    rows = slice(None, None, series.rows // _MOST_ROWS + 1)
    squares = np.where(series.usable(rows), series.z[rows].astype(float) ** 2, np.nan)
    kept = squares <= 20 * column_quantile(sample(squares), 0.75) / SQUARE_QUARTILE
    counts = kept.sum(axis=0)
    return np.sum(squares, axis=0, where=kept) / np.where(counts > 1, counts, np.nan)


def blank_spikes(series: Series, corrected: bool) -> tuple[np.ndarray, list[Segment]]:
    """Blank isolated wild readings; return their (row, meter, size), and the wild runs.

    Until faults are `corrected`, a spike must also stand far above the rows around it.
    """
    z = series.z[:, : series.meters]
    scale = np.fmax(np.sqrt(_variances(series)[: series.meters]), 1) if corrected else 1.0
    limit = _WILD * np.float32(scale)
    beyond = [(np.abs(z[part]) > limit).any(axis=1) for part in pieces(series.rows, 4096)]
    rows = np.flatnonzero(np.concatenate(beyond))
    size, runs = np.abs(z[rows]), []
    if corrected:
        for run in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(rows) > 1) + 1):
            if len(run) < _LASTING:
                continue
            place, start = int(size[run].sum(axis=0).argmax()), int(rows[run[0]])
            if abs(np.sign(z[rows[run], place]).sum()) == len(run):
                runs.append(Segment(place, start, start, start + len(run)))
                size[run] = 0
        wild = size.any(axis=1)
    else:
        # Rows within the limit count as ordinary ones.
        largest = np.full(series.rows + 8, 2.0)
        largest[rows + 4] = size.max(axis=1)
        around = largest[rows[:, None] + np.arange(9)]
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


def noise_exponent(series: Series) -> float:
    """Return the power of the throughput with which all noise grows beyond what is stated.

    A fixed sigma is often stated for a meter whose noise follows the flow, or the reverse. High
    throughput must not then pass for a noisy spell. Unless the data clearly say so, it is 0.
    """
    rows = sample(np.arange(series.rows), _MOST_ROWS)
    change, known = series.jitter(rows)
    # The median over places, each on its own scale, ignores one noisy meter.
    size = np.sqrt(np.where(known, change, np.nan))
    size = column_quantile((size / (column_quantile(size) + 1e-30)).T)
    kept = size > 0
    if kept.sum() < 100:
        return 0.0
    x, y = np.log(series.throughput(rows[kept])), np.log(size[kept])
    x, y = x - x.mean(), y - y.mean()
    slope = x @ y / (x @ x + 1e-30)
    clear = slope**2 * (x @ x) > 16 * y.var() and abs(slope) > 0.4 and x.std() > 0.05
    return float(np.clip(slope, -1, 1)) if clear else 0.0


def sigma_ratios(series: Series, inflation: np.ndarray, alpha: float) -> tuple[np.ndarray, ...]:
    """Return each meter's observed sigma as a multiple of the stated, and which contradict it.

    The variance of each z is a known blend of the meters' variances. A common factor and single
    meters are added while they explain significantly more. The ratio is NaN where the
    balances hardly see a meter's noise.
    """
    checks, meters = series.checks, series.meters
    sigma = column_quantile(series.sigma(sample(np.arange(series.rows))))
    seen = checks.row_whitener(sigma[None]) @ checks.matrix * np.nan_to_num(sigma)
    gram, observed = seen.T @ seen, _variances(series)[:meters]
    used = np.flatnonzero(~np.isnan(observed) & (np.diag(gram) > 1e-12))
    ratio, significant = np.full(meters, np.nan), np.zeros(meters, dtype=bool)
    if not len(used):
        return ratio, significant
    own = np.diag(gram)[used]
    blend = gram[used] ** 2 / own[:, None]
    blend = np.column_stack([blend / blend.sum(axis=1, keepdims=True), np.ones(len(used))])
    rows = min(series.rows, _MOST_ROWS) / np.median(inflation[used] / observed[used].clip(1)).clip(
        1
    )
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
    return ratio, significant & ((ratio > _MISSTATED) | (ratio < 1 / _MISSTATED))
