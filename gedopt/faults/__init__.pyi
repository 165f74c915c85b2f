from ._linearisation import linearise
from ._phrases import chance, place_names, unit_at
from ._snapshot.diagnose import diagnose
from ._snapshot.result import Diagnosis
from ._timeseries.monitor import monitor
from ._timeseries.report.result import Monitoring

__all__ = [
    "Diagnosis",
    "Monitoring",
    "chance",
    "diagnose",
    "linearise",
    "monitor",
    "place_names",
    "unit_at",
]
