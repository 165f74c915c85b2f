"""The sentences and printed tables of a plan."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from gedopt._common import aligned, count, listed
from gedopt.flowsheet import Plant
from gedopt.placement._search.problem import MET
from gedopt.placement._specification import Specification
from gedopt.units import has_true_zero
from gedopt_solvers.report import SolveReport

_MOST_NAMED = 3


class Target(NamedTuple):
    """One target of one key variable, with its sigma at each stage."""

    variable: str
    after_loss: bool
    limit: float
    before: float
    after: float
    best: float
    worst_loss: str
    nominal: float
    unit: str

    @property
    def name(self) -> str:
        """The variable, and whether a meter has failed."""
        return self.variable + " after a failure" * self.after_loss

    def within(self, sigma: float) -> bool:
        """Say whether a sigma meets it."""
        return sigma <= self.limit * (1 + MET)

    def text(self, sigma: float) -> str:
        """Write a sigma of the variable."""
        return sigma_text(sigma, self.nominal, self.unit)


def targets_of(precision: pd.DataFrame) -> Iterator[Target]:
    """Yield the targets in a plan's `precision`, first those with all meters."""
    for prefix in ("", "loss_"):
        for name, row in precision.iterrows():
            if not math.isnan(row.get(f"{prefix}target", math.nan)):
                keys = ("target", "sigma_before", "sigma", "sigma_best")
                limit, before, after, best = (row[prefix + key] for key in keys)
                worst, scale = row["worst_loss"] if prefix else "", (row["nominal"], row["unit"])
                yield Target(str(name), bool(prefix), limit, before, after, best, worst, *scale)


def sigma_text(sigma: float, nominal: float, unit: str) -> str:
    """Return ``2.25 t/h (1.5%)``, with the share only where it has a meaning."""
    if math.isinf(sigma):
        return "unobservable"
    text = f"{_three_digits(sigma)} {'points' if unit == '%' else unit}".strip()
    if abs(nominal) > 0 and has_true_zero(unit):
        text += f" ({_three_digits(100 * sigma / abs(nominal))}%)"
    return text


def _three_digits(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= float(f"{value:.3g}") < 1e12 else f"{value:.3g}"


def money(cost: float) -> str:
    """Return ``3,000`` or ``12.5``."""
    return f"{cost:,.10g}" if cost < 1e10 else f"{cost:,.0f}"


def headline(
    specification: Specification,
    purchases: pd.DataFrame,
    precision: pd.DataFrame,
    report: SolveReport,
) -> str:
    """Say what to buy, or which targets nothing meets."""
    if report.status == "infeasible":
        missed = [target for target in targets_of(precision) if not target.within(target.best)]
        named = [
            f"{target.name} cannot be worked out"
            if math.isinf(target.best)
            else f"{target.name} has a sigma of {target.text(target.best)}, against a target of "
            f"{target.text(target.limit)}"
            for target in missed[:_MOST_NAMED]
        ]
        if rest := missed[_MOST_NAMED:]:
            named.append(
                f"{listed(target.name for target in rest)} fall{'s' * (len(rest) == 1)} short"
            )
        return (
            "No purchase meets every target. Even with the best candidate on every variable, "
            f"{'; '.join(named)}."
        )
    if purchases.empty:
        return f"The present meters of {specification.plant.name} already meet every target."
    return (
        f"Buy {count(len(purchases), 'meter')} for {money(report.objective)}: "
        f"on {listed(purchases.index)}."
    )


def advice(purchases: pd.DataFrame, precision: pd.DataFrame, report: SolveReport) -> str:
    """Say how sure the cost is, or what to change."""
    if report.status == "infeasible":
        if any(math.isinf(target.best) for target in targets_of(precision)):
            return "Offer candidates on more variables; what cannot be worked out meets no target."
        return "Loosen what is missed, or offer better meters or candidates on more variables."
    if purchases.empty:
        return "There is nothing to buy."
    if report.status == "optimal":
        return "That meets every target, and it is proven that no cheaper choice does."
    if report.solver == "ga":
        return (
            "That meets every target. The genetic algorithm does not prove that it is the "
            "cheapest; the exact method can."
        )
    return (
        f"That meets every target, but the search ended before its proof. No plan costs under "
        f"{money(float(f'{report.bound:.6g}'))}, so a longer time limit can save at most "
        f"{math.ceil(1000 * report.gap) / 10:g}%."
    )


def assumptions(plant: Plant, after_loss: bool) -> list[str]:
    """Say what the sigmas take for granted about this plant."""
    roles = {meter.role for meter in plant.meters}
    period = "unit of the flows' time" if plant.tanks and plant.tanks[0].seconds else "row"
    notes = {
        "Sigmas are standard deviations of one reconciled row, in which every meter is read.": True,
        "The plant is linearised at its nominal values, and the sigmas hold near them.": (
            not plant.is_linear
        ),
        f"Tanks are read once in each {period}, and the row lies between two others.": plant.tanks,
        "Present meters keep their correlations; a new meter's error is independent.": (
            plant.correlated_pairs
        ),
        "Every line that can be shut is taken as open.": any(v.open for v in plant.variables),
        "A batch is taken as one movement in each row, at its nominal flow.": "ticket" in roles,
        "An assumed value never fails.": after_loss and "assumption" in roles,
    }
    return [note for note, applies in notes.items() if applies]


def purchase_lines(purchases: pd.DataFrame) -> str:
    """Lay out the new meters."""
    rows = [
        [str(row.Index), sigma_text(row.sigma, row.nominal, row.unit), money(row.cost), ""]
        for row in purchases.itertuples()
    ]
    return aligned([["new meter on", "sigma", "cost", ""], *rows]) if rows else ""


def target_lines(precision: pd.DataFrame, report: SolveReport) -> str:
    """Lay out each target with the sigma before and after, or at best if there is no plan."""
    hopeless = report.status == "infeasible"
    rows = [["sigma of", "target", "now", "at best" if hopeless else "with the plan", ""]]
    for target in targets_of(precision):
        sigmas = (target.limit, target.before, target.best if hopeless else target.after)
        remark = f"worst: {target.worst_loss}" if target.worst_loss else ""
        if hopeless:
            remark = "" if target.within(target.best) else "cannot be met"
        rows.append([target.name, *map(target.text, sigmas), remark])
    return aligned(rows)
