"""One measured comparison, and a timer."""

import time
from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    name: str
    ours: float  # seconds
    peer: float  # seconds; NaN where the peer is missing or there is none
    peer_name: str
    ratio: float
    target: str
    met: bool | None  # None: only reported, or the peer is missing


def best_time(function, repeat=3):
    """Return the shortest wall time of `repeat` calls, in seconds."""
    times = []
    for _ in range(repeat):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)
