"""Assays, the balance of each component at each node, and recoveries."""

from collections import defaultdict
from typing import Any

from gedopt._common import InputError, listed, warn
from gedopt.flowsheet._equations.expression import Operation, Tree, negative
from gedopt.flowsheet._keys.quantities import KEYS, Quantities, stated_units
from gedopt.flowsheet._parts import Equation
from gedopt.units import conversion


def add_components(
    found: Quantities,
    components: list[str],
    streams: dict[str, dict[str, Any]],
    splitters: set[str],
    tanks: set[str],
) -> list[Equation]:
    """Add an assay per stream and component, and return the equations that tie them.

    At a node ``sum(F_in c_in) = sum(F_out c_out)``; a splitter's outlets have one
    composition; and a product's recovery is its ``F c`` over that of all feeds.
    """
    problems = found.problems
    assays = {
        name: problems.mapping(keys.get("assays"), f"the assays of {name}", components)
        for name, keys in streams.items()
    }
    keys = {
        component: {
            name: problems.mapping(assays[name].get(component), f"{name}.{component}", KEYS)
            for name in streams
        }
        for component in components
    }
    common = {component: _common_unit(component, keys[component]) for component in components}
    content: dict[tuple[str, str], Tree] = {}
    for name in streams:
        for component in components:
            own = keys[component][name]
            unit = problems.text(own.get("unit"), "'unit'") or common[component]
            found.add(f"{name}.{component}", own, unit, kind="assay")
            try:
                factor = conversion(unit, common[component])[0] if unit else 1.0
            except InputError as error:
                problems.add(own, f"{name}.{component}: {error}")
                factor = 1.0
            assay = f"{name}.{component}"
            content[name, component] = (
                assay if factor == 1 else Operation("product", (factor, assay))
            )

    inlets, outlets = defaultdict(list), defaultdict(list)
    for name in streams:
        stream = found.variables[found.position[name]]
        inlets[stream.target].append(stream.name)
        outlets[stream.source].append(stream.name)

    def carried(names: list[str], component: str) -> Tree:
        terms = tuple(Operation("product", (name, content[name, component])) for name in names)
        return terms[0] if len(terms) == 1 else Operation("sum", terms or (0.0,))

    equations = []
    for component in components:
        for node in dict.fromkeys([*inlets, *outlets]):
            if node is None or node in tanks:
                continue
            # With one inlet, equal assays imply the balance, and unlike it hold at zero flow.
            alike = outlets[node] if node in splitters else []
            if alike and len(inlets[node]) == 1:
                alike = inlets[node] + alike
            else:
                tree = _minus(carried(inlets[node], component), carried(outlets[node], component))
                equations.append(Equation(f"{component} balance of {node}", tree))
            equations += [
                Equation(
                    f"{name}.{component} = {alike[0]}.{component}",
                    _minus(content[name, component], content[alike[0], component]),
                )
                for name in alike[1:]
            ]
        for product in inlets[None] if outlets[None] and not tanks else []:
            name = f"{product}.{component}.recovery"
            found.add(name, {}, None, kind="recovery")
            recovered = Operation("product", (name, carried(outlets[None], component)))
            equations.append(Equation(name, _minus(recovered, carried([product], component))))
    if components and tanks:
        warn(
            f"{problems.origin}: the composition of stock is not modelled, so "
            f"{listed(sorted(tanks))} has a total balance only, and no recoveries are given."
        )
    return equations


def _minus(left: Tree, right: Tree) -> Tree:
    return Operation("sum", (left, negative(right)))


def _common_unit(component: str, assays: dict[str, dict[str, Any]]) -> Any:
    """Return the unit in which a component is balanced: the commonest one stated."""
    units = sorted(str(keys["unit"]) for keys in assays.values() if keys.get("unit"))
    if not units:
        return None
    common = max(units, key=units.count)
    if bare := [name for name, keys in assays.items() if None in stated_units(keys)]:
        warn(f"The {component} assay of {listed(bare)} states no unit, so it is taken as {common}.")
    return common
