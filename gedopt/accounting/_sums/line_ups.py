"""The balances of a node over the rows of each line-up, which divide a flow among its routes.

With f the share of a stream's total F that falls in the rows of one line-up, ``sum(f F) = 0``.
Where several unmetered routes may be open and nothing tells how the flow divided, it is shared
equally, and each route's part is as uncertain as an even spread from none of it to all.
"""

from dataclasses import dataclass

import numpy as np

from gedopt._common import listed, warn
from gedopt.accounting._sums.equations import PeriodEquation, Shape
from gedopt.flowsheet import Equation, Operation, Plant, expression

# A meter that reads this share of its highest reading shows a flow, and not a faulty zero.
_REAL_FLOW = 0.05
# The rows' estimates share errors with each other, as under a held density, and with the totals.
# So a balance is this many times less sure than independent errors would make it; simulated
# refinery months then hold the truth in 95% of their intervals.
_SHARED = 2.0


@dataclass(frozen=True)
class NodeFlows:
    """One node's streams in a period, as arrays of shape (rows, streams).

    `amounts` is each row's part of a stream's mean and `noise` its random error. `doubt` is
    the error where a flow was shared equally, which adds linearly over the rows.
    """

    signs: np.ndarray
    unmetered: np.ndarray
    known: np.ndarray
    is_open: np.ndarray
    amounts: np.ndarray
    noise: np.ndarray
    doubt: np.ndarray


@dataclass(frozen=True)
class LineUpBalance:
    """``slopes @ means = 0`` to within `sigma`; `guessed` if it rests on an equal share."""

    slopes: np.ndarray
    sigma: float
    guessed: bool


def line_up_equations(plant: Plant, shape: Shape) -> list[PeriodEquation]:
    """Balance each node without stock over the rows of each line-up of its unmetered streams."""
    unmetered = np.ones(len(plant.variables), bool)
    unmetered[[plant.subject(k) for k in plant.metered]] = False
    switched = unmetered & shape.shut.any(axis=0) & ~shape.shut.all(axis=0)
    nodes, tanks = plant.matrix[: len(plant.nodes)], {tank.node for tank in plant.tanks}
    equations = []
    for row in np.flatnonzero(abs(nodes) @ switched > 0):
        node, columns, signs = plant.nodes[row], nodes[[row]].indices, nodes[[row]].data
        if node in tanks:
            continue
        flows = _node_flows(shape, columns, signs, unmetered[columns])
        routes = shape.shut[:, columns[switched[columns]]]
        line_up = np.unique(routes, axis=0, return_inverse=True)[1].ravel()
        inlet, outlet = (np.asarray(flows.is_open[:, signs == side].any(1)) for side in (1, -1))
        blocked = ~(inlet & outlet)
        _warn_of_blocked_flow(plant, shape, node, columns, blocked)
        for balance in _independent(flows, np.where(blocked, -1, line_up)):
            terms = tuple(
                expression.product(float(slope), plant.names[k])
                for slope, k in zip(balance.slopes, columns, strict=True)
                if slope
            )
            if terms:
                equation = Equation(f"a line-up at {node}", Operation("sum", terms))
                equations.append(PeriodEquation(equation, 0.0, balance.sigma, True))
    return equations


def _node_flows(
    shape: Shape, columns: np.ndarray, signs: np.ndarray, unmetered: np.ndarray
) -> NodeFlows:
    """Cut out a node's streams, and close its balance in the rows that give no estimate."""
    weights, is_open = shape.weights[:, columns], ~shape.shut[:, columns]
    profile, known = shape.profile[:, columns], shape.known[columns].copy()
    undetermined = unmetered & is_open & ~shape.estimated[:, columns]
    doubt = np.zeros(profile.shape)
    for side in (signs > 0, signs < 0):
        routes = undetermined & side
        # No guess is made without the other flows, or where no row ever has a single route.
        if not known[~side].all() or not (known | routes.any(axis=0))[side].all():
            continue
        if (routes.sum(axis=1) > 1)[is_open[:, side].any(axis=1)].all():
            continue
        flow = -((profile * ~routes) @ signs)[:, None] / signs
        count = routes.sum(axis=1, keepdims=True)
        profile = np.where(routes, flow / count.clip(1), profile)
        doubt += (routes & (count > 1)) * np.abs(flow) / np.sqrt(12)
        known[side] = True
    amounts, noise = weights * profile, weights * shape.sigma[:, columns]
    return NodeFlows(signs, unmetered, known, is_open, amounts, noise, weights * doubt)


def _independent(flows: NodeFlows, line_up: np.ndarray) -> list[LineUpBalance]:
    """Return the balances that the node's own does not imply; rows marked -1 have none."""
    numbers, lengths = np.unique(line_up[line_up >= 0], return_counts=True)
    rows = [line_up == number for number in numbers[np.argsort(lengths, kind="stable")]]
    # A line-up in which the flow was shared equally says least, so it comes last.
    rows.sort(key=lambda inside: bool(flows.doubt[inside].any()))
    balances = [_balance(flows, inside) for inside in rows]
    guesses = [balance for balance in balances if balance and balance.guessed]
    if not guesses:
        return [balance for balance in balances[:-1] if balance]
    kept = [balance for balance in balances if balance and not balance.guessed]
    # A guess may settle a stream that is otherwise unknown, but must not pass for a test.
    for guess in guesses:
        slopes = np.array([flows.signs, *(balance.slopes for balance in [*kept, guess])])
        ranks = [np.linalg.matrix_rank(part[:, flows.unmetered]) for part in (slopes[:-1], slopes)]
        if ranks[1] > ranks[0]:
            kept.append(guess)
    return kept


def _balance(flows: NodeFlows, inside: np.ndarray) -> LineUpBalance | None:
    """Return the balance of the rows `inside`, or None if a stream's share of them is unknown."""
    runs = flows.is_open[inside].any(axis=0)
    divided = runs & flows.is_open[~inside].any(axis=0)
    totals = flows.amounts.sum(axis=0)
    if (divided & (~flows.known | (totals == 0))).any():
        return None
    shares = 1.0 * runs
    shares[divided] = flows.amounts[inside].sum(axis=0)[divided] / totals[divided]
    effect = (inside[:, None] - shares) * divided
    doubt = np.abs(flows.doubt * effect).sum()
    sigma = np.hypot(_SHARED * np.linalg.norm(flows.noise * effect), doubt)
    return LineUpBalance(flows.signs * shares, float(sigma), bool(doubt))


def _warn_of_blocked_flow(
    plant: Plant, shape: Shape, node: str, columns: np.ndarray, blocked: np.ndarray
) -> None:
    meters = [k for k, variable in enumerate(plant.metered) if plant.subject(variable) in columns]
    size = np.abs(shape.profile[:, plant.metered[meters]]) * shape.known[plant.metered[meters]]
    flowing = (size[blocked] > _REAL_FLOW * size.max(axis=0)).any(axis=0)
    if flowing.any():
        warn(
            f"There is flow on {listed(np.array(plant.tags)[meters][flowing])} while every route "
            f"through {node} is shut. It is booked to the line-up that lasts longest. Check the "
            "line-ups and the meter's zero; `gedopt reconcile` lists the rows."
        )
