"""Reconcile plant readings, find faulty meters and design soft sensors.

The public surface is ``__all__`` here, in ``gedopt.ensembles`` and in ``gedopt.sensors``.
"""

import lazy_loader

# The names are listed in __init__.pyi. Each is imported on first use, so that a command waits
# only for what it needs.
__getattr__, _, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name not in ("ensembles", "sensors")]


def __dir__() -> list[str]:
    return sorted(__all__)
