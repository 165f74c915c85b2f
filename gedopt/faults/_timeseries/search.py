"""The search for biases, drifts and leaks: scan, add, reshape, and drop what is not needed."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.sparse.csgraph import connected_components

from gedopt.faults._snapshot.posterior import Priors
from gedopt.faults._timeseries.regroup import regrouped
from gedopt.faults._timeseries.scan import Scan
from gedopt.faults._timeseries.segment_fit import Solution
from gedopt.faults._timeseries.series import Segment, Series

MOST_SEGMENTS = 150
_MOST_FAILURES, _RIVALS, _ON_TRUST = 12, 3, 6
# In chi-square units: a place this close to the best is an alternative.
CLOSE = 6.0
# What dates and size cost an ordinary bias, which the scan's limit covers already.
_USUAL_PRICE = 18.0
# No shape is exact, so what is under this share of an overlapping fault is that fault's.
_SHAPE_ERROR = 0.01
_BRIEF = 8
# Reshapings, after which a tangle of faults is left as it stands.
_EFFORT = 600


class Search:
    """Segments of at least `smallest` standard errors of one row, at the false rate `alpha`."""

    def __init__(
        self, series: Series, priors: Priors, alpha: float, smallest: float, calm: bool = False
    ) -> None:
        self.series, self.priors, self.smallest = series, priors, smallest
        odds = priors.odds(np.ones(series.meters), series.places - series.meters)
        self.odds, self.scan = odds / odds.max(), Scan(series, odds > 0, alpha, calm)
        self._sigma = series.linear.sigmas(series.checks.sigma[None])[0] / series.unit
        self.effort_left = _EFFORT
        self._tried: set[tuple[Segment, ...]] = set()

    def find(self, known: list[Segment], hints: Sequence[Segment] = ()) -> Solution:
        """Return segments that stand out from the noise that is left once they are removed.

        A few are first admitted on trust, since in place they would pass for slow noise. `hints`
        are windows too short for the scan.
        """
        scan, removed = self.scan, known
        full, hopeful = scan.learn(scan.fit.solve(known).score)
        scan.assume(hopeful)
        most = min(len(known) + len(hints) + _ON_TRUST, MOST_SEGMENTS)
        solution = self._grown(
            self._settled(known, [replace(one) for one in known]), hints, most, rearrange=False
        )
        for _ in range(6):
            if _places(solution.segments) != _places(removed):
                full = scan.learn(solution.score)[0]
            elif scan.noise is full:
                break
            scan.assume(full)
            removed, solution = solution.segments, self._grown(self._pruned(solution))
        return solution

    def sharpened(self, solution: Solution, corrected: Sequence[Segment] = ()) -> Solution:
        """Date the segments to the row, and correct the rows of those not `corrected` yet."""
        series, done = self.series, list(corrected)
        for _ in range(3):
            segments = solution.segments
            rough = [one for one in segments if series.split([one.start, one.end])]
            for one in segments:
                if not any(_much_alike(one, other) for other in done):
                    series.touch(one.start, one.end)
                    rough.append(one)
                    done.append(one)
            if not rough:
                break
            series.refresh(segments)
            self.scan.update()
            solution = self._grown(self._settled(segments, [replace(one) for one in rough]))
        return solution

    def gross(self, solution: Solution) -> Solution:
        """Return the solution with its gross gain errors dated to the row, on raw readings."""
        found = [one for one in solution.segments if self.is_gross(one)]
        for one in found:
            self.series.split([one.start, one.end])
        if not found:
            return solution
        self.series.refresh([])
        self.scan.update()
        return self._settled(solution.segments, [replace(one) for one in found])

    def is_gross(self, one: Segment) -> bool:
        """Say whether a meter's gain is so far out that its readings are better left out."""
        series = self.series
        gain = abs(one.size) * series.unit[one.place] / series.high[one.place]
        return one.proportional and one.place < series.meters and gain > 0.25 and abs(one.size) > 10

    def ranked(self, segment: Segment, others: Solution) -> tuple[np.ndarray, ...]:
        """Return, for a segment's shape at each place: the size, the gain and the merit."""
        fit, meters = self.scan.fit, self.series.meters
        score, weight = fit.elsewhere(segment, others)
        size = score / weight
        gain = size * score
        merit = gain - np.median(self.scan.inflations(segment)) * self._surprise(segment, size)
        merit[(gain == 0) | (self.odds == 0)] = -np.inf
        if segment.proportional:
            score, weight = fit.elsewhere(replace(segment, proportional=False), others)
        # A leak that a meter would explain just as well is put down to the meter.
        plain = score**2 / weight
        same = np.abs(plain[meters:, None] - plain[:meters]) <= 1e-7 * plain[:meters]
        merit[meters:][same.any(axis=1)] = -np.inf
        return size, gain, merit

    def _surprise(self, segment: Segment, size: np.ndarray | float) -> np.ndarray:
        """Return minus twice the log prior of a fault of `size` at each place."""
        fit, high = self.scan.fit, self.series.high / self.series.unit
        share = np.abs(fit.level[fit.cells(segment)][:: segment.rows // self.series.cell // 50 + 1])
        share = share.mean(axis=0)
        size = size * (share if segment.proportional else np.ones(len(share)))
        doubt = 1 / segment.rows
        density = sum(
            part / np.sqrt(variance + doubt) * np.exp(-0.5 * size**2 / (variance + doubt))
            for part, variance in self.priors.variances(size, share * high, high, self._sigma)
        )
        return -2 * np.log(density * self.odds + 1e-300)

    def _price(self, shape: Segment) -> np.ndarray:
        """Return what a shape must gain at each place, whatever its size."""
        extra = self.scan.fit.complexity(shape) - 2 * np.log(self.odds + 1e-300)
        price = (self.scan.limits(shape) + extra) * self.scan.inflations(shape)
        return np.where(self.odds > 0, price, np.inf)

    def _merit(self, solution: Solution) -> float:
        merit, scan = solution.gain, self.scan
        for k, one in enumerate(solution.segments):
            extra = scan.fit.complexity(one) + self._surprise(one, one.size)[one.place]
            for other in solution.segments[:k]:
                if other.place == one.place and other.overlaps(one, -one.rows // 20):
                    # Two ramps are one drift that speeds up; other overlaps are better cut apart.
                    ramps = one.full > one.start and other.full > other.start
                    extra += 2 * CLOSE * (-1 if ramps and one.size * other.size > 0 else 1)
                    break
            merit -= scan.limit(one) + (extra - _USUAL_PRICE) * scan.inflation(one)
        return merit

    def _best(self, seed: Segment, others: Solution) -> Segment | None:
        """Return the best segment near `seed` given the others, if it is needed at all."""
        fit, common = self.scan.fit, float(np.median(self.scan.inflations(seed)))
        self.effort_left -= 1
        _, gain, merit = self.ranked(seed, others)
        places = [int(p) for p in np.argsort(-merit)[:_RIVALS] if merit[p] > -np.inf]
        found = []
        for place in (p for p in places if gain[p] > 0.7 * gain[places[0]]):
            level = self.series.level[seed.start : seed.end : seed.rows // 500 + 1, place]
            moves = level.std() > 0.015 * abs(level.mean())
            for proportional in (False, True) if moves else (False,):
                one = replace(seed, place=place, proportional=proportional)
                one = fit.reshaped(one, others, common)
                sizes, gains, merits = self.ranked(one, others)
                one = replace(one, size=sizes[place])
                value = merits[place] + fit.bonus(one) - common * fit.complexity(one)
                found.append((value, gains[place], one))
        if not found:
            return None
        _, gained, one = max(found, key=lambda entry: entry[0])
        return one if gained > self.scan.limit(one) and self._large(one, others) else None

    def _large(self, segment: Segment, others: Solution) -> bool:
        fit, alike = self.scan.fit, np.abs(self.series.checks.cosines[segment.place])

        def strength(one: Segment) -> float:
            weight = fit.weight[fit.cells(one), one.place]
            return abs(one.size) * np.sqrt(weight @ fit.profile(one) ** 2 / one.rows)

        shadows = (strength(o) * alike[o.place] for o in others.segments if o.overlaps(segment))
        plain = (self.scan.limits(segment) * self.scan.inflations(segment))[segment.place]
        # One or two rows are wild readings, and real tails are too heavy to trust a few more.
        if segment.rows < min(_BRIEF, self.series.rows // 2) and (
            segment.rows < 3 or strength(segment) ** 2 * segment.rows < 3 * plain
        ):
            return False
        return strength(segment) >= max(self.smallest, _SHAPE_ERROR * max(shadows, default=0))

    def _settled(self, segments: list[Segment], moved: Sequence[Segment]) -> Solution:
        """Reshape or drop each segment near those that `moved`, until none moves."""
        segments, fit = list(segments), self.scan.fit
        for _ in range(4 if self.effort_left > _EFFORT / 3 else int(self.effort_left > 0)):
            changed: list[Segment] = []
            for k in reversed(range(len(segments))):
                old = segments[k]
                if not any(other is not old and self._near(old, other) for other in moved):
                    continue
                new = self._best(old, fit.solve(segments[:k] + segments[k + 1 :]))
                segments[k : k + 1] = [new] if new else []
                if not (new and _much_alike(new, old, 0.003)):
                    changed.append(new or old)
            moved = changed
        return fit.solve(segments)

    def _pruned(self, solution: Solution) -> Solution:
        """Drop the weakest segment for as long as it is within the limit."""
        while solution.segments:
            segments, variances = solution.segments, np.diag(solution.covariance)
            gains = np.array([one.size for one in segments]) ** 2 / variances
            margins = gains / [self.scan.limit(one) for one in segments]
            if margins.min() >= 1:
                break
            weakest = segments[int(margins.argmin())]
            solution = self._settled([one for one in segments if one is not weakest], [weakest])
        return solution

    def _near(self, one: Segment, other: Segment) -> bool:
        if one.place == other.place:
            return one.overlaps(other, max(one.rows, other.rows))
        if not one.overlaps(other, min(one.rows, other.rows) // 10 + 1):
            return False
        fit = self.scan.fit
        cells = fit.cells(one)
        shared = fit.cross(one.place)[cells, other.place].sum()
        return (
            shared**2
            > 0.003 * fit.weight[cells, one.place].sum() * fit.weight[cells, other.place].sum()
        )

    def _rearranged(self, segments: list[Segment]) -> Iterator[tuple[list[Segment], list[Segment]]]:
        """Yield other sets to try, each with what it replaces: greedy steps can go astray."""
        fit = self.scan.fit
        for place in _places(segments):
            own = [one for one in segments if one.place == place]
            own = [one for one in own if any(o is not one and o.overlaps(one) for o in own)]
            edges = sorted({edge for one in own for edge in (one.start, one.end)})
            if cut := [Segment(place, start, start, end) for start, end in pairwise(edges)]:
                rest = [one for one in segments if one not in own]
                cut = fit.solve(rest + cut).segments[len(rest) :]
                yield rest + sorted(cut, key=lambda one: -abs(one.size)), own
        near = np.array([[self._near(one, other) for one in segments] for other in segments])
        number, labels = connected_components(near.reshape(len(near), len(near)), directed=False)
        for label in range(number):
            cluster = [one for one, own in zip(segments, labels, strict=True) if own == label]
            rest = [one for one in segments if one not in cluster]
            if len(cluster) > 1 and self._new(cluster):
                other = regrouped(fit, cluster, fit.solve(rest).score, self._price)
                if other and _places(other) != _places(cluster):
                    yield rest + other, cluster
        for k in np.argsort([one.size**2 * one.rows for one in segments]):
            one, rest = segments[k], segments[:k] + segments[k + 1 :]
            if near[k].sum() > 1:
                yield rest, [one]
            later = [o for o in rest if o.place == one.place and one.end <= o.start]
            if later and self._near(one, after := min(later, key=lambda other: other.start)):
                joined = Segment(one.place, one.start, one.start, after.end)
                yield [*(other for other in rest if other is not after), joined], [one, after]

    def _new(self, segments: Sequence[Segment]) -> bool:
        """Say whether these segments, give or take a few rows, come up for the first time."""
        grain = max(self.series.rows // 100, 1)
        key = tuple(
            Segment(s.place, s.start // grain, s.full // grain, s.end // grain) for s in segments
        )
        known = key in self._tried
        self._tried.add(key)
        return not known

    def _grown(
        self,
        solution: Solution,
        hints: Sequence[Segment] = (),
        most: int = MOST_SEGMENTS,
        rearrange: bool = True,
    ) -> Solution:
        """Add what the scan finds, and try other arrangements, until nothing gains."""
        barred, left = list[Segment](), list(hints)
        for _ in range(4 * MOST_SEGMENTS):
            if self.effort_left <= 0:
                break
            merit, seed = self._merit(solution) + 1e-3, None
            if len(solution.segments) < most and len(barred) < _MOST_FAILURES:
                seed = self.scan.strongest(solution.score, self.smallest, barred)
            if seed := seed or (left.pop() if left else None):
                new = self._best(seed, solution)
                trial = self._settled([*solution.segments, new], [new]) if new else solution
                if self._merit(trial) > merit:
                    solution = trial
                else:
                    barred.append(seed)
                continue
            for segments, moved in self._rearranged(solution.segments) if rearrange else ():
                around = [one for one in segments if any(self._near(one, m) for m in moved)]
                if self.effort_left > _EFFORT / 3 and self._new([*moved, *moved, *around]):
                    trial = self._settled(segments, moved)
                    if self._merit(trial) > merit:
                        solution = trial
                        break
            else:
                break
        return solution


def _places(segments: Sequence[Segment]) -> Counter[int]:
    return Counter(one.place for one in segments)


def _much_alike(one: Segment, other: Segment, share: float = 0.05) -> bool:
    """Say whether two segments differ by no more than a `share` of their length."""
    shifts = (one.start - other.start, one.full - other.full, one.end - other.end)
    same = (one.place, one.proportional) == (other.place, other.proportional)
    return same and max(map(abs, shifts)) <= share * one.rows
