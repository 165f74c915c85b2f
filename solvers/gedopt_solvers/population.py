"""What the GA and PSO share: DEAP individuals, a seeded run and its record."""

import logging
import random
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from deap import base

log = logging.getLogger(__name__)

Loss = Callable[[np.ndarray], np.ndarray]
"""Takes a population (candidates x genes) and returns each candidate's loss."""

PROGRESS_SECONDS = 10
_GLOBAL_RANDOM = threading.Lock()


class Merit(base.Fitness):
    """Higher is better, as DEAP's roulette needs. Not made by `creator`, whose classes stay."""

    weights = (1.0,)


class Candidate(list):
    """Genes and their merit. A list, because DEAP's crossovers corrupt NumPy views."""

    def __init__(self, genes: list[float], merit: float | None = None) -> None:
        super().__init__(genes)
        self.fitness = Merit(() if merit is None else (merit,))


@dataclass(frozen=True)
class Evolved:
    """The best candidate of a run; `history` is the least loss up to each generation."""

    best: np.ndarray
    history: np.ndarray
    evaluations: int


def follow(
    name: str,
    steps: Iterator[tuple[np.ndarray, np.ndarray]],
    generations: int,
    seed: int,
    time_limit: float,
) -> Evolved:
    """Run `steps`, which yields each generation's genes and losses, and keep the best."""
    best, history, evaluations = np.empty(0), list[float](), 0
    with _seeded(seed):
        start = spoke = time.perf_counter()
        for genes, losses in steps:
            evaluations += len(losses)
            leader = int(losses.argmin())
            if not history or losses[leader] < history[-1]:
                best = genes[leader].copy()
                history.append(float(losses[leader]))
            else:
                history.append(history[-1])
            now = time.perf_counter()
            if len(history) >= generations or now - start > time_limit:
                break
            if now - spoke > PROGRESS_SECONDS:
                spoke = now
                log.info("%s: generation %d, loss %.6g", name, len(history), history[-1])
    return Evolved(best, np.array(history), evaluations)


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Lend DEAP the global generator that its operators use, and hand it back unchanged."""
    with _GLOBAL_RANDOM:
        state = random.getstate()
        random.seed(seed)
        try:
            yield
        finally:
            random.setstate(state)
