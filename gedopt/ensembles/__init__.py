"""Learn gross errors from simulated faults, and combine the learners exactly or by evolution."""

from importlib import import_module
from typing import Any

# Loaded on first use, so that applying a stored model does not wait for scikit-learn.
_HOMES = {
    "DetectorEnsemble": "ensembles._estimators",
    "WeightedEnsemble": "ensembles._estimators",
    "compare": "ensembles._compare",
    "fit_threshold": "ensembles._threshold",
    "fit_weights": "ensembles._weights",
    "make_regressor": "ensembles._regressors",
    "rank_methods": "faults._scores",
    "score_alarms": "faults._scores",
    "score_estimates": "faults._scores",
    "simulate_detection": "faults._protocols",
    "simulate_faults": "faults._protocols",
    "train": "ensembles._train",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"gedopt.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'gedopt.ensembles' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
