"""What the readings leave unaccounted for, at each node and over the whole site."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from gedopt._common import listed
from gedopt.accounting._books.tables import Run, each_period, table_of
from gedopt.accounting._closing.measured import merged_balances
from gedopt.accounting._closing.problem import SITE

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

    As measured, a stream without a meter counts as nothing, and is named as `unmetered`. What
    those four then leave is ``unaccounted`` for, with the sigma of that measured figure.
    """
    parts = []
    for run, number, label in each_period(runs):
        problem, measured = run.with_suspects.problem, run.measured.values
        plant, columns = problem.averaging.plant, problem.columns[number]
        if not plant.nodes:
            continue
        rows, unit = _node_balances(run, number)
        signs = rows.sum(axis=0)[columns]
        streams = np.array([variable.kind == "stream" for variable in plant.variables])
        unmetered = streams & (signs != 0) & np.isnan(measured[columns])
        signs[unmetered] = 0.0
        site = sparse.csr_array((signs, columns, [0, len(columns)]), (1, len(measured)), copy=True)
        site.eliminate_zeros()
        loss, sigma = _sums(run, site)
        amounts = signs * measured[columns]
        crossing = amounts[streams & (signs > 0)].sum(), -amounts[streams & (signs < 0)].sum()
        opening, closing = measured[problem.site[number, [0, -1]]]
        own = run.closure.problem.site[number]
        parts.append(
            {
                **{"period": label, "line": [*SITE, "unaccounted"], "unit": unit},
                "measured": [opening, *crossing, closing, *loss],
                "reconciled": [*run.closure.values[own], 0.0],
                "sigma": [*run.closure.sigma[own], *sigma],
                "unmetered": [""] * len(SITE) + [listed(np.array(plant.names)[unmetered], 3)],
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
