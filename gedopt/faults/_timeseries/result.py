"""The result of `monitor`, and how it reads."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gedopt._common import Shown, count, listed, plus_minus, rounded
from gedopt.faults._phrases import HALF_WIDTH, percent, place_names
from gedopt.flowsheet import Z95, Flowsheet, Plant, as_flowsheet

EPISODE_COLUMNS = [
    *("location", "kind", "start", "end", "size", "sigma", "alternatives", "unit", "percent"),
    *("quantity", "quantity_sigma", "quantity_unit", "rows", "ongoing"),
]
_MOST_LINES = 12
_REMEDIES = {
    "bias": "Recalibrate {}",
    "drift": "Recalibrate {} and look for fouling or wear",
    "stuck": "Check the transmitter and the data link of {}",
    "noisy": "Check the installation and wiring of {}",
    "leak": "Look for a leak or an unmetered stream at {}",
}


@dataclass(frozen=True, eq=False, repr=False)
class Monitoring(Shown):
    """The faults of a time series, and the series without them.

    Attributes
    ----------
    episodes : DataFrame
        A row per fault: `location`, `kind`, its first and last row (`start`, `end`), `size` with
        its `sigma`, the `alternatives` that would look the same, the size's `unit` and `percent`
        of the true flow, the accumulated `quantity` with `quantity_sigma` and `quantity_unit`,
        `rows`, and whether it is `ongoing`. The size is the mean error of a ``bias``, a ``leak``
        or a ``stuck`` meter, the last error of a ``drift`` or of a growing leak, and the sigma
        of a ``noisy`` meter.
    values, sigma : DataFrame
        The reconciled series with the faults corrected, a column per variable.
    bias, leak : DataFrame
        The fitted error of each meter and the loss at each node, row by row.
    sigmas : DataFrame
        Per meter: the `stated` sigma, the `observed` one outside episodes, their `ratio`,
        whether the statement is `contradicted`, and the `alternatives` that look the same.
    spikes : DataFrame
        Isolated wild readings, which were left out: `row`, `meter` and `size`.
    untestable : tuple of str
        Meters that no balance checked; of their faults only ``stuck`` can be found.
    """

    episodes: pd.DataFrame
    values: pd.DataFrame
    sigma: pd.DataFrame
    bias: pd.DataFrame
    leak: pd.DataFrame
    sigmas: pd.DataFrame
    spikes: pd.DataFrame
    untestable: tuple[str, ...]
    _plant: Plant
    alpha: float
    _readings: pd.DataFrame
    _running: np.ndarray
    _repeated: int
    _timed: bool
    _trends: dict[tuple[str, bool], pd.DataFrame]

    @property
    def plant(self) -> Flowsheet:
        """The plant that this result is for."""
        return as_flowsheet(self._plant)

    def _trend(self, location: str, kind: str) -> pd.DataFrame:
        return self._trends[location, kind == "leak"]

    def _when(self, label: Any) -> str:
        if not isinstance(label, pd.Timestamp):
            return str(label) if self._timed else f"row {label}"
        first, last = self.values.index[[0, -1]]
        year = f" {label.year}" if first.year != last.year else ""
        hour = f" {label:%H:%M}" if last - first < pd.Timedelta(days=60) else ""
        return f"{label.day} {label.month_name()}{year}{hour}"

    def _sentence(self, one: Any) -> str:
        start = self._when(one.start)
        if one.start == self.values.index[self._running.argmax()]:
            start = f"the first reading ({start})"
        when = f"since {start}" if one.ongoing else f"from {start} to {self._when(one.end)}"
        unit = one.unit if isinstance(one.unit, str) else None
        size, side = (
            plus_minus(abs(one.size), Z95 * one.sigma, unit),
            "high" if one.size > 0 else "low",
        )
        share = size
        if abs(one.percent) > 0:
            half = Z95 * one.sigma * abs(one.percent / one.size)
            places = int(np.clip(-np.floor(np.log10(half / 2)), 0, 3))
            share = f"{abs(one.percent):,.{places}f}% ± {half:.{places}f}%"
        now, place, fate = int(one.ongoing), one.location, "misallocated"
        if one.kind == "bias":
            text = f"{place} {('read', 'has read')[now]} {share} {side} {when}"
        elif one.kind == "drift":
            text = f"{place} {('drifted', 'has drifted')[now]} {when}, to {share} {side}"
        elif one.kind == "leak":
            fate = "lost" if one.size > 0 else "gained"
            text = f"{place} {'has ' * now}{fate} {size} {when}"
        elif one.kind == "noisy":
            stated = rounded(self.sigmas["stated"][place], self.sigmas["stated"][place])
            observed = f"{rounded(one.size, one.size)} {unit or ''}".strip()
            text = f"{place} {('was', 'has been')[now]} noisy {when}"
            text += f": its sigma is {observed}, not {stated}"
        else:
            text = f"{place} {('was', 'has been')[now]} stuck {when}"
            text += f", {share} {side} on average" if abs(one.size) > Z95 * one.sigma else ""
        if abs(one.quantity) > Z95 * one.quantity_sigma:
            total = plus_minus(abs(one.quantity), Z95 * one.quantity_sigma, one.quantity_unit)
            text += f"; that is {total} {fate}"
        if one.alternatives:
            others = listed(place_names(self._plant, one.alternatives), 4, "or")
            text += f". It could also be {others}"
        return text + "."

    def _by_importance(self) -> pd.DataFrame:
        """Return the episodes, the largest accumulated error first."""
        table = self.episodes
        amount = table["size"].abs() * table["rows"] * np.where(table["kind"] == "drift", 0.5, 1)
        if table["quantity"][table["kind"] != "noisy"].notna().all():
            amount = table["quantity"].abs()
        amount = amount.where(table["kind"] != "noisy").fillna(0)
        return table.iloc[np.argsort(-amount.to_numpy(float), kind="stable")]

    def _headline(self) -> str:
        if len(self.episodes):
            more = len(self.episodes) - 1
            rest = f" There {'is' if more == 1 else 'are'} {count(more, 'more episode')}." * (
                more > 0
            )
            return self._sentence(next(self._by_importance().itertuples())) + rest
        if len(self.untestable) == len(self._plant.tags):
            return "No meter is stuck; nothing else can be tested, as no balance checks them."
        first, last = (self._when(label) for label in self.values.index[[0, -1]])
        text = f"No fault found in {count(len(self.values), 'row')}, from {first} to {last}"
        return text + (", in the meters that a balance checks." if self.untestable else ".")

    def _advice(self) -> str:
        table = self._by_importance()
        if table["ongoing"].any():
            one = next(table[table["ongoing"]].itertuples())
            return (
                f"{_REMEDIES[one.kind].format(one.location)}, and rebook from the corrected series."
            )
        if len(table):
            return "Every episode has ended. Rebook those periods from the corrected series."
        if self.sigmas["contradicted"].any():
            return "Check the contradicted sigmas in the plant file."
        return "Nothing to do."

    def __str__(self) -> str:
        others = self._by_importance().iloc[1:]
        lines = [f"  {self._sentence(one)}" for one in others.head(_MOST_LINES).itertuples()]
        if len(others) > _MOST_LINES:
            lines.append(f"  And {len(others) - _MOST_LINES} smaller ones.")
        wrong = self.sigmas[self.sigmas["contradicted"]]
        if len(wrong):
            ratios = (f"{tag} ({ratio:.2g} times)" for tag, ratio in wrong["ratio"].items())
            lines.append(f"The scatter contradicts the stated sigma of {listed(ratios, 6)}.")
        left_out = {
            "shut down": int((~self._running).sum()),
            "empty or repeating the one before": self._repeated,
        }
        parts = [f"{count(rows, 'row')} {why}" for why, rows in left_out.items() if rows]
        if len(self.spikes):
            meters = listed(self.spikes["meter"].value_counts().index, 4)
            parts.append(f"{count(len(self.spikes), 'wild reading')} ({meters})")
        if parts:
            lines.append(f"Not searched: {listed(parts)}.")
        if self.untestable:
            lines.append(f"No balance checks {listed(self.untestable)}.")
        if not self._timed:
            lines.append("The rows have no times, and were taken as evenly spaced.")
        if len(self.episodes):
            risk = f"Noise alone gives any episode in at most {percent(100 * self.alpha)} of runs."
            lines.append(f"{HALF_WIDTH} {risk}")
        return "\n".join([self._headline(), *lines, self._advice()])

    def _tables(self) -> dict[str, pd.DataFrame]:
        episodes, sigmas = (
            table.assign(alternatives=["; ".join(names) for names in table["alternatives"]])
            for table in (self.episodes, self.sigmas)
        )
        tables = {"reconciled": self.values, "sigma": self.sigma, "bias": self.bias}
        if self._plant.nodes:
            tables["leak"] = self.leak
        return {"episodes": episodes, **tables, "meter_sigmas": sigmas, "spikes": self.spikes}

    def _data(self) -> dict[str, Any]:
        return {
            "finding": self._headline(),
            "advice": self._advice(),
            "rows": len(self.values),
            "shut_rows": int((~self._running).sum()),
            "alpha": self.alpha,
            "episodes": self.episodes,
            "sigmas": self.sigmas.reset_index(),
            "spikes": self.spikes,
            "untestable": self.untestable,
        }
