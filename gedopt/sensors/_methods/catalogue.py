"""The design methods by name."""

from collections.abc import Iterable

from gedopt.sensors._methods import linear
from gedopt.sensors._methods.dynamic import dynamic_subset
from gedopt.sensors._methods.equation import Equation
from gedopt.sensors._methods.subsets import SubsetSearch
from gedopt.sensors._training.rows import Training

DYNAMIC, BLEND, FIXED_SIZE = "subset_dynamic", "subset_blend", "subset_size"
PRESENT = "present"
METHODS = {
    "ols": "least squares",
    "pca": "PCA regression",
    "pls": "PLS",
    "ridge": "ridge",
    "elastic_net": "elastic net",
    "lasso": "LASSO",
    "subset_adjr2": "best subset (adjusted R²)",
    "subset_aic": "best subset (AIC)",
    "subset_aicc": "best subset (AICc)",
    "subset_bic": "best subset (BIC)",
    "subset_cv": "cross-validated subset",
    BLEND: "best subset of a blend",
    DYNAMIC: "best subset with dynamics",
    FIXED_SIZE: "best subset of a fixed size",
}
# Only these take forced inputs, groups and limits on size.
SUBSETS = tuple(name for name in METHODS if name.startswith("subset_"))
CHOOSERS = (*SUBSETS, "lasso", "elastic_net")


def fit_methods(
    names: Iterable[str], training: Training, search: SubsetSearch, unlabelled: bool
) -> dict[str, Equation]:
    """Fit each of the named methods; `search` is the exact one among the plain inputs."""
    return {
        name: dynamic_subset(training, search)
        if name == DYNAMIC
        else Equation.of(_plain(name, training, search, unlabelled), training.inputs)
        for name in names
    }


def _plain(
    name: str, training: Training, search: SubsetSearch, unlabelled: bool
) -> linear.LinearFit:
    x, y = training.x, training.y
    match name:
        case "ols":
            return linear.least_squares(x, y)
        case "pca":
            return linear.principal_components(x, y, training.online if unlabelled else x)
        case "pls":
            return linear.partial_least_squares(x, y)
        case "ridge":
            return linear.ridge(x, y)
        case "lasso":
            return search.lasso
        case "elastic_net":
            return linear.elastic_net(x, y, 0.5, 30)
        case "present":
            return linear.least_squares(x, y, training.places(training.samples.present_inputs))
    return search.fit(name)
