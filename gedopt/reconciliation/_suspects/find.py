"""Choose the search that suits the plant."""

from gedopt.estimation import Estimate, System
from gedopt.reconciliation._suspects.over_time import peaks_over_time
from gedopt.reconciliation._suspects.result import Suspects, numbered
from gedopt.reconciliation._suspects.serial_elimination import SerialElimination


def find_suspects(system: System, solution: Estimate, alpha: float) -> Suspects:
    """Set the worst meter aside until the rest of each row passes."""
    if system.linear.period is not None:
        return numbered(peaks_over_time(system, solution, alpha))
    return SerialElimination(system, solution, alpha).suspects()
