"""Refuse a sensor that breaks the user's limits, and warn of what was left out or cut short."""

import numpy as np

from gedopt._common import InputError, count, listed, warn
from gedopt.sensors._data.samples import Samples
from gedopt.sensors._study.contest import Contest
from gedopt.sensors._study.options import LABELS, StudyOptions
from gedopt.sensors._training.rows import FEW_GAPS


def check_recommended(samples: Samples, options: StudyOptions, contest: Contest) -> None:
    """Check the final sensor, and the searches behind the whole study."""
    training, names = contest.final.training, samples.recipe.names
    terms, size = contest.final.equations[contest.method].terms, options.search.size
    problems = {fault.column: fault.problem for fault in training.faults}
    for j in samples.force:
        if j not in training.columns:
            raise InputError(
                f"The forced input '{names[j].strip()}' cannot be used ({problems[names[j]]}). "
                "Mend the column, or do not force it."
            )
    if size not in (None, len(terms)):
        raise InputError(
            f"No sensor can have {count(size, 'input')}: these rows, groups and "
            f"independent inputs allow {len(terms)}. Ask for fewer."
        )
    faults = [*samples.faults, *training.faults]
    if out := [f"{fault.column.strip()} ({fault.problem})" for fault in faults if not fault.usable]:
        warn(f"Left out {count(len(out), 'column')}: {listed(out)}.")
    gaps = np.isnan(training.as_met(filled=False).terms(terms))
    if (share := gaps.any(axis=1).mean()) > FEW_GAPS:
        worst = terms[np.argmax(gaps.sum(axis=0))].name.strip()
        warn(
            f"The sensor would have had no value at {share:.0%} of the lab values, mostly for "
            f"gaps in {worst}. If that tag is not mended, leave it out with --ignore."
        )
    if cut := contest.cut_short():
        warn(
            f"The time limit cut the search of {listed(LABELS[name] for name in cut)}, so the "
            "subset is not proven best and a rerun may differ. Raise the time limit."
        )
