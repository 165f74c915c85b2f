"""What the readings leave unaccounted for, at each node and over the whole site."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from gedopt._common import listed
from gedopt.accounting._books.tables import Run, each_period, table_of
from gedopt.accounting._closing.measured import merged_balances

_LINES = ("opening", "receipts", "deliveries", "closing", "unaccounted")
_BALANCE_COLUMNS = ("period", "node", "unit", "imbalance", "sigma")


def balances(runs: Sequence[Run]) -> pd.DataFrame:
    """Return what goes into each node, less what leaves it and its rise of stock, as measured."""
    parts, nodes = [], runs[0].closure.problem.averaging.plant.nodes
    for run, number, label in each_period(runs) if nodes else ():
        rows, unit = _node_balances(run, number)
        parts.append(
            dict(zip(_BALANCE_COLUMNS, (label, nodes, unit, *_sums(run, rows)), strict=True))
        )
    return table_of(parts, _BALANCE_COLUMNS)


def joint_balances(runs: Sequence[Run]) -> pd.DataFrame:
    """Return the same for the nodes that unmetered streams join, such as a header and its tanks."""
    parts, nodes = [], np.array(runs[0].closure.problem.averaging.plant.nodes)
    for run, number, label in each_period(runs) if len(nodes) else ():
        rows, unit = _node_balances(run, number)
        for members, row in merged_balances(rows, np.isnan(run.measured.values)):
            if len(members) > 1:
                cells = (label, listed(nodes[members], 3), unit, *_sums(run, row))
                parts.append(dict(zip(_BALANCE_COLUMNS, cells, strict=True)))
    return table_of(parts, _BALANCE_COLUMNS)


def statement(runs: Sequence[Run]) -> pd.DataFrame:
    """Return the site's opening stock, receipts, deliveries and closing stock.

    Receipts and deliveries hold only streams with a meter; the others are named as `unmetered`.
    What the four lines leave over is ``unaccounted`` for. Reconciled, that is the unmetered
    streams' net outflow; where there are none it is 0, and has the sigma of the measured figure.
    """
    parts = []
    for run, number, label in each_period(runs):
        problem, measured = run.with_suspects.problem, run.measured.values
        plant, columns = problem.averaging.plant, problem.columns[number]
        if not plant.nodes:
            continue
        rows, unit = _node_balances(run, number)
        signs = rows.sum(axis=0)[columns]
        signs[[variable.kind != "stream" for variable in plant.variables]] = 0.0
        unmetered = (signs != 0) & np.isnan(measured[columns])
        signs[unmetered] = 0.0
        lines = np.zeros((len(_LINES), len(measured)))
        lines[[0, 3], problem.site_stock[number]] = 1.0
        lines[1, columns], lines[2, columns] = signs.clip(0), (-signs).clip(0)
        lines[4] = lines[0] + lines[1] - lines[2] - lines[3]
        sums = sparse.csr_array(lines)
        as_measured, measured_sigma = _sums(run, sums)
        reconciled, sigma = sums @ run.closure.values, np.full(len(_LINES), np.nan)
        if run.closure.solved:
            sigma = np.linalg.norm(sums @ run.closure.errors, axis=1) + 0 * reconciled
        if not unmetered.any():
            reconciled[-1], sigma[-1] = 0.0, measured_sigma[-1]
        parts.append(
            {
                **{"period": label, "line": _LINES, "unit": unit},
                **{"measured": as_measured, "reconciled": reconciled, "sigma": sigma},
                "unmetered": [""] * 4 + [listed(np.array(plant.names)[unmetered], 3)],
            }
        )
    return table_of(
        parts, ("period", "line", "unit", "measured", "reconciled", "sigma", "unmetered")
    )


def _sums(run: Run, rows: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Return sums of the model's variables as measured, and their sigmas."""
    errors = rows @ run.measured.slopes @ run.with_suspects.sources.loadings
    values = rows @ run.measured.values
    return values, np.where(np.isnan(values), np.nan, np.sqrt((errors**2).sum(axis=1)))


def _node_balances(run: Run, number: int) -> tuple[sparse.csr_array, str]:
    """Return the rows that give one period's imbalances as amounts, and their unit."""
    problem = run.with_suspects.problem
    size, amount = len(problem.averaging.plant.nodes), problem.averaging.amounts[0]
    rows = problem.model.matrix[number * size : (number + 1) * size]
    return rows * problem.sums[number].scale[0], amount.unit if amount else ""
