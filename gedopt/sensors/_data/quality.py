"""Columns that cannot serve as inputs, readings that are stuck, and the filling of gaps."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gedopt._common import count

MOST_GAPS = 0.5
STUCK_RUN = 10
# A shut or open valve reads these for long, and truly.
VALVE_ENDS = (0, 100)
# Normal values have their median deviation, and their 10% to 90% range, in these ratios to sigma.
MAD_TO_SIGMA, _SIGMA_TO_RANGE = 1.4826, 2.563
# A tag moves at nearly every row if it repeats its reading on no more than this share.
_FEW_REPEATS = 0.2
# Readings further out than this many spreads would pull a filled value too far.
_PULL = 6
_COUNTER = re.compile(r"(unnamed.*|index|row|id|no\.?|nr\.?|#|sample|obs\w*|time\w*|)", re.I)


@dataclass(frozen=True)
class ColumnFault:
    """What is wrong with a column, and what was done about it."""

    column: str
    problem: str
    usable: bool = False

    @property
    def action(self) -> str:
        """What was done about it."""
        return "filled from the other inputs" if self.usable else "left out"


def robust_scale(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's median and a positive spread that outliers do not inflate."""
    low, centre, high = np.nanpercentile(rows, [10, 50, 90], axis=0).reshape(3, -1)
    spread = np.where(high > low, (high - low) / _SIGMA_TO_RANGE, np.nanstd(rows, axis=0))
    return centre, np.where(spread > 0, spread, 1.0)


def runs(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where each run of true values starts, and where it has ended."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2]


def stuck_readings(column: np.ndarray) -> np.ndarray:
    """Mark long runs of one value in a column that otherwise moves at nearly every row.

    A set point holds still by nature, and 0 or 100 is a shut or open valve: both are true.
    """
    stuck = np.zeros(len(column), dtype=bool)
    same = np.append(False, column[1:] == column[:-1])
    starts, ends = runs(same)
    long = ends - starts >= STUCK_RUN - 1
    for start, end in zip(starts[long], ends[long], strict=True):
        stuck[start:end] = column[start] not in VALVE_ENDS
    rest = same[~stuck & np.isfinite(column)]
    few = len(rest) <= 2 * long.sum()
    return np.zeros_like(stuck) if few or rest.mean() > _FEW_REPEATS else stuck


def usable_columns(
    names: Sequence[str], online: np.ndarray, x: np.ndarray, stuck: np.ndarray, first: Sequence[int]
) -> tuple[np.ndarray, list[ColumnFault]]:
    """Return the columns worth fitting, and what is wrong with the others.

    `online` holds the rows of the period and `x` those with a lab value, both with stuck
    readings blanked; `stuck` counts these. Of two copies, the one in `first` stays.
    """
    kept: list[int] = []
    faults = []
    for j in [*first, *(j for j in range(len(names)) if j not in first)]:
        gaps = max(np.isnan(online[:, j]).mean(), np.isnan(x[:, j]).mean())
        held = stuck[j] / len(online)
        values = x[np.isfinite(x[:, j]), j]
        if gaps > MOST_GAPS:
            mainly_stuck = held > gaps / 2
            problem = f"stuck in {held:.0%} of rows" if mainly_stuck else f"{gaps:.0%} empty"
        elif np.ptp(values) <= 1e-12 * np.abs(values).max():
            problem = "constant"
        elif np.unique(values, return_counts=True)[1].max() >= len(values) - 1:
            problem = "constant but for one lab sample"
        elif j not in first and _counts_rows(names[j], online[:, j]):
            problem = "only counts the rows"
        elif (twin := _twin(x, j, kept)) is not None:
            problem = f"repeats {names[twin].strip()}"
        else:
            kept.append(j)
            if gaps:
                empty = int(np.isnan(online[:, j]).sum() - stuck[j])
                kinds = {"stuck": int(stuck[j]), "empty": empty}
                what = ", ".join(f"{k} in {count(n, 'row')}" for k, n in kinds.items() if n)
                faults.append(ColumnFault(names[j], what, usable=True))
            continue
        faults.append(ColumnFault(names[j], problem))
    return np.array(sorted(kept), dtype=int), faults


def _counts_rows(name: str, column: np.ndarray) -> bool:
    return bool(_COUNTER.fullmatch(name.strip()) and (np.diff(column) > 0).all())


def _twin(x: np.ndarray, j: int, kept: list[int]) -> int | None:
    """Return a kept column that column `j` repeats, perhaps in another unit."""
    both = np.isfinite(x[:, kept]) & np.isfinite(x[:, [j]])
    shared = both.sum(axis=0)
    ours, theirs = (np.where(both, part, 0.0) for part in (x[:, [j]], x[:, kept]))
    ours, theirs = ((part - part.sum(0) / np.maximum(shared, 1)) * both for part in (ours, theirs))
    equal = (ours * theirs).sum(0) ** 2 > (1 - 1e-12) * (ours**2).sum(0) * (theirs**2).sum(0)
    # A gappy copy must not push out a fuller one.
    found = np.flatnonzero(equal & (shared >= max(4, 0.95 * np.isfinite(x[:, j]).sum())))
    return kept[found[0]] if len(found) else None


@dataclass(frozen=True)
class Filler:
    """Fills a gap with its expected value given the other inputs of the same row."""

    centre: np.ndarray
    scale: np.ndarray
    precision: np.ndarray

    @classmethod
    def learn(cls, rows: np.ndarray) -> "Filler":
        """Estimate the inputs' covariance, alternating with filling the gaps of `rows`."""
        centre, scale = robust_scale(rows)
        rows = np.clip(rows, centre - _PULL * scale, centre + _PULL * scale)
        n, p = rows.shape
        filler = cls(np.nanmean(rows, axis=0), scale, np.eye(p))
        for _ in range(5 if np.isnan(rows).any() else 1):
            full = filler.fill(rows)
            z = (full - full.mean(axis=0)) / scale
            covariance = z.T @ z / n + (1e-3 + (p / n) ** 2) * np.eye(p)
            filler = cls(full.mean(axis=0), scale, np.linalg.inv(covariance))
        return filler

    def fill(self, rows: np.ndarray) -> np.ndarray:
        """Return `rows` without gaps."""
        gaps = np.isnan(rows)
        gappy = np.flatnonzero(gaps.any(axis=1))
        full = rows.copy()
        z = np.clip(np.nan_to_num((rows[gappy] - self.centre) / self.scale), -_PULL, _PULL)
        pull = z @ self.precision
        alike: dict[bytes, list[int]] = {}
        for at, row in enumerate(gappy):
            alike.setdefault(gaps[row].tobytes(), []).append(at)
        for group in map(np.array, alike.values()):
            gap = np.flatnonzero(gaps[gappy[group[0]]])
            guess = -np.linalg.solve(self.precision[np.ix_(gap, gap)], pull[np.ix_(group, gap)].T).T
            full[np.ix_(gappy[group], gap)] = self.centre[gap] + self.scale[gap] * guess
        return full
