"""From a fitted equation to a sensor, whose interval comes from errors on later rows."""

from functools import cache

import numpy as np

from gedopt.sensors._data.samples import Samples
from gedopt.sensors._runtime.frozen import frozen_after
from gedopt.sensors._runtime.parts import Following
from gedopt.sensors._runtime.sensor import Sensor
from gedopt.sensors._study.contest import Contest
from gedopt.sensors._study.rounds import Round, rms
from gedopt.sensors._study.scores import envelope_of, filter_bank

_FEWEST_FOR_SIGMA = 3


def make_sensors(
    samples: Samples, contest: Contest, fitted: Round, methods: list[str]
) -> dict[str, Sensor]:
    """Return the equations of the round `fitted` as sensors."""
    outer, scores, training = contest.outer, contest.scores, fitted.training
    period, unfilled = samples.rows[training.kept].max() + 1, outer.training.as_met(filled=False)
    limit_of = cache(lambda tag: frozen_after(samples.history.numbers(tag)[:period]))
    sensors = {}
    for method in methods:
        equation = fitted.equations[method]
        # Rows that screening rejects, or where an input had to be filled, are not its working life.
        read = np.isfinite(unfilled.terms(outer.equations[method].terms)[outer.test]).all(axis=1)
        sound = np.isin(outer.test, contest.final.training.kept) & read
        sound |= sound.sum() < _FEWEST_FOR_SIGMA
        # A lucky test period must not promise less error than the fit itself leaves.
        own = rms(training.y - fitted.estimates[method][training.kept])
        bank = scores.banks[method]
        if bank is not None and fitted is not outer:
            bank = filter_bank(fitted, method)
        bias_sigma = rms(outer.errors_of(scores.with_bias[method])[sound])
        recipe = samples.recipe.only(equation.terms)
        watched = (tag for tag in recipe.tags if tag not in recipe.statuses())
        sensors[method] = Sensor(
            target=samples.target,
            method=method,
            intercept=equation.intercept,
            sigma=max(rms(outer.errors(method)[sound]), own),
            _coef=equation.coef,
            _dof=int(sound.sum()),
            _recipe=recipe,
            _envelope=envelope_of(fitted, method),
            _following=Following(bank, scores.bias, bias_sigma, samples.turnaround),
            _delay=samples.delay,
            _frozen={tag: limit for tag in watched if (limit := limit_of(tag))},
        )
    return sensors
