"""From the lines under `equations` to constraints on the plant's variables."""

from typing import Any

from gedopt._common import InputError, did_you_mean
from gedopt.flowsheet._equations import expression
from gedopt.flowsheet._keys.quantities import Quantities
from gedopt.flowsheet._parts import Equation


def read_equation(found: Quantities, text: Any) -> list[Equation]:
    """Return the equation in a line, or none if the line is at fault."""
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
        tree = expression.minus(*(expression.parse(side) for side in sides))
    except InputError as error:
        problems.add(text, f"{shown}: {error}")
        return []
    aliases: dict[str, expression.Tree] = {}
    for name in expression.names(tree):
        position = found.find(name)
        if position is None:
            hint = did_you_mean(name, found.position)
            hint = hint or " List it in 'variables', or put a name such as `FI-101` in backticks."
            problems.add(text, f"{shown} has the unknown name '{name}'.{hint}")
            return []
        aliases[name] = found.variables[position].name
    if not aliases:
        problems.add(text, f"{shown} has no variable in it. Remove it.")
    return [Equation(text, expression.substitute(tree, aliases))]
