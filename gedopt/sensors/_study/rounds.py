"""One round of the comparison: fit every method to some lab values, and score it on others."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gedopt.sensors._data.samples import Samples
from gedopt.sensors._methods import linear as methods
from gedopt.sensors._methods.linear import Fit
from gedopt.sensors._methods.subsets import Searches
from gedopt.sensors._runtime.bias import BiasUpdate, known_before
from gedopt.sensors._study.options import LAST, MEAN, PRESENT, Options
from gedopt.sensors._training.rows import Training, make_training


@dataclass(frozen=True)
class Round:
    """The fits to one set of training rows, and their `estimates` of the `test` lab values.

    `path` holds the best subset of each size, in the round that is reported in detail.
    """

    training: Training
    fits: dict[str, Fit]
    update: BiasUpdate
    test: np.ndarray
    x: np.ndarray
    estimates: dict[str, np.ndarray]
    path: list[Fit]

    def chosen(self, method: str) -> np.ndarray:
        """Return the positions among the candidates of a method's inputs."""
        return self.training.columns[self.fits[method].used]

    def errors(self, samples: Samples, method: str) -> np.ndarray:
        """Return lab less estimate on the test rows."""
        return samples.y[self.test] - self.estimates[method]

    def updated(self, samples: Samples, method: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the errors left by the bias update, and which lab values corrected the bias."""
        errors = self.errors(samples, method)
        bias, corrected = self.update.follow(errors)
        known = known_before(samples.arrivals[self.test], samples.moments[self.test])
        return errors - bias[known], corrected

    def scores(self, samples: Samples) -> pd.DataFrame:
        """Return each method's size and test scores, all on the same rows."""
        rows = {}
        usual = ~self.training.unusual[self.test]
        for method in self.estimates:
            fit = self.fits.get(method)
            updated, corrected = self.updated(samples, method)
            rows[method] = {
                "inputs": len(fit.used) if fit else samples.present_size * (method == PRESENT),
                "components": fit.components if fit and fit.components else np.nan,
                "rmse": rms(self.errors(samples, method)),
                "rmse_screened": rms(self.errors(samples, method)[usual]),
                "rmse_updated": rms(updated),
                "corrections": corrected.sum() / max(np.isfinite(updated).sum(), 1),
                "search": fit.search if fit else "",
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("method")


def rms(errors: np.ndarray) -> float:
    """Return the root mean square, over the rows where there is an estimate."""
    errors = errors[np.isfinite(errors)]
    return float(np.sqrt(np.mean(errors**2))) if len(errors) else np.nan


def run_round(
    samples: Samples,
    options: Options,
    names: Sequence[str],
    train: np.ndarray,
    test: np.ndarray,
    detailed: bool = False,
) -> Round:
    """Fit the named methods to the lab values at `train`, and estimate those at `test`."""
    training = make_training(samples, train, options, detailed)
    searches = Searches(samples, training, options)
    fits = {name: _fit(name, searches) for name in names}
    x = training.inputs_of(samples, test)
    estimates = {name: fit.predict(x) for name, fit in fits.items()}
    mean = samples.y[train].mean()
    if samples.present is not None:
        estimates[PRESENT] = samples.present[test]
    estimates[MEAN] = np.full(len(test), mean)
    known = known_before(samples.arrivals, samples.moments[test])
    estimates[LAST] = np.where(known > 0, samples.y[known - 1], mean)
    tolerance = training.noise if options.tolerance is None else options.tolerance
    update = BiasUpdate(float(options.gain), float(tolerance))
    subsets = detailed and any(name.startswith("subset_") for name in names)
    path = list(searches.path(training.y)) if subsets else []
    return Round(training, fits, update, test, x, estimates, path)


def _fit(name: str, searches: Searches) -> Fit:
    training = searches.training
    x, y = training.x, training.y
    match name:
        case "ols":
            return methods.least_squares(x, y)
        case "pca":
            rows = training.online if searches.options.unlabelled else x
            return methods.principal_components(x, y, rows)
        case "pls":
            return methods.partial_least_squares(x, y)
        case "ridge":
            return methods.ridge(x, y)
        case "lasso":
            return searches.lasso
        case "elastic_net":
            return methods.elastic_net(x, y, 0.5, 30)
        case "present":
            return methods.least_squares(x, y, training.places(searches.samples.present_inputs))
    return searches.fit(name)
