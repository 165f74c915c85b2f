"""Sparse linear soft sensors: `design` runs the whole study, and the estimators choose subsets."""

from gedopt._lazy import lazy_names

_HOMES = {
    "BestSubset": "._subset",
    "CrossValidatedSubset": "._subset",
    "Sensor": "._sensor",
    "Study": "._study",
    "design": "._design",
    "subset_path": "._subset",
}

__all__ = list(_HOMES)
__getattr__ = lazy_names(__name__, _HOMES)


def __dir__() -> list[str]:
    return __all__
