"""The cheapest choice, proven by MILPs that gain cuts until their optimum meets the targets."""

import itertools
import math
from typing import Any

import numpy as np

from gedopt.placement._search import cuts, greedy
from gedopt.placement._search.problem import PlacementProblem
from gedopt_models.placement import placement_model
from gedopt_solvers.clock import Clock
from gedopt_solvers.highs import BRANCHING_ONLY, solve
from gedopt_solvers.report import SolveReport

# A bound within this share of the cost proves it.
_PROVEN = 1e-7
# Rounds of cuts at the relaxation end here, or when a few in a row gain less than this share.
_MOST_ROUNDS, _FEW_ROUNDS, _STALLED = 30, 3, 0.005
# A cut that the relaxation keeps by this much is set aside until some choice breaks it.
_SLACK = 0.1
# A MILP that lacks cuts is not worth finishing, so the first stops at this many nodes. The limit
# grows whenever it is reached, and faster if that MILP led to no new cut.
_FIRST_NODES, _GROWTH, _FRUITLESS_GROWTH = 5000, 1.5, 10
# After each MILP the local search gets a try for so many of its nodes, and so many of its
# cheapest answers are cut off, and repaired.
_NODES_PER_TRY, _ANSWERS_CUT, _ANSWERS_REPAIRED = 100, 6, 2
_FEWEST_TRIES = 5
# Choices near the answers are cut off too: up to so many, or until so many tries find none.
_MOST_NEIGHBOURS, _MOST_MISSES = 80, 100


def cheapest(
    problem: PlacementProblem, clock: Clock, seed: int, start: np.ndarray | None = None
) -> tuple[np.ndarray, float]:
    """Return the best choice found in the time, and a bound that equals its cost if proven."""
    loop = _CuttingLoop(problem, clock)
    loop.offer(greedy.repaired(problem, 0 * problem.best if start is None else start, clock))
    loop.tighten_relaxation()
    loop.branch(np.random.default_rng(seed))
    return loop.plan, loop.cost if loop.proven else loop.bound


class _CuttingLoop:
    """The best plan that meets the targets, the bound on its cost, and the cuts so far."""

    def __init__(self, problem: PlacementProblem, clock: Clock) -> None:
        self.problem, self.clock = problem, clock
        self.plan, self.bound = problem.best, 0.0
        self.least = 0 * problem.best
        self.cuts: list[np.ndarray] = []
        self.aside: list[np.ndarray] = []
        number = np.cumsum(problem.steps).reshape(problem.steps.shape) - 1
        pairs = [np.column_stack([own[1:], own[:-1]]) for own in _chains(problem, number)]
        self.needs = np.concatenate(pairs)

    @property
    def cost(self) -> float:
        return self.problem.total_cost(self.plan)

    @property
    def proven(self) -> bool:
        return self.bound >= self.cost * (1 - _PROVEN)

    @property
    def finished(self) -> bool:
        self.clock.standing = f"; the best costs {self.cost:,.7g}, and none under {self.bound:,.7g}"
        self.clock.report("Choosing meters")
        return self.proven or self.clock.expired()

    def offer(self, choice: np.ndarray) -> None:
        """Take a choice as the plan if it is cheaper, and does meet the targets."""
        choice = self.problem.in_series_order(choice)
        if self.problem.total_cost(choice) < self.cost and self.problem.is_met(choice):
            self.plan = choice

    def tighten_relaxation(self) -> None:
        """Add cuts against fractional answers, for as long as that raises the bound."""
        problem = self.problem
        self.least = greedy.least_grades(problem, self.clock)
        self.bound = problem.total_cost(self.least)
        taken, bounds = 1.0 * problem.taken(self.least), [-math.inf] * _FEW_ROUNDS
        for _ in range(_MOST_ROUNDS):
            if self.finished or not (new := cuts.cuts_for_fractions(problem, taken)):
                break
            self.cuts += new + self._recalled(taken)
            model = self._model(relaxed=True)
            if self._solve(model).status != "optimal":
                break
            taken = self._taken(model)
            self.aside += [cut for cut in self.cuts if not cuts.is_broken(cut, taken, -_SLACK)]
            self.cuts = [cut for cut in self.cuts if cuts.is_broken(cut, taken, -_SLACK)]
            bounds.append(self.bound)
            if self.bound - bounds[-1 - _FEW_ROUNDS] < _STALLED * self.bound:
                break
        self.offer(greedy.repaired(problem, np.rint(taken).sum(axis=1).astype(int), self.clock))

    def branch(self, rng: np.random.Generator) -> None:
        """Solve MILPs, and cut off their answers, until the plan is proven or the time is up."""
        problem, nodes = self.problem, float(_FIRST_NODES)
        self._improve(_FEWEST_TRIES, [self.plan], rng)
        while not self.finished:
            report, answers = self._milp(round(nodes))
            if self.finished:
                break
            learnt = [self._take_or_cut(answer) for answer in answers]
            for answer in answers[:_ANSWERS_REPAIRED]:
                self.offer(greedy.repaired(problem, answer, self.clock))
            tries = _FEWEST_TRIES if report.status == "optimal" else nodes / _NODES_PER_TRY
            self._improve(round(tries), [*answers, self.plan], rng)
            if report.status != "optimal":
                nodes *= _GROWTH if any(learnt) else _FRUITLESS_GROWTH
            if report.status in ("infeasible", "failed") or nodes > np.iinfo(np.int32).max:
                break
            if report.status == "optimal" and not any(learnt):
                break

    def _milp(self, nodes: int) -> tuple[SolveReport, list[np.ndarray]]:
        """Look for choices cheaper than the plan that keep the cuts; the cheapest comes first."""
        problem, model, answers = self.problem, self._model(relaxed=False), []
        start = problem.taken(self.plan)[problem.steps].tolist()
        for variable, value in zip(model.buy.values(), start, strict=True):
            variable.set_value(int(value))

        def keep() -> None:
            answers.append(np.rint(self._taken(model)).sum(axis=1).astype(int))

        options = {**BRANCHING_ONLY, "mip_max_nodes": nodes}
        report = self._solve(model, options=options, warm_start=True, on_answer=keep)
        cheaper = {a.tobytes(): a for a in answers if problem.total_cost(a) < self.cost}
        return report, sorted(cheaper.values(), key=problem.total_cost)[:_ANSWERS_CUT]

    def _take_or_cut(self, answer: np.ndarray) -> bool:
        """Make an answer the plan, or rule it out; say whether there are new cuts."""
        problem = self.problem
        new = cuts.cuts_for_choice(problem, answer) + self._recalled(problem.taken(answer))
        if not new and not problem.is_met(answer):
            new = [cuts.cover(problem, answer)]
        if not new:
            self.offer(answer)
        self.cuts += new
        return bool(new)

    def _improve(self, tries: int, answers: list[np.ndarray], rng: np.random.Generator) -> None:
        if not self.finished:
            self.offer(greedy.improved(self.problem, self.plan, tries, rng, self.clock))
            self._cut_neighbours(answers, rng)

    def _cut_neighbours(self, answers: list[np.ndarray], rng: np.random.Generator) -> None:
        """Cut off cheap choices near the answers, which the next MILPs would find one by one."""
        problem, near, misses = self.problem, list(answers), 0
        while self.cuts and len(near) < _MOST_NEIGHBOURS and misses < _MOST_MISSES:
            if self.finished:
                break
            choice = greedy.within_cuts(
                problem, np.array(self.cuts), near[rng.integers(len(near))], rng
            )
            misses += 1
            if problem.total_cost(choice) < self.cost:
                near.append(problem.in_series_order(choice))
                self._take_or_cut(near[-1])
                misses = 0

    def _recalled(self, taken: np.ndarray) -> list[np.ndarray]:
        """Take back the cuts that were set aside and are now broken."""
        broken = [cut for cut in self.aside if cuts.is_broken(cut, taken)]
        self.aside = [cut for cut in self.aside if not cuts.is_broken(cut, taken)]
        return broken

    def _model(self, relaxed: bool) -> Any:
        problem, steps = self.problem, self.problem.steps
        rows = np.unique(np.reshape(self.cuts, (len(self.cuts), *steps.shape))[:, steps], axis=0)
        extra, required = np.diff(problem.cost, axis=1)[steps], problem.taken(self.least)[steps]
        return placement_model(extra, self.needs, required, rows, relaxed)

    def _solve(self, model: Any, **options: Any) -> SolveReport:
        report = solve(model, self.clock.left(), **options)
        # The plan keeps every cut, so "infeasible" could only be a numerical failure.
        if report.status != "infeasible":
            self.bound = max(self.bound, min(report.bound, self.cost))
        return report

    def _taken(self, model: Any) -> np.ndarray:
        taken = np.zeros(self.problem.steps.shape)
        taken[self.problem.steps] = [variable.value for variable in model.buy.values()]
        return taken.clip(0, 1)


def _chains(problem: PlacementProblem, number: np.ndarray) -> list[np.ndarray]:
    """Return lists of steps in which each needs the one before: up a site, and along a series."""
    up = [own[:grades] for own, grades in zip(number, problem.best, strict=True)]
    along = (number[own, : problem.best[own[0]]].T for own in problem.series)
    return [*up, *itertools.chain.from_iterable(along)]
