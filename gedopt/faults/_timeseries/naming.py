"""Which place to name for what was seen, and which others to name with it."""

import numpy as np

from gedopt.faults._timeseries.record import Record

# In chi-square: an explanation that is worse by less than this, 20 to 1, is not ruled out.
DECISIVE = 2 * np.log(20)


def ranked(
    record: Record, gain: np.ndarray, place: int | None = None
) -> tuple[int, tuple[int, ...]]:
    """Return the likeliest place, or the one given, and its alternatives from the likeliest on.

    `gain` is the fall in chi-square that a fault at each place brings.
    """
    merit = gain + 2 * record.preference
    place = int(merit.argmax()) if place is None else place
    close = (gain > gain[place] - DECISIVE) & (gain > gain[place] / 2)
    close[record.look_alikes(place)] = True
    # A level gauge is never named for a lasting fault, but a wrong scale on it would explain one.
    close &= (record.odds > 0) | np.pad(record.stocks, (0, len(gain) - record.meters))
    close[place] = False
    others = np.flatnonzero(close)
    return place, tuple(others[np.argsort(-merit[others], kind="stable")].tolist())


def explained(z: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """Return the fall in chi-square from an error at each place that is free to follow the rows.

    A place gains nothing in a row that does not test it.
    """
    return np.sum(np.square(z, dtype=float), axis=0, where=precision > 0)
