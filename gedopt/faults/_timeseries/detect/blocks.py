"""A record as the means of about a hundred blocks of rows, in which lasting faults are sought."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gedopt.faults._linearisation import column_quantile
from gedopt.faults._timeseries.detect.wander import QUIETEST, NoiseKinds
from gedopt.faults._timeseries.record import Record, Segment
from gedopt.faults._timeseries.robust import (
    block_rows,
    even_edges,
    median_spread,
    running_median,
)

_BLOCKS = 96
# The rows of a block from which a fault's effect on the other places is worked out.
_SAMPLED = 32
# In a plant with more residuals than this, that effect is taken to be as in a usual row.
_LARGE_PLANT = 100
# A mean counts up to this many standard deviations from the median of so many around it.
_OUTLYING, _AROUND = 2.5, 7
# In standard errors: what is never an outlier, however smooth the means are.
_HARMLESS = 0.3


@dataclass(frozen=True, eq=False)
class Blocks:
    """Block means of z, weighted by precision, and how each fault would move them.

    Attributes
    ----------
    record : Record
        With a stock's error spread over a long period, as it is in these means.
    means, precision, fullness : ndarray, shape (blocks, places)
        The mean z, the summed precision, and the share of the rows that test the place.
    """

    record: Record
    edges: np.ndarray
    means: np.ndarray
    precision: np.ndarray
    fullness: np.ndarray
    _effects: dict[tuple[int, bool], np.ndarray] = field(default_factory=dict)
    _own_effects: dict[tuple[int, bool], np.ndarray] = field(default_factory=dict)
    _noise: dict[int, NoiseKinds] = field(default_factory=dict)

    @classmethod
    def of(cls, record: Record) -> "Blocks":
        """Average a record."""
        if record.stocks.any():
            # A fault may last only a part of the run.
            factor = record.cancelling(slice(None)) / 4
            # Nor do the errors cancel across a change of line-up, which changes the weights.
            line_ups = 1 + np.count_nonzero(np.diff(record.sigma == 0, axis=0).any(axis=1))
            shrunk = record.sigma / factor.clip(1, max(len(record) / line_ups / 2, 1))
            record = replace(record, sigma=shrunk).weighed()
        edges = even_edges(len(record), _BLOCKS)
        score, precision, tested = np.empty((3, len(edges) - 1, len(record.odds)))
        for k, rows in enumerate(map(slice, edges, edges[1:])):
            own = record.precision[rows].astype(float)
            score[k] = np.einsum("ij,ij->j", own, record.z[rows].astype(float))
            precision[k], tested[k] = own.sum(axis=0), np.count_nonzero(own, axis=0)
        fullness = tested / tested.max(axis=0).clip(1)
        return cls(record, edges, score / (precision + 1e-300), precision, fullness)

    def __len__(self) -> int:
        return len(self.means)

    @cached_property
    def times(self) -> np.ndarray:
        """The mean time of each block."""
        return np.add.reduceat(self.record.time, self.edges[:-1]) / np.diff(self.edges)

    @cached_property
    def _sampled(self) -> np.ndarray:
        return block_rows(self.edges, _SAMPLED)

    @cached_property
    def readings(self) -> tuple[np.ndarray, np.ndarray]:
        """Each meter's sigma in each block, and its reading over the usual one."""
        sigma, values = self._medians
        sigma = np.where(np.isnan(sigma), column_quantile(sigma), sigma)
        return np.nan_to_num(sigma), np.nan_to_num(values / self.usual_readings, nan=1.0)

    @cached_property
    def usual_readings(self) -> np.ndarray:
        """The usual size of each meter's reading, which is at least its sigma."""
        return np.fmax(*(column_quantile(np.abs(table)) for table in self._medians)) + 1e-300

    @cached_property
    def _medians(self) -> list[np.ndarray]:
        rows = self._sampled.T
        tables = (
            table[rows].reshape(len(rows), -1) for table in (self.record.sigma, self.record.values)
        )
        return [column_quantile(table).reshape(len(self), -1) for table in tables]

    def shapes(self, dates: np.ndarray) -> np.ndarray:
        """Return the block means of errors of size 1; `dates` has a start, full and end each."""
        start, full, end = dates.T[:, :, None]
        first, last = np.maximum(start, self.edges[:-1]), np.minimum(end, self.edges[1:])
        share = (last - first).clip(0) / np.diff(self.edges)
        return share * self.record.growth(start, full, self.times)

    def effect(self, place: int, proportional: bool) -> np.ndarray:
        """Return how an error of size 1 throughout would move the means of every place."""
        if (place, proportional) in self._effects:
            return self._effects[place, proportional]
        record, model = self.record, self.record.linear.model
        own = self.own_effect(place, proportional)
        if model.dof > _LARGE_PLANT:
            effect = np.outer(own, record.cosines(place)) * (self.precision > 0)
        else:
            rows, signature = self._sampled.ravel(), model.signatures[:, [place]].toarray()[:, 0]
            size = record.level(place, rows) if proportional else np.ones(len(rows))
            score = model.evidence(np.outer(size, signature), record.sigma[rows]).score
            score, precision = (
                table.reshape(*self._sampled.shape, -1).sum(axis=1, dtype=float)
                for table in (score, record.precision[rows])
            )
            effect = score / (precision + 1e-300) * (precision > 0)
            # The sampled rows give the proportions, and all the rows the size.
            seen = effect[:, place] != 0
            effect[seen] *= (own[seen] / effect[seen, place]).clip(0.5, 2)[:, None]
            effect[:, place] = own
        self._effects[place, proportional] = effect
        return effect

    def own_effect(self, place: int, proportional: bool) -> np.ndarray:
        """Return the column of `effect` for the place itself."""
        if (place, proportional) not in self._own_effects:
            weight = self.record.precision[:, place].astype(float) ** 2
            weight = weight * self.record.level(place) if proportional else weight
            total = np.add.reduceat(weight, self.edges[:-1])
            self._own_effects[place, proportional] = total / (self.precision[:, place] + 1e-300)
        return self._own_effects[place, proportional]

    def response(self, segment: Segment) -> np.ndarray:
        """Return how a segment of size 1 moves the means."""
        return self.shapes(dates_of(segment)).T * self.effect(segment.place, segment.proportional)

    def tamed(self, means: np.ndarray) -> np.ndarray:
        """Draw outlying means in towards those around them; a block without a test gets 0."""
        known = np.where(self.fullness > 0, means, np.nan)
        middle = running_median(known, min(_AROUND, len(self) | 1))
        reach = np.maximum(_OUTLYING * self.roughness(known), _HARMLESS)
        return np.nan_to_num(known.clip(middle - reach, middle + reach))

    @staticmethod
    def roughness(means: np.ndarray) -> np.ndarray:
        """Return the noise of each column of means from one block to the next; NaN is a gap."""
        order = np.argsort(np.isnan(means), axis=0, kind="stable")
        steps = np.diff(np.take_along_axis(means, order, axis=0), axis=0)
        return np.fmax(median_spread(steps) / np.sqrt(2), QUIETEST)

    def noise(self, place: int) -> NoiseKinds:
        """Return what may move a place's means without any fault.

        Besides noise, that is each meter's offset and gain error within its sigma. They show
        as a change whenever the flows move, or a meter drops out, or a line is opened.
        """
        if place not in self._noise:
            record, (sigma, level) = self.record, self.readings
            meters = slice(record.meters)
            # A fault here moves a meter's score just as a fault of that meter moves this one.
            pull = self.effect(place, False)[:, meters] * self.precision[:, meters]
            pull *= ~record.stocks / (self.precision[:, place, None] + 1e-300)
            usual = np.median(sigma, axis=0)
            nuisance = np.hstack([pull * usual, pull * usual * level, pull * sigma])
            known = np.where(self.fullness[:, place] > 0, self.means[:, place], np.nan)
            nuisance /= self.roughness(known[:, None])
            self._noise[place] = NoiseKinds.of(
                self.fullness[:, place], nuisance, bool(record.stocks.any())
            )
        return self._noise[place]


def dates_of(segment: Segment) -> np.ndarray:
    """Return a segment's start, full and end as one row."""
    return np.array([[segment.start, segment.full, segment.end]])
