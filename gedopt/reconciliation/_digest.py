"""What is worth telling of a reconciliation, in a size that does not grow with its rows."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from gedopt._display import Shown
from gedopt.flowsheet._flowsheet import Flowsheet
from gedopt.reconciliation._result import Reconciliation

SAMPLE_ROWS = 2000
_SAMPLE_CELLS = 400_000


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
    groups : dict
        A `Finding` for every set of meters that was named together.
    sample : dict of DataFrame
        ``readings`` and ``meter_sigma`` by tag, ``values``, ``sigma`` and ``summary``.
    totals, counts : dict of ndarray
        Sums of the first four over all rows, and how many numbers went into each.
    """

    plant: Flowsheet
    alpha: float
    eliminate: bool
    rows: int
    verdicts: Counter[str]
    statuses: Counter[str]
    notes: Counter[str]
    groups: dict[tuple[int, ...], Finding]
    sample: dict[str, pd.DataFrame]
    stride: int
    totals: dict[str, np.ndarray]
    counts: dict[str, np.ndarray]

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
        tallies = (summary[key].value_counts().to_dict() for key in ("verdict", "status", "note"))
        verdicts, statuses, notes = map(Counter, tallies)
        del notes[""]
        own = cls(
            *(plant, result._alpha, result._eliminate, start + len(summary)),
            *(verdicts, statuses, notes, _groups(result), sample, stride),
            {key: np.nansum(table.to_numpy(), axis=0) for key, table in tables.items()},
            {key: (~np.isnan(table.to_numpy())).sum(axis=0) for key, table in tables.items()},
        )
        return own._after(before) if before else own

    def _after(self, before: "Digest") -> "Digest":
        groups = dict(before.groups)
        for meters, finding in self.groups.items():
            groups[meters] = groups[meters] + finding if meters in groups else finding
        thinner = self.stride // before.stride
        return replace(
            self,
            verdicts=before.verdicts + self.verdicts,
            statuses=before.statuses + self.statuses,
            notes=before.notes + self.notes,
            groups=groups,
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

    def beyond_chance(self, rows: int) -> bool:
        """Say whether false alarms alone would hardly hit this many rows."""
        return rows > 0 and bool(bdtrc(rows - 1, self.tested, self.alpha) <= self.alpha * 1.000001)

    @cached_property
    def findings(self) -> list[Finding]:
        """The groups that chance does not explain, commonest first, each meter in one only."""
        findings: list[Finding] = []
        ranked = sorted(self.groups.values(), key=lambda own: (-own.rows, own.p_value))
        for finding in ranked:
            new = all(set(finding.meters).isdisjoint(other.meters) for other in findings)
            level = self.alpha * (0.01 if self.tested > 20 else 1) / self.tested
            # Beside a lasting fault, a few rows put the blame on its neighbours.
            stray = (
                bool(findings) and finding.rows < findings[0].rows / 5 and finding.p_value > 1e-10
            )
            if new and (
                self.beyond_chance(finding.rows) or (finding.p_value < level and not stray)
            ):
                findings.append(finding)
        return findings

    def __str__(self) -> str:
        from gedopt.reconciliation._answer import full_text

        return full_text(self)

    def _headline(self) -> str:
        from gedopt.reconciliation._answer import headline

        return headline(self)

    def _advice(self) -> str:
        from gedopt.reconciliation._answer import advice

        return advice(self)

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {}


def _groups(result: Reconciliation) -> dict[tuple[int, ...], Finding]:
    found, read = result._suspects, result._readings
    if not len(found.row):
        return {}
    order = np.lexsort((found.meter, found.group, found.row))
    row, group, meter = found.row[order], found.group[order], found.meter[order]
    starts = np.flatnonzero(np.append(True, (np.diff(row) != 0) | (np.diff(group) != 0)))
    sizes = np.diff(starts, append=len(row))
    groups = {}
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
