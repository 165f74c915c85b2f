"""The roles of meters that follow from what their variables are used for."""

from dataclasses import replace

from gedopt.flowsheet._equations import expression
from gedopt.flowsheet._keys.quantities import Quantities
from gedopt.flowsheet._parts import Equation, Meter, Role
from gedopt.units import time_base

_FLOWS = ("stream", "accumulation")


def with_roles(found: Quantities, equations: list[Equation]) -> list[Meter]:
    """Tell levels, moistures and flows among the meters on variables that are no streams."""
    variables = found.variables
    stocks = _stock_variables(found, equations)
    moistures = {variable.moisture for variable in variables}
    meters = []
    for k, meter in enumerate(found.meters):
        position, role = found.measured(k), meter.role
        variable = variables[position]
        if role == "sample" and variable.kind == "assay" and variable.owner in stocks:
            role = "stock"
        elif role == "other":
            role = _role_of(position in stocks, position in moistures, meter, variable.unit)
        meters.append(replace(meter, role=role))
    return meters


def _role_of(stock: bool, moisture: bool, meter: Meter, unit: str | None) -> Role:
    if stock or meter.strapping:
        return "stock"
    if moisture:
        return "sample"
    return "flow" if meter.totaliser or time_base(unit) else "other"


def _stock_variables(found: Quantities, equations: list[Equation]) -> set[int]:
    """Return the inventories, and what equations without a flow tie to them, such as levels."""
    variables = found.variables
    stocks = {k for k, variable in enumerate(variables) if variable.kind == "inventory"}
    if not stocks:
        return stocks
    groups = [{found.position[name] for name in expression.names(own.tree)} for own in equations]
    flowing = [group for group in groups if any(variables[k].kind in _FLOWS for k in group)]
    # A density that also turns a flow meter's volume into mass is no reading of the stock.
    shared = {variable.density for variable in variables}.union(*flowing)
    groups = [group for group in groups if group not in flowing]
    while more := {k for group in groups if group & stocks for k in group} - shared - stocks:
        stocks |= more
    return stocks
