"""The shapes that a lasting fault may have, and how likely each is beforehand.

A shape is a row of three dates: its start, the row at which it is full, and its end.
"""

import numpy as np

# In blocks. Anything shorter is an excursion.
_SHORTEST = 3
# In blocks: a shorter fault, or a shorter sound part, counts as outliers and so cannot be refuted.
_WITHIN, _AT_AN_END = 3.2, 2.5
# In nats: what a ramp costs over a step, and an end or a plateau over going on.
_RAMP, _FURTHER_DATE = 2.5, 0.5
# The dates of a ramp are this many times vaguer than those of a step, so fewer of them differ.
_VAGUE = 6


def price(dates: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return minus the log of each shape's prior probability."""
    start, full, end = dates.T
    sharp = np.log(len(edges))
    vague, ramp = max(sharp - np.log(_VAGUE), 0), full > start
    begins = np.where(ramp, _RAMP + vague * (start > 0), sharp * (start > 0))
    further = (end < edges[-1]) * (sharp + _FURTHER_DATE) + (ramp & (full < end)) * (
        vague + _FURTHER_DATE
    )
    return _FURTHER_DATE + begins + further


def coarse_shapes(edges: np.ndarray) -> np.ndarray:
    """Return a few hundred shapes, of which one is near to any fault."""
    blocks = len(edges) - 1
    shapes = [(start, start, blocks) for start in range(1, blocks)]
    for length in np.unique(
        np.geomspace(_SHORTEST, max(blocks - 2, _SHORTEST), 11).astype(int)
    ).tolist():
        for start in range(1, blocks - length, -(-length // 3)):
            shapes.append((start, start, start + length))
        if length >= 2 * _SHORTEST:
            for start in [*range(0, blocks - length, length // 2), blocks - length]:
                full = start + length
                shapes += [(start, full, full), (start, full, blocks)]
    return valid(edges[np.array(shapes, int).reshape(-1, 3)], edges)


def nearby_shapes(dates: np.ndarray, edges: np.ndarray, far: bool) -> np.ndarray:
    """Return a shape, then those that differ from it in a date or in kind, near or `far`."""
    (start, full, end), rows = dates.ravel().tolist(), int(edges[-1])
    block = rows / (len(edges) - 1)
    moves = np.unique(np.ceil(block * np.array([0.12, 0.3, 0.6, 1, 2, 4, 8, 16]))).astype(int)
    shapes = [(start, full, end), (start, full if full < end else rows, rows), (start, end, end)]
    middle = (start + full) // 2
    shapes += [(middle, middle, end), (0, full if full > start else 0, end)]
    for move in np.append(moves, -moves).tolist():
        shapes += [
            (start + move, full + move * (full == start), end),
            (start, full + move * (full == end), end + move),
            (start - move, full + move, end),
        ]
        if full > start:
            shapes.append((start, full + move, end))
    for edge in edges[3::3].tolist() if far else ():
        shapes += [(edge, edge, end), (edge, end, end), (start, start, edge)]
        # A sharp step may be where a fault ends, and not where it begins.
        shapes += [(edge, start, start), (edge, edge, start)] * (start == full)
    found = np.array(shapes).clip(0, rows)
    found[:, 1] = np.minimum(found[:, 1], found[:, 2])
    return np.vstack([dates, valid(found[1:], edges)])


def valid(dates: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Keep the shapes that are long enough, and that change at some time."""
    start, full, end = dates.T
    rows, block = edges[-1], edges[-1] / (len(edges) - 1)
    shortest = np.where((start == 0) | (end == rows), _AT_AN_END, _WITHIN) * block
    ramp_or_step = (full == start) | (full - start >= _SHORTEST * block)
    changes = (full > start) | (rows - (end - start) >= _AT_AN_END * block)
    return dates[(end - start >= shortest) & ramp_or_step & changes]
