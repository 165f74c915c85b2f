"""What lasts the whole run: each meter's offset, and the side of a change that is the wrong one.

Averaging removes noise but not a meter's systematic error, which may be all of its stated sigma.
So the run's mean is judged as one row would be, however long the run is.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri

from gedopt.faults._timeseries.detect.blocks import Blocks
from gedopt.faults._timeseries.detect.change_points import MOST_SEGMENTS, Changes
from gedopt.faults._timeseries.naming import ranked
from gedopt.faults._timeseries.record import Segment

# The prior odds that a change begins a fault, against that it ends one.
_BEGINS = 10.0
# In squared standard errors: what a run's mean may be off by, though no meter has an offset.
_LEFT_OVER = 0.2


@dataclass(frozen=True, eq=False)
class Standing:
    """All the segments, and the mean z that they leave at each place.

    `precision` is one over a place's standard error. `room` is the share of their sigmas that
    the meters' offsets can be, as far as the balances show.
    """

    segments: tuple[Segment, ...]
    z: np.ndarray
    precision: np.ndarray
    room: float


def standing_offsets(found: Changes, limit: float) -> Standing:
    """Turn changes that end a fault around, and add the offsets that are beyond the `limit`."""
    blocks, record = found.blocks, found.blocks.record
    z, segments = _mean(blocks, found.tamed), []
    for one in found.segments:
        if one.full == one.start:
            turned = z + one.size * _mean(blocks, blocks.effect(one.place, one.proportional))
            if _ends_a_fault(blocks, one, z, turned):
                z = turned
                segments += _complement(found, one)
                continue
        segments.append(one)

    weight = _mean(
        blocks, blocks.precision / (blocks.fullness * np.diff(blocks.edges).max() + 1e-300)
    )
    # A place that few rows test is not named for what all the rows show.
    coverage = blocks.fullness.mean(axis=0)
    chosen, effects, left, scale = list[Segment](), np.zeros((0, len(z))), z, np.ones(len(z))
    while len(chosen) < MOST_SEGMENTS:
        tests = np.abs(left) * scale * np.isfinite(record.preference)
        if tests.max(initial=0) <= limit:
            break
        fuller = coverage > 2 * coverage[tests.argmax()]
        gain = tests**2 * coverage / coverage[tests.argmax()]
        place, others = ranked(record, gain * (tests > np.where(fuller, limit / 2, limit)))
        gain_like = record.is_gain(place)
        chosen.append(
            Segment(place, 0, 0, len(record), gain_like, alternatives=others, standing=True)
        )
        effects = np.vstack([effects, _mean(blocks, blocks.effect(place, gain_like))])
        own = [one.place for one in chosen]
        sizes = np.linalg.lstsq((effects[:, own] / effects[:, own].diagonal()[:, None]).T, z[own])[
            0
        ]
        sizes /= effects[:, own].diagonal()
        left = z - sizes @ effects
        # What the chosen can explain no longer adds to the spread of the other tests.
        cosines = record.linear.model.cosines(np.array(own))
        inverse = np.linalg.pinv(cosines[:, own])
        free = 1 - np.sum(cosines * (inverse @ cosines), axis=0)
        scale = np.where(free > 1e-6, free, np.inf).clip(0.25) ** -0.5
        sigmas = np.sqrt(inverse.diagonal()) / np.abs(effects[:, own].diagonal())
        chosen = [
            replace(one, size=float(size), sigma=float(sigma))
            for one, size, sigma in zip(chosen, sizes, sigmas, strict=True)
        ]
    dof = max(min(record.linear.model.dof, len(record.distinct)) - len(chosen), 0)
    room = np.sqrt(_chi_square(blocks, left) / chdtri(dof, 0.9)) if dof else 1.0
    return Standing((*segments, *chosen), left, weight, float(min(room, 1)))


def _mean(blocks: Blocks, means: np.ndarray) -> np.ndarray:
    return np.sum(means * blocks.fullness, axis=0) / (blocks.fullness.sum(axis=0) + 1e-300)


def _chi_square(blocks: Blocks, z: np.ndarray) -> float:
    """Return the global test of a row with these z, which is the sum of its squared adjustments."""
    record = blocks.record
    share = np.exp(2 * record.preference[: record.meters]) * ~record.stocks
    return float(share @ z[: record.meters] ** 2)


def _ends_a_fault(blocks: Blocks, one: Segment, z: np.ndarray, turned: np.ndarray) -> bool:
    """Say whether the balances close so much better inside a segment that it is the sound part."""
    dof = max(blocks.record.linear.model.dof, 1)
    offsets = min((_chi_square(blocks, turned) + _LEFT_OVER) / dof, 1)
    gain = (z[one.place] ** 2 - turned[one.place] ** 2) / offsets / 2
    # Turned around, a box is two faults.
    return bool(
        gain
        > np.log(_BEGINS)
        * (1 + 2 * (one.start > 0 and one.end < len(blocks.record)))
        * (1 if one.start else -1)
    )


def _complement(found: Changes, one: Segment) -> list[Segment]:
    rows = len(found.blocks.record)
    before = replace(one, start=0, full=0, end=one.start, size=-one.size, onset=(0, 0))
    after = replace(one, start=one.end, full=one.end, end=rows, size=-one.size, onset=one.ending)
    return [part for part in (before, after) if part.end > part.start]
