"""Sparse linear soft sensors: `design` runs the whole study, and the estimators choose subsets."""

from importlib import import_module
from typing import Any

# Loaded on first use, so that running a stored sensor does not wait for scikit-learn.
_HOMES = {
    "BestSubset": "_subset",
    "CrossValidatedSubset": "_subset",
    "Sensor": "_sensor",
    "Study": "_study",
    "design": "_design",
    "subset_path": "_subset",
}

__all__ = ["BestSubset", "CrossValidatedSubset", "Sensor", "Study", "design", "subset_path"]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"gedopt.sensors.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'gedopt.sensors' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
