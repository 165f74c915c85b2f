"""The order of the search: lasting changes, their dates, standing offsets and tickets."""

from dataclasses import dataclass

from gedopt.estimation import critical_value
from gedopt.faults._timeseries.baseline.learn import Baseline
from gedopt.faults._timeseries.detect.blocks import Blocks
from gedopt.faults._timeseries.detect.cargoes import wrong_tickets
from gedopt.faults._timeseries.detect.change_points import lasting_changes
from gedopt.faults._timeseries.detect.dating import dated
from gedopt.faults._timeseries.detect.standing import Standing, standing_offsets
from gedopt.faults._timeseries.record import Record, Segment
from gedopt.measurements import MeterReadings

# The share of `alpha` that is left for errors that last, and that for tickets.
_SHARE, _TICKET_SHARE = 0.8, 0.1
# No excursion takes this share of a run.
_LONG = 0.12


@dataclass(frozen=True, eq=False)
class Findings:
    """Every fitted error. One of more than `limit` standard errors is beyond tolerance."""

    baseline: Baseline
    segments: tuple[Segment, ...]
    standing: Standing
    limit: float

    @property
    def record(self) -> Record:
        """The rows that were searched."""
        return self.baseline.record


def detect(read: MeterReadings, baseline: Baseline, alpha: float) -> Findings:
    """Search the baseline for what lasts."""
    changes = dated(lasting_changes(Blocks.of(baseline.record), alpha))
    limit = critical_value(_SHARE * alpha, len(baseline.record.distinct))
    standing = standing_offsets(changes, limit)
    segments = (*standing.segments, *baseline.brief_leaks)
    tickets = wrong_tickets(read, baseline.record, segments, _TICKET_SHARE * alpha)
    return Findings(baseline, (*segments, *tickets), standing, limit)


def long_faults(baseline: Baseline, alpha: float) -> list[Segment]:
    """Return the long faults that the brief ones of a baseline may be pieces of.

    A gain error is large in some rows and small in others, if the flows vary enough.
    """
    if baseline.uncut is None:
        return []
    changes = dated(lasting_changes(Blocks.of(baseline.uncut), alpha))
    return [one for one in changes.segments if one.end - one.start > _LONG * len(baseline.uncut)]
