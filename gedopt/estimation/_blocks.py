"""Working through a long table in blocks of rows, which bounds memory and uses every core."""

import logging
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from gedopt.estimation._least_squares.direct import THREADS
from gedopt.estimation._system import System
from gedopt.estimation._tanks import in_time_order, over_time
from gedopt.measurements import MeterReadings

_log = logging.getLogger(__name__)
_CELLS = 250_000
_QUIET_SECONDS = 5

Part = TypeVar("Part")


def map_blocks(
    function: Callable[[System, np.ndarray, np.ndarray], Part],
    readings: MeterReadings,
    most_rows: int | None = None,
) -> Iterator[tuple[Any, Part]]:
    """Yield the rows of each block, and ``function(system, y, s)`` of it.

    A plant with tanks is one block, in order of time.
    """
    plant = readings.plant
    system, total = System.of(plant), len(readings.values)

    def run(own: System, rows: Any) -> tuple[Any, Part]:
        values = readings.values[rows]
        return rows, function(own, *own.columns(values, plant.reading_sigma(values)))

    if plant.tanks:
        order, seconds = in_time_order(plant, readings.index)
        yield run(over_time(system, seconds, readings.values[order]), order)
        return
    size = most_rows or max(_CELLS // system.width, 1)
    blocks = [slice(start, min(start + size, total)) for start in range(0, total, size)]
    # The first block runs alone, so that compiling happens once and Ctrl-C is heard.
    yield run(system, blocks[0])
    threads = 1 if most_rows else THREADS
    pool, said = ThreadPoolExecutor(threads), time.monotonic()
    try:
        spread = pool.map if threads > 1 else map
        for rows, part in spread(lambda rows: run(system, rows), blocks[1:]):
            yield rows, part
            if time.monotonic() - said > _QUIET_SECONDS:
                _log.info("Done %s of %s rows.", f"{rows.stop:,}", f"{total:,}")
                said = time.monotonic()
    finally:
        pool.shutdown(cancel_futures=True)
