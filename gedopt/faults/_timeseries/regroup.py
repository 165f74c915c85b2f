"""A second opinion on overlapping segments: the same dates, any places.

Neighbouring faults can cancel or mimic a third, and adding one segment at a time then ends with
the right dates on the wrong meters. A beam search over every place and pair of those dates,
in which several partial explanations compete, finds the simpler account.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from gedopt.faults._timeseries.segment_fit import Fit
from gedopt.faults._timeseries.series import Segment

_WIDTH, _PLACES, _VARIANTS = 60, 10, 5
_MOST_EDGES, _PIECES = 14, 60


@dataclass(frozen=True)
class _State:
    """Chosen (shape, place) pairs, and the score and weight that they leave to each other pair."""

    merit: float
    chosen: frozenset[tuple[int, int]]
    score: np.ndarray
    weight: np.ndarray
    basis: tuple[np.ndarray, ...]


def regrouped(
    fit: Fit,
    cluster: Sequence[Segment],
    score: np.ndarray,
    price: Callable[[Segment], np.ndarray],
) -> list[Segment] | None:
    """Return the best flat and rising segments between the dates of `cluster`.

    `score` is that of the cells with the cluster unexplained, and `price` gives what a shape
    must gain at each place.
    """
    edges = sorted({edge for one in cluster for edge in (one.start, one.end)})
    # Several estimates of one date would fill the beam with copies.
    near = min((edges[-1] - edges[0]) / 40, min(one.rows for one in cluster) / 2)
    groups = np.split(edges, np.flatnonzero(np.diff(edges) > near) + 1)
    edges = [int(group[len(group) // 2]) for group in groups]
    if not 1 < len(edges) <= _MOST_EDGES:
        return None
    marks = np.append(np.linspace(edges[0], edges[-1], _PIECES), edges)
    cuts = np.unique(fit.bounds.searchsorted(marks - 1e-6))

    def summed(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values[: cuts[-1]], cuts[:-1])

    rows, time = fit.bounds[cuts[:-1]], summed(fit.time) / np.diff(cuts)
    shapes = [Segment(0, a, full, b) for a, b in combinations(edges, 2) for full in (a, b)]
    profiles = np.array(
        [fit.series.shape(one, time) * (rows >= one.start) * (rows < one.end) for one in shapes]
    )
    prices, whole = np.array([price(one) for one in shapes]), profiles**2 @ summed(fit.weight)
    crosses: dict[int, np.ndarray] = {}
    beam = [_State(0.0, frozenset(), profiles @ summed(score), whole, ())]
    best = beam[0]
    for _ in range(len(cluster) + 1):
        options = {}
        for state in beam:
            gain = state.score**2 / np.where(state.weight > 1e-6 * whole, state.weight, np.inf)
            gain -= prices
            for shape, place in _promising(gain):
                merit = state.merit + gain[shape, place]
                options[state.chosen | {(shape, place)}] = merit, state, shape, place
        beam, taken = [], Counter[tuple[int, ...]]()
        for chosen in sorted(options, key=lambda key: -options[key][0]):
            # Variants of one set of places must not crowd out the other sets.
            places = tuple(sorted(place for _, place in chosen))
            taken[places] += 1
            if taken[places] > _VARIANTS or len(beam) == _WIDTH:
                continue
            merit, state, shape, place = options[chosen]
            if place not in crosses:
                crosses[place] = summed(fit.cross(place))
            column = profiles @ (profiles[shape, :, None] * crosses[place])
            column -= sum(other * other[shape, place] for other in state.basis)
            root = np.sqrt(state.weight[shape, place])
            column /= root
            left = state.score - column * state.score[shape, place] / root
            beam.append(
                _State(merit, chosen, left, state.weight - column**2, (*state.basis, column))
            )
        best = max([best, *beam], key=lambda state: state.merit)
    return [replace(shapes[shape], place=place) for shape, place in sorted(best.chosen)]


def _promising(gain: np.ndarray) -> list[tuple[int, int]]:
    """Return the best few shapes at each of the best few places, if they gain at all."""
    places = np.argsort(-gain.max(axis=0))[:_PLACES].tolist()
    shapes = np.argsort(-gain[:, places], axis=0)[:_VARIANTS].T.tolist()
    pairs = ((shape, place) for place, own in zip(places, shapes, strict=True) for shape in own)
    return [pair for pair in pairs if gain[pair] > 0]
