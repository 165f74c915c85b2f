"""What is worth telling of a reconciliation, in a size that does not grow with its rows."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import bdtrc, ndtr

from gedopt._common import Shown
from gedopt.flowsheet import Plant
from gedopt.measurements import MeterReadings
from gedopt.reconciliation._result import Reconciliation

SAMPLE_ROWS = 2000
_SAMPLE_CELLS = 400_000
_FEW_ROWS = 20
_DECISIVE = 1e-6


@dataclass(frozen=True)
class Finding:
    """Meters that were named together, with each one's mean bias in those rows.

    `sigma` is the mean standard deviation of one row's bias, and `p_value` the smallest.
    """

    meters: tuple[int, ...]
    rows: int
    bias: np.ndarray
    sigma: np.ndarray
    reading: np.ndarray
    p_value: float
    first: Any
    last: Any

    def __add__(self, later: "Finding") -> "Finding":
        rows = self.rows + later.rows
        bias, sigma, reading = (
            (self.rows * getattr(self, key) + later.rows * getattr(later, key)) / rows
            for key in ("bias", "sigma", "reading")
        )
        least = min(self.p_value, later.p_value)
        return Finding(self.meters, rows, bias, sigma, reading, least, self.first, later.last)


@dataclass(frozen=True, repr=False, eq=False)
class Digest(Shown):
    """Totals over all rows, and every `stride`-th row as a sample. Digests of chunks add up.

    Attributes
    ----------
    verdicts, statuses, notes : Counter
        Rows by verdict, by status, and by note.
    groups, decisive : dict
        A `Finding` for every set of meters that was named together; and the same of the rows
        that leave no doubt, so that false alarms do not dilute a rare, large error.
    sample : dict of DataFrame
        ``readings`` and ``meter_sigma`` by tag, ``values``, ``sigma`` and ``summary``.
    totals, counts : dict of ndarray
        Sums of the first four over all rows, and how many numbers went into each.
    named : Counter
        Rows by suspect meter (-1 for any gross error) and by row number over `stride`.
    stretch : MeterReadings or None
        With tanks, whose sample cannot be balanced: the run of rows that holds most failures.
    """

    plant: Plant
    alpha: float
    eliminate: bool
    rows: int
    verdicts: Counter[str]
    statuses: Counter[str]
    notes: Counter[str]
    groups: dict[tuple[int, ...], Finding]
    decisive: dict[tuple[int, ...], Finding]
    sample: dict[str, pd.DataFrame]
    stride: int
    totals: dict[str, np.ndarray]
    counts: dict[str, np.ndarray]
    named: Counter[tuple[int, int]]
    stretch: MeterReadings | None

    @classmethod
    def of(cls, result: Reconciliation, before: "Digest | None" = None) -> "Digest":
        """Digest a result, which may carry on from the rows of an earlier digest."""
        read, summary = result._readings, result.summary
        plant, start = read.plant, before.rows if before else 0
        tables = {
            "readings": pd.DataFrame(read.values, read.index, list(plant.tags), copy=False),
            "meter_sigma": pd.DataFrame(read.sigma, read.index, list(plant.tags), copy=False),
            **{"values": result.values, "sigma": result.sigma},
        }
        most = min(SAMPLE_ROWS, max(_SAMPLE_CELLS // len(plant.names), 16))
        stride = 1 << ((start + len(summary) - 1) // most).bit_length()
        sample = {
            key: table.iloc[-start % stride :: stride].copy()
            for key, table in {**tables, "summary": summary}.items()
        }
        failed = np.flatnonzero(summary["verdict"] == "gross_error")
        who = np.append(result._suspects.meter, np.full(len(failed), -1))
        blocks = (start + np.append(result._suspects.row, failed)) // stride
        arrays = {key: table.to_numpy() for key, table in tables.items()}
        own = cls(
            plant=plant,
            alpha=result._alpha,
            eliminate=result._eliminate,
            rows=start + len(summary),
            verdicts=_tally(summary["verdict"]),
            statuses=_tally(summary["status"]),
            notes=_tally(summary["note"]),
            groups=_groups(result, 1.0),
            decisive=_groups(result, _DECISIVE),
            sample=sample,
            stride=stride,
            totals={key: np.nansum(array, axis=0) for key, array in arrays.items()},
            counts={key: (~np.isnan(array)).sum(axis=0) for key, array in arrays.items()},
            named=Counter(zip(who.tolist(), blocks.tolist(), strict=True)),
            stretch=_stretch(read, failed, most) if plant.tanks and len(failed) else None,
        )
        return own._after(before) if before else own

    def _after(self, before: "Digest") -> "Digest":
        def joined(earlier: dict[Any, Finding], later: dict[Any, Finding]) -> dict[Any, Finding]:
            both = {key: earlier[key] + later[key] for key in earlier.keys() & later.keys()}
            return earlier | later | both

        thinner = self.stride // before.stride
        named = Counter(self.named)
        for (meter, block), rows in before.named.items():
            named[meter, block // thinner] += rows
        return replace(
            self,
            verdicts=before.verdicts + self.verdicts,
            statuses=before.statuses + self.statuses,
            notes=before.notes + self.notes,
            named=named,
            groups=joined(before.groups, self.groups),
            decisive=joined(before.decisive, self.decisive),
            sample={
                key: pd.concat([before.sample[key].iloc[::thinner], table])
                for key, table in self.sample.items()
            },
            totals={key: before.totals[key] + total for key, total in self.totals.items()},
            counts={key: before.counts[key] + count for key, count in self.counts.items()},
        )

    def mean(self, key: str) -> np.ndarray:
        """Return the mean over all rows of a table of the sample, leaving out gaps."""
        return self.totals[key] / np.where(self.counts[key] > 0, self.counts[key], np.nan)

    @property
    def tested(self) -> int:
        """The number of rows that could be tested."""
        return self.rows - self.verdicts["untestable"]

    @property
    def _level(self) -> float:
        """The chance of a false finding; a long series can afford a stricter one."""
        return self.alpha * (0.01 if self.tested > _FEW_ROWS else 1.000001)

    def beyond_chance(self, rows: int) -> bool:
        """Say whether false alarms alone would hardly hit this many rows."""
        return rows > 0 and bool(bdtrc(rows - 1, self.tested, self.alpha) <= self._level)

    @cached_property
    def findings(self) -> list[Finding]:
        """The groups that chance does not explain, commonest first, each meter in one only."""
        findings: list[Finding] = []
        for finding in sorted(self.groups.values(), key=lambda own: (-own.rows, own.p_value)):
            if any(set(finding.meters) & set(other.meters) for other in findings):
                continue
            # Beside a lasting fault, a few rows put the blame on its neighbours.
            stray = bool(findings) and finding.rows < findings[0].rows / 5
            if self.beyond_chance(finding.rows):
                findings.append(finding)
            elif finding.p_value < (
                _rival_limit(findings[0]) if stray else self._level / self.tested
            ):
                findings.append(self.decisive.get(finding.meters, finding))
        return findings

    def __str__(self) -> str:
        from gedopt.reconciliation._summary.answer import full_text

        return full_text(self)

    def _headline(self) -> str:
        from gedopt.reconciliation._summary.answer import headline

        return headline(self)

    def _advice(self) -> str:
        from gedopt.reconciliation._summary.answer import advice

        return advice(self)

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {}


def _rival_limit(lasting: Finding) -> float:
    """Return a p-value that rows which misplace the `lasting` fault do not reach."""
    return float(ndtr(-5 - min(np.abs(lasting.bias / lasting.sigma).max(), 10)))


def _tally(words: pd.Series) -> Counter[str]:
    return Counter({word: rows for word, rows in words.value_counts().items() if word})


def _stretch(read: MeterReadings, failed: np.ndarray, most: int) -> MeterReadings:
    order = read.index.argsort()
    busiest = np.bincount(np.argsort(order)[failed] // most).argmax()
    rows = order[max(busiest * most - 1, 0) : (busiest + 1) * most]
    return MeterReadings(read.plant, read.index[rows], read.values[rows])


def _groups(result: Reconciliation, p_value: float) -> dict[tuple[int, ...], Finding]:
    found, read = result._suspects, result._readings
    if not len(found.row):
        return {}
    order = np.lexsort((found.meter, found.group, found.row))
    row, group, meter = found.row[order], found.group[order], found.meter[order]
    starts = np.flatnonzero(np.append(True, (np.diff(row) != 0) | (np.diff(group) != 0)))
    sizes = np.diff(starts, append=len(row))
    kept = np.minimum.reduceat(found.p_value[order], starts) <= p_value
    starts, sizes, groups = starts[kept], sizes[kept], {}
    for size in np.unique(sizes):
        cells = starts[sizes == size][:, None] + np.arange(size)
        for where in pd.DataFrame(meter[cells]).groupby(list(range(size))).indices.values():
            own, meters = order[cells[where]], meter[cells[where[0]]]
            rows = found.row[own[:, 0]]
            groups[tuple(meters.tolist())] = Finding(
                tuple(meters.tolist()),
                len(rows),
                found.bias[own].mean(axis=0),
                found.sigma[own].mean(axis=0),
                read.values[rows[:, None], meters].mean(axis=0),
                float(found.p_value[own].min()),
                read.index[rows.min()],
                read.index[rows.max()],
            )
    return groups
