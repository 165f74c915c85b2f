"""Reconcile plant readings, find faulty meters and design soft sensors.

The public surface is ``__all__`` here, in ``gedopt.ensembles`` and in ``gedopt.sensors``.
"""

from importlib import import_module
from typing import Any

from gedopt._errors import GedoptError, GedoptWarning, InputError
from gedopt._version import __version__

# Loaded on first use, so that `gedopt --help` does not wait for pandas.
_HOMES = {
    "Flowsheet": "gedopt.flowsheet._flowsheet",
    "SolveReport": "gedopt_solvers.report",
    "check": "gedopt.reconciliation._check",
    "diagnose": "gedopt.faults._diagnose",
    "load": "gedopt._load",
    "monitor": "gedopt.faults._monitor",
    "read_table": "gedopt.tables._read",
    "reconcile": "gedopt.reconciliation._reconcile",
    "reconciliation_model": "gedopt.reconciliation._model",
    "run_tests": "gedopt.reconciliation._tests",
    "simulate": "gedopt.faults._simulate",
    "solve": "gedopt._solve",
}

__all__ = ["GedoptError", "GedoptWarning", "InputError", "__version__"]
__all__ += list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    if name in ("ensembles", "sensors"):
        return import_module(f"gedopt.{name}")
    raise AttributeError(f"module 'gedopt' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
