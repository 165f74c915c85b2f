"""The genetic algorithm of Dobos et al. (weighted ensemble of regressors, Algorithm 3)."""

import math
import random
from collections.abc import Iterator

import numpy as np
from deap import tools

from gedopt_solvers.evolution.population import Evolved, Individual, Loss, follow, seeded

CROSSOVER = 0.9
GENE_SWAP = 0.5
MUTATION = 0.1
ELITE_SHARE = 0.01
PARENT_SHARE = 0.3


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

    The elite and the winners of a roulette survive, and breed the rest by uniform crossover.
    Of two children, one mutates anywhere in the box and the other between its parents.
    """
    steps = _generations(loss, lower, upper, population, seed)
    return follow("GA", steps, generations, time_limit)


def _generations(
    loss: Loss, lower: np.ndarray, upper: np.ndarray, size: int, seed: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    rng, source = np.random.default_rng(seed), random.Random(seed)
    genes = rng.uniform(lower, upper, (size, len(lower)))
    while True:
        losses = loss(genes)
        yield genes, losses
        parents = select(genes, losses, source)
        breeders = [parent for parent in parents if source.random() <= CROSSOVER] or parents
        children = _breed(breeders, size - len(parents), lower, upper, rng, source)
        genes = np.vstack([parents, children])


def select(genes: np.ndarray, losses: np.ndarray, source: random.Random) -> list[Individual]:
    """Return the elite, then the winners of the roulette."""
    # The printed roulette gives the highest loss the widest slot; this one gives it none.
    slots = losses.max() - losses
    if not slots.any():
        slots = np.ones(len(losses))
    everyone = [Individual(*pair) for pair in zip(genes.tolist(), slots.tolist(), strict=True)]
    elite = max(1, round(ELITE_SHARE * len(everyone)))
    parents = max(2, round(PARENT_SHARE * len(everyone)))
    return tools.selBest(everyone, elite) + seeded(tools.selRoulette, source)(
        everyone, parents - elite
    )


def _breed(
    breeders: list[Individual],
    wanted: int,
    lower: np.ndarray,
    upper: np.ndarray,
    rng: np.random.Generator,
    source: random.Random,
) -> np.ndarray:
    pick, cross = seeded(tools.selRandom, source), seeded(tools.cxUniform, source)
    couples = (pick(breeders, 2) for _ in range(math.ceil(wanted / 2)))
    twins = np.array([cross(list(one), list(other), GENE_SWAP) for one, other in couples])
    # Crossover only swaps genes, so the twins span the same range as their parents.
    anywhere = rng.uniform(lower, upper, twins[:, 0].shape)
    between = rng.uniform(twins.min(axis=1), twins.max(axis=1))
    mutated = rng.random(twins.shape) <= MUTATION
    children = np.where(mutated, np.stack([anywhere, between], axis=1), twins)
    return children.reshape(-1, len(lower))[:wanted]
