"""The settings of one design study, checked."""

import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from gedopt._common import InputError, require_choice
from gedopt.sensors._runtime.bias import BiasUpdate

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
    "subset_blend": "best subset of a blend",
    "subset_size": "best subset of a fixed size",
}
PRESENT, MEAN, LAST = "present", "training_mean", "last_lab_value"
LABELS = METHODS | {PRESENT: "present sensor", MEAN: "training mean", LAST: "last lab value"}
SCREENS = {
    "auto": "MCD, confirmed by the lab",
    "t2": "Hotelling's T²",
    "mcd": "MCD",
    "kmeans": "k-means",
    "none": "no screening",
}


@dataclass(frozen=True)
class Options:
    """The arguments of `design`, which describes them."""

    delay: Any
    window: Any
    turnaround: Any
    exclude: Any
    inputs: Any
    ignore: Any
    derived: Mapping[str, str]
    pct: Mapping[str, Any]
    lags: Any
    plant: Any
    present: Any
    screen: str
    methods: tuple[str, ...]
    size: int | None
    max_size: int | None
    force: Any
    groups: Any
    one_lag: bool
    shortlist: int | None
    unlabelled: bool
    split: str
    test_share: float
    repeats: int
    gain: float
    tolerance: float | None
    solver: str
    time_limit: float
    seed: int

    def __post_init__(self) -> None:
        require_choice("screen", self.screen, SCREENS)
        require_choice("split", self.split, ("chronological", "random"))
        require_choice("solver", self.solver, ("auto", "tree", "highs"))
        for method in self.methods:
            require_choice("method", method, METHODS)
        if not self.methods:
            raise InputError("The list of methods is empty. Name one, such as subset_bic.")
        if "subset_size" in self.methods and self.size is None:
            raise InputError("The method subset_size needs a size: say how many inputs you want.")
        limited = self.max_size or several(self.force) or several(self.groups)
        if limited and not any(method.startswith("subset_") for method in self.methods):
            raise InputError(
                "Forced inputs, groups and a size limit need a subset method. Add subset_bic."
            )
        for name in ("size", "max_size", "shortlist", "repeats"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, numbers.Integral) and int(value) >= 1):
                raise InputError(f"{name} is {value!r}; give a whole number of 1 or more.")
        if self.size and self.max_size and self.size > self.max_size:
            raise InputError("size is above max_size. Leave one of them out.")
        if (self.size or self.max_size or math.inf) < len(several(self.force)):
            raise InputError("More inputs are forced than the size allows. Raise the size.")
        if not 0 < self.test_share < 1:
            raise InputError(f"test_share is {self.test_share}; give a share such as 0.5.")
        if not self.time_limit > 0:
            raise InputError(f"time_limit is {self.time_limit}; give a number of seconds above 0.")
        BiasUpdate(self.gain, self.tolerance or 0.0)


def several(value: Any) -> list[Any]:
    """Return a list, of nothing for None and of one for a lone name or number."""
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
