"""The order in which the baseline is learnt: each part would mislead those after it."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from gedopt.faults._timeseries.baseline.excursions import Excursions, excursions
from gedopt.faults._timeseries.baseline.gross import gross_spells
from gedopt.faults._timeseries.baseline.hold_up import allow_for_hold_up
from gedopt.faults._timeseries.baseline.scatter import Scatter, learn_scatter
from gedopt.faults._timeseries.baseline.variance_change import noisy_spells
from gedopt.faults._timeseries.record import Record, Segment, Spell
from gedopt.faults._timeseries.screen.screening import Screening

# The share of `alpha` that goes to noisy spells, and again to brief faults.
_SHARE = 0.1
# So many noisy spells at one place are its habit. A restless place needs only one that is short.
_RECURRING, _SHORT = 3, 1 / 12


@dataclass(frozen=True, eq=False)
class Baseline:
    """The record of the plant as it usually runs, and what had to be taken out to get it.

    `spikes` holds the rows and then the meters of isolated wild readings.
    """

    record: Record
    spells: list[Spell]
    brief_leaks: list[Segment]
    spikes: np.ndarray
    scatter: Scatter
    has_hold_up: bool


def learn_baseline(screening: Screening, alpha: float) -> Baseline:
    """Take out gross errors, hold-up, noisy spells and brief faults; then measure the scatter."""
    record, gross = gross_spells(screening.record.weighed())
    record, has_hold_up = allow_for_hold_up(record, screening.values)
    noisy = noisy_spells(record, _SHARE * alpha)
    brief = excursions(record.without(noisy), _SHARE * alpha)
    record, scatter = learn_scatter(brief.record, noisy, alpha)
    spells = [*screening.stuck, *gross, *_with_habits(noisy, brief), *brief.spells]
    return Baseline(record, spells, brief.leaks, brief.spikes, scatter, has_hold_up)


def _with_habits(noisy: list[Spell], brief: Excursions) -> list[Spell]:
    groups, short = brief.record.linear.model.groups, _SHORT * len(brief.record)
    times = Counter(groups[spell.place] for spell in noisy)
    return [
        replace(spell, habitual=True)
        if times[groups[spell.place]] >= _RECURRING
        or (brief.restless[spell.place] and spell.end - spell.start < short)
        else spell
        for spell in noisy
    ]
