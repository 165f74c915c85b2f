"""How inputs are made from tags: reconciliation, expressions, an averaging window and lags."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gedopt._common import InputError, did_you_mean
from gedopt.flowsheet import evaluate, names, parse
from gedopt.sensors._data.history import History, find
from gedopt.sensors._data.spans import Span, take
from gedopt.tables import split_label

if TYPE_CHECKING:
    from gedopt.flowsheet import Plant

RECONCILED = " (reconciled)"


@dataclass(frozen=True)
class Input:
    """A tag, reconciled variable or derived value, as it was `lag` ago."""

    source: str
    lag: Span = 0

    @property
    def name(self) -> str:
        """The input's name in the equation, such as ``TI-1(t-2h) [degC]``."""
        if not self.lag:
            return self.source
        tag, unit = split_label(self.source)
        return f"{tag}(t-{self.lag})" + (f" [{unit}]" if unit else "")


@dataclass(frozen=True)
class Recipe:
    """Everything needed to turn a table into inputs, using only each row and those before it.

    `tags` are column labels as in training. An expression in `derived` may use tags,
    variables of `plant` and earlier derived names; a meter of `plant` means its reconciled value.
    """

    tags: tuple[str, ...]
    inputs: tuple[Input, ...] = ()
    derived: Mapping[str, str] = field(default_factory=dict)
    window: Span = 0
    plant: "Plant | None" = None

    @property
    def names(self) -> list[str]:
        """The names of the inputs."""
        return [item.name for item in self.inputs]

    def meters(self) -> dict[str, str]:
        """Return the reconciled variable that takes the place of each tag that is a meter."""
        if self.plant is None:
            return {}
        pairs = ((find(m.tag, self.tags, "the table"), m.variable) for m in self.plant.meters)
        return {tag: self.plant.names[at] + RECONCILED for tag, at in pairs if tag is not None}

    def resolve(self, name: object, user: str, before: str | None = None) -> str:
        """Return the source that `name` means to `user`; `before` hides later derived values."""
        derived = list(self.derived)
        known = {item: item for item in derived[: derived.index(before) if before else None]}
        meters = self.meters()
        for tag in self.tags:
            known.setdefault(tag, meters.get(tag, tag))
        for variable in self.plant.names if self.plant else ():
            known[variable + RECONCILED] = variable + RECONCILED
        found = find(name, known, "the table") or find(f"{name}{RECONCILED}", known, "the plant")
        if found is None:
            raise InputError(
                f"{user} names '{name}', which is no column of numbers and no derived input."
                + (did_you_mean(str(name), known) or " Check its spelling.")
                + (" A name such as FI-101 goes in backticks." if before else "")
            )
        return known[found]

    def operands(self, name: str) -> dict[str, str]:
        """Return the source behind each name in the expression of a derived value."""
        user = f"The expression of '{name}'"
        try:
            tree = parse(self.derived[name])
        except InputError as error:
            raise InputError(f"{user} cannot be read: {error}") from None
        return {word: self.resolve(word, user, name) for word in names(tree)}

    def only(self, inputs: Iterable[Input]) -> "Recipe":
        """Return the recipe of these inputs, without whatever they do not need."""
        inputs = tuple(inputs)
        needed = {item.source for item in inputs}
        for name in reversed(list(self.derived)):
            if name in needed:
                needed.update(self.operands(name).values())
        reconciles = not needed <= {*self.tags, *self.derived}
        if reconciles:
            needed.update(self.meters())
        return replace(
            self,
            tags=tuple(tag for tag in self.tags if tag in needed),
            inputs=inputs,
            derived={name: text for name, text in self.derived.items() if name in needed},
            plant=self.plant if reconciles else None,
        )

    def compute(self, history: History, excluded: np.ndarray | None = None) -> np.ndarray:
        """Return the inputs of every row; `excluded` rows count as gaps."""
        history.require(self.tags)
        rows = len(history.frame)
        sources = {tag: history.in_unit_of(tag) for tag in self.tags}
        if excluded is not None:
            sources = {tag: np.where(excluded, np.nan, column) for tag, column in sources.items()}
        if not self.inputs or not rows:
            return np.empty((rows, len(self.inputs)))
        sources |= self._reconciled(history, sources)
        for name, text in self.derived.items():
            operands = {word: sources[source] for word, source in self.operands(name).items()}
            values = np.zeros(rows) + evaluate(parse(text), operands)
            sources[name] = np.where(np.isfinite(values), values, np.nan)
        columns = np.column_stack([sources[item.source] for item in self.inputs])
        if self.window:
            columns = history.clock.average(columns, self.window).copy()
        for j, item in enumerate(self.inputs):
            if item.lag:
                before = history.clock.before(item.lag, np.isfinite(columns[:, j]))
                columns[:, j] = take(columns[:, j], before)
        if excluded is not None:
            columns[excluded] = np.nan
        return columns

    def _reconciled(
        self, history: History, sources: Mapping[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        if self.plant is None:
            return {}
        from gedopt.reconciliation import reconcile

        # A tag trained without a unit was in its meter's; the new label may say otherwise.
        readings = {
            tag if split_label(tag)[1] else history.label(tag): sources[tag]
            for tag in self.meters()
        }
        frame = pd.DataFrame(readings, history.frame.index)
        values = reconcile(self.plant, frame).values.to_numpy()
        # Readings that are all missing leave only the fixed values, which say nothing.
        values = np.where(frame.notna().any(axis=1).to_numpy()[:, None], values, np.nan)
        return {name + RECONCILED: values[:, j] for j, name in enumerate(self.plant.names)}
