"""Spells in which a meter scatters more than it does elsewhere, and more than stated.

They show in the change of z from row to row, which a bias or a drift does not touch.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from gedopt.estimation import critical_value
from gedopt.faults._linearisation import column_quantile, sample
from gedopt.faults._timeseries.naming import DECISIVE, ranked
from gedopt.faults._timeseries.record import Record, Spell
from gedopt.faults._timeseries.robust import (
    best_stretch,
    block_rows,
    even_edges,
    median_spread,
    running_sum,
    trimmed_spread,
)

_SHORTEST, _MOST_SPELLS, _MOST_BLOCKS = 16, 40, 512
# Squared differences of neighbouring rows share a row, and real tails are heavier than normal.
_DEPENDENCE = 2.0
# A spell's z must scatter by this multiple of what is stated, and of what is usual.
_NOISY = 1.5
# A squared change counts up to this multiple of the usual, so that one wild reading is no spell.
_CAP = 20.0
_LULL = 10 * DECISIVE
# The rows over which a restless meter's variance is taken, and a variance that is as good as 0.
_LOCAL, _CALMEST = 6, 0.01


def noisy_spells(record: Record, alpha: float) -> list[Spell]:
    """Find the noisy spells, the clearest first."""
    places = record.distinct[record.distinct < record.meters]
    if len(record) < 3 * _SHORTEST or not len(places):
        return []
    edges = even_edges(len(record), min(len(record) // 8, _MOST_BLOCKS))
    rows = block_rows(edges, 32)
    jitter = _jitter(record, rows.ravel(), places).reshape(*rows.shape, -1)
    counts = np.count_nonzero(~np.isnan(jitter), axis=1)
    means = np.nansum(jitter, axis=1) / np.where(counts > 0, counts, np.nan)
    # Scatter within the stated sigma is never a fault, however quiet the meter is elsewhere.
    usual = np.fmax(column_quantile(means, 0.25) * 2, 1)
    sums = np.nansum(np.minimum(jitter, _CAP * usual), axis=1)
    limit = _DEPENDENCE * critical_value(alpha, len(places) * len(record)) ** 2
    spells: list[Spell] = []
    for _ in range(_MOST_SPELLS):
        ratio, column, first, last = _loudest(sums, counts)
        if ratio < limit:
            break
        place = int(places[column])
        start, end, onset = _edges(record, place, edges[first], edges[last])
        spell = _named(record, place, start, end, onset, spells)
        if spell and spell.place != place:
            # The meter itself shows its edges more sharply than a neighbour does.
            start, end, onset = _edges(record, spell.place, start, end)
            spell = _named(record, spell.place, start, end, onset, spells)
        # The spell shows at the neighbours too, and must not be found there again.
        near = np.abs(record.cosines(spell.place if spell else place)[places]) > 0.1
        touched = (edges[1:] > start) & (edges[:-1] < end)
        if spell is None or not touched[first:last].any() or not counts[touched, column].any():
            touched[first:last] = True
        near[column] = True
        sums[np.ix_(touched, near)] = counts[np.ix_(touched, near)] = 0
        if spell and not any(
            one.place == spell.place and one.start < end and start < one.end for one in spells
        ):
            spells.append(spell)
    return spells


def weighted_by_calm(record: Record, restless: np.ndarray) -> Record:
    """Widen the sigmas of `restless` meters in the rows where they jump about.

    What unsettles a meter often biases it too, so its calm rows say most of a lasting error.
    """
    meters = np.flatnonzero(restless[: record.meters] & ~record.stocks)
    if not len(meters):
        return record
    jitter = _jitter(record, np.arange(len(record)), meters)
    usual = np.fmax(column_quantile(sample(jitter)), _CALMEST)
    local = uniform_filter1d(
        np.minimum(np.where(np.isnan(jitter), usual, jitter), _CAP**2 * usual), _LOCAL, axis=0
    )
    sigma = record.sigma.copy()
    sigma[:, meters] *= np.sqrt((local / column_quantile(sample(local)).clip(usual)).clip(1, _CAP))
    return replace(record, sigma=sigma).weighed()


def _jitter(record: Record, rows: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return half the squared change of z into each row; NaN where it is not known."""
    now, before = np.ix_(rows, places), np.ix_(np.abs(rows - 1), places)
    known = (record.precision[now] > 0) & (record.precision[before] > 0)
    return np.where(known, (record.z[now] - record.z[before]).astype(float) ** 2 / 2, np.nan)


def _loudest(sums: np.ndarray, counts: np.ndarray) -> tuple[float, int, int, int]:
    """Return the likelihood ratio, column and blocks of the window that is loudest."""
    total, count, best = running_sum(sums), running_sum(counts), (0.0, 0, 0, 0)
    for length in np.unique(np.geomspace(2, len(sums) - 2, 14).astype(int)).tolist():
        first = np.append(np.arange(0, len(sums) - length, -(-length // 6)), len(sums) - length)
        inside, number = total[first + length] - total[first], count[first + length] - count[first]
        rest = count[-1] - number
        here = inside / number.clip(1) + 1e-9
        there = np.maximum((total[-1] - inside) / rest.clip(1), here / 1e3)
        pooled = (number * here + rest * there) / count[-1].clip(1) + 1e-12
        ratio = number * np.log(pooled / here) + rest * np.log(pooled / there)
        ratio *= (here > np.maximum(_NOISY * there, 1)) & (
            np.minimum(number, rest) >= _SHORTEST / 2
        )
        k, column = np.unravel_index(ratio.argmax(), ratio.shape)
        best = max(
            best, (float(ratio[k, column]), int(column), int(first[k]), int(first[k]) + length)
        )
    return best


def _edges(record: Record, place: int, first: int, last: int) -> tuple[int, int, tuple[int, int]]:
    """Return the rows of the spell that a window points to, and the interval of its start."""
    reach = last - first
    rows = np.arange(max(first - reach, 0), min(last + reach, len(record)))
    jitter = _jitter(record, rows, np.array([place]))
    inside = (rows >= first) & (rows < last)
    inner = np.fmax(median_spread(np.sqrt(jitter[inside]))[0] ** 2, 1)
    outer = np.nan_to_num(median_spread(np.sqrt(jitter[~inside]))[0] ** 2)
    outer = np.clip(outer, inner / _CAP, inner / 2)
    jitter = np.minimum(jitter[:, 0], 2 * inner)
    gain = np.nan_to_num(jitter * (1 / outer - 1 / inner) - np.log(inner / outer)) / _DEPENDENCE
    total = running_sum(gain)
    width = max(reach // 8, 1)
    loud = (total[width:] - total[:-width])[first - rows[0] : last - rows[0] - width + 1]
    peak = first - rows[0] + int(loud.argmax()) + width // 2
    # A clear lull ends a spell, even if another follows.
    start, end = best_stretch(gain, peak, _LULL)
    near = total[: peak + 1] <= total[start] + 1.5 * DECISIVE
    apart = np.flatnonzero(total[:start] > total[start] + _LULL)
    near[: apart[-1] if len(apart) else 0] = False
    likely = rows[: peak + 1][near]
    if likely[0] == 0:
        start = 0
    if rows[-1] == len(record) - 1 and total[end] - total[end:].min() < DECISIVE:
        end = len(rows)
    return int(rows[0] + start), int(rows[0] + end), (int(likely[0]), int(likely[-1]))


def _named(
    record: Record, seen_at: int, start: int, end: int, onset: tuple[int, int], known: list[Spell]
) -> Spell | None:
    """Name the meter that scatters in these rows, unless no one meter is beyond its sigma."""
    if end - start < _SHORTEST:
        return None
    calm = np.ones(len(record), bool)
    for first, last in [(start, end), *((spell.start, spell.end) for spell in known)]:
        calm[first:last] = False
    meters, inside = np.arange(record.meters), sample(np.arange(start, end), 2000)
    here, there = (
        trimmed_spread(np.sqrt(_jitter(record, rows, meters))) ** 2
        for rows in (inside, sample(np.flatnonzero(calm), 2000))
    )
    cosines = np.abs(record.cosines(seen_at)[meters])
    # What also grows in unrelated balances follows the plant's state, and is no meter's.
    unrelated = (here / (there + 1e-9))[(cosines < 0.3) & (here > 0) & (there > 0)]
    shared = max(np.median(unrelated), 1) if len(unrelated) else 1
    ratio = np.nan_to_num(1 + (here - there * shared) / max(there[seen_at], 0.1), nan=1).clip(1)
    gain = len(inside) * (ratio - 1 - np.log(ratio)) / _DEPENDENCE
    meter, others = ranked(
        record, np.pad(gain * (cosines > 0.1), (0, len(record.odds) - len(meters)))
    )
    if meter >= record.meters:
        return None
    z = np.where(record.precision[inside, meter] > 0, record.z[inside, meter], np.nan)[:, None]
    steps = z[_SHORTEST // 2 :] - z[: -_SHORTEST // 2]
    variance = trimmed_spread(steps)[0] ** 2 / 2
    centre = column_quantile(z)
    usual = column_quantile(sample(record.z[:, meter, None], 2000))
    # A spell that is all to one side is an excursion.
    noise_like = abs(centre - usual)[0] < 2 * median_spread(z - centre)[0]
    if not (noise_like and variance > _NOISY**2 * shared * max(there[meter], 1)):
        return None
    share = np.nanmean((record.sigma[inside, meter] * record.precision[inside, meter]) ** 2)
    factor = float(np.sqrt(1 + (variance - min(2 * there[meter], 1)) / share))
    others = tuple(place for place in others if place < record.meters)
    return Spell("noisy", meter, start, end, onset, others, factor)
