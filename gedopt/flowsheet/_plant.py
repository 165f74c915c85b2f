"""The plant as the rest of gedopt sees it: variables, meters and equations."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from gedopt._common import count, nearest
from gedopt.flowsheet._amounts import Amount, amount_of
from gedopt.flowsheet._fingerprint import fingerprint
from gedopt.flowsheet._keys.build import build
from gedopt.flowsheet._keys.correlations import correlation_matrix
from gedopt.flowsheet._keys.document import plain
from gedopt.flowsheet._keys.export import as_document
from gedopt.flowsheet._parts import Component, Equation, Meter, Recovery, Tank, Variable
from gedopt.units import conversion

# A reading of exactly 0 on a percentage meter gets this share of its row's smallest sigma.
SHUT_SHARE = 1e-3
_INDEPENDENT = ("stock", "sample", "ticket")


@dataclass(frozen=True, eq=False, repr=False)
class Plant:
    """The internal model behind a `Flowsheet`, which documents the first eight fields.

    `balance_names` names the rows of `matrix`, `correlated_pairs` holds (meter, meter,
    correlation), and `document` is the plant file as it was read, if there was one.
    `tanks` holds the stock of each node that has one, and `contents` that of each component.
    """

    name: str
    unit: str | None
    source: str | None
    variables: tuple[Variable, ...]
    meters: tuple[Meter, ...]
    nodes: tuple[str, ...]
    matrix: sparse.csr_array
    rhs: np.ndarray
    balance_names: tuple[str, ...]
    nonlinear: tuple[Equation, ...] = ()
    tanks: tuple[Tank, ...] = ()
    correlated_pairs: tuple[tuple[int, int, float], ...] = ()
    document: Any = None
    contents: tuple[Tank, ...] = ()
    components: tuple[Component, ...] = ()
    recoveries: tuple[Recovery, ...] = ()
    key_figures: tuple[str, ...] = ()
    description: str | None = None
    node_descriptions: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The variables' names."""
        return tuple(variable.name for variable in self.variables)

    @cached_property
    def tags(self) -> tuple[str, ...]:
        """The meters' tags."""
        return tuple(meter.tag for meter in self.meters)

    def __repr__(self) -> str:
        sizes = (
            count(len(self.variables), "variable"),
            count(len(self.meters), "meter"),
            count(len(self.equation_names), "equation"),
        )
        return f"<Flowsheet {self.name!r}: {', '.join(sizes)}>"

    @property
    def is_linear(self) -> bool:
        """Whether every equation is in `matrix`."""
        return not self.nonlinear

    @property
    def equation_names(self) -> tuple[str, ...]:
        """The names of the linear equations, then of the nonlinear ones."""
        return (*self.balance_names, *(str(equation.name) for equation in self.nonlinear))

    @property
    def stocks(self) -> tuple[Tank, ...]:
        """Everything that is carried over time: the tanks, then their components."""
        return (*self.tanks, *self.contents)

    @cached_property
    def metered(self) -> np.ndarray:
        """The position of each meter's variable."""
        return np.array([meter.variable for meter in self.meters], dtype=np.int64)

    @cached_property
    def correlation(self) -> sparse.csr_array:
        """The correlation matrix of the meters' errors."""
        return correlation_matrix(self.correlated_pairs, len(self.meters))

    def stated(self, key: str) -> np.ndarray:
        """Return `value`, `lower`, `upper` or `nominal` of every variable; NaN if unstated."""
        return np.array([getattr(variable, key) for variable in self.variables], dtype=float)

    @cached_property
    def precision(self) -> tuple[np.ndarray, ...]:
        """The `sigma`, `relative`, `floor` and `zero` of every meter."""
        keys = ("sigma", "relative", "floor", "zero")
        return tuple(np.array([getattr(m, key) for m in self.meters], dtype=float) for key in keys)

    def reading_sigma(self, readings: np.ndarray) -> np.ndarray:
        """Return the sigma of each reading in a (rows, meters) array; NaN in a gap."""
        fixed, relative, floor, zero = self.precision
        readings, steepness = self._at_mean_slope(readings)
        sigma = np.abs(readings - zero if zero.any() else readings)
        sigma *= relative
        if fixed.any() or floor.any():
            sigma += fixed
            np.maximum(sigma, floor, out=sigma)
        for position, factor in steepness.items():
            sigma[..., position] *= factor
        shut = sigma == 0
        if shut.any():
            rows = np.flatnonzero(shut.any(axis=1))
            part = sigma[rows]
            smallest = np.where(part > 0, part, np.inf).min(axis=1, keepdims=True)
            smallest[np.isinf(smallest)] = SHUT_SHARE
            sigma[rows] = np.where(part == 0, SHUT_SHARE * smallest, part)
        return sigma

    def split_sigma(
        self, readings: np.ndarray, sampled: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Split the sigma of each reading into a systematic and a random part.

        A reading's error is ``z * systematic + e * random``, with one standard normal z for
        the meter and a new e for each reading. The squares of the parts add up to that of
        `reading_sigma`. Without a `repeatability`, the error of a stock reading, a lab sample
        or a ticket is all random, and any other is all systematic.

        Parameters
        ----------
        readings : ndarray of shape (rows, meters)
        sampled : ndarray of bool, shape (meters,), optional
            Further meters to count as lab samples, such as those that a lab file holds.

        Returns
        -------
        systematic, random : ndarray of shape (rows, meters)
            NaN in a gap. The systematic part of a gain has the sign of the reading.
        """
        sigma = self.reading_sigma(readings)
        independent = np.array([m.role in _INDEPENDENT or bool(m.hold) for m in self.meters], bool)
        if sampled is not None:
            independent |= sampled
        random = sigma * independent
        _, relative, _, zero = self.precision
        if stated := [k for k, meter in enumerate(self.meters) if meter.repeatability is not None]:
            fixed, share = np.array([self.meters[k].repeatability for k in stated]).T
            even, steepness = self._at_mean_slope(readings)
            size = np.abs(even[:, stated] - zero[stated])
            # Where the floor raises a percentage, it raises both of its parts alike.
            floors = [self.meters[k].floor / (self.meters[k].relative or 1.0) for k in stated]
            random[:, stated] = fixed + share * np.maximum(size, floors)
            for position in steepness.keys() & stated:
                random[:, position] *= steepness[position]
            np.minimum(random, sigma, out=random)
        systematic = np.sqrt(sigma**2 - random**2)
        np.negative(systematic, out=systematic, where=(readings < zero) & (relative > 0))
        return systematic, random

    def _at_mean_slope(self, readings: np.ndarray) -> tuple[np.ndarray, dict[int, np.ndarray]]:
        """Return readings as in tanks of even width, and each tank's relative width there."""
        steepness = {}
        for position in self._strapped:
            table = self.meters[position].strapping
            assert table is not None
            level = self.as_read(position, readings[..., position])
            readings = readings if steepness else readings.copy()
            readings[..., position] = level * table.mean_slope * self._to_variable(position)[0]
            steepness[position] = table.slope(level) / table.mean_slope
        return readings, steepness

    @cached_property
    def _strapped(self) -> list[int]:
        return [position for position, meter in enumerate(self.meters) if meter.strapping]

    def converted(self, meter: int, raw: np.ndarray, unit: str | None = None) -> np.ndarray:
        """Return a meter's readings in its variable's unit, from `unit` or the meter's own.

        That applies a strapping table, outside which a level gives NaN, and a density or a
        moisture that is a number. A ticket's quantities become the variable's amount.
        """
        own = self.meters[meter]
        if own.strapping:
            factor, offset = conversion(unit, own.unit) if unit and own.unit else (1.0, 0.0)
            raw, unit = own.strapping.volume(factor * raw + offset), None
        factor, offset = self._to_variable(meter, unit)
        return raw if (factor, offset) == (1, 0) else factor * raw + offset

    def as_read(self, meter: int, values: np.ndarray) -> np.ndarray:
        """Undo `converted`: return what a meter shows, in its own unit."""
        factor, offset = self._to_variable(meter)
        raw, table = (values - offset) / factor, self.meters[meter].strapping
        return table.level(raw) if table else raw

    def _to_variable(self, meter: int, unit: str | None = None) -> tuple[float, float]:
        own = self.meters[meter]
        source = "m3" if own.strapping else unit or own.unit
        target = own.via or self.variables[own.variable].unit
        same = not (source and target) or source == target
        factor, offset = (1.0, 0.0) if same else conversion(source, target)
        return factor * own.scale, offset * own.scale

    def subject(self, variable: int) -> int:
        """Return the stream or stock whose volume or wet mass a variable is; else itself."""
        own = self.variables[variable]
        return own.owner if own.kind == "gross" and own.owner is not None else variable

    def amount(self, variable: int) -> Amount | None:
        """Return what a variable adds up to over time, or None if it is not one to add up."""
        own = self.variables[variable]
        if own.kind == "content_accumulation" and own.unit is None:
            whole = amount_of(self.unit)
            return whole and Amount("", whole.seconds)
        amount = amount_of(own.unit)
        if amount is None or amount.seconds is not None:
            return amount
        stock = self.variables[self.subject(variable)]
        held = any(m.variable == variable and m.role == "stock" for m in self.meters)
        per_row = amount_of(self.unit)
        if held or stock.kind in ("inventory", "content") or not per_row or per_row.seconds:
            return None
        return amount

    def layout_problems(self) -> list[str]:
        """Describe nodes that only receive or only deliver, which is how a typo shows."""
        if self.document is None:
            return []
        inflows = Counter(variable.target for variable in self.variables)
        outflows = Counter(variable.source for variable in self.variables)
        tanks = {tank.node for tank in self.tanks}
        odd = [n for n in self.nodes if n not in tanks and not (inflows[n] and outflows[n])]
        problems = []
        for node in odd[:10]:
            side, key = ("inflows", "to") if inflows[node] else ("outflows", "from")
            near = nearest(node, (other for other in self.nodes if other != node))
            remedy = f"Did you mean '{near}'?" if near else "Is its name misspelt?"
            problems.append(
                f"Node '{node}' has only {side}, which must then add up to zero. {remedy} "
                f"For a stream that crosses the plant's boundary, leave out '{key}'."
            )
        return problems

    def fingerprint(self) -> str:
        """Identify the balances and the meters' precision, whatever the plant's title.

        Trained models store it, so its value for a given plant must never change.
        """
        return fingerprint(self)

    def to_document(self) -> dict[str, Any]:
        """Return the plant as a plant-file document that JSON can hold."""
        return {**plain(self.document or as_document(self)), "name": self.name}

    @classmethod
    def from_document(cls, document: Any, origin: str = "the stored plant") -> "Plant":
        """Undo `to_document`; `origin` names the document in errors."""
        return cls(**build(document, origin, "plant"))
