"""A run of periods as one plant that is read once, so that the shared solvers can close it.

Each period has a copy of the plant's flows, and each boundary a copy of its stock. A period's
closing stock is the same variable as the next one's opening stock::

    closing[p] - closing[p - 1] = accumulation[p] * length[p]
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from gedopt.accounting._sums.averaging import Averaging
from gedopt.accounting._sums.means import Means
from gedopt.accounting._sums.period_sums import PeriodSums
from gedopt.flowsheet import Equation, Operation, Plant, Tree, Variable, expression, sort_equations


@dataclass(frozen=True)
class Observations:
    """The readings of a `PeriodProblem`, as arrays.

    Attributes
    ----------
    column : ndarray
        The variable that each reads.
    meter : ndarray
        The plant's meter, or -1 for the leeway of an averaged equation.
    period : ndarray
        The period; for stock, the boundary, counted from the first opening.
    of_stock : ndarray of bool
    means : Means
        The values and their errors.
    """

    column: np.ndarray
    meter: np.ndarray
    period: np.ndarray
    of_stock: np.ndarray
    means: Means

    def fiscal(self, plant: Plant) -> np.ndarray:
        """Mark the readings of fiscal meters."""
        return np.array([meter.fiscal for meter in plant.meters] + [False])[self.meter]

    def take(self, kept: np.ndarray) -> "Observations":
        """Keep some of them."""
        means = Means(*(part[kept] for part in vars(self.means).values()))
        return Observations(
            self.column[kept], self.meter[kept], self.period[kept], self.of_stock[kept], means
        )


@dataclass(frozen=True)
class PeriodProblem:
    """The variables, equations and readings of a run of periods.

    Attributes
    ----------
    model : Plant
        Its variables and equations, without meters.
    columns, opening : ndarray of shape (periods, variables)
        Where `model` has each of the plant's variables, stock being that at the period's end;
        and the same for the stock at its start.
    site_stock : ndarray of shape (periods, 2)
        Where it has the opening and the closing stock of the whole site.
    definitions : list of Equation
        The equations that may give a variable from readings alone, unlike a balance.
    """

    averaging: Averaging
    sums: Sequence[PeriodSums]
    model: Plant
    observations: Observations
    columns: np.ndarray
    opening: np.ndarray
    site_stock: np.ndarray
    definitions: list[Equation]


def period_problem(averaging: Averaging, sums: Sequence[PeriodSums]) -> PeriodProblem:
    """Assemble the problem of consecutive periods."""
    build = _Builder(averaging, len(sums))
    opening = [build.boundary(0, sums[0].opening, sums[0])]
    columns, site = [], []
    for number, period in enumerate(sums):
        closing = build.boundary(number + 1, period.closing, period)
        columns.append(build.period(number, period, closing))
        site.append(build.stock_and_site(number, period, opening[-1], columns[-1]))
        opening.append(closing)
    return PeriodProblem(
        averaging,
        sums,
        build.model(np.array(columns)),
        build.observations(),
        np.array(columns),
        np.array(opening[:-1]),
        np.array(site),
        build.definitions,
    )


@dataclass
class _Builder:
    averaging: Averaging
    periods: int
    variables: list[Variable] = field(default_factory=list)
    equations: list[Equation] = field(default_factory=list)
    definitions: list[Equation] = field(default_factory=list)
    readings: list[Observations] = field(default_factory=list)

    def boundary(self, number: int, means: Means | None, sums: PeriodSums) -> np.ndarray:
        label = "opening " if number == 0 else "closing " + f"{number} " * (self.periods > 1)
        known = self.averaging.plant.stated("value")
        columns = self._copy(self.averaging.at_boundary, label, known, sums.usual)
        if means is not None:
            self._read(means, columns, number, of_stock=True)
        for equation in self.averaging.stock_equations:
            self._state(equation.name, self._moved(equation, columns))
        return columns

    def period(self, number: int, sums: PeriodSums, closing: np.ndarray) -> np.ndarray:
        stock, label = self.averaging.stock, f"{number + 1}: " * (self.periods > 1)
        columns = self._copy(~stock, label, sums.known, sums.usual)
        self._read(sums.means, columns, number, of_stock=False)
        columns[stock] = closing[stock]
        plant = self.averaging.plant
        for row in self.averaging.flow_rows[self.averaging.flow_rows >= len(plant.nodes)]:
            equation = plant.linear_equation(row)
            self._state(equation.name, self._moved(equation, columns))
        for averaged in sums.equations:
            terms: list[Tree] = [self._moved(averaged.equation, columns), averaged.offset]
            if averaged.sigma:
                terms.append(self._leeway(number, averaged.sigma))
            self._state(averaged.equation.name, Operation("sum", tuple(terms)), averaged.balance)
        return columns

    def stock_and_site(
        self, number: int, sums: PeriodSums, opening: np.ndarray, columns: np.ndarray
    ) -> list[int]:
        """Link each stock to its accumulation, and add up the site's stock."""
        plant, sizes = self.averaging.plant, {}
        for stock in plant.stocks:
            rows = sums.period.share.sum() if stock.seconds is None else 1.0
            gain = rows * float(stock.gain(sums.period.seconds.sum()))
            terms = {columns[stock.inventory]: 1.0, opening[stock.inventory]: -1.0}
            terms[columns[stock.accumulation]] = -gain
            self._state(f"the stock of {stock.node}", self._sum(terms))
            sizes[stock] = sums.scale[stock.accumulation] / gain
        parts = {
            name: {places[tank.inventory]: sizes[tank] for tank in plant.tanks}
            for name, places in (("opening", opening), ("closing", columns))
        }
        site = []
        for name, terms in parts.items():
            site.append(len(self.variables))
            # A sum that started far from its terms would drag their starting values with it.
            usual = sum(k * (self.variables[at].nominal or 0.0) for at, k in terms.items())
            self.variables.append(Variable(f"the site's {name} {number + 1}", nominal=usual))
            self._state(name, self._sum(terms | {site[-1]: -1.0}))
        return site

    def _copy(
        self, wanted: np.ndarray, label: str, known: np.ndarray, usual: np.ndarray
    ) -> np.ndarray:
        """Add a copy of some variables, and return where each went; -1 for the others."""
        columns = np.where(wanted, len(self.variables) + np.cumsum(wanted) - 1, -1)
        for position in np.flatnonzero(wanted).tolist():
            variable = self.averaging.plant.variables[position]
            changes: dict[str, Any] = {"name": label + variable.name} if label else {}
            if variable.open or variable.batch:
                changes |= {"lower": min(variable.lower, 0.0), "upper": max(variable.upper, 0.0)}
            if not np.isnan(known[position]):
                changes["value"] = float(known[position])
            if not np.isnan(usual[position]):
                changes["nominal"] = float(usual[position])
            if variable.owner is not None:
                owner = int(columns[variable.owner])
                changes["owner"] = owner if owner >= 0 else None
            self.variables.append(replace(variable, **changes) if changes else variable)
        return columns

    def _read(self, means: Means, columns: np.ndarray, number: int, of_stock: bool) -> None:
        size = len(means.value)
        column = columns[self.averaging.plant.metered]
        every = Observations(
            column, np.arange(size), np.full(size, number), np.full(size, of_stock), means
        )
        self.readings.append(every.take((column >= 0) & ~np.isnan(means.value)))

    def _leeway(self, number: int, sigma: float) -> str:
        """Add a variable that is read as 0, to within `sigma`."""
        column, means = len(self.variables), Means.unread(1)
        self.variables.append(Variable(f"leeway {column}"))
        means.value[0], means.filling[0] = 0.0, sigma
        place, meter, period = (np.array([entry]) for entry in (column, -1, number))
        self.readings.append(Observations(place, meter, period, np.array([False]), means))
        return self.variables[column].name

    def _moved(self, equation: Equation, columns: np.ndarray) -> Tree:
        names = self.averaging.plant.names
        copies = {
            names[k]: self.variables[columns[k]].name for k in self.averaging.columns(equation)
        }
        return expression.substitute(equation.tree, copies)

    def _sum(self, terms: dict[int, float]) -> Tree:
        parts = (expression.product(float(k), self.variables[at].name) for at, k in terms.items())
        return Operation("sum", tuple(parts))

    def _state(self, name: str, tree: Tree, balance: bool = False) -> None:
        self.equations.append(Equation(name, tree))
        if not balance:
            self.definitions.append(self.equations[-1])

    def observations(self) -> Observations:
        def joined(parts: list[Any], name: str) -> np.ndarray:
            return np.concatenate([getattr(part, name) for part in parts])

        places = ("column", "meter", "period", "of_stock")
        means = [part.means for part in self.readings]
        return Observations(
            **{name: joined(self.readings, name) for name in places},
            means=Means(*(joined(means, name) for name in vars(means[0]))),
        )

    def model(self, columns: np.ndarray) -> Plant:
        """Put each period's node balances first, as in any plant."""
        plant, size = self.averaging.plant, len(self.variables)
        nodes = plant.matrix[: len(plant.nodes)]
        blocks = [
            sparse.csr_array(
                (nodes.data, places[nodes.indices], nodes.indptr), (nodes.shape[0], size)
            )
            for places in columns
        ]
        names, others = plant.nodes * len(columns), sort_equations(self.equations, self.variables)
        return Plant(
            name=plant.name,
            unit=plant.unit,
            source=None,
            variables=tuple(self.variables),
            meters=(),
            nodes=names,
            matrix=sparse.vstack([*blocks, others.matrix], format="csr"),
            rhs=np.append(np.zeros(len(names)), others.rhs),
            balance_names=names + others.names,
            nonlinear=others.nonlinear,
        )
