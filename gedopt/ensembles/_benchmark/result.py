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
from gedopt.ensembles._benchmark.holdout import UNTRAINED, WITH_HISTORY
from gedopt.ensembles._trials.labelled import FEWEST_HELD_OUT_FAULTS, describe_split
from gedopt.ensembles._trials.scores import MethodRanks
from gedopt.flowsheet import Flowsheet, Plant, as_flowsheet

LEVEL = 0.05
FEWEST_SEEDS = 3
# A method is not advised without a caution if its false alarms exceed alpha this many times.
_FALSE_ALARM_EXCESS = 3
_SCORE_NAMES = {"mse": "MSE", "error": "error rate"}


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Shown):
    """Methods compared on simulated or labelled faults.

    Attributes
    ----------
    table : DataFrame
        A row per method, with means over the seeds: its `kind`, `training_loss`, relative
        `gap` to the proven optimum (NaN if it solves another problem), each held-out score
        with its standard deviation as ``<score>_sd``, `evaluations`, `seconds` and `status`.
        On labelled rows, ``mse_se`` or ``error_se`` is the standard error between faults.
    runs, per_stream : DataFrame
        The same for each seed, and the scores for each meter.
    convergence : DataFrame
        The least loss of the GA and PSO up to each generation, beside the optimum.
    ranking : MethodRanks or None
        Friedman's and Nemenyi's tests, over two or more seeds, or six or more held-out
        labelled faults.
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
    ranking: MethodRanks | None
    # The held-out loss of each method, for each seed or around each labelled fault.
    _losses: pd.DataFrame

    @property
    def plant(self) -> Flowsheet:
        """The plant that this result is for."""
        return as_flowsheet(self._plant)

    @cached_property
    def _best(self) -> str:
        return str(self.table[self.score].idxmin())

    @property
    def _labelled(self) -> bool:
        return "labelled" in self.settings

    @property
    def _too_few_faults(self) -> bool:
        return self._labelled and len(self._losses) < FEWEST_HELD_OUT_FAULTS

    @property
    def _split(self) -> str:
        return describe_split(self.settings) if self._labelled else ""

    @property
    def _spread(self) -> str:
        """The ending of the column that says how uncertain the score is."""
        return "se" if self._labelled else "sd"

    @cached_property
    def verdict(self) -> str:
        """Whether the held-out differences exceed the noise between seeds or faults."""
        if self._too_few_faults:
            return (
                "There are too few faults to tell the methods apart: the held-out rows have "
                f"{len(self._losses)}, and it takes at least {FEWEST_HELD_OUT_FAULTS}."
            )
        if len(self._losses) < FEWEST_SEEDS:
            return "It takes three seeds to say whether the differences exceed the noise."
        others = self._losses.drop(columns=self._best)
        clear = differs(self._losses[self._best], others)
        lead = f"the lead of {_quoted([self._best])} exceeds the noise"
        if clear.all():
            lead += " against every other method"
        elif clear.sum() * 2 >= len(clear):
            lead += f" except against {_quoted(others.columns[~clear])}"
        elif clear.any():
            lead += f" only against {_quoted(others.columns[clear])}"
        else:
            lead = f"the lead of {_quoted([self._best])} does not exceed the noise"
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
        over = count(len(self._losses), "held-out fault" if self._labelled else "seed")
        return f"Over {over}, {lead}; on held-out rows {among} the exact combiner."

    def _headline(self) -> str:
        scores, baseline = self.table[self.score], self.table.index[0]
        name = _SCORE_NAMES[self.score]
        finding = f"{_quoted([self._best])} has the least held-out {name}, {scores[self._best]:.3g}"
        if self._best == baseline:
            finding += ": no method beats doing nothing"
        else:
            finding += f", against {scores[baseline]:.3g} for {baseline}"
        if self._too_few_faults:
            return f"{self.verdict} For what it is worth, {finding}."
        origin = "labelled" if self._labelled else "simulated"
        return f"On {origin} faults in {self._plant.name}, {finding}. {self._left_behind()}"

    def _left_behind(self) -> str:
        if self.table.loc["exact", "status"] != "optimal":
            return (
                "The exact search did not prove its answer on every seed, so the gaps are "
                "unknown and another run may differ; raise the time limit."
            )
        ga, pso = (_percent(self.table.loc[name, "gap"]) for name in ("GA", "PSO"))
        return f"In training loss the GA ends {ga} above the proven optimum, and PSO {pso}."

    def _advice(self) -> str:
        if self._too_few_faults:
            return "Use `gedopt diagnose`, which needs no training, until more faults are logged."
        kind = self.table.loc[self._best, "kind"]
        if kind == "baseline":
            return "Faults of this size are lost in the meters' noise; do not correct row by row."
        alarms = self.table["false_alarms"]
        if (
            self._labelled
            and kind == "untrained"
            and alarms[self._best] > _FALSE_ALARM_EXCESS * self.settings["alpha"]
        ):
            return (
                "`gedopt diagnose` needs no training, but raises the alarm in "
                f"{alarms[self._best]:.0%} of the clean rows, against {alarms['exact']:.0%} for "
                "the exact combiner. `gedopt monitor` shows whether standing offsets are the cause."
            )
        if kind == "untrained":
            history = " with --history" if self._best == WITH_HISTORY else ""
            return f"Use `gedopt diagnose`{history}: it did best here, and needs no training."
        if self._labelled and not self._training_pays():
            return "Use `gedopt diagnose`: these faults do not show that training does better."
        return (
            f"`gedopt train --task {self.task}{' --labelled' * self._labelled}` stores the exact "
            "combiner for `gedopt diagnose --model`."
        )

    def _training_pays(self) -> bool:
        """Say whether the exact combiner clearly beats doing nothing, and plain `diagnose`."""
        exact = self._losses["exact"]
        rivals = self._losses.filter([self.table.index[0], UNTRAINED])
        return bool((differs(exact, rivals) & (rivals.mean() > exact.mean())).all())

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
            self._spread: (table[f"{self.score}_{self._spread}"], "{:.2g}".format),
            "power": (table["power"], "{:.3f}".format),
            "false alarms": (table["false_alarms"], "{:.1%}".format),
            "evaluations": (table["evaluations"].replace(0, math.nan), "{:,.0f}".format),
            "seconds": (table["seconds"], "{:.2f}".format),
        }
        shown = pd.DataFrame(
            {key: values.map(form, na_action="ignore") for key, (values, form) in columns.items()}
        )
        loss = "out-of-fold MSE" if self.task == "estimate" else "the cost of the rows wrong"
        spread = (
            "the standard error between faults" if self._labelled else "the spread between seeds"
        )
        legend = (
            f"Means over {count(self.seeds, 'seed')}; {self._spread} is {spread}. Training is "
            f"{loss}, and gap its excess over the optimum. The other scores are on held-out rows."
        )
        text = shown.rename_axis(None).to_string(na_rep="-")
        above = ["" if self._too_few_faults else self.verdict, self._split]
        above, below = (
            [textwrap.fill(part, 100) for part in parts if part]
            for parts in (above, [legend, self._advice()])
        )
        return "\n".join([self._headline(), *above, "", text, "", *below])


def differs(reference: pd.Series, others: pd.DataFrame) -> np.ndarray:
    """Say which columns differ from `reference`: paired t-tests with Holm's correction."""
    difference = others.sub(reference, axis=0).to_numpy()
    repeats, tests = difference.shape
    error = difference.std(axis=0, ddof=1) / math.sqrt(repeats)
    # Losses that agree to rounding are equal, however regularly they do so.
    floor = 1e-9 * abs(reference.mean()) + 1e-300
    p_values = 2 * stdtr(repeats - 1, -np.abs(difference.mean(axis=0)) / (error + floor))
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
