"""The design study from end to end: prepare, compare, recommend and refit."""

import logging
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from gedopt._common import InputError, count, listed, parallel_map, warn
from gedopt.sensors._data.samples import Samples, prepare
from gedopt.sensors._study.options import LABELS, METHODS, PRESENT, Options, several
from gedopt.sensors._study.recommend import FEWEST_TO_FIT, folds, recommend
from gedopt.sensors._study.result import Study
from gedopt.sensors._study.rounds import run_round
from gedopt.sensors._study.tables import Rounds, Tally, make_study, tally
from gedopt.sensors._training.rows import FEW_GAPS

_log = logging.getLogger(__name__)


def design(
    table: Any,
    target: str,
    *,
    lab: Any = None,
    delay: Any = 0,
    window: Any = 0,
    turnaround: Any = 0,
    exclude: Any = (),
    inputs: Iterable[str] | None = None,
    ignore: Iterable[str] = (),
    derived: Mapping[str, str] | None = None,
    pct: Mapping[str, tuple[str, str, float, float]] | None = None,
    lags: Any = (),
    plant: Any = None,
    present: str | Iterable[str] | None = None,
    screen: str = "auto",
    methods: Iterable[str] | None = None,
    size: int | None = None,
    max_size: int | None = None,
    force: Iterable[str] = (),
    groups: Iterable[Iterable[str]] = (),
    one_lag: bool = True,
    shortlist: int | None = None,
    unlabelled: bool = True,
    split: str = "chronological",
    test_share: float = 0.5,
    repeats: int = 50,
    gain: float = 0.3,
    tolerance: float | None = None,
    solver: str = "auto",
    time_limit: float = 60,
    random_state: Any = 0,
    n_jobs: int | None = None,
) -> Study:
    """Design linear soft sensors by several methods, compare them, and recommend one.

    A span is a duration such as ``"90min"``, or a whole number of rows.

    Parameters
    ----------
    table : DataFrame
        Online data, by time or else in order of time.
    target : str
        The column to predict, in `lab` or else in `table`.
    lab : Series or DataFrame, optional
        Lab values by time. Each is joined to the last online row at least `delay` before it.
    delay, window : span
        How long before its time stamp a sample was made, and how long to average inputs over.
    turnaround : span
        How long after its time stamp a lab value is known, for the bias update.
    exclude : list of (start, end)
        Periods to leave out, such as shutdowns.
    inputs, ignore : list of str
        The columns to choose from, by default all; and columns to leave out.
    derived : mapping
        Further inputs by name, such as ``{"R/F": "R / F"}``.
    pct : mapping
        Pressure-compensated temperatures by name: the temperature tag, the pressure tag, the
        reference pressure in that tag's unit, and the heat of vaporisation in kJ/mol.
    lags : list of span, or mapping of tag to list
        Offer earlier values of every input, or of the named ones.
    plant : Flowsheet or path, optional
        Use its reconciled flows in place of the raw readings.
    present : str or list of str, optional
        The sensor in use: a column, an expression, or a list of inputs to fit afresh.
    screen : {"auto", "t2", "mcd", "kmeans", "none"}
        How outliers are removed from training rows. ``auto`` is MCD, but keeps unusual rows
        that the lab value confirms, and removes lab values that are far off.
    methods : list of str, optional
        By default ols, pca, pls, ridge, elastic_net, lasso, subset_adjr2, subset_aic,
        subset_aicc, subset_bic, subset_cv and subset_blend.
    size, max_size : int, optional
        The number of inputs that the sensor must have, or may have at most.
    force, groups : list of str, list of lists
        Inputs that the sensor must have, and sets of which it may have at most one.
    one_lag : bool
        Allow at most one lag of each tag.
    shortlist : int, optional
        The most candidates in an exact search; by default 40, and 16 for subset_cv.
    unlabelled : bool
        Let PCA regression learn its components from online rows with no lab value too.
    split : {"chronological", "random"}
        Score on the last `test_share` of the lab values, or on `repeats` random shares.
    gain, tolerance : float
        The bias moves by `gain` times an error larger than `tolerance`. That is by default
        the leave-one-out error of a ridge fit to the training rows, for all sensors alike.
    solver : {"auto", "tree", "highs"}
        The route of the subset searches.
    time_limit : float
        Seconds for each search.
    random_state : int
        Seed of the screens, the vote and the random splits.
    n_jobs : int, optional
        Worker processes. The result does not depend on their number.

    Returns
    -------
    Study
        ``comparison`` has a row per method, and ``sensor`` is the recommended one, refitted
        on all rows.
    """
    names = several(methods) if methods is not None else [*METHODS][:-1]
    options = Options(
        delay=delay,
        window=window,
        turnaround=turnaround,
        exclude=exclude,
        inputs=inputs,
        ignore=ignore,
        derived=_named(derived, "derived", '{"ratio": "R / F"}'),
        pct=_named(pct, "pct", '{"PCT": ("T", "p", 1700, 18.8)}'),
        lags=lags,
        plant=plant,
        present=present,
        screen=screen,
        methods=tuple(dict.fromkeys([*names, "subset_size"] if size is not None else names)),
        size=size,
        max_size=max_size,
        force=several(force),
        groups=several(groups),
        one_lag=one_lag,
        shortlist=shortlist,
        unlabelled=unlabelled,
        split=split,
        test_share=test_share,
        repeats=repeats,
        gain=gain,
        tolerance=tolerance,
        solver=solver,
        time_limit=time_limit,
        seed=_seed(random_state),
    )
    samples = prepare(table, str(target), lab, options)
    rounds = _run(samples, options, n_jobs)
    _check_final(samples, options, rounds)
    return make_study(samples, options, rounds)


def _run(samples: Samples, options: Options, n_jobs: int | None) -> Rounds:
    everything = np.arange(len(samples.y))
    cut = _training_rows(len(everything), options.test_share)
    names = [*options.methods, *([PRESENT] if samples.present_inputs else [])]
    _log.info(
        "Fitting %s to the first %s of %s, with %s.",
        count(len(options.methods), "method"),
        f"{cut:,}",
        count(len(everything), "lab value"),
        count(len(samples.recipe.inputs), "candidate input"),
    )
    jobs = [(samples, options, names, everything[:cut], everything[cut:], True)]
    jobs += [(samples, options, names, everything, everything, False)]
    jobs += [(samples, options, names, train, test, False) for train, test in folds(cut)]
    outer, final, *inner = parallel_map(run_round, jobs, n_jobs)

    # Rows that screening rejects from the training part do not judge the methods either.
    trusted = np.isin(np.concatenate([fold.test for fold in inner]), outer.training.kept)
    trusted |= not trusted.any()
    validation = {
        method: np.concatenate([fold.errors(samples, method) for fold in inner])[trusted]
        for method in outer.estimates
    }
    allowed = _allowed(samples, options)
    method = recommend(
        {name: validation[name] for name in allowed},
        {name: len(outer.fits[name].used) for name in allowed},
    )

    random = []
    if options.split == "random":
        _log.info("Scoring %s.", count(options.repeats, "random split"))
        rng = np.random.default_rng(options.seed)
        orders = (rng.permutation(everything) for _ in range(options.repeats))
        splits = [(samples, options, names, np.sort(o[:cut]), np.sort(o[cut:])) for o in orders]
        random = parallel_map(_random_round, splits, n_jobs)
    return Rounds(outer, inner, validation, method, final, random)


def _random_round(samples: Samples, *arguments: Any) -> Tally:
    return tally(samples, run_round(samples, *arguments))


def _allowed(samples: Samples, options: Options) -> list[str]:
    """Return the methods that honour the user's limits, which only subset methods take."""
    if options.size is not None:
        return ["subset_size"]
    subsets = [method for method in options.methods if method.startswith("subset_")]
    limited = options.max_size or samples.force or samples.groups
    return subsets if limited and subsets else list(options.methods)


def _training_rows(rows: int, test_share: float) -> int:
    cut = int(rows * (1 - test_share) + 1e-9)
    if cut < FEWEST_TO_FIT + 2 or rows - cut < 3:
        raise InputError(
            f"A test share of {test_share:g} leaves {cut} lab values to train on and "
            f"{rows - cut} to test on; they take at least {FEWEST_TO_FIT + 2} and 3. Choose a "
            "share nearer 0.5, or export a longer period."
        )
    return cut


def _check_final(samples: Samples, options: Options, rounds: Rounds) -> None:
    """Refuse a sensor that breaks the user's limits, and warn of what was left out or cut."""
    training, names = rounds.final.training, samples.recipe.names
    problems = {found.column: found.problem for found in training.findings}
    for j in samples.force:
        if j not in training.columns:
            raise InputError(
                f"The forced input '{names[j].strip()}' cannot be used ({problems[names[j]]}). "
                "Mend the column, or do not force it."
            )
    chosen = rounds.final.chosen(rounds.method)
    inputs = len(chosen)
    if options.size not in (None, inputs):
        raise InputError(
            f"No sensor can have {count(options.size, 'input')}: these rows, groups and "
            f"independent inputs allow {inputs}. Ask for fewer."
        )
    findings = [*samples.findings, *training.findings]
    if out := [f"{f.column.strip()} ({f.problem})" for f in findings if f.action == "left out"]:
        warn(f"Left out {count(len(out), 'column')}: {listed(out)}.")
    gaps = np.isnan(samples.online[np.ix_(samples.rows, chosen)])
    if (share := gaps.any(axis=1).mean()) > FEW_GAPS:
        worst = names[chosen[np.argmax(gaps.sum(axis=0))]].strip()
        warn(
            f"The sensor would have had no value at {share:.0%} of the lab values, mostly for "
            f"gaps in {worst}. If that tag is not mended, leave it out with --ignore."
        )
    scores = [one.scores(samples) for one in (rounds.outer, *rounds.inner, rounds.final)]
    searches = pd.concat([*scores, *(one.scores for one in rounds.random)])["search"]
    if cut := searches.index[searches.str.startswith("feasible")].unique().tolist():
        warn(
            f"The time limit cut the search of {listed(LABELS[name] for name in cut)}, so the "
            "subset is not proven best and a rerun may differ. Raise the time limit."
        )


def _named(given: Any, option: str, example: str) -> dict[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"Give {option} by name, as in {example}.")
    return {str(name): value for name, value in (given or {}).items()}


def _seed(random_state: Any) -> int:
    if isinstance(random_state, numbers.Integral) and 0 <= int(random_state) < 2**32:
        return int(random_state)
    try:
        return int(np.random.default_rng(random_state).integers(2**32))
    except (TypeError, ValueError):
        raise InputError(f"random_state is {random_state!r}; give a whole number from 0.") from None
