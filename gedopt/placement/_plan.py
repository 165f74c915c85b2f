"""The answer of `place_meters`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from gedopt._common import Shown
from gedopt.placement import _wording
from gedopt.placement._solve import cost_curve
from gedopt.placement._specification import Specification
from gedopt_solvers.clock import Clock
from gedopt_solvers.report import SolveReport

# The searches of the cost curve together get this share of the time limit.
_CURVE_TIME = 1 / 3


@dataclass(frozen=True, repr=False, eq=False)
class MeterPlan(Shown):
    """The meters to buy, and the precision that they give. Printing it gives the finding.

    Attributes
    ----------
    meters : DataFrame
        The rows of the candidates to buy.
    cost : float
        Their total cost; NaN if no purchase meets the targets.
    precision : DataFrame
        By key variable: its `unit`, `nominal` value and `target`; its sigma before the purchase
        (`sigma_before`), after it (`sigma`), and with the best of all candidates (`sigma_best`);
        and whether its targets are `met`. With `after_loss`, also `loss_target`,
        `loss_sigma_before`, `loss_sigma` and `loss_sigma_best`, each after the failure that
        hurts most, and the meter that is the plan's `worst_loss`. Sigmas are in the variable's
        unit, and infinite where it is unobservable.
    report : SolveReport
        ``optimal`` if no plan is cheaper, ``feasible`` if that is not proven, or ``infeasible``.
        No plan costs less than its `bound`.
    """

    meters: pd.DataFrame
    cost: float
    precision: pd.DataFrame
    report: SolveReport
    _specification: Specification
    _choice: np.ndarray
    _time_limit: float | None
    _seed: int

    @classmethod
    def _of(
        cls,
        specification: Specification,
        choice: np.ndarray,
        report: SolveReport,
        time_limit: float | None,
        seed: int,
    ) -> "MeterPlan":
        meters = specification.candidates.table.iloc[np.sort(specification.bought(choice))].copy()
        precision = _precision(specification, choice)
        return cls(
            meters, report.objective, precision, report, specification, choice, time_limit, seed
        )

    @cached_property
    def _purchases(self) -> pd.DataFrame:
        """The new meters by variable, in the order of `meters`, with their sigmas as numbers."""
        specification = self._specification
        candidates, rows = specification.candidates, np.sort(specification.bought(self._choice))
        columns = {"sigma": candidates.sigma[rows], "cost": candidates.cost[rows]}
        return _by_variable(specification, candidates.variable[rows], columns)

    @cached_property
    def _contributions(self) -> pd.DataFrame:
        """For each new meter and target: the sigma with the plan, and with all of it but that."""
        specification, rows = self._specification, []
        names, limits = specification.plant.names, specification.limits
        planned = specification.sigmas(self._choice).sigma
        for site in np.flatnonzero(self._choice):
            others = self._choice * (np.arange(len(self._choice)) != site)
            without = specification.sigmas(others, every_loss=False)
            missed = specification.missed(without)
            for at in zip(*np.nonzero(~np.isnan(limits)), strict=True):
                meter, key = names[specification.sites[site]], names[specification.keys[at[1]]]
                sigmas = (limits[at], planned[at], without.sigma[at])
                rows.append((meter, key, bool(at[0]), *sigmas, missed[at]))
        columns = [
            "meter_on",
            "variable",
            "after_loss",
            "target",
            "sigma",
            "sigma_without",
            "needed",
        ]
        return pd.DataFrame(rows, columns=columns).set_index("meter_on")

    @cached_property
    def _cost_curve(self) -> pd.DataFrame:
        """Worked out only for a report, since it takes several more searches."""
        clock = Clock(self._time_limit and self._time_limit * _CURVE_TIME)
        return cost_curve(self._specification, self._choice, self.report, clock, self._seed)

    def _headline(self) -> str:
        return _wording.headline(self._specification, self._purchases, self.precision, self.report)

    def _advice(self) -> str:
        return _wording.advice(self._purchases, self.precision, self.report)

    def _assumptions(self) -> list[str]:
        return _wording.assumptions(self._specification.plant, "loss_target" in self.precision)

    def __str__(self) -> str:
        parts = [
            f"{self._headline()}\n{self._advice()}",
            _wording.purchase_lines(self._purchases),
            _wording.target_lines(self.precision, self.report),
            " ".join(self._assumptions()),
        ]
        return "\n\n".join(filter(None, parts))

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {
            "meters": self.meters.reset_index(drop=True),
            "precision": self.precision,
            "contributions": self._contributions,
            "cost_curve": self._cost_curve,
        }


def _precision(specification: Specification, choice: np.ndarray) -> pd.DataFrame:
    plant, after = specification.plant, specification.sigmas(choice)
    stages = {"_before": specification.before, "": after, "_best": specification.best}
    with_loss = not np.isnan(specification.limits[1]).all()
    columns = {}
    for row, prefix in enumerate(["", "loss_"][: 1 + with_loss]):
        columns[f"{prefix}target"] = specification.limits[row]
        columns |= {f"{prefix}sigma{stage}": own.sigma[row] for stage, own in stages.items()}
    if with_loss:
        new = [f"new meter on {plant.names[site]}" for site in specification.sites]
        columns["worst_loss"] = np.array([*plant.tags, *new, ""], object)[after.worst]
    columns["met"] = ~specification.missed(after).any(axis=0)
    return _by_variable(specification, specification.keys, columns)


def _by_variable(
    specification: Specification, variables: np.ndarray, columns: dict[str, np.ndarray]
) -> pd.DataFrame:
    own = [specification.plant.variables[k] for k in variables]
    index = pd.Index([variable.name for variable in own], name="variable")
    units = [variable.unit or "" for variable in own]
    nominal = specification.reference.nominal[variables]
    return pd.DataFrame({"unit": units, "nominal": nominal, **columns}, index)
