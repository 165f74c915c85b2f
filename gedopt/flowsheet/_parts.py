"""The parts of a flowsheet: variables, meters, equations and tanks."""

import math
from dataclasses import dataclass

from gedopt.flowsheet._equations.expression import Tree

Z95 = 1.96


@dataclass(frozen=True, slots=True)
class Variable:
    """A stream's flow or any other quantity; all numbers are in `unit`.

    `kind` is ``stream``, ``variable``, ``assay``, ``recovery``, ``inventory`` or
    ``accumulation``. A stream runs from the node `source` to the node `target`.
    """

    name: str
    kind: str = "variable"
    unit: str | None = None
    value: float | None = None
    lower: float = -math.inf
    upper: float = math.inf
    nominal: float | None = None
    source: str | None = None
    target: str | None = None


@dataclass(frozen=True, slots=True)
class Meter:
    """A meter on the variable at position `variable`, which reports in `unit`.

    Its standard deviation, in the variable's unit, is
    ``max(sigma + relative * abs(reading - zero), floor)``; `sigma` or `relative` is 0.
    """

    tag: str
    variable: int
    sigma: float = 0.0
    relative: float = 0.0
    floor: float = 0.0
    unit: str | None = None
    zero: float = 0.0


@dataclass(frozen=True, slots=True)
class Equation:
    """The constraint ``tree = 0``, and its name in messages."""

    name: str
    tree: Tree


@dataclass(frozen=True, slots=True)
class Tank:
    """A node with stock: positions of its two variables, and its flows' unit of time.

    An `accumulation` of 1 for `seconds` seconds raises the `inventory` by 1.
    """

    node: str
    inventory: int
    accumulation: int
    seconds: float
