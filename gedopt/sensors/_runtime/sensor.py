"""A finished soft sensor: its equation, its intervals and its bias update."""

import json
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gedopt._common import InputError, count, listed, require_alpha, warn
from gedopt.sensors._data.history import History
from gedopt.sensors._data.lab import Lab, lab_history
from gedopt.sensors._data.recipe import Recipe
from gedopt.sensors._data.spans import Clock, Span, span
from gedopt.sensors._runtime.bias import BiasUpdate, known_before
from gedopt.sensors._runtime.envelope import Envelope
from gedopt.sensors._runtime.equation import as_formula, as_text, digits_needed
from gedopt.sensors._runtime.stored import from_document, to_document
from gedopt.tables import split_label

# The updated sensor earns its own interval after this many lab values, and loses it when
# as many in a row fail to come.
SETTLED = 3
MOST_BYTES = 50_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Sensor:
    """A linear soft sensor, from `design` or `gedopt.load`.

    Attributes
    ----------
    target : str
        The lab value that it estimates.
    method : str
        The method that designed it.
    intercept : float
        The constant of the equation.
    sigma : float
        Standard deviation of its error, measured on later rows than it was fitted to.
    """

    target: str
    method: str
    intercept: float
    sigma: float
    _coef: np.ndarray
    _sigma_updated: float
    _dof: int
    _recipe: Recipe
    _envelope: Envelope
    _update: BiasUpdate
    _delay: Span
    _turnaround: Span
    _step: float

    @property
    def inputs(self) -> list[str]:
        """The names of the inputs in the equation."""
        return self._recipe.names

    @property
    def tags(self) -> list[str]:
        """The columns that a table must have."""
        return list(self._recipe.tags)

    @property
    def coefficients(self) -> pd.Series:
        """The coefficient of each input, in engineering units."""
        return pd.Series(self._coef, self.inputs, name="coefficient", copy=True)

    @property
    def equation(self) -> str:
        """The equation as text, with every digit."""
        return as_text(self.target, self.inputs, self._coef, self.intercept)

    @property
    def excel_formula(self) -> str:
        """The equation for row 2 of a sheet that has `inputs` in columns A, B, and so on."""
        return as_formula(self._coef, self.intercept)

    def transform(self, table: Any) -> pd.DataFrame:
        """Return the inputs of the equation for each row: derived, averaged and lagged."""
        history = History.of(table)
        return history.as_given(pd.DataFrame(self._inputs_of(history), columns=self.inputs))

    def predict(self, table: Any, *, lab: Any = None) -> pd.Series:
        """Return one value for each row of `table`; NaN where an input is missing.

        Parameters
        ----------
        table : DataFrame or mapping
            Holds the sensor's `tags`, in any order and case. A unit in a label is converted.
        lab : Series or DataFrame, optional
            Lab values by time, for the bias update. Each acts only on rows after it arrived.
        """
        history = History.of(table)
        rows = self._values(history, self._inputs_of(history), lab, self._update)
        return history.as_given(rows)["value"].rename(self.target)

    def predict_interval(
        self,
        table: Any,
        alpha: float = 0.05,
        *,
        lab: Any = None,
        gain: float | None = None,
        tolerance: float | None = None,
        turnaround: Any = None,
    ) -> pd.DataFrame:
        """Return each value with the interval that a lab value would fall in.

        Parameters
        ----------
        table, lab
            As for `predict`.
        alpha : float
            Share of lab values expected outside the interval.
        gain, tolerance, turnaround : optional
            Replace the settings of the bias update that were chosen in `design`.

        Returns
        -------
        DataFrame
            ``value``, ``lower`` and ``upper``; ``outside``, true beyond the range of training;
            ``note``, which says why, or which input is missing; and with `lab`, the ``bias``
            that the value includes.
        """
        from scipy.special import stdtrit

        require_alpha(alpha)
        update = BiasUpdate(
            self._update.gain if gain is None else gain,
            self._update.tolerance if tolerance is None else tolerance,
        )
        late = self._turnaround if turnaround is None else span(turnaround, "turnaround")
        history = History.of(table)
        x = self._inputs_of(history)
        rows = replace(self, _turnaround=late)._values(history, x, lab, update)
        leverage = self._envelope.leverage(x)
        half = stdtrit(self._dof, 1 - alpha / 2) * rows.pop("sigma") * np.sqrt(1 + leverage)
        beyond = self._envelope.beyond(x)
        outside = beyond.any(axis=1) | (leverage > self._envelope.limit)
        notes = np.where(outside, "unusual combination of inputs", "").astype(object)
        for words, marks in (("out of range: ", beyond), ("missing: ", np.isnan(x))):
            marked = marks.any(axis=1)
            if marked.any():
                patterns, which = np.unique(marks[marked], axis=0, return_inverse=True)
                names = np.array([split_label(name)[0] for name in self.inputs])
                notes[marked] = np.array([words + listed(names[p]) for p in patterns])[which]
        rows.insert(1, "lower", rows["value"] - half)
        rows.insert(2, "upper", rows["value"] + half)
        rows = history.as_given(rows.assign(outside=outside, note=notes))
        return rows.assign(outside=rows["outside"].eq(True), note=rows["note"].fillna("no time"))

    def _inputs_of(self, history: History) -> np.ndarray:
        spans = [self._recipe.window, self._delay, *(item.lag for item in self._recipe.inputs)]
        in_rows = any(length and not isinstance(length, str) for length in spans)
        step = history.clock.seconds
        if in_rows and step and self._step and not 2 / 3 < step / self._step < 3 / 2:
            warn(
                f"The sensor counts time in rows, which were {self._step:,g} s apart in its design "
                f"and are {step:,g} s apart in {history.source}. Export at the same interval, "
                "or average with --every."
            )
        clock, lags = history.clock, (item.lag for item in self._recipe.inputs)
        short = [
            lag
            for lag in lags
            if isinstance(lag, str) and step and clock.duration(lag) < clock.step
        ]
        if short and step > 1.5 * self._step:
            raise InputError(
                f"The sensor looks back {short[0]}, and the rows of {history.source} are "
                f"{step:,g} s apart. Export a row every {self._step:,g} s, as in its design."
            )
        return self._recipe.compute(history)

    def _values(
        self, history: History, x: np.ndarray, lab: Any, update: BiasUpdate
    ) -> pd.DataFrame:
        """Return each sorted row's value and sigma, and its bias if there are lab values."""
        raw = self.intercept + x @ self._coef
        if lab is None:
            return pd.DataFrame({"value": raw, "sigma": self.sigma})
        values = Lab.of(lab_history(lab, self.target), self.target)
        rows = values.rows_in(history, np.isfinite(raw), self._delay)
        met = rows >= 0
        if not met.any():
            if len(rows) and len(raw):
                raise InputError(values.never_meets(history))
            warn(f"There is no value of '{self.target}' yet, so the bias stays at zero.")
            return pd.DataFrame({"value": raw, "sigma": self.sigma, "bias": 0.0})
        errors = values.values[met] - raw[rows[met]]
        reach = np.abs(self._coef) @ (self._envelope.high - self._envelope.low)
        bias, _ = update.follow(errors, 3 * reach + 10 * self.sigma)
        misfit = np.abs(errors - bias[:-1])
        wild = np.flatnonzero(misfit > 10 * self.sigma)
        if len(wild) and self.sigma > 0:
            when = values.history.frame.index[values.positions[met][wild]]
            warn(
                f"The bias update met {count(len(wild), 'lab value')} over 10 standard deviations "
                f"from the sensor, at {listed(when, 3)}. Check for a slip or a failed tag."
            )
        moments = history.clock.moments
        arrivals = values.moments[met] + history.clock.duration(self._turnaround)
        known = known_before(arrivals, moments)
        fresh = moments - arrivals[known - 1] <= SETTLED * Clock(arrivals, True).step
        unsettled = np.where(known > 0, max(self.sigma, self._sigma_updated), self.sigma)
        earned = fresh & (known >= SETTLED) & (update == self._update)
        sigma = np.where(earned, self._sigma_updated, unsettled)
        # After a lab value far off, either it or the sensor is wrong, until the next one tells.
        doubt = np.append(0.0, misfit)[known]
        sigma = np.where(doubt > 5 * sigma, doubt, sigma)
        return pd.DataFrame({"value": raw + bias[known], "sigma": sigma, "bias": bias[known]})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the sensor as JSON, with all that it needs; `gedopt.load` reads it."""
        from gedopt.tables import write_file

        write_file(Path(path), self._json())

    def _json(self) -> str:
        return json.dumps(to_document(self), indent=2, ensure_ascii=False, allow_nan=False) + "\n"

    def _short_equation(self) -> str:
        largest = np.maximum(np.abs(self._envelope.low), np.abs(self._envelope.high))
        digits = digits_needed(self._coef, self.intercept, largest, self.sigma)
        return as_text(self.target, self.inputs, self._coef, self.intercept, digits)

    def _definitions(self) -> list[str]:
        """Return what a reader needs beside the equation, a line each."""
        recipe = self._recipe
        lines = [f"{name} = {text}" for name, text in recipe.derived.items()]
        labels = map(split_label, (self.target, *recipe.tags))
        if units := [f"{tag} in {unit}" for tag, unit in labels if unit]:
            lines.append(f"Units: {', '.join(units)}.")
        if recipe.plant is not None:
            unit = f", in {recipe.plant.unit}" if recipe.plant.unit else ""
            lines.append(f"Flows are reconciled on the plant '{recipe.plant.name}'{unit}.")
        if recipe.window:
            lines.append(f"Each input is its mean over the last {_spoken(recipe.window)}.")
        if self._delay:
            lines.append(f"A value matches a lab sample stamped {_spoken(self._delay)} later.")
        return lines

    def _sheet(self) -> str:
        """Return the text of equation.txt."""
        cells = f"With {listed(map(str.strip, self.inputs), len(self._coef))} in A2, B2 and so on:"
        lines = [self.equation, *self._definitions(), "", cells, self.excel_formula]
        return "\n".join(lines) + "\n"

    def __str__(self) -> str:
        return "\n".join([self._short_equation(), *self._definitions()])

    def __repr__(self) -> str:
        return f"<Sensor for {self.target}: {count(len(self._coef), 'input')}, {self.method}>"


def _spoken(length: Span) -> str:
    return length if isinstance(length, str) else count(length, "row")


def load_sensor(path: str | os.PathLike[str]) -> Sensor:
    """Read a sensor written by `Sensor.save`; a damaged or newer file is refused."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(MOST_BYTES)
    except OSError as error:
        raise InputError(
            f"Cannot read the sensor {path}: {error.strerror}. Give the sensor.json that "
            "`gedopt sensor design -o DIR` wrote."
        ) from None
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not a sensor file, or is damaged: it is not valid JSON ({error}). Give "
            "the sensor.json that `gedopt sensor design -o DIR` wrote."
        ) from None
    return Sensor(**from_document(document, str(path)))
