"""One measured comparison, and the means to measure it."""

import contextlib
import subprocess
import time
from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    name: str
    ours: float
    peer: float  # NaN where the peer is missing or there is none
    peer_name: str
    ratio: float
    target: str
    met: bool | None  # None: only reported, or the peer is missing
    unit: str = "s"


def best_time(function, repeat=3):
    """Return the shortest wall time of `repeat` calls, in seconds."""
    times = []
    for _ in range(repeat):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def time_and_memory(command, **options):
    """Run a command; return its seconds, and the peak resident MB of it and its children."""
    import psutil

    start, peak = time.perf_counter(), 0
    with psutil.Popen([str(word) for word in command], **options) as process:
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            time.sleep(0.05)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return time.perf_counter() - start, peak / 1e6
