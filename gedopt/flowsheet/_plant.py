"""The plant as the rest of gedopt sees it: variables, meters and equations."""

import hashlib
import json
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from gedopt._common import count, nearest
from gedopt.flowsheet._equations import expression
from gedopt.flowsheet._keys.build import build
from gedopt.flowsheet._keys.correlations import correlation_matrix
from gedopt.flowsheet._keys.document import plain
from gedopt.flowsheet._parts import Equation, Meter, Tank, Variable

# A reading of exactly 0 on a percentage meter gets this share of its row's smallest sigma.
SHUT_SHARE = 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class Plant:
    """The internal model behind a `Flowsheet`, which documents the first eight fields.

    `balance_names` names the rows of `matrix`, `correlated_pairs` holds (meter, meter,
    correlation), and `document` is the plant file as it was read, if there was one.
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
        sigma = np.abs(readings - zero if zero.any() else readings)
        sigma *= relative
        if fixed.any() or floor.any():
            sigma += fixed
            np.maximum(sigma, floor, out=sigma)
        shut = sigma == 0
        if shut.any():
            rows = np.flatnonzero(shut.any(axis=1))
            part = sigma[rows]
            smallest = np.where(part > 0, part, np.inf).min(axis=1, keepdims=True)
            smallest[np.isinf(smallest)] = SHUT_SHARE
            sigma[rows] = np.where(part == 0, SHUT_SHARE * smallest, part)
        return sigma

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
        matrix = self.matrix.sorted_indices()
        numbers = [matrix.indptr, matrix.indices, matrix.data, self.rhs, self.metered]
        numbers += (*self.precision, self.stated("value"), self.correlation.data)
        words = [self.names, self.tags, [expression.as_text(e.tree) for e in self.nonlinear]]
        # Ten digits, so that a unit conversion's last bit does not make another plant.
        figures = [[f"{x + 0.0:.10g}" for x in array.tolist()] for array in numbers]
        return hashlib.sha256(json.dumps([words, figures]).encode()).hexdigest()

    def to_document(self) -> dict[str, Any]:
        """Return the plant as a plant-file document that JSON can hold."""
        from gedopt.flowsheet._keys.export import as_document

        return {**plain(self.document or as_document(self)), "name": self.name}

    @classmethod
    def from_document(cls, document: Any, origin: str = "the stored plant") -> "Plant":
        """Undo `to_document`; `origin` names the document in errors."""
        return cls(**build(document, origin, "plant"))
