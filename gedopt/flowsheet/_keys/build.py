"""From a plant document to the fields of a Flowsheet, with its one constraint matrix."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from gedopt._common import InputError, did_you_mean, listed
from gedopt.flowsheet._equations import expression
from gedopt.flowsheet._keys.components import add_components
from gedopt.flowsheet._keys.correlations import read_correlations
from gedopt.flowsheet._keys.document import Problems
from gedopt.flowsheet._keys.quantities import KEYS, Quantities, stated_units
from gedopt.flowsheet._parts import Equation, Tank
from gedopt.tables import tag_key
from gedopt.units import conversion, time_base

FORMAT = 1
_TOP_KEYS = (
    *("name", "source", "format", "unit", "nonnegative", "streams", "variables"),
    *("equations", "correlations", "components", "nodes"),
)
_STREAM_KEYS = ("from", "to", *KEYS, "assays")


def build(document: Any, origin: str, default_name: str) -> dict[str, Any]:
    """Check a plant document, and return the fields of its Flowsheet."""
    problems = Problems(origin)
    if isinstance(document, dict) and str(document.get("format") or FORMAT) != str(FORMAT):
        problems.add(document["format"], f"this gedopt reads format {FORMAT} only. Upgrade gedopt.")
        problems.raise_any()
    top = problems.mapping(document, "the plant file", _TOP_KEYS)
    streams = {
        name: problems.mapping(keys, f"stream {name}", _STREAM_KEYS)
        for name, keys in problems.mapping(top.get("streams"), "'streams'").items()
    }
    others = problems.mapping(top.get("variables"), "'variables'")
    if not streams and not others:
        problems.add(None, "it has no 'streams' and no 'variables'. See docs/plant-file.md.")
        problems.raise_any()
    unit = problems.text(top.get("unit"), "'unit'") or _shared_unit(problems, streams)
    found = Quantities(problems)
    nodes = _add_streams(
        found, streams, unit, problems.flag(top.get("nonnegative"), "'nonnegative'")
    )
    for name, entry in others.items():
        keys = problems.mapping(entry, f"variable {name}", KEYS)
        own = problems.text(keys.get("unit"), f"'unit' of {name}")
        metered = next(filter(None, stated_units(keys)), None)
        found.add(name, keys, own or metered or (None if streams else unit))
    splitters, tanks = _add_nodes(found, top.get("nodes"), nodes, unit)
    components = [
        problems.text(name, "a component") or ""
        for name in problems.sequence(top.get("components"), "'components'")
    ]
    for name, keys in streams.items():
        if "assays" in keys and not components:
            problems.add(
                keys, f"{name} has assays; list them at the top, as 'components: [Cu, Zn]'."
            )
            problems.raise_any()
    equations = add_components(found, components, streams, splitters, {t.node for t in tanks})
    for text in problems.sequence(top.get("equations"), "'equations'"):
        equations += _read_equation(found, text)
    correlations = read_correlations(found, top.get("correlations"))
    title, source = (problems.text(top.get(key), f"'{key}'") for key in ("name", "source"))
    problems.raise_any()
    return {
        **assemble(found, nodes, tanks, equations),
        "name": title or default_name,
        "unit": unit,
        "source": source,
        "correlated_pairs": correlations,
        "document": document,
    }


def assemble(
    found: Quantities, nodes: list[str], tanks: list[Tank], equations: list[Equation]
) -> dict[str, Any]:
    """Put the node balances, inflow minus outflow, and the linear equations in one matrix."""
    row_of = {node: row for row, node in enumerate(nodes)}
    entries = [
        (row_of[node], column, sign)
        for column, variable in enumerate(found.variables)
        for node, sign in ((variable.target, 1.0), (variable.source, -1.0))
        if node is not None
    ]
    entries += [(row_of[tank.node], tank.accumulation, -1.0) for tank in tanks]
    names, rhs, nonlinear = list(nodes), [0.0] * len(nodes), []
    known = {v.name: v.value for v in found.variables if v.value is not None}
    for equation in equations:
        tree = equation.tree
        if expression.degree(tree) > 1:
            # A known factor, such as a fixed split, often leaves the equation linear.
            tree = expression.substitute(tree, known)
        if expression.degree(tree) > 1:
            nonlinear.append(equation)
            continue
        zeros = dict.fromkeys(expression.names(tree), np.float64(0))
        constant, slopes = expression.differentiate(tree, zeros)
        if not np.isfinite([constant, *slopes.values()]).all():
            found.problems.add(equation.name, f"'{equation.name}' has no finite value. Check it.")
        entries += [(len(names), found.position[name], slope) for name, slope in slopes.items()]
        names.append(str(equation.name))
        rhs.append(-float(constant))
    found.problems.raise_any()
    rows, columns, values = np.array(entries).reshape(-1, 3).T
    shape = (len(names), len(found.variables))
    matrix = sparse.csr_array((values, (rows.astype(int), columns.astype(int))), shape=shape)
    matrix.eliminate_zeros()
    return {
        "variables": tuple(found.variables),
        "meters": tuple(found.meters),
        "nodes": tuple(nodes),
        "matrix": matrix,
        "rhs": np.array(rhs) + 0.0,
        "balance_names": tuple(names),
        "nonlinear": tuple(nonlinear),
        "tanks": tuple(tanks),
    }


def _shared_unit(problems: Problems, streams: dict[str, dict[str, Any]]) -> str | None:
    units = {unit for keys in streams.values() for unit in stated_units(keys)}
    if len(units) > 1:
        stated = listed(sorted(unit or "none" for unit in units))
        problems.add(
            None, f"the meters' units differ ({stated}). State the plant's, as 'unit: t/h'."
        )
    return units.pop() if len(units) == 1 else None


def _add_streams(
    found: Quantities, streams: dict[str, dict[str, Any]], unit: str | None, nonnegative: bool
) -> list[str]:
    nodes: dict[str | None, None] = {}
    for name, keys in streams.items():
        source, target = (
            found.problems.text(keys.get(key), f"'{key}' of {name}") for key in ("from", "to")
        )
        if source == target:
            fault = f"runs from {source} to itself" if source else "has neither 'from' nor 'to'"
            found.problems.add(
                name, f"stream {name} {fault}. Connect it, or list it in 'variables'."
            )
        nodes.update({source: None, target: None})
        least = 0.0 if nonnegative else -math.inf
        found.add(name, keys, unit, least, kind="stream", source=source, target=target)
    return [node for node in nodes if node is not None]


def _add_nodes(
    found: Quantities, entries: Any, nodes: list[str], unit: str | None
) -> tuple[set[str], list[Tank]]:
    problems, splitters, tanks = found.problems, set(), []
    for node, entry in problems.mapping(entries, "'nodes'").items():
        keys = problems.mapping(entry, f"node {node}", ("inventory", "splitter"))
        if node not in nodes:
            problems.add(node, f"no stream touches the node '{node}'.{did_you_mean(node, nodes)}")
            continue
        if problems.flag(keys.get("splitter"), f"'splitter' of {node}"):
            splitters.add(str(node))
        if not isinstance(entry, dict) or "inventory" not in entry:
            continue
        base = time_base(unit)
        if base is None:
            problems.add(node, f"the tank {node} needs the plant's unit of flow, as 'unit: t/h'.")
            continue
        stock = problems.mapping(keys.get("inventory"), f"the inventory of {node}", KEYS)
        own = problems.text(stock.get("unit"), f"'unit' of {node}") or base[0]
        try:
            seconds = base[1] * conversion(own, base[0])[0]
        except InputError as error:
            problems.add(stock, f"the inventory of {node}: {error}")
            continue
        inventory = found.add(f"{node}.inventory", stock, own, kind="inventory")
        accumulation = found.add(f"{node}.accumulation", {}, unit, kind="accumulation")
        tanks.append(Tank(str(node), inventory, accumulation, seconds))
    return splitters, tanks


def _read_equation(found: Quantities, text: Any) -> list[Equation]:
    problems = found.problems
    if not isinstance(text, str):
        problems.add(text, "an equation must be one line of arithmetic, such as 'a = b + c'.")
        return []
    shown = f"equation '{text if len(text) < 80 else text[:60] + '...'}'"
    sides = text.replace("==", "=").split("=")
    if len(sides) != 2 or sides[0].endswith(("<", ">", "!")):
        problems.add(text, f"{shown} needs exactly one '='. State limits with 'min' and 'max'.")
        return []
    try:
        left, right = (expression.parse(side) for side in sides)
    except InputError as error:
        problems.add(text, f"{shown}: {error}")
        return []
    tree = expression.Operation("sum", (left, expression.negative(right)))
    aliases: dict[str, expression.Tree] = {}
    for name in expression.names(tree):
        if name in found.position:
            continue
        if tag_key(name) not in found.tags:
            hint = did_you_mean(name, found.position)
            hint = hint or " List it in 'variables', or put a name such as `FI-101` in backticks."
            problems.add(text, f"{shown} has the unknown name '{name}'.{hint}")
            return []
        aliases[name] = found.variables[found.meters[found.tags[tag_key(name)]].variable].name
    if not expression.names(tree):
        problems.add(text, f"{shown} has no variable in it. Remove it.")
    return [Equation(text, expression.substitute(tree, aliases))]
