"""Learn gross errors from simulated faults, and combine the learners exactly or by evolution."""

from gedopt._lazy import lazy_names

_HOMES = {
    "DetectorEnsemble": "._estimators",
    "WeightedEnsemble": "._estimators",
    "compare": "._compare",
    "fit_threshold": "._threshold",
    "fit_weights": "._weights",
    "make_regressor": "._regressors",
    "rank_methods": "..faults._scores",
    "score_alarms": "..faults._scores",
    "score_estimates": "..faults._scores",
    "simulate_detection": "..faults._protocols",
    "simulate_faults": "..faults._protocols",
    "train": "._train",
}

__all__ = list(_HOMES)
__getattr__ = lazy_names(__name__, _HOMES)


def __dir__() -> list[str]:
    return sorted(__all__)
