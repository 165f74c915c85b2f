"""The order in which the baseline is learnt: each part would mislead those after it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gedopt.faults._timeseries.baseline.excursions import Excursions, excursions
from gedopt.faults._timeseries.baseline.gross import gross_spells
from gedopt.faults._timeseries.baseline.hold_up import allow_for_hold_up, median_flow, upsets
from gedopt.faults._timeseries.baseline.scatter import Scatter, learn_scatter
from gedopt.faults._timeseries.baseline.variance_change import noisy_spells, weighted_by_calm
from gedopt.faults._timeseries.record import Record, Segment, Spell
from gedopt.faults._timeseries.screen.screening import Screening

# The share of `alpha` that goes to noisy spells, and again to brief faults.
_SHARE = 0.1
# So many noisy spells at one place are its habit. So is one this short, at a restless place or
# in an upset.
_RECURRING, _SHORT = 3, 1 / 12


@dataclass(frozen=True, eq=False)
class Baseline:
    """The record of the plant as it usually runs, and what had to be taken out to get it.

    `spikes` holds the rows and then the meters of isolated wild readings. If there are brief
    faults, `uncut` is the record before they were left out.
    """

    record: Record
    spells: list[Spell]
    brief_leaks: list[Segment]
    spikes: np.ndarray
    scatter: Scatter
    has_hold_up: bool
    uncut: Record | None


def learn_baseline(screening: Screening, alpha: float, known: Sequence[Segment] = ()) -> Baseline:
    """Take out gross errors, hold-up, noisy spells and brief faults; then measure the scatter."""
    record, gross = gross_spells(screening.record.weighed())
    flow = median_flow(record, screening.values)
    record, has_hold_up = allow_for_hold_up(record, screening.values, flow)
    upset = upsets(record, flow)
    noisy = noisy_spells(record, _SHARE * alpha)
    uncut = record.without(noisy)
    brief = excursions(uncut, upset, known, _SHARE * alpha)
    record, scatter = learn_scatter(brief.record, noisy, alpha)
    record = weighted_by_calm(record, brief.restless)
    spells = [
        *screening.stuck,
        *_joined([*gross, *brief.spells]),
        *_with_habits(noisy, brief, upset),
    ]
    return Baseline(
        record,
        spells,
        brief.leaks,
        brief.spikes,
        scatter,
        has_hold_up,
        uncut if any(not one.habitual for one in brief.spells) else None,
    )


def _with_habits(noisy: list[Spell], brief: Excursions, upset: np.ndarray) -> list[Spell]:
    groups, short = brief.record.linear.model.groups, _SHORT * len(brief.record)
    times = Counter(groups[spell.place] for spell in noisy)
    return [
        replace(spell, habitual=True)
        if times[groups[spell.place]] >= _RECURRING
        or (
            spell.end - spell.start < short
            and (brief.restless[spell.place] or upset[spell.start : spell.end].any())
        )
        else spell
        for spell in noisy
    ]


def _joined(spells: list[Spell]) -> list[Spell]:
    """Join the parts of an error whose size changed on the way."""
    joined: list[Spell] = []
    for spell in sorted(spells, key=lambda one: (one.habitual, one.place, one.start)):
        last = joined[-1] if joined else None
        same = last and (last.place, last.habitual) == (spell.place, spell.habitual)
        if last and same and spell.start <= last.end + 1 and last.error * spell.error > 0:
            error = max(last.error, spell.error, key=abs)
            joined[-1] = replace(last, end=max(last.end, spell.end), error=error)
        else:
            joined.append(spell)
    return joined
