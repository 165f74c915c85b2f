"""A Pyomo model as arrays: linear constraints, and an objective split into squares."""

import math
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.util import IncompatibleModelError
from pyomo.contrib.solver.solvers.highs import Highs
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.numvalue import is_fixed
from pyomo.repn import generate_standard_repn
from scipy import sparse
from scipy.sparse.csgraph import connected_components

TOLERANCE = 1e-6
"""Largest violation of a constraint, relative to the size of its terms."""

# Pyomo redirects the whole process's output while it talks to HiGHS.
_REDIRECTION = threading.Lock()


@dataclass(frozen=True)
class Program:
    """Minimise ``|squares @ x + offsets|² + cost @ x + constant`` within bounds and rows."""

    squares: sparse.csr_array
    offsets: np.ndarray
    cost: np.ndarray
    constant: float
    matrix: sparse.csr_array
    row_lower: np.ndarray
    row_upper: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray

    def residuals(self, x: np.ndarray) -> np.ndarray:
        """Return the quantities that the objective squares."""
        return self.squares @ x + self.offsets

    def objective(self, x: np.ndarray) -> float:
        """Return the objective at `x`."""
        return float(np.sum(self.residuals(x) ** 2) + self.cost @ x + self.constant)

    def admits(self, x: np.ndarray, activity: np.ndarray | None = None) -> bool:
        """Say whether `x` keeps the rows and bounds; `activity` replaces ``matrix @ x``."""
        activity = self.matrix @ x if activity is None else activity
        beyond_rows = np.maximum(self.row_lower - activity, activity - self.row_upper)
        beyond_bounds = np.maximum(self.lower - x, x - self.upper)
        return bool(
            np.all(beyond_rows <= TOLERANCE * (1 + abs(self.matrix) @ np.abs(x)))
            and np.all(beyond_bounds <= TOLERANCE * (1 + np.abs(x)))
        )


@dataclass(frozen=True)
class Translation:
    """A `Program`, with the Pyomo objects behind its columns, rows and objective."""

    program: Program
    variables: list[Any]
    constraints: list[Any]
    expression: Any
    sense: int
    row_scale: np.ndarray


class _Interface(Highs):
    """Pyomo's interface, kept to the constraints: it would multiply the squares out."""

    def add_block(self, block: Any) -> None:
        self._solver_model.setOptionValue("output_flag", False)
        self._solver_model.setOptionValue("small_matrix_value", 1e-12)
        super().add_block(block)

    def _set_objective(self, obj: Any) -> None:
        pass

    def contents(self) -> tuple[Any, list[Any], list[Any]]:
        """Return HiGHS' copy of the model, and the variables and constraints in its order."""
        self._solver_model.ensureColwise()
        variables = [self._vars[key][0] for key in self._pyomo_var_to_solver_var_map]
        return self._solver_model.getLp(), variables, list(self._pyomo_con_to_solver_con_map)


def translate(model: Any) -> Translation:
    """Return `model` as arrays, or raise ValueError saying why HiGHS cannot take it."""
    if not (hasattr(model, "component_data_objects") and model.is_constructed()):
        raise ValueError(f"Expected a concrete Pyomo model, not {type(model).__name__}.")
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) > 1:
        names = ", ".join(objective.name for objective in objectives)
        raise ValueError(f"The model has several objectives ({names}); deactivate all but one.")
    _refuse_other_components(model)
    interface = _Interface()
    try:
        with _REDIRECTION:
            interface.set_instance(model)
    except IncompatibleModelError:
        name = next(
            row.name
            for row in model.component_data_objects(pyo.Constraint, active=True)
            if not generate_standard_repn(row.body, quadratic=False).is_linear()
        )
        raise ValueError(f"Constraint {name} is nonlinear; HiGHS takes only linear ones.") from None
    lp, variables, constraints = interface.contents()
    shape = (len(constraints), len(variables))
    if (lp.num_row_, lp.num_col_) != shape:
        raise ValueError(
            "HiGHS refused a coefficient or bound as not a number or as too large "
            "(above 1e15). Check the data, and rescale the model."
        )
    entries = lp.a_matrix_
    matrix = sparse.csc_array((entries.value_, entries.index_, entries.start_), shape, float)
    expression = objectives[0].expr if objectives else 0.0
    sense = int(objectives[0].sense) if objectives else 1
    integer = np.zeros(len(variables), bool)
    integer[: len(lp.integrality_)] = [k == highspy.HighsVarType.kInteger for k in lp.integrality_]
    squares, offsets, cost, constant = _split_objective(expression, sense, variables)
    if not all(np.isfinite(part).all() for part in (squares.data, offsets, cost, matrix.data)):
        raise ValueError("A coefficient of the model is infinite or not a number.")
    row_lower, row_upper, lower, upper = (
        np.array(part, float)
        for part in (lp.row_lower_, lp.row_upper_, lp.col_lower_, lp.col_upper_)
    )
    scale = _row_scale(matrix.tocsr(), constraints)
    program = Program(
        squares,
        offsets,
        cost,
        constant,
        (sparse.diags_array(scale) @ matrix).tocsr(),
        scale * row_lower,
        scale * row_upper,
        lower,
        upper,
        integer,
    )
    return Translation(program, variables, constraints, expression, sense, scale)


def _row_scale(matrix: sparse.csr_array, constraints: list[Any]) -> np.ndarray:
    """Return powers of two that bring rows of only small or only large entries to one.

    Tolerances are absolute, so a constraint in small units would otherwise not bind.
    """
    filled = np.diff(matrix.indptr) > 0
    for row in np.flatnonzero(~filled):
        if any(generate_standard_repn(constraints[row].body).linear_coefs):
            raise ValueError(
                f"Constraint {constraints[row].name} has only coefficients too small for HiGHS "
                "(below 1e-12). Multiply it by a large number."
            )
    entries, starts = np.abs(matrix.data), matrix.indptr[:-1][filled]
    nearest = np.ones(len(filled))
    nearest[filled] = np.clip(
        1, np.minimum.reduceat(entries, starts), np.maximum.reduceat(entries, starts)
    )
    return np.exp2(-np.rint(np.log2(nearest)))


def _refuse_other_components(model: Any) -> None:
    """Refuse the kinds of constraint that the interface would skip or stumble on."""
    for kind in model.collect_ctypes(active=True):
        if kind.__name__ in (
            "SOSConstraint",
            "LogicalConstraint",
            "Disjunction",
            "Complementarity",
        ):
            raise ValueError(
                f"HiGHS takes no {kind.__name__}; state it with binaries and linear constraints."
            )


def _terms(expression: Any, weight: float) -> Iterator[tuple[float, Any]]:
    """Yield the weighted terms of a sum, looking through names and constant factors."""
    pending = [(weight, expression)]
    while pending:
        weight, node = pending.pop()
        if hasattr(node, "is_named_expression_type") and node.is_named_expression_type():
            pending.append((weight, node.expr))
        elif isinstance(node, nodes.LinearExpression):
            yield weight, node
        elif isinstance(node, nodes.SumExpression):
            pending += [(weight, term) for term in reversed(node.args)]
        elif isinstance(node, nodes.NegationExpression):
            pending.append((-weight, node.args[0]))
        elif isinstance(node, nodes.ProductExpression) and is_fixed(node.args[0]):
            pending.append((weight * pyo.value(node.args[0]), node.args[1]))
        elif isinstance(node, nodes.ProductExpression) and is_fixed(node.args[1]):
            pending.append((weight * pyo.value(node.args[1]), node.args[0]))
        elif isinstance(node, nodes.DivisionExpression) and is_fixed(node.args[1]):
            pending.append((weight / pyo.value(node.args[1]), node.args[0]))
        else:
            yield weight, node


def _squared(node: Any) -> Any:
    """Return the linear form of which `node` is the square, or None."""
    if not (isinstance(node, nodes.PowExpression) and is_fixed(node.args[1])):
        return None
    base = generate_standard_repn(node.args[0], quadratic=False)
    return base if pyo.value(node.args[1]) == 2 and base.is_linear() else None


def _split_objective(
    expression: Any, sense: int, variables: list[Any], keep_squares: bool = True
) -> tuple[sparse.csr_array, np.ndarray, np.ndarray, float]:
    """Return the squares, their offsets, the linear cost and the constant."""
    column = {id(variable): j for j, variable in enumerate(variables)}
    width = len(variables)
    offsets: list[float] = []
    entries, others = [], []
    for weight, term in _terms(expression, sense):
        base = _squared(term) if keep_squares and weight > 0 else None
        if base is None or not base.linear_vars:
            others.append(weight * term)
            continue
        root = math.sqrt(weight)
        for variable, factor in zip(base.linear_vars, base.linear_coefs, strict=True):
            entries.append((len(offsets), column[id(variable)], root * factor))
        offsets.append(root * base.constant)
    rest = generate_standard_repn(pyo.quicksum(others), quadratic=True)
    if rest.nonlinear_expr is not None:
        raise ValueError("The objective is nonlinear; HiGHS takes a linear or quadratic one.")
    cost = np.zeros(width)
    cost[[column[id(variable)] for variable in rest.linear_vars]] = rest.linear_coefs
    squares = _sparse(entries, (len(offsets), width))
    if rest.quadratic_vars:
        pairs = zip(rest.quadratic_vars, rest.quadratic_coefs, strict=True)
        form = _sparse([(column[id(a)], column[id(b)], q) for (a, b), q in pairs], (width, width))
        roots = _square_root((form + form.T) / 2)
        if roots is None and offsets:
            # The squares set aside may be what makes the whole convex.
            return _split_objective(expression, sense, variables, keep_squares=False)
        if roots is None:
            raise ValueError(
                "The objective is not convex (or not concave, if maximised), so no optimum "
                "could be proven. Write it as a sum of squares plus linear terms."
            )
        squares = sparse.vstack([squares, roots], format="csr")
        offsets += [0.0] * roots.shape[0]
    return squares, np.array(offsets, float), cost, float(rest.constant)


def _square_root(form: sparse.csr_array) -> sparse.csr_array | None:
    """Return F with ``F.T @ F == form``, block by block, or None if `form` is indefinite."""
    _, block_of = connected_components(form, directed=False)
    entries: list[tuple[int, int, float]] = []
    height = 0
    for block in np.unique(block_of[form.nonzero()[0]]):
        members = np.flatnonzero(block_of == block)
        dense = form[members][:, members].toarray()
        if not np.all(dense.diagonal() > 0):
            return None
        scale = np.sqrt(dense.diagonal())
        values, vectors = np.linalg.eigh(dense / np.outer(scale, scale))
        if values[0] < -1e-10 * values[-1]:
            return None
        for k in np.flatnonzero(values > 1e-15 * len(values) * values[-1]):
            row = math.sqrt(values[k]) * vectors[:, k] * scale
            entries += [(height, int(j), factor) for j, factor in zip(members, row, strict=True)]
            height += 1
    return _sparse(entries, (height, form.shape[1]))


def _sparse(entries: list[tuple[int, int, float]], shape: tuple[int, int]) -> sparse.csr_array:
    rows, columns, values = np.array(entries, float).reshape(-1, 3).T
    return sparse.csr_array((values, (rows.astype(int), columns.astype(int))), shape)
