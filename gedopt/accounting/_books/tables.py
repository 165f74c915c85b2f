"""The tables of the books, from the closed problems."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gedopt.accounting._books.lines import LedgerLines
from gedopt.accounting._closing.errors import PARTS
from gedopt.accounting._closing.least_squares import Closure
from gedopt.accounting._closing.measured import Measured
from gedopt.accounting._closing.suspects import PeriodTest
from gedopt.estimation import STATUSES


@dataclass(frozen=True)
class Run:
    """Periods that were closed together, by each method that applies to them.

    `with_suspects` is the closure by `method` with every reading in it.
    """

    measured: Measured
    closures: Mapping[str, Closure]
    with_suspects: Closure
    method: str

    @property
    def closure(self) -> Closure:
        """The closure that the books show."""
        return self.closures[self.method]


def each_period(runs: Sequence[Run]) -> Iterator[tuple[Run, int, pd.Timestamp]]:
    """Yield each period's run, its place in that run, and its label."""
    for run in runs:
        for number, sums in enumerate(run.closure.problem.sums):
            yield run, number, sums.period.label


def table_of(parts: Sequence[Mapping[str, Any]], columns: Sequence[str]) -> pd.DataFrame:
    """Join the parts of a table, each a mapping from column to an array or one value."""
    frames = [pd.DataFrame(part) for part in parts]
    return (
        pd.concat(frames, ignore_index=True)[list(columns)]
        if frames
        else pd.DataFrame(columns=columns)
    )


def totals(runs: Sequence[Run], lines: LedgerLines, eliminate: bool) -> pd.DataFrame:
    """Return a row for each period and line."""
    parts = []
    for run, number, label in each_period(runs):
        closure, problem = run.closure, run.closure.problem
        parts.append(
            {
                **{"period": label, "variable": lines.names, "unit": lines.units},
                "measured": lines.values(run.with_suspects.problem, number, run.measured.values),
                "reconciled": lines.values(problem, number, closure.values),
                "sigma": lines.sigma(closure, number),
                "filled": lines.filled(run.with_suspects.problem, number, run.measured.filled),
                "with_suspects": lines.values(problem, number, run.with_suspects.values),
            }
        )
    return table_of(parts, list(parts[0])[: None if eliminate else -1])


def allocation(runs: Sequence[Run], lines: LedgerLines) -> pd.DataFrame:
    """Return each total by both methods, for the periods in which both have a meaning."""
    parts = []
    for run, number, label in each_period(runs):
        if len(run.closures) > 1 and all(closure.solved for closure in run.closures.values()):
            squares, shares = (
                lines.values(closure.problem, number, closure.values)[lines.summed]
                for closure in (run.closures["least-squares"], run.closures["pro-rata"])
            )
            names, units = lines.names[lines.summed], lines.units[lines.summed]
            part = {"period": label, "variable": names, "unit": units}
            parts.append(
                part
                | {"least_squares": squares, "pro_rata": shares, "difference": shares - squares}
            )
    return table_of(
        parts, ("period", "variable", "unit", "least_squares", "pro_rata", "difference")
    )


def stocks(runs: Sequence[Run]) -> pd.DataFrame:
    """Return each tank's opening and closing stock, and that of each component in it."""
    parts, plant = [], runs[0].closure.problem.averaging.plant
    places = [stock.inventory for stock in plant.stocks]
    nodes = [".".join(filter(None, (stock.node, stock.component))) for stock in plant.stocks]
    units = [plant.variables[place].unit or "" for place in places]
    for run, number, label in each_period(runs) if places else ():
        closure, part = run.closure, {"period": label, "node": nodes, "unit": units}
        for end, columns in (
            ("opening", closure.problem.opening),
            ("closing", closure.problem.columns),
        ):
            part[end] = closure.values[columns[number, places]]
            part[f"{end}_sigma"] = closure.sigma[columns[number, places]]
            part[f"{end}_measured"] = run.measured.values[columns[number, places]]
        parts.append(part)
    ends = [f"{end}{key}" for key in ("", "_sigma", "_measured") for end in ("opening", "closing")]
    return table_of(parts, ("period", "node", "unit", *ends))


def summary(runs: Sequence[Run], tests: Sequence[PeriodTest]) -> pd.DataFrame:
    """Return each period's test, and how much of it the rows cover."""
    rows = [
        {
            **{"period": label, "verdict": test.verdict, "statistic": test.statistic},
            **{"dof": test.dof, "p_value": test.p_value},
            "covered": run.closure.problem.sums[number].period.covered,
            "status": STATUSES[run.closure.solution.status[0]],
        }
        for (run, number, label), test in zip(each_period(runs), tests, strict=True)
    ]
    return pd.DataFrame(rows)


def suspects(tests: Sequence[PeriodTest], lines: LedgerLines) -> pd.DataFrame:
    """Return the suspect meters of each period."""
    plant = tests[0].closure.problem.averaging.plant
    rows = [
        (
            *(test.closure.problem.sums[0].period.label, suspect.group, plant.tags[suspect.meter]),
            *(
                suspect.bias,
                suspect.sigma,
                suspect.p_value,
                lines.units[plant.metered[suspect.meter]],
                suspect.reading,
            ),
        )
        for test in tests
        for suspect in test.suspects
    ]
    columns = ["period", "group", "meter", "bias", "sigma", "p_value", "unit", "reading"]
    return pd.DataFrame(rows, columns=columns)


def contributions(run: Run, number: int, lines: LedgerLines, names: Sequence[str]) -> pd.DataFrame:
    """Return the share of each figure's variance that each meter causes, largest first."""
    closure, parts = run.closure, []
    tags = np.array([*closure.problem.averaging.plant.tags, "(no one meter)"], object)
    label = closure.problem.sums[number].period.label
    for name in names:
        squares = lines.errors(closure, number, name) ** 2
        if not squares.sum() > 0:
            continue
        shares = np.zeros((len(tags), len(PARTS)))
        np.add.at(shares, (closure.sources.meter, closure.sources.part), squares / squares.sum())
        order = np.argsort(-shares.sum(axis=1), kind="stable")
        order = order[shares.sum(axis=1)[order] > 1e-6]
        part = {"period": label, "variable": name, "meter": tags[order]}
        parts.append(
            part
            | {"share": shares[order].sum(axis=1)}
            | dict(zip(PARTS, shares[order].T, strict=True))
        )
    return table_of(parts, ("period", "variable", "meter", "share", *PARTS))
