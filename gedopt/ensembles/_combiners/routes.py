"""The choice between the exact route, the GA and PSO, and what all three are given."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from gedopt._common import warn
from gedopt.ensembles._arguments import as_seed, require_count

if TYPE_CHECKING:
    from gedopt_solvers.evolution import Evolved

METHODS = ("exact", "ga", "pso")
POPULATION, GENERATIONS = 100, 500
# DEAP holds each candidate as a Python object, so more would exhaust the memory.
MOST_POPULATION, MOST_GENERATIONS = 100_000, 1_000_000
# A loss takes memory in proportion to the candidates times the rows.
_SCORED_AT_ONCE = 200


def evolve(
    method: str,
    loss: Callable[[np.ndarray], np.ndarray],
    lower: np.ndarray,
    upper: np.ndarray,
    random_state: Any,
    population: int,
    generations: int,
    time_limit: float,
) -> "Evolved":
    """Minimise `loss` over a box, by ``ga`` or ``pso``."""
    from gedopt_solvers import evolution

    def loss_in_pieces(candidates: np.ndarray) -> np.ndarray:
        starts = range(0, max(len(candidates), 1), _SCORED_AT_ONCE)
        return np.concatenate([loss(candidates[k : k + _SCORED_AT_ONCE]) for k in starts])

    require_effort(population, generations)
    evolved = (evolution.ga if method == "ga" else evolution.pso).minimise(
        loss_in_pieces,
        lower,
        upper,
        seed=as_seed(random_state),
        population=population,
        generations=generations,
        time_limit=time_limit,
    )
    if len(evolved.history) < generations:
        warn(
            f"The time limit stopped the {method.upper()} after {len(evolved.history)} of "
            f"{generations} generations, so another run may give another answer."
        )
    return evolved


def require_effort(population: int, generations: int) -> None:
    """Refuse a population or a number of generations that is too small or too large."""
    require_count("population", population, 4, MOST_POPULATION)
    require_count("generations", generations, 1, MOST_GENERATIONS)
