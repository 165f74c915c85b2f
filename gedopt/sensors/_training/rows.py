"""The rows that one fit may learn from: checked, filled and screened without any other row."""

from dataclasses import dataclass

import numpy as np

from gedopt._common import InputError, listed
from gedopt.sensors._data.quality import Filler, Finding, stuck_readings, usable_columns
from gedopt.sensors._data.samples import Samples
from gedopt.sensors._study.options import Options
from gedopt.sensors._training.screens import adds_to, learn_screen, misfits, noise_level

# Online rows beyond these, evenly spread, change no covariance.
MOST_ONLINE = 20_000
# A sensor has no value where an input has none, so a gappier input must earn its place.
FEW_GAPS = 0.05


@dataclass(frozen=True)
class Training:
    """Clean training data on the usable `columns` of the candidates.

    `kept` and `removed` are positions among the lab values, and `x` and `y` belong to `kept`.
    `online` holds the period's rows that passed screening, with or without a lab value, out of
    `online_rows`. `marked` gives, for each screen that was run, the positions of the online rows
    and of the lab values that it removes. `unusual` is the screen's verdict on the inputs of
    every lab value, in training or not.
    """

    columns: np.ndarray
    filler: Filler
    kept: np.ndarray
    removed: np.ndarray
    x: np.ndarray
    y: np.ndarray
    online: np.ndarray
    online_rows: int
    noise: float
    findings: list[Finding]
    marked: dict[str, tuple[np.ndarray, np.ndarray]]
    unusual: np.ndarray

    def inputs_of(self, samples: Samples, chosen: np.ndarray) -> np.ndarray:
        """Return the inputs of any lab values, with gaps filled as in training."""
        return self.filler.fill(samples.online[np.ix_(samples.rows[chosen], self.columns)])

    def places(self, candidates: list[int]) -> list[int]:
        """Return where those of the candidates that are usable stand in `x`."""
        return [self.columns.tolist().index(j) for j in candidates if j in self.columns]


def make_training(
    samples: Samples, train: np.ndarray, options: Options, every_screen: bool = False
) -> Training:
    """Prepare the lab values at the positions `train`, and the online rows up to the last."""
    rows = samples.rows[train]
    period = samples.online[: rows.max() + 1].copy()
    others = np.setdiff1d(samples.rows, rows)
    period[others[others < len(period)]] = np.nan
    live = np.isfinite(period).any(axis=1)
    online = period[live]
    stuck = np.column_stack([stuck_readings(column) for column in online.T])
    online[stuck] = np.nan
    x = online[np.cumsum(live)[rows] - 1]
    y = samples.y[train]

    first = list(dict.fromkeys(samples.force + samples.present_inputs))
    columns, findings = usable_columns(samples.recipe.names, online, x, stuck.sum(axis=0), first)
    if not len(columns):
        problems = listed(f"{found.column.strip()} ({found.problem})" for found in findings)
        raise InputError(
            f"No input is usable on the first {len(train)} lab values: {problems}. Add tags that "
            "vary; if tags are logged at different times, average them with a window or --every."
        )
    idle = _gappy_and_idle(x, y, columns, first)
    for j in idle:
        findings = [found for found in findings if found.column != samples.recipe.names[j]]
        problem = f"{np.isnan(x[:, j]).mean():.0%} empty or stuck, and adds nothing to the others"
        findings.append(Finding(samples.recipe.names[j], problem))
    columns = np.setdiff1d(columns, idle)
    read = np.isfinite(online[:, columns]).any(axis=1)
    online, places = online[np.ix_(read, columns)], np.flatnonzero(live)[read]
    filler = Filler.learn(_thinned(online))
    online, x = filler.fill(online), filler.fill(x[:, columns])

    base = "mcd" if options.screen == "auto" else options.screen
    screens = dict.fromkeys([*(("t2", "mcd", "kmeans") if every_screen else ()), base])
    judges = {screen: learn_screen(screen, _thinned(online), options.seed) for screen in screens}
    marked = {name: (places[judge(online)], train[judge(x)]) for name, judge in judges.items()}
    judge = judges[base]
    if judge(x).mean() > 0.5:
        # Most lab values come from where the online rows seldom go: that is the plant to learn.
        judge = learn_screen("none", x, options.seed)
    outlying, removed = judge(online), judge(x)
    if options.screen == "auto":
        removed = misfits(x, y, removed)
    marked[options.screen] = places[outlying], train[removed]
    x, y = x[~removed], y[~removed]
    return Training(
        columns=columns,
        filler=filler,
        kept=train[~removed],
        removed=train[removed],
        x=x,
        y=y,
        online=_thinned(online[~outlying]),
        online_rows=len(online),
        noise=noise_level(x, y),
        findings=findings,
        marked=marked,
        unusual=judge(filler.fill(samples.online[np.ix_(samples.rows, columns)])),
    )


def _gappy_and_idle(
    x: np.ndarray, y: np.ndarray, columns: np.ndarray, wanted: list[int]
) -> list[int]:
    """Return the gappy columns that the full ones make needless."""
    gappy = np.isnan(x[:, columns]).mean(axis=0) > FEW_GAPS
    if gappy.mean() > 0.5:
        return []
    full = x[:, columns[~gappy]]
    full = np.where(np.isnan(full), np.nanmedian(full, axis=0), full)
    return [j for j in columns[gappy] if j not in wanted and not adds_to(full, y, x[:, j])]


def _thinned(rows: np.ndarray) -> np.ndarray:
    return rows[:: 1 + len(rows) // MOST_ONLINE]
