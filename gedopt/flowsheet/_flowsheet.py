"""The Flowsheet: a plant's variables, meters and constraints."""

import hashlib
import json
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from gedopt._common import InputError, count, did_you_mean, listed, nearest
from gedopt.flowsheet._build import build
from gedopt.flowsheet._correlations import correlation_matrix
from gedopt.flowsheet._equations import expression
from gedopt.flowsheet._io.document import plain, read_yaml
from gedopt.flowsheet._parts import Equation, Meter, Tank, Variable

_BUILT_IN = Path(__file__).with_name("plants")
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".xlsb", ".ods", ".parquet")
# A reading of exactly 0 on a percentage meter gets this share of its row's smallest sigma.
SHUT_SHARE = 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class Flowsheet:
    """A plant's streams, meters and balances. Make one with `load` or a ``from_`` method.

    Attributes
    ----------
    name, unit, source : str
        The plant's title, its unit of flow, and a citation; the last two may be None.
    names : tuple of str
        The variables, streams first.
    tags : tuple of str
        The meters.
    nodes : tuple of str
        The nodes, whose balances are the first rows of `matrix`.
    matrix, rhs : scipy.sparse.csr_array and ndarray
        The linear constraints ``matrix @ x = rhs``; a node's row is inflow minus outflow.
    variables, meters : tuple
        What the plant file says of each variable and meter.
    """

    name: str
    unit: str | None
    source: str | None
    variables: tuple[Variable, ...]
    meters: tuple[Meter, ...]
    nodes: tuple[str, ...]
    matrix: sparse.csr_array
    rhs: np.ndarray
    _balance_names: tuple[str, ...]
    _nonlinear: tuple[Equation, ...] = ()
    _tanks: tuple[Tank, ...] = ()
    _correlations: tuple[tuple[int, int, float], ...] = ()
    _document: Any = None

    @classmethod
    def load(cls, path: str | os.PathLike[str], **options: Any) -> "Flowsheet":
        """Read a plant file, a stream table or a built-in plant.

        Parameters
        ----------
        path : str or path
            A YAML file, a CSV or Excel stream table, or a built-in name such as ``"water"``.
        **options
            For a stream table: `sheet`, `encoding` and `decimal`, as in `read_table`.

        Returns
        -------
        Flowsheet
        """
        file = find_plant(path)
        try:
            if file.suffix.lower() in _TABLE_SUFFIXES:
                from gedopt.flowsheet._io.stream_table import read_stream_table

                document = read_stream_table(file, **options)
            else:
                document = read_yaml(file)
        except OSError as error:
            raise InputError(f"{file} cannot be read: {error.strerror}.") from None
        return cls(**build(document, str(path), file.stem))

    @classmethod
    def from_matrix(
        cls, A: Any, sigma: Any, names: Sequence[str] | None = None, nominal: Any = None
    ) -> "Flowsheet":
        """Make the flowsheet ``A x = 0``.

        Parameters
        ----------
        A : array or sparse matrix, shape (nodes, streams)
            Inflows positive, outflows negative. Rows may be dependent.
        sigma : float or array, shape (streams,)
            Each meter's standard deviation; NaN or infinity for an unmeasured stream.
        names : sequence of str, optional
            Stream names and tags; by default a DataFrame's columns, or ``S1``, ``S2`` and so on.
        nominal : array, shape (streams,), optional
            Usual flows.

        Returns
        -------
        Flowsheet
        """
        from gedopt.flowsheet._io.from_matrix import matrix_fields

        return cls(**matrix_fields(A, sigma, names, nominal))

    @classmethod
    def from_pyomo(cls, model: Any, meters: Mapping[str, Mapping[str, Any]]) -> "Flowsheet":
        """Make a flowsheet of a steady-state Pyomo model, which is left unchanged.

        Active constraints and variable bounds hold, fixed variables are known values, current
        values are starting points, and objectives are ignored.

        Parameters
        ----------
        model : pyomo.environ.ConcreteModel
            Continuous variables; arithmetic, powers, ``exp``, ``log``, ``log10`` and ``sqrt``.
        meters : mapping
            From a variable's name, such as ``"flow[1]"``, to plant-file keys, such as
            ``{"sigma": "2%", "tag": "FI-101"}``.

        Returns
        -------
        Flowsheet
        """
        from gedopt.flowsheet._io.from_pyomo import pyomo_fields

        return cls(**pyomo_fields(model, meters))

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
            count(len(self._equation_names), "equation"),
        )
        return f"<Flowsheet {self.name!r}: {', '.join(sizes)}>"

    @property
    def _is_linear(self) -> bool:
        return not self._nonlinear

    @property
    def _equation_names(self) -> tuple[str, ...]:
        return (*self._balance_names, *(str(equation.name) for equation in self._nonlinear))

    @cached_property
    def _metered(self) -> np.ndarray:
        """The position of each meter's variable."""
        return np.array([meter.variable for meter in self.meters], dtype=np.int64)

    @cached_property
    def _correlation(self) -> sparse.csr_array:
        return correlation_matrix(self._correlations, len(self.meters))

    def _each(self, key: str) -> np.ndarray:
        """Return `value`, `lower`, `upper` or `nominal` of every variable; NaN if unstated."""
        return np.array([getattr(variable, key) for variable in self.variables], dtype=float)

    @cached_property
    def _precision(self) -> tuple[np.ndarray, ...]:
        keys = ("sigma", "relative", "floor", "zero")
        return tuple(np.array([getattr(m, key) for m in self.meters], dtype=float) for key in keys)

    def _sigma(self, readings: np.ndarray) -> np.ndarray:
        """Return the sigma of each reading in a (rows, meters) array; NaN in a gap."""
        fixed, relative, floor, zero = self._precision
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

    def _layout_problems(self) -> list[str]:
        """Describe nodes that only receive or only deliver, which is how a typo shows."""
        if self._document is None:
            return []
        inflows = Counter(variable.target for variable in self.variables)
        outflows = Counter(variable.source for variable in self.variables)
        tanks = {tank.node for tank in self._tanks}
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

    def _fingerprint(self) -> str:
        """Identify the balances and the meters' precision, whatever the plant's title.

        Trained models store it, so its value for a given plant must never change.
        """
        matrix = self.matrix.sorted_indices()
        numbers = [matrix.indptr, matrix.indices, matrix.data, self.rhs, self._metered]
        numbers += (*self._precision, self._each("value"), self._correlation.data)
        words = [self.names, self.tags, [expression.as_text(e.tree) for e in self._nonlinear]]
        # Ten digits, so that a unit conversion's last bit does not make another plant.
        figures = [[f"{x + 0.0:.10g}" for x in array.tolist()] for array in numbers]
        return hashlib.sha256(json.dumps([words, figures]).encode()).hexdigest()

    def _to_dict(self) -> dict[str, Any]:
        """Return the plant as a plant-file document that JSON can hold."""
        from gedopt.flowsheet._io.export import as_document

        return {**plain(self._document or as_document(self)), "name": self.name}

    @classmethod
    def _from_dict(cls, document: Any, origin: str = "the stored plant") -> "Flowsheet":
        return cls(**build(document, origin, "plant"))


def built_in_names() -> list[str]:
    """Return the names of the plants that ship with gedopt."""
    return sorted(file.stem for file in _BUILT_IN.glob("*.yaml"))


def find_plant(path: str | os.PathLike[str]) -> Path:
    """Return the file that a path or a built-in name stands for."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A plant is a Flowsheet, a path or a name, not {type(path).__name__}.")
    file, names = Path(path), built_in_names()
    if file.is_file():
        return file
    if str(path).lower() in names:
        return _BUILT_IN / f"{str(path).lower()}.yaml"
    raise InputError(
        f"There is no plant file '{path}'.{did_you_mean(file.stem, names)} "
        f"The built-in plants are {listed(names, 20)}."
    )


def as_flowsheet(plant: "Flowsheet | str | os.PathLike[str]") -> Flowsheet:
    """Accept a path or a built-in name wherever a Flowsheet is expected."""
    return plant if isinstance(plant, Flowsheet) else Flowsheet.load(plant)
