"""The result of `compare`, and what it says."""

import math
import textwrap
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr

from gedopt._common import Shown, count, listed
from gedopt.ensembles._trials.scores import Ranking
from gedopt.flowsheet import Flowsheet, Plant, as_flowsheet

LEVEL = 0.05
_SCORE_NAMES = {"mse": "MSE", "error": "error rate"}


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Shown):
    """Methods compared on simulated faults.

    Attributes
    ----------
    table : DataFrame
        A row per method, with means over the seeds: its `kind`, `training_loss`, relative
        `gap` to the proven optimum (NaN if it solves another problem), each held-out score
        with its standard deviation as ``<score>_sd``, `evaluations`, `seconds` and `status`.
    runs, per_stream : DataFrame
        The same for each seed, and the scores for each meter.
    convergence : DataFrame
        The least loss of the GA and PSO up to each generation, beside the optimum.
    ranking : Ranking or None
        Friedman's and Nemenyi's tests, if there is more than one seed.
    score : str
        The held-out score that ranks the methods: ``mse``, or ``error`` (the cost per row).
    plant, task, seeds, settings
        What was compared.
    """

    _plant: Plant
    task: str
    score: str
    seeds: int
    settings: dict[str, Any]
    table: pd.DataFrame
    runs: pd.DataFrame
    per_stream: pd.DataFrame
    convergence: pd.DataFrame
    ranking: Ranking | None

    @property
    def plant(self) -> Flowsheet:
        """The plant that this result is for."""
        return as_flowsheet(self._plant)

    @cached_property
    def _best(self) -> str:
        return str(self.table[self.score].idxmin())

    @cached_property
    def _losses(self) -> pd.DataFrame:
        return self.runs.pivot(index="seed", columns="method", values=self.score)[self.table.index]

    @cached_property
    def verdict(self) -> str:
        """Whether the held-out differences exceed the noise between seeds, in a sentence."""
        if self.seeds < 3:
            return "It takes three seeds to say whether the differences exceed the noise."
        others = self._losses.drop(columns=self._best)
        clear = differs(self._losses[self._best], others)
        lead = f"the lead of {self._best} exceeds the noise"
        if clear.all():
            lead += " against every other method"
        elif clear.sum() * 2 >= len(clear):
            lead += f" except against {_quoted(others.columns[~clear])}"
        elif clear.any():
            lead += f" only against {_quoted(others.columns[clear])}"
        else:
            lead = f"the lead of {self._best} does not exceed the noise"
        searches = self._losses[["GA", "PSO"]]
        apart = differs(self._losses["exact"], searches)
        worse = searches.mean().to_numpy() > self._losses["exact"].mean()
        sides = {
            "worse": searches.columns[apart & worse],
            "better": searches.columns[apart & ~worse],
        }
        said = [
            f"{listed(names)} {'does' if len(names) == 1 else 'do'} {side}"
            for side, names in sides.items()
            if len(names)
        ]
        among = f"{listed(said)} than" if said else "GA and PSO cannot be told from"
        return f"Over {self.seeds} seeds, {lead}; on held-out rows {among} the exact combiner."

    def _headline(self) -> str:
        scores, baseline = self.table[self.score], self.table.index[0]
        name = _SCORE_NAMES[self.score]
        finding = f"{self._best} has the least held-out {name}, {scores[self._best]:.3g}"
        if self._best == baseline:
            finding += ": no method beats doing nothing"
        else:
            finding += f", against {scores[baseline]:.3g} for {baseline}"
        return f"On simulated faults in {self._plant.name}, {finding}. {self._left_behind()}"

    def _left_behind(self) -> str:
        if self.table.loc["exact", "status"] != "optimal":
            return (
                "The exact search did not prove its answer on every seed, so the gaps are "
                "unknown and another run may differ; raise the time limit."
            )
        ga, pso = (_percent(self.table.loc[name, "gap"]) for name in ("GA", "PSO"))
        return f"In training loss the GA ends {ga} above the proven optimum, and PSO {pso}."

    def _advice(self) -> str:
        kind = self.table.loc[self._best, "kind"]
        if kind == "baseline":
            return "Faults of this size are lost in the meters' noise; do not correct row by row."
        if kind == "untrained":
            history = " with --history" if "history" in self._best else ""
            return f"Use `gedopt diagnose`{history}: it did best here, and needs no training."
        return (
            f"`gedopt train --task {self.task}` stores the exact combiner for "
            "`gedopt diagnose --model`."
        )

    def _tables(self) -> dict[str, pd.DataFrame]:
        names = ("runs", "per_stream", "convergence")
        return {"comparison": self.table, **{name: getattr(self, name) for name in names}}

    def _data(self) -> dict[str, Any]:
        return {
            "finding": self._headline(),
            "verdict": self.verdict,
            "advice": self._advice(),
            "task": self.task,
            "seeds": self.seeds,
            "settings": self.settings,
            "table": self.table.reset_index(),
            "ranking": self.ranking and vars(self.ranking),
        }

    def __str__(self) -> str:
        name, table = _SCORE_NAMES[self.score], self.table
        columns = {
            "training": (table["training_loss"], "{:.4g}".format),
            "gap": (table["gap"], _percent),
            name: (table[self.score], "{:.4g}".format),
            "sd": (table[f"{self.score}_sd"], "{:.2g}".format),
            "power": (table["power"], "{:.3f}".format),
            "false alarms": (table["false_alarms"], "{:.1%}".format),
            "evaluations": (table["evaluations"].replace(0, math.nan), "{:,.0f}".format),
            "seconds": (table["seconds"], "{:.2f}".format),
        }
        shown = pd.DataFrame(
            {key: values.map(form, na_action="ignore") for key, (values, form) in columns.items()}
        )
        loss = "out-of-fold MSE" if self.task == "estimate" else "the cost of the rows wrong"
        legend = (
            f"Means over {count(self.seeds, 'seed')}; sd is the spread between seeds. Training is "
            f"{loss}, and gap its excess over the optimum. The other scores are on held-out rows."
        )
        text = shown.rename_axis(None).to_string(na_rep="-")
        rest = (textwrap.fill(part, 100) for part in (legend, self._advice()))
        return "\n".join([self._headline(), textwrap.fill(self.verdict, 100), "", text, "", *rest])


def differs(reference: pd.Series, others: pd.DataFrame) -> np.ndarray:
    """Say which columns differ from `reference`: paired t-tests with Holm's correction."""
    difference = others.sub(reference, axis=0).to_numpy()
    seeds, tests = difference.shape
    error = difference.std(axis=0, ddof=1) / math.sqrt(seeds)
    # Losses that agree to rounding are equal, however regularly they do so.
    floor = 1e-9 * abs(reference.mean()) + 1e-300
    p_values = 2 * stdtr(seeds - 1, -np.abs(difference.mean(axis=0)) / (error + floor))
    order = np.argsort(p_values)
    clear = np.empty(tests, bool)
    clear[order] = np.logical_and.accumulate(p_values[order] * np.arange(tests, 0, -1) < LEVEL)
    return clear


def _percent(share: float) -> str:
    if math.isinf(share):
        return "infinitely far"
    if 0 < share < 1e-4:
        return "<0.01%"
    return f"{share:,.0%}" if share >= 0.1 or not share else f"{100 * share:.2g}%"


def _quoted(names: Any) -> str:
    return listed((f"'{name}'" if "," in name else name for name in names), 5)
