"""The result of a design study, and what it says to an engineer."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gedopt._common import Shown, count, listed, rounded
from gedopt.sensors._data.periods import as_option
from gedopt.sensors._methods.catalogue import DYNAMIC, PRESENT
from gedopt.sensors._methods.equation import Equation
from gedopt.sensors._runtime.sensor import Sensor
from gedopt.sensors._study.findings import curves_found, delays_found, proof
from gedopt.sensors._study.options import LABELS, LAST, MEAN, SCREENS
from gedopt.tables import split_label

# A sensor is better than another estimate if its error is at most this share of that one's.
BETTER = 0.97
# Following the lab, or leaving out unusual rows, is worth a word if it leaves this share of it.
_WORTH_FOLLOWING, _MOSTLY_UNUSUAL = 0.9, 0.7


@dataclass(frozen=True, eq=False, repr=False)
class Study(Shown):
    """What `design` found.

    Attributes
    ----------
    sensor : Sensor
        The recommended method, refitted on all rows.
    comparison : DataFrame
        A row per method and baseline: ``inputs``; ``rmse`` on all test rows, on those that
        pass the screen, and when following the lab; the share of lab values at which the bias
        update would make ``corrections``; and ``validation_rmse``, which alone decides
        ``recommended``.
    candidates : mapping
        Each method's sensor, fitted to the chronological training rows only.
    predictions : DataFrame
        Each lab value, its ``part`` of the chronological split, and the estimates of it.
    sizes : DataFrame
        Training and test error of the best subset of each size.
    frequency : DataFrame
        The share of fits in which each method chose each input.
    screening, outliers : DataFrame
        How many training rows each screen removes, and which.
    columns : DataFrame
        Constant, stuck, repeated and gappy columns, and what was done about each.
    shutdowns : DataFrame
        Periods that look like a shutdown and were not excluded.
    splits : int
        The number of random splits that `comparison` averages; 0 for the chronological one.
    gain, tolerance : float
        The settings of the bias update.
    terms : DataFrame
        For each input of `sensor`: its ``source`` and ``kind``; its ``dead_time`` and ``filter``
        in seconds, or in rows without times; its ``coefficient``; and its ``effect``, the change
        in the target for one standard deviation of it.
    """

    sensor: Sensor
    comparison: pd.DataFrame
    candidates: Mapping[str, Sensor]
    predictions: pd.DataFrame
    sizes: pd.DataFrame
    frequency: pd.DataFrame
    screening: pd.DataFrame
    outliers: pd.DataFrame
    columns: pd.DataFrame
    shutdowns: pd.DataFrame
    splits: int
    gain: float
    tolerance: float
    terms: pd.DataFrame
    _proof: Equation
    _cut_short: list[str]
    _words: Mapping[str, str]

    @property
    def _following(self) -> str:
        return "following the lab" if self.sensor._adapts else "with bias update"

    def _found(self) -> list[str]:
        """Return a sentence on each tag's dynamics, and on the curvature."""
        return [*delays_found(self.sensor), *curves_found(self.sensor)]

    def _candidates_used(self) -> list[str]:
        """Return the rows of `frequency` that the sensor is made from."""
        return [item.undelayed.name for item in self.sensor._recipe.inputs]

    def _untested(self) -> bool:
        """Whether the sensor has delays, and the one that was tested had none."""
        final, tested = (
            any(item.dynamic for item in sensor._recipe.inputs)
            for sensor in (self.sensor, self.candidates[self.sensor.method])
        )
        return final and not tested

    def _proven(self) -> str:
        return proof(self._proof, averaged=self.sensor.method == DYNAMIC)

    def _error(self, method: str, column: str = "rmse") -> float:
        return float(self.comparison.loc[method, column])

    def _amount(self, value: float) -> str:
        unit = split_label(self.sensor.target)[1]
        return rounded(value, value / 10) + (f" {unit}" if unit else "")

    def _beats(self, other: str, column: str = "rmse") -> bool:
        return not self._error(self.sensor.method, column) >= BETTER * self._error(other)

    def _headline(self) -> str:
        sensor, target = self.sensor, split_label(self.sensor.target)[0]
        if not sensor.inputs:
            return f"No input predicts {target} reliably: the recommended equation is a constant."
        tested = count(int((self.predictions["part"] == "test").sum()), "lab value")
        where = f"{count(self.splits, 'random split')}" if self.splits else f"the last {tested}"
        others = listed(
            f"{self._amount(self._error(name))} for the {LABELS[name]}"
            for name in (PRESENT, MEAN, LAST)
            if name in self.comparison.index
        )
        finding = f"{count(len(sensor.inputs), 'input')} "
        finding += "predicts" if len(sensor.inputs) == 1 else "predict"
        finding += f" {target}" if self._beats(MEAN) else f" {target} no better than its mean,"
        return (
            f"{finding} with a test error (RMSE) of {self._amount(self._error(sensor.method))}. "
            f"That is its method's score on {where}, against {others}."
        )

    def _advice(self) -> str:
        method, steps = self.sensor.method, []
        if len(self.shutdowns):
            longest = self.shutdowns.nlargest(3, "rows").sort_index()
            options = " ".join(f"--exclude {as_option(*ends[:2])}" for ends in longest.to_numpy())
            steps.append(
                f"{count(len(self.shutdowns), 'period looks', 'periods look')} like a shutdown or "
                f"upset; if so, rerun with {options}."
            )
        if self._untested():
            trained = (self.predictions["part"] == "train").sum()
            steps.append(
                f"The first {trained:,} lab values were too few to show the delays that all of "
                "them show, so the test error is that of a plainer sensor. Check this one beside "
                "the lab before you rely on it, or export a longer period."
            )
        elif not self.sensor.inputs or not self._beats(MEAN):
            steps.append(
                "Do not use this sensor. State any long delay (--delay), add tags nearer the "
                "product, or export a longer period."
            )
        elif PRESENT in self.comparison.index and not self._beats(PRESENT):
            steps.append("Keep the present sensor: the new one is no clear gain.")
        elif not (self._beats(LAST) or self._beats(LAST, "rmse_updated")):
            steps.append(
                "The last lab value does as well, so the sensor helps only where lab values come "
                "later or less often than here; --turnaround says how late they come."
            )
        else:
            updated = self._error(method, "rmse_updated")
            how = "lab values (--lab)" if self.sensor._adapts else "the bias update"
            steps.append(
                f"Run it with {how}, which cuts the error to {self._amount(updated)}."
                if updated < _WORTH_FOLLOWING * self._error(method)
                else "Run it beside the lab before it goes into control."
            )
        if self._error(method, "rmse_screened") < _MOSTLY_UNUSUAL * self._error(method):
            steps.append(
                "Much of the error is on rows with unusual inputs; without them it is "
                f"{self._amount(self._error(method, 'rmse_screened'))}."
            )
        return " ".join(steps)

    def _tables(self) -> dict[str, pd.DataFrame]:
        sensors = {"final": self.sensor, **self.candidates}
        terms = pd.DataFrame({name: sensor.coefficients for name, sensor in sensors.items()})
        constants = pd.DataFrame({n: [s.intercept] for n, s in sensors.items()}, ["(constant)"])
        return {
            "comparison": self.comparison,
            "terms": self.terms,
            "coefficients": pd.concat([constants, terms.fillna(0.0)]).rename_axis("input"),
            "predictions": self.predictions,
            "sizes": self.sizes,
            "frequency": self.frequency,
            "screening": self.screening,
            "outliers": self.outliers,
            "columns": self.columns,
            "shutdowns": self.shutdowns,
        }

    def _comparison_lines(self) -> list[str]:
        least = self.comparison["rmse"].min() / 10
        cells = [["", "inputs", "RMSE", self._following, "corrections"]]
        for name, row in self.comparison.iterrows():
            inputs = f"{round(row['inputs'], 1):g}"
            if np.isfinite(row["components"]):
                inputs += f" ({round(row['components'], 1):g})"
            errors = [rounded(row[column], least) for column in ("rmse", "rmse_updated")]
            label = f"{'*' if row['recommended'] else ' '} {LABELS[name]}"
            cells.append([label, inputs, *errors, f"{row['corrections']:.0%}"])
        # Only the bias update corrects now and then; the filters do so at every lab value.
        cells = [row[:-1] if self.sensor._adapts else row for row in cells]
        first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
        return ["  ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]) for row in cells]

    def _notes(self) -> list[str]:
        trained, total = (self.predictions["part"] == "train").sum(), len(self.predictions)
        notes = [
            f"* Chosen by validation within the first {trained:,} lab values. The equation above "
            f"is that method refitted to all {total:,}, so its inputs may differ."
        ]
        notes += filter(None, [self._proven()])
        if "limit" in self.predictions:
            limits = count(
                int(self.predictions["limit"].ne("").sum()), "lab value is", "lab values are"
            )
            notes.append(
                f"{limits} only known to lie beyond a limit, and fitted and scored as such."
            )
        screen = self.screening.index[self.screening["applied"]][0]
        if screen != "none":
            removed = self.screening.loc[screen, "lab_removed"]
            notes.append(
                f"Screening ({SCREENS[screen]}) removed {removed:,} of those {trained:,}, and "
                f"{self.predictions['removed_final'].sum():,} from the refit."
            )
        shares = self.frequency["all"].head(6)
        if often := [f"{self._words[name]} {s:.0%}" for name, s in shares.items() if s > 0]:
            notes.append(f"Chosen most often: {', '.join(often)}.")
        return notes

    def __str__(self) -> str:
        parts = [[self._headline()], self._found(), [str(self.sensor)], self._comparison_lines()]
        parts += [self._notes(), [self._advice()]]
        return "\n\n".join("\n".join(lines) for lines in parts if lines)
