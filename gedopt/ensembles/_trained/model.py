"""A trained model, tied to the plant that it was trained for."""

import os
import warnings
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from gedopt._common import InputError, Shown, count, listed, require_alpha, warn
from gedopt.ensembles._learners.features import TESTS, features_of, p_values_of
from gedopt.ensembles._trained.findings import ModelFindings
from gedopt.ensembles._trained.rules import Detector, Estimator
from gedopt.ensembles._trials.scores import z_limit
from gedopt.flowsheet import Plant, as_plant
from gedopt.measurements import meter_readings
from gedopt_solvers.report import SolveReport

USUAL_ALPHA = 0.05


@dataclass(frozen=True)
class Identity:
    """What a model keeps of its plant, to know it again."""

    name: str
    fingerprint: str
    tags: list[str]
    units: list[str | None]
    nominal: list[float | None]

    @classmethod
    def of(cls, plant: Plant) -> "Identity":
        """Describe `plant`."""
        metered = [plant.variables[meter.variable] for meter in plant.meters]
        units, nominal = [v.unit for v in metered], [v.nominal for v in metered]
        return cls(plant.name, plant.fingerprint(), list(plant.tags), units, nominal)

    def difference(self, other: "Identity", nominal: bool) -> str | None:
        """Say how `other` differs, if it does."""
        if new := [tag for tag in other.tags if tag not in self.tags]:
            return f"the model does not know {listed(new, 4)}"
        if gone := [tag for tag in self.tags if tag not in other.tags]:
            return f"this plant lacks {listed(gone, 4)}"
        if self.tags != other.tags:
            return "its meters are in another order"
        if self.fingerprint != other.fingerprint:
            return "its balances or its meters' sigmas differ"
        if nominal and (self.nominal, self.units) != (other.nominal, other.units):
            return "its nominal flows or units differ, and a model of raw readings depends on them"
        return None


@dataclass(frozen=True, repr=False, eq=False)
class TrainedModel(Shown):
    """A bias estimator or a detector for one plant. `train` makes it; `gedopt.load` opens it.

    Attributes
    ----------
    task : {"estimate", "detect"}
    settings : dict
        How it was trained.
    report : SolveReport
        How its weights were found.
    scores : dict
        How it did on new simulated rows.
    """

    settings: dict[str, Any]
    report: SolveReport
    scores: dict[str, float]
    _identity: Identity
    _rule: Estimator | Detector

    @property
    def task(self) -> str:
        """What the model was trained to do."""
        return "detect" if isinstance(self._rule, Detector) else "estimate"

    @property
    def weights(self) -> pd.DataFrame | pd.Series:
        """The weight of each member on each meter, or of each test."""
        if isinstance(self._rule, Detector):
            return pd.Series(self._rule.weights, list(TESTS), name="weight")
        return pd.DataFrame(self._rule.weights, list(self._rule.members), self._identity.tags)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to one file of JSON and plain arrays."""
        from gedopt.ensembles._trained.store import model_bytes
        from gedopt.tables import write_file

        write_file(path, model_bytes(self))

    def diagnose(
        self, plant: Any, readings: Any, alpha: float = USUAL_ALPHA, *, calibrated: bool = True
    ) -> ModelFindings:
        """Apply the model to each row of readings.

        Parameters
        ----------
        plant : Flowsheet, path or built-in name
            The plant that the model was trained for; any other is refused.
        readings : DataFrame, Series or mapping
        alpha : float
            The share of clean rows that raise an estimator's alarm. A detector's threshold
            was fixed in training.
        calibrated : bool
            False uses the z-score rule as published: a meter is flagged where ``|bias| / sigma``
            passes the normal quantile of `alpha`, whatever share of clean rows that flags.

        Returns
        -------
        ModelFindings
            With `alarm` per row and, from an estimator, `bias` and `flagged` per meter.
        """
        plant, rule = as_plant(plant), self._rule
        require_alpha(alpha)
        raw = isinstance(rule, Estimator) and rule.features == "readings"
        if reason := self._identity.difference(Identity.of(plant), nominal=raw):
            raise InputError(
                f"The model was trained for another flowsheet ('{self._identity.name}'), not for "
                f"'{plant.name}' as it is now: {reason}. Make a new one with `gedopt train`."
            )
        if isinstance(rule, Estimator):
            return _estimated(rule, plant, readings, alpha, calibrated)
        if alpha != USUAL_ALPHA:
            warn("alpha has no effect on a detector; train one with another false-alarm cost.")
        combined = p_values_of(plant, readings) @ rule.weights
        with warnings.catch_warnings(action="ignore"):  # The tests have given them.
            given = meter_readings(plant, readings)
        tiny = np.finfo(float).tiny
        return ModelFindings(
            plant,
            alarm=(combined < rule.threshold).rename("alarm"),
            score=-np.log10(combined.clip(lower=tiny)).rename("score"),
            limit=float(-np.log10(max(rule.threshold, tiny))),
            false_alarms=self.scores["false_alarms"],
            _readings=pd.DataFrame(given.values, given.index, list(plant.tags)),
        )

    def __str__(self) -> str:
        scores, settings, report = self.scores, self.settings, self.report
        proof = "the proven optimum" if report.status == "optimal" else "not proven optimal"
        alarms = f"with false alarms on {scores['false_alarms']:.1%} of clean rows"
        if isinstance(self._rule, Detector):
            weights = [f"{weight:.3g} {test}" for test, weight in self.weights.items() if weight]
            return (
                f"Trained a detector for {self._identity.name}. On new simulated rows it catches "
                f"{scores['power']:.0%} of the biases of 5% and 25%, {alarms}.\n"
                f"It raises an alarm where the p-values give {' + '.join(weights) or 0} "
                f"< {self._rule.threshold:.3g}.\n"
                f"Its loss on {count(settings['rows'], 'training row')} is {report.objective:g}: "
                f"{proof} ({report.solver})."
            )
        lines = [
            f"Trained a bias estimator for {self._identity.name}. On new simulated rows it names "
            f"the meter in {scores['power']:.0%} of the biases of 10%, {alarms}.",
            f"Its mean squared error there is {scores['mse']:.3g}, against "
            f"{scores['uncorrected_mse']:.3g} for no correction.",
            f"It combines {listed(self._rule.members, 12)}; the weights are {proof} "
            f"({report.solver}).",
        ]
        if self._rule.features == "readings":
            point = f"within {settings['spread']:.0%} of" if settings["spread"] else "at"
            lines.append(f"It reads raw readings, so it holds only {point} the nominal flows.")
        return "\n".join(lines)

    def _data(self) -> dict[str, Any]:
        return {
            "plant": self._identity.name,
            "task": self.task,
            "settings": self.settings,
            "scores": self.scores,
            "report": asdict(self.report),
            "weights": self.weights.T.to_dict(),
            **({"threshold": self._rule.threshold} if isinstance(self._rule, Detector) else {}),
        }


def _estimated(
    rule: Estimator, plant: Plant, readings: Any, alpha: float, calibrated: bool
) -> ModelFindings:
    seen = features_of(plant, readings, rule.features)
    bias, score, beyond = rule.estimate(seen)
    limit = rule.limit(alpha) if calibrated else z_limit(alpha)
    if not calibrated:
        score = np.abs(bias) / seen.sigma
    if rule.features == "readings" and beyond.mean() > 0.01:
        warn(
            f"In {count(int(beyond.sum()), 'row')}, a reading is outside the range that the model "
            "was trained on, so its estimates there mean little."
        )
    flagged = score > limit
    # Look-alikes share the estimate, so none is named without the others.
    flagged |= flagged.any(axis=1, keepdims=True) & seen.alike(np.nan_to_num(score).argmax(axis=1))
    tags, index = list(plant.tags), seen.readings.index
    return ModelFindings(
        plant,
        alarm=pd.Series(flagged.any(axis=1), index, name="alarm"),
        score=pd.Series(np.fmax.reduce(score, axis=1), index, name="score"),
        limit=limit,
        false_alarms=alpha if calibrated else np.nan,
        _readings=pd.DataFrame(seen.readings.values, index, tags),
        bias=pd.DataFrame(bias, index, tags),
        flagged=pd.DataFrame(flagged, index, tags),
        _seen=seen,
        _beyond=int(beyond.sum()) if rule.features == "balances" else 0,
    )
