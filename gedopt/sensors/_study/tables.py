"""From the rounds of a study to its tables and sensors."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gedopt.sensors._data.quality import Finding
from gedopt.sensors._data.samples import Samples
from gedopt.sensors._runtime.envelope import Envelope
from gedopt.sensors._runtime.sensor import Sensor
from gedopt.sensors._study.options import Options
from gedopt.sensors._study.result import Study
from gedopt.sensors._study.rounds import Round, rms


@dataclass(frozen=True)
class Tally:
    """What is kept of a round: its scores, and the inputs of each method that chooses."""

    scores: pd.DataFrame
    chosen: dict[str, np.ndarray]


@dataclass(frozen=True)
class Rounds:
    """The chronological split, the validation inside its training rows, and what followed."""

    outer: Round
    inner: list[Round]
    validation: dict[str, np.ndarray]
    method: str
    final: Round
    random: list[Tally]


def tally(samples: Samples, one: Round) -> Tally:
    """Score a round."""
    choosers = [name for name in one.fits if name.startswith(("subset_", "lasso", "elastic_net"))]
    return Tally(one.scores(samples), {name: one.chosen(name) for name in choosers})


def make_study(samples: Samples, options: Options, rounds: Rounds) -> Study:
    """Gather the result."""
    outer, final = rounds.outer, rounds.final
    tallies = rounds.random or [tally(samples, one) for one in (outer, final, *rounds.inner)]
    findings = [*samples.findings, *final.training.findings]
    return Study(
        sensor=_sensor(samples, rounds, final, rounds.method),
        comparison=_comparison(rounds, tallies),
        candidates={name: _sensor(samples, rounds, outer, name) for name in outer.fits},
        predictions=_predictions(samples, rounds),
        sizes=_sizes(samples, outer),
        frequency=_frequency(samples, tallies),
        screening=_screening(options, outer),
        outliers=_outliers(samples, outer),
        columns=pd.DataFrame(map(vars, findings), columns=list(Finding.__annotations__)),
        shutdowns=samples.shutdowns,
        splits=len(rounds.random),
        gain=outer.update.gain,
        tolerance=outer.update.tolerance,
    )


def _sensor(samples: Samples, rounds: Rounds, fitted: Round, method: str) -> Sensor:
    """Return a fit as a sensor, whose interval comes from the method's errors on later rows."""
    fit, training, outer = fitted.fits[method], fitted.training, rounds.outer
    # Rows that screening rejects, or where an input had to be filled, are not its working life.
    read = np.isfinite(samples.online[np.ix_(samples.rows[outer.test], outer.chosen(method))])
    sound = np.isin(outer.test, rounds.final.training.kept) & read.all(axis=1)
    sound |= sound.sum() < 3
    errors, updated = outer.errors(samples, method), outer.updated(samples, method)[0]
    # A lucky test period must not promise less error than the fit itself leaves.
    own = rms(training.y - fit.predict(training.x))
    return Sensor(
        target=samples.target,
        method=method,
        intercept=fit.intercept,
        sigma=max(rms(errors[sound]), own),
        _coef=fit.coef[fit.used],
        _sigma_updated=rms(updated[sound]),
        _dof=int(sound.sum()),
        _recipe=samples.recipe.only(samples.recipe.inputs[j] for j in fitted.chosen(method)),
        _envelope=Envelope.of(training.x[:, fit.used]),
        _update=outer.update,
        _delay=samples.delay,
        _turnaround=samples.turnaround,
        _step=samples.step,
    )


def _comparison(rounds: Rounds, tallies: list[Tally]) -> pd.DataFrame:
    table = tallies[0].scores.drop(columns="search")
    search = tallies[0].scores["search"]
    if rounds.random:
        by_method = pd.concat(one.scores for one in tallies).groupby("method", sort=False)
        table = by_method.mean(numeric_only=True)
        table.insert(3, "rmse_sd", by_method["rmse"].std())
        # The least status is "feasible", if the time limit cut any split.
        search = by_method["search"].min()
    return table.assign(
        validation_rmse=[rms(rounds.validation[name]) for name in table.index],
        recommended=table.index == rounds.method,
        search=search,
    )


def _predictions(samples: Samples, rounds: Rounds) -> pd.DataFrame:
    outer, method = rounds.outer, rounds.method
    rows = np.arange(len(samples.y))
    x = outer.training.inputs_of(samples, rows)
    updated = np.full(len(rows), np.nan)
    updated[outer.test] = samples.y[outer.test] - outer.updated(samples, method)[0]
    present = outer.fits["present"].predict(x) if "present" in outer.fits else samples.present
    columns = {
        "lab": samples.y,
        "part": np.where(np.isin(rows, outer.test), "test", "train"),
        "sensor": outer.fits[method].predict(x),
        "updated": updated,
        "final": rounds.final.estimates[method],
        **({} if present is None else {"present": present}),
        "removed": np.isin(rows, outer.training.removed),
        "removed_final": np.isin(rows, rounds.final.training.removed),
    }
    return pd.DataFrame(columns, _named(samples.index))


def _sizes(samples: Samples, outer: Round) -> pd.DataFrame:
    training = outer.training
    rows = [
        (
            len(fit.used),
            rms(training.y - fit.predict(training.x)),
            rms(samples.y[outer.test] - fit.predict(outer.x)),
        )
        for fit in outer.path
        if len(fit.used)
    ]
    return pd.DataFrame(rows, columns=["inputs", "train_rmse", "test_rmse"]).set_index("inputs")


def _frequency(samples: Samples, tallies: list[Tally]) -> pd.DataFrame:
    names = pd.Index(samples.recipe.names, name="input")
    shares = {
        method: np.mean([np.isin(range(len(names)), one.chosen[method]) for one in tallies], 0)
        for method in tallies[0].chosen
    }
    table = pd.DataFrame(shares, names, dtype=float)
    table.insert(0, "all", table.mean(axis=1))
    return table.sort_values("all", ascending=False, kind="stable")


def _screening(options: Options, outer: Round) -> pd.DataFrame:
    training = outer.training
    rows = {
        screen: {
            "applied": screen == options.screen,
            "online_rows": training.online_rows,
            "online_removed": len(online),
            "lab_values": len(training.kept) + len(training.removed),
            "lab_removed": len(lab),
        }
        for screen, (online, lab) in training.marked.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("screen")


def _outliers(samples: Samples, outer: Round) -> pd.DataFrame:
    marked = {
        screen: np.union1d(online, samples.rows[lab])
        for screen, (online, lab) in outer.training.marked.items()
    }
    rows = np.unique(np.concatenate(list(marked.values())))
    columns = {screen: np.isin(rows, some) for screen, some in marked.items()}
    return pd.DataFrame(columns, _named(samples.online_index[rows]))


def _named(index: pd.Index) -> pd.Index:
    if isinstance(index, pd.DatetimeIndex):
        return index.rename("time")
    return index if any(index.names) or index.nlevels > 1 else index.rename("row")
