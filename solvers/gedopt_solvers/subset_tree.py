"""Branch and bound over the inputs, compiled, on an explicit stack.

A node at depth d has d chosen inputs and some free ones. It takes the free input that is most
costly to lose, goes down with it chosen, and leaves the branch without it on the stack. No
descendant fits better than the chosen and free inputs together, so a size is ruled out when
that residual sum of squares reaches the size's cutoff.
"""

import math
from typing import NamedTuple

import numpy as np

from gedopt_solvers.subset_factor import (
    drop_costs,
    drop_first,
    left_over,
    move_first,
    products,
    shift,
)
from gedopt_solvers.subset_folds import choose, fold_bound, weight
from gedopt_solvers.subset_pool import RANK_TOLERANCE, Pool, loop, record

CLOSED, WITHOUT_FIRST, WHOLE = 0, 1, 2


class Rules(NamedTuple):
    """What is the same at every node."""

    rivals: np.ndarray  # (inputs, inputs): pairs that share a group; empty without groups
    cover: float  # the loss is at least this times the residual sum of squares
    half: int  # length of a fold's training half
    ratio: float  # training rows to validation rows
    noise: float  # a guess at the noise variance


class Stack(NamedTuple):
    """One thread's place in the tree; the first index is the depth.

    Choosing a node's first input leaves the trailing block of the same factor, so a node
    points to its `home` depth for `factor`, `order` and `cost`.
    """

    waiting: np.ndarray  # the branch that is left to do: CLOSED, WITHOUT_FIRST or WHOLE
    bound: np.ndarray  # of the loss in that branch
    home: np.ndarray
    first: np.ndarray  # column of the first free input
    rss: np.ndarray  # of the chosen and free inputs together
    chosen: np.ndarray
    factor: np.ndarray
    order: np.ndarray  # the input in each column
    cost: np.ndarray
    folds: np.ndarray
    work: np.ndarray


@loop
def _largest_open(cutoff: np.ndarray, depth: int, size: int, bound: float) -> int:
    """Return the largest size up to `size` that `bound` leaves open, or at most `depth`."""
    size = min(size, len(cutoff) - 1)
    while size > depth and bound >= cutoff[size]:
        size -= 1
    return size


@loop
def _barred(rivals: np.ndarray, chosen: np.ndarray, depth: int, j: int) -> bool:
    found = False
    for d in range(depth if len(rivals) else 0):
        found |= rivals[j, chosen[d]]
    return found


@loop
def advance(stack: Stack, rules: Rules, pool: Pool, effort: float, pause: np.ndarray) -> int:
    """Search until `effort` is spent, ``pause[0]`` is set or no branch waits; count the nodes."""
    waiting, bound, home, first, rss, chosen, factor, order, cost, folds, work = stack
    cutoff, rivals, half = pool.cutoff, rules.rivals, rules.half
    rows, inputs = factor.shape[1], factor.shape[2] - 1
    validated = folds.shape[1] > 0
    dots, norms = work[0], work[1]
    depth, nodes = len(waiting) - 1, 0
    while depth >= 0 and effort > 0:
        branch, least = waiting[depth], bound[depth]
        waiting[depth] = CLOSED
        start = first[depth] + (branch == WITHOUT_FIRST)
        if branch == CLOSED or _largest_open(cutoff, depth, depth + inputs - start, least) <= depth:
            depth -= 1
            continue
        if branch == WITHOUT_FIRST:
            rss[depth] += drop_first(factor[home[depth]], factor[depth], depth, first[depth])
            for c in range(start, inputs):
                order[depth, c] = order[home[depth], c]
        base, total = depth, rss[depth]
        r, names, costs = factor[base], order[base], cost[base]
        least = max(least, rules.cover * total)
        square = depth + inputs - start <= rows
        priced = False
        nodes += 1
        while True:
            free = inputs - start
            effort -= (free + 4) * (free + 4) * (1 + 4 * folds.shape[1])
            size = _largest_open(cutoff, depth, depth + free, least)
            if size <= depth:
                break
            if size == depth + 1:
                # Only one more input can pay: try each.
                products(r, depth, start, dots, norms)
                for c in range(start, inputs):
                    slope = dots[c] / norms[c]
                    loss = total + norms[inputs] * (1 - 1e-12) - slope * dots[c]
                    if not (norms[c] > RANK_TOLERANCE**2 and rules.cover * loss < cutoff[size]):
                        continue
                    if _barred(rivals, chosen, depth, names[c]):
                        continue
                    chosen[depth] = names[c]
                    if validated:
                        loss = choose(folds[depth], folds[size], half, names[c], names[:0])
                    else:
                        loss = total + left_over(r, depth, start, c, slope)
                    record(pool, chosen[:size], loss)
                break
            best, barred = start, False
            while len(rivals) and best < inputs and not barred:
                barred = _barred(rivals, chosen, depth, names[best])
                best += not barred
            if not barred:
                if not square:
                    products(r, depth, start, dots, norms)
                    for c in range(start, inputs):
                        costs[c] = dots[c] ** 2 / max(norms[c], RANK_TOLERANCE**2)
                elif not priced:
                    drop_costs(r, depth, start, costs, work)
                    effort -= free * free * free / 8
                    priced = True
                best = start
                for c in range(start + 1, inputs):
                    best = c if costs[c] > costs[best] else best
            if best > start:
                move_first(r, base, depth, start, best)
                shift(names, start, best)
                shift(costs, start, best)
            if validated and not barred:
                strength = left_over(r, depth, start, start, 0.0) / (free * rules.noise)
                mu = weight(rules.ratio, strength)
                needed = cutoff[size] if depth > 1 else 0.0
                least = max(least, fold_bound(folds[depth], half, names[start:], mu, needed, work))
                if _largest_open(cutoff, depth, size, least) <= depth:
                    break
            waiting[depth], home[depth], first[depth], rss[depth] = (
                WITHOUT_FIRST,
                base,
                start,
                total,
            )
            bound[depth] = max(least, rules.cover * (total + (costs[start] if priced else 0.0)))
            if barred or not abs(r[depth, start]) > RANK_TOLERANCE:
                break
            chosen[depth] = names[start]
            depth, start = depth + 1, start + 1
            if validated:
                loss = choose(folds[depth - 1], folds[depth], half, names[start - 1], names[start:])
            else:
                loss = total + left_over(r, depth, start, start, 0.0)
            if loss == math.inf:
                break
            if loss < cutoff[depth]:
                record(pool, chosen[:depth], loss)
        if pause[0]:
            break
    return nodes
