"""The search for lasting changes: add the clearest, refit all, and drop what is not proven."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gedopt.faults._timeseries.detect.blocks import Blocks, dates_of
from gedopt.faults._timeseries.detect.shapes import coarse_shapes, nearby_shapes, price
from gedopt.faults._timeseries.detect.wander import NoiseKinds, ShapeTests
from gedopt.faults._timeseries.naming import DECISIVE, ranked
from gedopt.faults._timeseries.record import Segment

MOST_SEGMENTS = 24
_FEWEST_BLOCKS, _MOST_MOVES = 8, 10
# Faults can hide each other, so this many are added on trust before the search ends.
_ON_TRUST = 2
# In standard errors: the least change that is listed where calibrations wander, and where not.
_LEAST_AMID_WANDER, _LEAST = 0.5, 0.05
# What a linearisation leaves over, in standard errors.
_LEAST_IF_NONLINEAR = 0.15
# No shape is exact, so what is under this share of an overlapping fault is that fault's.
_SHAPE_ERROR = 0.06
# In nats: the preference for a gain where the sigma is a percentage, and otherwise for an offset.
_AS_STATED = 2.0
# So many look-alikes are compared, and patterns count as the same from this cosine on.
_MOST_ALIKE, _SAME_PATTERN = 6, 0.98
# In squared standard errors over the run: a change that wander within tolerance seldom makes.
_LARGE = 1.5
# Means over this many blocks vary by at most this multiple of white noise, if nothing wanders.
_SPAN, _SETTLED = 8, 2.2
# In nats: how much likelier a place is not to wander, if more balances than a few do not.
_LIKE_THE_REST, _FEW_BALANCES = 5.0, 3
# What only noise without wander would prove ranks after everything else.
_LAST_RESORT = 1e-6
# No refit moves a size by more than this multiple of the largest mean.
_RUNAWAY = 3.0


@dataclass(frozen=True, eq=False)
class Changes:
    """Segments with their sizes, and the block means that they leave."""

    blocks: Blocks
    segments: tuple[Segment, ...]
    remainder: np.ndarray

    @cached_property
    def tamed(self) -> np.ndarray:
        """The remainder, with its outliers drawn in."""
        return self.blocks.tamed(self.remainder)

    def own_means(self, k: int) -> np.ndarray:
        """Return the means at a segment's place, with all the other segments taken out."""
        one = self.segments[k]
        return self.tamed[:, one.place] + one.size * self.blocks.response(one)[:, one.place]

    def noise(self, place: int, without: int | None = None) -> NoiseKinds:
        """Return a place's noise, with the sizes of its segments left free, but for one."""
        shapes = [
            self.blocks.response(one)[:, place]
            for k, one in enumerate(self.segments)
            if one.place == place and k != without
        ]
        noise = self.blocks.noise(place).given(np.array(shapes))
        if self.is_settled and self.blocks.record.linear.model.dof > _FEW_BALANCES:
            return replace(noise, weight=noise.weight + _LIKE_THE_REST * noise.settled)
        return noise

    @cached_property
    def tests(self) -> list[ShapeTests]:
        """The test of each segment, given the others."""
        return [
            self.noise(one.place, k).test(
                self.own_means(k), self.blocks.response(one)[None, :, one.place]
            )
            for k, one in enumerate(self.segments)
        ]

    @cached_property
    def slowness(self) -> np.ndarray:
        """How many times as much as white noise each place's long means still vary."""
        blocks, places = self.blocks, self.blocks.record.distinct
        places = places[(blocks.fullness[:, places] > 0).mean(axis=0) > 0.75]
        spans = len(blocks) // _SPAN
        if spans < 4 or not len(places):
            return np.full(1, np.inf)
        means = self.tamed[:, places][: spans * _SPAN]
        slow = means.reshape(spans, _SPAN, -1).mean(axis=1).var(axis=0, ddof=1)
        return _SPAN * slow / (means.var(axis=0) + 1e-300)

    @cached_property
    def is_settled(self) -> bool:
        """Whether most places are free of wander."""
        return bool(np.median(self.slowness) < _SETTLED)

    def standard_errors(self, one: Segment) -> float:
        """Return a segment's full size in standard errors."""
        rows = self.blocks.shapes(dates_of(one))[0] * self.blocks.fullness[:, one.place]
        effect = self.blocks.effect(one.place, one.proportional)[:, one.place]
        return float(abs(one.size) * (np.abs(effect) @ rows) / (rows.sum() + 1e-300))


def lasting_changes(blocks: Blocks, alpha: float) -> Changes:
    """Find the steps, ramps and boxes that stand out from the plant's own noise and wander."""
    found, places = Changes(blocks, (), blocks.means), blocks.record.distinct
    if len(blocks) < _FEWEST_BLOCKS or not len(places):
        return found
    scan, limit, doubtful = _Scan(blocks), np.log(len(places) / alpha), 0
    while len(found.segments) < MOST_SEGMENTS and doubtful <= _ON_TRUST:
        new = scan.clearest(found, limit)
        if new is None:
            break
        found = _improved(fitted(blocks, (*found.segments, new)), new)
        doubtful += _support(found, len(found.segments) - 1, limit) < 0
    while found.segments:
        support = [_support(found, k, limit) for k in range(len(found.segments))]
        weakest = int(np.argmin(support))
        if support[weakest] >= 0:
            break
        dropped = found.segments[weakest]
        rest = found.segments[:weakest] + found.segments[weakest + 1 :]
        found = _improved(fitted(blocks, rest), dropped)
    return found


def fitted(blocks: Blocks, segments: tuple[Segment, ...]) -> Changes:
    """Fit all sizes together, starting from those that the segments have."""
    if not segments:
        return Changes(blocks, (), blocks.means)
    responses = np.array([blocks.response(one) for one in segments])
    sizes = np.array([one.size for one in segments])
    before = Changes(blocks, segments, blocks.means - np.tensordot(sizes, responses, 1))
    # Each size is a weighted sum of its own place's means, into which the others spill.
    spill, scale = np.empty((len(sizes), len(sizes))), np.empty(len(sizes))
    excess = np.empty(len(sizes))
    for k, (one, test) in enumerate(zip(segments, before.tests, strict=True)):
        own = responses[k, :, one.place]
        weights = test.posterior() / test.norms[:, 0] @ (test.kinds.precision @ own)
        spill[k], scale[k] = responses[:, :, one.place] @ weights, np.abs(own).max() + 1e-300
        excess[k] = weights @ (before.own_means(k) - one.size * own)
    spill = spill * scale[:, None] / scale
    np.fill_diagonal(spill, 1 + 1e-6)
    inverse = np.linalg.inv(spill)
    step = inverse @ (excess * scale) / scale
    # Segments that can stand in for each other would run off to huge sizes that cancel.
    if np.abs(step * scale).max() < _RUNAWAY * (np.abs(blocks.means).max() + 1):
        sizes = sizes + step
    variance = [test.size_variance() for test in before.tests] * np.abs(np.diag(inverse)).clip(1)
    segments = tuple(
        replace(one, size=float(size), sigma=float(sigma))
        for one, size, sigma in zip(segments, sizes, np.sqrt(variance), strict=True)
    )
    return Changes(blocks, segments, blocks.means - np.tensordot(sizes, responses, 1))


def _support(found: Changes, k: int, limit: float) -> float:
    """Return by how much a segment's log Bayes factor passes the `limit`."""
    one, test, record = found.segments[k], found.tests[k], found.blocks.record
    size, cost = found.standard_errors(one), price(dates_of(one), found.blocks.edges)[0]
    others = [
        found.standard_errors(other) * abs(record.cosines(one.place)[other.place]) ** 0.25
        for j, other in enumerate(found.segments)
        if j != k and other.overlaps(one)
    ]
    least = _LEAST if record.linear.at is None else _LEAST_IF_NONLINEAR
    if size < max(least, _SHAPE_ERROR * max(others, default=0)):
        return -np.inf
    # A segment that a neighbour could stand in for has less of its own evidence.
    own_share = min(test.size_variance() / (one.sigma**2 + 1e-300), 1)
    odds = test.log_odds()[0] if size > _LEAST_AMID_WANDER else min(test.log_odds()[0], 0)
    if found.is_settled and test.posterior()[test.kinds.settled].sum() > 0.5:
        odds = max(odds, test.settled_log_odds()[0])
    return float(odds * own_share - cost - limit)


class _Scan:
    """The coarse shapes, with what can be worked out of them once for each place."""

    def __init__(self, blocks: Blocks) -> None:
        self.blocks, self.dates = blocks, coarse_shapes(blocks.edges)
        self.shapes, self.price = blocks.shapes(self.dates), price(self.dates, blocks.edges)
        centred = self.shapes - self.shapes.mean(axis=1, keepdims=True)
        self.unit_shapes = centred / np.linalg.norm(centred, axis=1, keepdims=True)
        self.norms: dict[int, np.ndarray] = {}

    def clearest(self, found: Changes, limit: float) -> Segment | None:
        """Return the clearest further change, if it is worth a closer look."""
        blocks, record = self.blocks, self.blocks.record
        places = record.distinct[
            (blocks.fullness[:, record.distinct] > 0).sum(axis=0) >= _FEWEST_BLOCKS
        ]
        tested = blocks.fullness[:, places] > 0
        means = found.tamed[:, places]
        means = (means - means.sum(axis=0) / tested.sum(axis=0)) * tested
        rough = blocks.roughness(np.where(tested, means, np.nan))
        gain = (self.unit_shapes @ means) ** 2
        # What white noise could explain needs no closer look.
        white = np.minimum(rough**2, np.sum(means**2, axis=0) / tested.sum(axis=0) + 1e-300)
        clear = (gain / white / 2 - self.price[:, None]).max(axis=0, initial=-np.inf) > limit
        largest = gain.max(axis=0, initial=0) * clear
        jump = np.abs(means[2:] - means[:-2]).max(axis=0) / rough * clear
        picks = [
            *np.argsort(-largest)[:2],
            *np.argsort(-largest / rough**2)[:1],
            *np.argsort(-jump)[:1],
        ]
        # A fault shows at many places, and in a small plant at all.
        may_be_settled = found.slowness.min() < _SETTLED or record.linear.model.dof <= _FEW_BALANCES
        best, best_odds = None, 0.0
        columns = {int(pick) for pick in picks if clear[pick]}
        for column, place in [(k, one) for k in columns for one in self._gains_of(int(places[k]))]:
            gain_like, noise = record.is_gain(place), blocks.noise(place)
            shapes = self.shapes * blocks.own_effect(place, gain_like)
            if place not in self.norms:
                self.norms[place] = noise.norms(shapes)
            test = noise.test(found.tamed[:, place], shapes, self.norms[place])
            odds, calm = test.log_odds() - self.price, test.settled_log_odds() - self.price
            if may_be_settled or largest[column] > _LARGE * len(blocks):
                # Wander must not be the excuse for what is large, or for the one thing that moves.
                odds = np.maximum(odds, calm * _LAST_RESORT)
            k = int(odds.argmax())
            if odds[k] > best_odds:
                size = float(test.posterior(k) @ test.size[:, k])
                start, full, end = self.dates[k].tolist()
                best, best_odds = Segment(place, start, full, end, gain_like, size), odds[k]
        return best

    def _gains_of(self, place: int) -> list[int]:
        """Return a place, and those look-alikes whose gain errors would show in another pattern."""
        blocks, record = self.blocks, self.blocks.record
        alike = record.look_alikes(place)
        alike = alike[np.argsort(-record.preference[alike], kind="stable")][:_MOST_ALIKE].tolist()
        own, places = blocks.own_effect(place, record.is_gain(place)), [place]
        for other in alike:
            if other != place and record.is_gain(other) and record.odds[other]:
                effect = blocks.own_effect(other, True)
                cosine = abs(own @ effect) / (np.linalg.norm(own) * np.linalg.norm(effect) + 1e-300)
                places += [other] * bool(cosine < _SAME_PATTERN)
        return places


def _improved(found: Changes, changed: Segment) -> Changes:
    """Reconsider the place and the dates of each segment that a changed one bears on."""
    cosines = np.abs(found.blocks.record.cosines(changed.place))
    near = [k for k, one in enumerate(found.segments) if cosines[one.place] > 0.1][::-1]
    # The latest comes first, and again once the others have made room for it.
    for k in near + near[: len(near) > 1]:
        for step in (_reshaped, _relocated):
            better = step(found, k)
            if better is not found.segments[k]:
                found = fitted(
                    found.blocks, (*found.segments[:k], better, *found.segments[k + 1 :])
                )
                if step is _relocated:
                    again = _reshaped(found, k)
                    found = fitted(
                        found.blocks, (*found.segments[:k], again, *found.segments[k + 1 :])
                    )
    return found


def _reshaped(found: Changes, k: int) -> Segment:
    """Move a segment's dates, and change its kind, for as long as that makes it likelier."""
    one, blocks, noise = found.segments[k], found.blocks, found.tests[k].kinds
    means, effect = found.own_means(k), blocks.effect(one.place, one.proportional)[:, one.place]
    dates = dates_of(one)
    for move in range(_MOST_MOVES):
        nearby = nearby_shapes(dates, blocks.edges, far=not move)
        test = noise.test(means, blocks.shapes(nearby) * effect)
        odds = test.log_odds() - price(nearby, blocks.edges)
        best = int(odds.argmax())
        if odds[best] < odds[0] + 0.05:
            break
        dates = nearby[[best]]
        start, full, end = dates[0].tolist()
        size = float(test.posterior(best) @ test.size[:, best])
        one = replace(one, start=start, full=full, end=end, size=size)
    return one


def place_gains(found: Changes, k: int) -> np.ndarray:
    """Return the fall in chi-square that a segment's shape would bring at each place."""
    one, blocks, test = found.segments[k], found.blocks, found.tests[k]
    kind = int(test.posterior().argmax())
    means = found.tamed + one.size * blocks.response(one)
    tested = blocks.fullness > 0
    # Each place's own precision, against this one's, says how the same error would show there.
    effect = blocks.effect(one.place, one.proportional)[:, [one.place]]
    relative = (
        blocks.precision / (blocks.precision[:, [one.place]] + 1e-300) * tested[:, [one.place]]
    )
    shapes = blocks.shapes(dates_of(one)).T * effect * relative
    # The level of a place's means is free, and a gap must not look like a change of it.
    means = (means - means.sum(axis=0) / tested.sum(axis=0).clip(1)) * tested
    shapes = (shapes - shapes.sum(axis=0) / tested.sum(axis=0).clip(1)) * tested
    pulled = test.kinds.precision[kind] @ shapes
    norms = np.sum(pulled * shapes, axis=0).clip(1e-300)
    return np.sum(pulled * means, axis=0) ** 2 / norms / test.variance[kind, 0]


def _relocated(found: Changes, k: int) -> Segment:
    """Move a segment to the place, and to the offset or gain, that explains the means best."""
    one, blocks, record = found.segments[k], found.blocks, found.blocks.record
    gains = place_gains(found, k)
    place = ranked(record, gains)[0]
    group = record.look_alikes(place)
    group = group[np.argsort(-record.preference[group], kind="stable")][:_MOST_ALIKE]
    options = [
        (int(member), proportional)
        for member in group[np.isfinite(record.preference[group])]
        for proportional in ((False, True) if member < record.meters else (False,))
    ]
    if one.place in group:
        place, means, noise = one.place, found.own_means(k), found.tests[k].kinds
    else:
        means = found.tamed[:, place]
        means, noise = means + one.size * blocks.response(one)[:, place], found.noise(place)
    # Look-alikes have the same means but for the sign; they differ in what a gain follows.
    signs = np.sign(record.cosines(place))
    effects = np.array(
        [signs[member] * blocks.own_effect(member, gain) for member, gain in options]
    )
    test = noise.test(means, blocks.shapes(dates_of(one)) * effects)
    prior = [
        record.preference[member] + _AS_STATED * (gain == record.is_gain(member))
        for member, gain in options
    ]
    sizes = test.posterior() @ test.size
    # A gain also scales the reading's noise, which must not count as a better fit.
    shares = np.array([gain * np.exp(2 * record.preference[member]) for member, gain in options])
    prior += np.log((1 - sizes * shares).clip(0.1)) * (
        blocks.shapes(dates_of(one)) @ (blocks.fullness[:, place] > 0)
    )
    best = int((test.log_odds() + prior + _own_jumps(blocks, one, options, sizes)).argmax())
    if options[best] == (one.place, one.proportional):
        return one
    size = float(test.posterior(best) @ test.size[:, best])
    return replace(one, place=options[best][0], proportional=options[best][1], size=size)


def _own_jumps(
    blocks: Blocks, one: Segment, options: list[tuple[int, bool]], sizes: np.ndarray
) -> np.ndarray:
    """Return the log odds that each of some look-alikes gets from the readings themselves.

    The balances cannot choose between them, but it would be a coincidence if the plant changed
    its splits just as a meter failed. So correcting the right one leaves the steadiest splits.
    """
    flows, level = blocks.record.linear.flows & ~blocks.record.stocks, blocks.readings[1]
    meters = sorted({member for member, _ in options if member < len(flows) and flows[member]})
    if len(meters) < 2:
        return np.zeros(len(options))
    usual, shape = np.abs(blocks.usual_readings), blocks.shapes(dates_of(one))[0]
    noise, steadiness = NoiseKinds.of(np.ones(len(blocks)), np.zeros((len(blocks), 0)), False), []
    for (member, gain), size in zip(options, sizes, strict=True):
        corrected = level.copy()
        if member < len(flows):
            corrected[:, member] -= size * shape * (level[:, member] if gain else 1 / usual[member])
        throughput = np.abs(corrected[:, flows]).mean(axis=1, keepdims=True) + 1e-9
        splits = 100 * corrected[:, meters] / throughput
        steadiness.append(sum(noise.log_likelihood(split) for split in splits.T))
    # This chooses the meter, and not between its offset and its gain.
    members = np.array([member for member, _ in options])
    steadiness = [max(np.array(steadiness)[members == member]) for member in members]
    # The splits of a node are not independent, and a real change can come with a leak.
    jumps = (np.array(steadiness) - max(steadiness)).clip(-2 * DECISIVE) / 2
    return np.where([member < len(flows) for member, _ in options], jumps, 0)
