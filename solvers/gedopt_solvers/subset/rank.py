"""Which inputs cannot stand together, and sets of full rank that cover every candidate."""

import itertools
import math
from collections.abc import Sequence

from gedopt_solvers.subset.problem import Problem

Sets = list[tuple[int, ...]]

_MOST_BRANCHES, _MOST_SUBSETS = 2_000, 50_000


def circuit(problem: Problem, subset: Sequence[int]) -> tuple[int, ...]:
    """Return a part of a rank-deficient `subset` that has full rank without any one member."""
    kept = list(subset)
    for j in reversed(subset):
        if not problem.independent(rest := [other for other in kept if other != j]):
            kept = rest
    return tuple(kept)


def pieces_and_circuits(problem: Problem, size: int) -> tuple[Sets, Sets]:
    """Return sets of full rank that hold each candidate of up to `size` inputs, and circuits.

    There are no pieces if they would be too many to list; the circuits are then incomplete.
    """
    pieces: Sets = []
    circuits: Sets = []
    waiting = [tuple(range(problem.inputs))]
    seen = set(waiting)
    while waiting and len(seen) <= _MOST_BRANCHES:
        members = waiting.pop()
        known = next(filter(set(members).issuperset, circuits), None)
        if known is None and problem.independent(members):
            pieces.append(members)
            continue
        if known is None:
            circuits.append(known := circuit(problem, members))
        # A candidate lacks at least one member of each circuit.
        parts = {tuple(other for other in members if other != j) for j in known} - seen
        waiting += sorted(parts)
        seen |= parts
    circuits = [members for members in circuits if len(members) <= size]
    if not waiting:
        return pieces, circuits
    pieces = []
    if sum(math.comb(problem.inputs, k) for k in range(size + 1)) <= _MOST_SUBSETS:
        for k in range(size + 1):
            for members in itertools.combinations(range(problem.inputs), k):
                if problem.independent(members):
                    pieces.append(members)
                elif not any(map(set(members).issuperset, circuits)):
                    circuits.append(members)
    return pieces, circuits
