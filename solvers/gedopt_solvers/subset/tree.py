"""Branch and bound over the inputs, compiled, on an explicit stack.

A node at depth d has d chosen inputs and some free ones. It takes the free input that is most
costly to lose, goes down with it chosen, and leaves the branch without it on the stack. No
descendant fits better than the chosen and free inputs together, so a size is ruled out when
that residual sum of squares reaches the size's cutoff.
"""

import math
from typing import NamedTuple

import numpy as np

from gedopt_solvers.subset.factor import drop_costs, drop_first, left_over, move_first, products
from gedopt_solvers.subset.folds import choose, errors_with_one_more, greatest_gain
from gedopt_solvers.subset.pool import RANK_TOLERANCE, Pool, inner_loop, loop, record

CLOSED, WITHOUT_FIRST, WHOLE = 0, 1, 2


class Rules(NamedTuple):
    """What is the same at every node."""

    rivals: np.ndarray  # (inputs, inputs): pairs that share a group; empty without groups
    cover: float  # the loss is at least this times the residual sum of squares
    mu: float  # the weight of the training rows in a fold's bound
    rows: int  # more inputs than this fit perfectly, and give no bound


class Stack(NamedTuple):
    """One thread's place in the tree; the first index is the depth."""

    waiting: np.ndarray  # the branch that is left to do: CLOSED, WITHOUT_FIRST or WHOLE
    bound: np.ndarray  # of the loss in that branch
    largest: np.ndarray  # the largest size that is still open there
    loss: np.ndarray  # of the chosen inputs
    chosen: np.ndarray
    first: np.ndarray  # column of the first free input
    order: np.ndarray  # the input in each column
    rss: np.ndarray  # of the chosen and free inputs together, for each factor
    factors: np.ndarray
    cost: np.ndarray  # by column, for the node at hand
    work: np.ndarray
    inverse: np.ndarray


@inner_loop
def _largest_open(cutoff: np.ndarray, depth: int, size: int, bound: float) -> int:
    """Return the largest size up to `size` that `bound` leaves open, or at most `depth`."""
    while size > depth and bound >= cutoff[size]:
        size -= 1
    return size


@inner_loop
def _largest_with_room(
    cutoff: np.ndarray, depth: int, size: int, rss: float, cost: np.ndarray, cover: float
) -> int:
    """Return the largest size up to `size` that can hold all inputs too costly to lose."""
    while size > depth:
        needed = 0
        for c in range(len(cost)):
            needed += cover * (rss + cost[c]) >= cutoff[size]
        if needed <= size - depth:
            break
        size -= 1
    return size


@inner_loop
def _barred(rivals: np.ndarray, chosen: np.ndarray, depth: int, j: int) -> bool:
    found = False
    for d in range(depth if len(rivals) else 0):
        found |= rivals[j, chosen[d]]
    return found


@inner_loop
def _try_each(stack: Stack, rules: Rules, pool: Pool, depth: int, first: int) -> None:
    """Finish a node in which only one more input can pay."""
    node, losses, names = stack.factors[depth], stack.cost, stack.order[depth]
    dots, norms = stack.work[0], stack.work[1]
    rss, target = stack.rss[depth, 0], len(names)
    if len(node) > 1:
        errors_with_one_more(node, stack.rss[depth], first, rules.mu, losses, stack.work)
    else:
        products(node[0], first, dots, norms)
        for c in range(first, target):
            slope, losses[c] = dots[c] / norms[c], math.inf
            # The difference is quick but may cancel, so that it only screens.
            if rss + norms[target] * (1 - 1e-12) - slope * dots[c] < pool.cutoff[depth + 1]:
                losses[c] = rss + left_over(node[0], first, c, slope)
    for c in range(first, target):
        if losses[c] < pool.cutoff[depth + 1] and not _barred(
            rules.rivals, stack.chosen, depth, names[c]
        ):
            stack.chosen[depth] = names[c]
            record(pool, stack.chosen[: depth + 1], losses[c])


@loop
def advance(stack: Stack, rules: Rules, pool: Pool, effort: float, pause: np.ndarray) -> int:
    """Search until `effort` is spent, ``pause[0]`` is set or no branch waits; count the nodes."""
    waiting, bound, largest, loss, chosen, firsts, order, rss, factors, cost, work, inverse = stack
    cutoff, inputs, count = pool.cutoff, order.shape[1], factors.shape[1]
    depth, nodes = len(waiting) - 1, 0
    while depth >= 0 and effort > 0:
        branch, least = waiting[depth], bound[depth]
        waiting[depth] = CLOSED
        first = firsts[depth] + (branch == WITHOUT_FIRST)
        size = min(largest[depth], depth + inputs - first)
        if branch == CLOSED or _largest_open(cutoff, depth, size, least) <= depth:
            depth -= 1
            continue
        for f in range(count if branch == WITHOUT_FIRST else 0):
            rss[depth, f] += drop_first(factors[depth, f], factors[depth, f], first - 1)
        total = rss[depth, 0]
        least = max(least, rules.cover * total)
        square, priced = depth + inputs - first <= rules.rows, False
        while True:
            node, names, free = factors[depth], order[depth], inputs - first
            nodes += 1
            effort -= (free + 4) * (free + 4) * count
            size = _largest_open(cutoff, depth, size, least)
            if count > 1 and square and size > depth + 1:
                # Near the root, a bound that cuts nothing still narrows the reported gap.
                enough = loss[depth] - (cutoff[size] if free < inputs - 4 else 0.0)
                least = max(least, loss[depth] - greatest_gain(node, first, rules.mu, enough, work))
                size = _largest_open(cutoff, depth, size, least)
            if square and not priced and size > depth + 1:
                drop_costs(node[0], first, cost, inverse)
                effort -= free * free * free / 8
                size = _largest_with_room(
                    cutoff, depth, size, total, cost[first:inputs], rules.cover
                )
                priced = True
            if size == depth + 1:
                _try_each(stack, rules, pool, depth, first)
            if size <= depth + 1:
                break
            # An input that a group bars goes first, to be dropped.
            best, barred = first, False
            while len(rules.rivals) and best < inputs and not barred:
                barred = _barred(rules.rivals, chosen, depth, names[best])
                best += not barred
            if not barred:
                if not square:
                    products(node[0], first, work[0], work[1])
                    for c in range(first, inputs):
                        cost[c] = work[0, c] * work[0, c] / (work[1, c] + RANK_TOLERANCE**2)
                best = first
                for c in range(first + 1, inputs):
                    best = c if cost[c] > cost[best] else best
            name, price = names[best], cost[best] if priced else 0.0
            for c in range(best, first, -1):
                names[c], cost[c] = names[c - 1], cost[c - 1]
            for f in range(count if best > first else 0):
                move_first(node[f], first, best)
            waiting[depth], firsts[depth], chosen[depth] = WITHOUT_FIRST, first, name
            largest[depth] = size
            bound[depth] = max(least, rules.cover * (total + price))
            loss[depth + 1] = math.inf if barred else choose(factors, rss, depth, first, rules.mu)
            if loss[depth + 1] == math.inf:
                break
            depth, first = depth + 1, first + 1
            for c in range(first, inputs):
                order[depth, c] = names[c]
            if loss[depth] < cutoff[depth]:
                record(pool, chosen[:depth], loss[depth])
        if pause[0]:
            break
    return nodes
