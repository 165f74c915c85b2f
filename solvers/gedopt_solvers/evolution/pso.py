"""Particle swarm optimisation with Clerc and Kennedy's constriction coefficients."""

import math
from collections.abc import Iterator

import numpy as np
from deap import tools

from gedopt_solvers.evolution.population import Evolved, Individual, Loss, follow

INERTIA = 0.7298
ATTRACTION = 1.49618
# The share of its speed that a particle keeps when it turns back at a wall.
REBOUND = 0.5


def minimise(
    loss: Loss,
    lower: np.ndarray,
    upper: np.ndarray,
    *,
    seed: int,
    population: int = 100,
    generations: int = 500,
    time_limit: float = math.inf,
) -> Evolved:
    """Minimise `loss` over the box from `lower` to `upper`.

    Each particle is drawn to its own best position and to the swarm's. One that would leave
    the box stops at the wall and turns back.
    """
    steps = _flights(loss, lower, upper, population, np.random.default_rng(seed))
    return follow("PSO", steps, generations, time_limit)


def _flights(
    loss: Loss, lower: np.ndarray, upper: np.ndarray, size: int, rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    position = rng.uniform(lower, upper, (size, len(lower)))
    velocity = (rng.uniform(lower, upper, position.shape) - position) / 2
    memory = [Individual(genes, -math.inf) for genes in position.tolist()]
    while True:
        losses = loss(position)
        yield position, losses
        for particle, merit in enumerate((-losses).tolist()):
            # Moving on a tie lets the swarm cross the plateaus of a 0-1 loss.
            if merit >= memory[particle].fitness.wvalues[0]:
                memory[particle] = Individual(position[particle].tolist(), merit)
        (leader,) = tools.selBest(memory, 1)
        own, social = ATTRACTION * rng.random((2, *position.shape))
        velocity = (
            INERTIA * velocity
            + own * (np.array(memory) - position)
            + social * (np.array(leader) - position)
        )
        free = position + velocity
        position = np.clip(free, lower, upper)
        velocity[position != free] *= -REBOUND
