"""Reconcile plant readings, find faulty meters and design soft sensors.

The public surface is ``__all__`` here, in ``gedopt.ensembles`` and in ``gedopt.sensors``.
"""

from gedopt._errors import GedoptError, GedoptWarning, InputError
from gedopt._lazy import lazy_names
from gedopt._version import __version__

_HOMES = {
    "Flowsheet": ".flowsheet._flowsheet",
    "SolveReport": "gedopt_solvers.report",
    "check": ".reconciliation._check",
    "diagnose": ".faults._diagnose",
    "load": "._load",
    "monitor": ".faults._monitor",
    "read_table": ".tables._read",
    "reconcile": ".reconciliation._reconcile",
    "reconciliation_model": ".reconciliation._model",
    "run_tests": ".reconciliation._tests",
    "simulate": ".faults._simulate",
    "solve": "._solve",
}

__all__ = ["GedoptError", "GedoptWarning", "InputError", "__version__"]
__all__ += list(_HOMES)
__getattr__ = lazy_names(__name__, _HOMES | {"ensembles": ".ensembles", "sensors": ".sensors"})


def __dir__() -> list[str]:
    return sorted(__all__)
