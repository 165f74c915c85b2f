"""The result of `diagnose`, and how it reads."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from gedopt._common import Shown, count, listed, plus_minus
from gedopt.faults._phrases import HALF_WIDTH, chance, percent, place_names, unit_at
from gedopt.flowsheet import Z95, Flowsheet, Plant, as_flowsheet

VERDICTS = ["consistent", "fault", "unusual", "untestable"]
_MOST_LINES = 8


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis(Shown):
    """What each row of readings says of each meter and node.

    Attributes
    ----------
    probability, bias, flagged : DataFrame
        A row per reading, a column per meter: the probability of a bias; its expected size
        (reading minus truth), which allows for the chance that there is none; and whether the
        meter is, or cannot be told from, the likeliest cause of an alarm. A gap has 0.
    leak_probability, leak : DataFrame
        The same for a leak at each node; a negative leak is an unmetered inflow.
    alarm, unusual : Series
        Whether the row shows a fault; whether it balances but is unlike the history.
    summary : DataFrame
        Per row: `verdict`, the alarm's `p_value`, and whether the named faults have `explained` it.
    findings : DataFrame
        The causes of each alarm, indexed by the row's position: `row`, `group`, `location`,
        `kind`, `probability`, and if it is the cause its `size`, `sigma`, 95% interval `low` to
        `high` and `percent` of the true value. Look-alikes share a group, each simultaneous
        fault has its own, and group 0 holds the runners-up.
    sets : DataFrame
        For rows searched for several faults: `locations`, the `equivalent` sets, and the
        search's `status`, `objective`, `bound` and `solver`.
    untestable : tuple of str
        Meters that nothing checked in any row.
    fault_rate : float
        The prior chance of a fault in a row, as given or estimated.
    """

    probability: pd.DataFrame
    bias: pd.DataFrame
    flagged: pd.DataFrame
    leak_probability: pd.DataFrame
    leak: pd.DataFrame
    alarm: pd.Series
    unusual: pd.Series
    summary: pd.DataFrame
    findings: pd.DataFrame
    sets: pd.DataFrame
    untestable: tuple[str, ...]
    _plant: Plant
    alpha: float
    fault_rate: float
    _readings: pd.DataFrame
    _history_rows: int
    _most_faults: int

    @property
    def plant(self) -> Flowsheet:
        """The plant that this result is for."""
        return as_flowsheet(self._plant)

    @cached_property
    def _suspects(self) -> pd.DataFrame:
        """Each place that leads a group in some row; `beyond_chance` if not just by noise."""
        named = self.findings[self.findings["group"] > 0].reset_index()
        first = named.drop_duplicates(["position", "group"])
        table = first.groupby(["location", "kind"], sort=False).agg(
            rows=("position", "size"),
            probability=("probability", "median"),
            size=("size", "median"),
            sigma=("sigma", "median"),
            percent=("percent", "median"),
            first=("row", "first"),
            last=("row", "last"),
            position=("position", "first"),
            group=("group", "first"),
        )
        table = table.reset_index().sort_values("rows", ascending=False, kind="stable")
        rows, checked = len(self.alarm), max(len(self._plant.tags) - len(self.untestable), 1)
        p_values = self.summary["p_value"].to_numpy()[first["position"]]
        strong = first["location"][p_values < 0.01 * self.alpha / rows]
        # A meter can take a few times its even share of the false alarms.
        often = bdtrc(table["rows"] - 1, rows, self.alpha * min(3 / checked, 1)) < 1e-3 / checked
        table["beyond_chance"] = often | table["location"].isin(strong) | (rows == 1)
        beside = named.groupby(["position", "group"])["location"]
        table["alternatives"] = [
            tuple(beside.get_group((position, group)).iloc[1:])
            for position, group in zip(table.pop("position"), table.pop("group"), strict=True)
        ]
        return table.reset_index(drop=True)

    def _fault(self, found: Any) -> str:
        unit, half = unit_at(self._plant, found.location, found.kind), Z95 * found.sigma
        amount = plus_minus(abs(found.size), half, unit)
        if found.kind == "leak":
            return f"{found.location} {'loses' if found.size > 0 else 'gains'} {amount}"
        share = "" if np.isnan(found.percent) else f" ({percent(abs(found.percent))})"
        return f"{found.location} reads {amount}{share} {'high' if found.size > 0 else 'low'}"

    def _group(self, members: pd.DataFrame) -> str:
        first, *others = members.itertuples()
        text = f"{self._fault(first)}, with probability {chance(first.probability)}."
        if others:
            names = (
                f"{'a leak at ' * (o.kind == 'leak')}{o.location} ({chance(o.probability)})"
                for o in others
            )
            text += f" These readings cannot tell that from {listed(names, 5, 'or')}."
        return text

    def _headline(self) -> str:
        rows, alarms, unusual = len(self.alarm), int(self.alarm.sum()), int(self.unusual.sum())
        if (self.summary["verdict"] == "untestable").all():
            return "Nothing can be tested: no balance checks these readings."
        if rows == 1 and alarms:
            groups = self.findings[self.findings["group"] > 0].groupby("group")
            lead = f"{count(len(groups), 'fault')} at once. " if len(groups) > 1 else ""
            return lead + " ".join(self._group(members) for _, members in groups)
        if rows == 1:
            return (
                _UNUSUAL if unusual else "No fault found: the readings agree within their sigmas."
            )
        real = self._suspects[self._suspects["beyond_chance"]]
        if len(real):
            first = next(real.itertuples())
            more = f" {listed(real['location'][1:], 4)} also stand out." if len(real) > 2 else ""
            more = f" {real['location'].iloc[1]} also stands out." if len(real) == 2 else more
            return f"{self._fault(first)} in {first.rows:,} of {count(rows, 'row')}.{more}"
        if bdtrc(alarms - 1, rows, self.alpha) < 1e-3:
            return f"{alarms:,} of {rows:,} rows raise the alarm, but no one meter stands out."
        if unusual > 0.01 * rows:
            return (
                f"No fault found. {unusual:,} of {rows:,} rows balance but are unlike the history."
            )
        return f"No fault found in {count(rows, 'row')}."

    def _advice(self) -> str:
        rows, real = len(self.alarm), self._suspects[self._suspects["beyond_chance"]]
        if (self.summary["verdict"] == "untestable").all():
            return "Add a meter, or give a history; `gedopt check` shows what can be tested."
        if (~self.summary["explained"]).sum() > 0.01 * rows:
            return (
                f"Some imbalance is left unexplained. Allow more faults at once (--max-faults "
                f"{self._most_faults + 1 + (self._most_faults == 1)}), and check the plant file's "
                "streams and sigmas."
            )
        if len(real):
            first = next(real.itertuples())
            advice = f"Inspect {listed(real['location'], 4)}."
            if first.alternatives:
                others = listed(place_names(self._plant, first.alternatives), 4, "or")
                advice += f" If {first.location} is sound, suspect {others}."
            return advice + " `gedopt monitor` says since when." * (rows > 1)
        if bdtrc(int(self.alarm.sum()) - 1, rows, self.alpha) < 1e-3:
            return "Run `gedopt monitor`: it finds small lasting faults and understated sigmas."
        if self.unusual.sum() > 0.01 * rows:
            return "If the plant was meant to run this way, add these rows to the history."
        return "Nothing to do." if rows == 1 else "`gedopt monitor` finds smaller, lasting faults."

    def __str__(self) -> str:
        rows, lines = len(self.alarm), [self._headline()]
        if rows == 1:
            for other in self.findings[self.findings["group"] == 0].itertuples():
                lines.append(f"  Or {self._fault(other)} ({chance(other.probability)}).")
            if len(self.sets) and len(self.sets["locations"][0]) > 1 and self.sets["equivalent"][0]:
                sets = (" + ".join(other) for other in self.sets["equivalent"][0])
                lines.append(f"  Sets that fit equally well: {listed(sets, 4)}.")
        else:
            real = self._suspects[self._suspects["beyond_chance"]]
            for one in real.head(_MOST_LINES).itertuples():
                others = listed(place_names(self._plant, one.alternatives), 4, "or")
                alike = f"; looks like {others}" if others else ""
                lines.append(
                    f"  {self._fault(one)}: {count(one.rows, 'row')}, "
                    f"typically with probability {chance(one.probability)}{alike}."
                )
            lines.append(
                f"The alarm fired in {self.alarm.sum():,} of {rows:,} rows; "
                f"noise alone does that in {percent(100 * self.alpha)} of rows."
            )
            if self.unusual.any():
                lines.append(f"Unusual operation: {count(int(self.unusual.sum()), 'row')}.")
        if self._history_rows:
            lines.append(f"The usual splits were learnt from {count(self._history_rows, 'row')}.")
        if self.untestable:
            lines.append(f"Nothing checks {listed(self.untestable)}.")
        if any("±" in line for line in lines):
            lines.append(HALF_WIDTH if rows == 1 else HALF_WIDTH[:-1] + ", for a typical row.")
        return "\n".join([*lines, self._advice()])

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = {
            "findings": self.findings.reset_index(drop=True),
            "summary": self.summary,
            "probability": self.probability,
            "bias": self.bias,
            "flagged": self.flagged,
        }
        if self._plant.nodes:
            tables |= {"leak_probability": self.leak_probability, "leak": self.leak}
        if len(self.sets):
            tables["sets"] = self.sets.assign(
                locations=[" + ".join(one) for one in self.sets["locations"]],
                equivalent=["; ".join(map(" + ".join, row)) for row in self.sets["equivalent"]],
            )
        return tables

    def _data(self) -> dict[str, Any]:
        return {
            "finding": self._headline(),
            "advice": self._advice(),
            "rows": len(self.alarm),
            "alarms": int(self.alarm.sum()),
            "unusual": int(self.unusual.sum()),
            "alpha": self.alpha,
            "fault_rate": self.fault_rate,
            "history_rows": self._history_rows,
            "suspects": self._suspects,
            "findings": self.findings,
            "sets": self.sets,
            "untestable": self.untestable,
        }


_UNUSUAL = (
    "No fault found, but operation is unusual: the readings balance and are unlike the history."
)
