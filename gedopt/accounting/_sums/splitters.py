"""Component balances for splitters, which equal assays imply in a row but not over a period."""

from gedopt.flowsheet import Equation, Operation, Plant, Variable, expression


def stream_of(plant: Plant, position: int) -> Variable | None:
    """Return the stream that a variable is an assay of, if it is one."""
    variable = plant.variables[position]
    if variable.kind != "assay" or variable.owner is None:
        return None
    owner = plant.variables[variable.owner]
    return owner if owner.kind == "stream" else None


def with_splitter_balances(plant: Plant, equations: list[Equation]) -> list[Equation]:
    """Replace one of the equal assays at each splitter by the balance of that component.

    Each outlet has its own weighted grade, so without this the metal would not add up.
    """
    tanks = {tank.node for tank in plant.tanks}
    outlets: dict[tuple[str, str], dict[str, Equation]] = {}
    for equation in equations:
        pair = expression.names(equation.tree)
        if len(pair) != 2 or expression.degree(equation.tree) != 1:
            continue
        for inlet, outlet in (pair, pair[::-1]):
            before, after = (stream_of(plant, plant.position[name]) for name in (inlet, outlet))
            if before and after and before.target and before.target == after.source:
                outlets.setdefault((before.target, inlet), {})[outlet] = equation
    for (node, inlet), ties in outlets.items():
        streams = sum(node in (variable.source, variable.target) for variable in plant.variables)
        if node not in tanks and streams == len(ties) + 1:
            equations = [other for other in equations if other != ties[max(ties)]]
            equations.append(_balance(plant, node, inlet, ties))
    return equations


def _balance(plant: Plant, node: str, inlet: str, ties: dict[str, Equation]) -> Equation:
    factors = {inlet: 1.0}
    for outlet, equation in ties.items():
        # The slopes of the tie hold any difference between the two assays' units.
        slopes = expression.differentiate(equation.tree, {inlet: 1.0, outlet: 1.0})[1]
        factors[outlet] = float(slopes[outlet] / slopes[inlet])
    assays = [plant.variables[plant.position[name]] for name in factors]
    terms = tuple(
        expression.product(factors[assay.name], plant.names[assay.owner or 0], assay.name)
        for assay in assays
    )
    return Equation(f"{assays[0].component} balance of {node}", Operation("sum", terms))
