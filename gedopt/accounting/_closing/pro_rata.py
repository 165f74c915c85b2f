"""Allocation pro rata: each input Q of a fiscal total Z gets ``Q Z / sum(Q)``.

It works outwards from the fiscal meters, one balance at a time, so that a field's share is then
divided among its wells. Stock and assumed flows are taken as they stand.
"""

import numpy as np
from scipy import sparse

from gedopt._common import InputError, listed
from gedopt.accounting._closing.least_squares import Imposed
from gedopt.accounting._closing.measured import Measured, merged_balances
from gedopt.accounting._closing.problem import PeriodProblem

_ROUNDING = 1e-9
_OTHERWISE = "or choose the method least-squares."


def pro_rata(problem: PeriodProblem, measured: Measured) -> Imposed:
    """Return the allocated value of every measured stream, or refuse where there is none."""
    plant, model = problem.averaging.plant, problem.model
    if not any(meter.fiscal for meter in plant.meters):
        raise InputError(
            "Pro rata divides a fiscal meter's total among the streams that make it up, and "
            f"{plant.name} has no such meter. Mark one with 'fiscal: true', {_OTHERWISE}"
        )
    values, slopes = measured.values.copy(), measured.slopes
    fiscal, settled = (np.zeros(len(values), bool) for _ in range(2))
    for meter in plant.meters:
        columns = problem.columns[:, plant.subject(meter.variable)]
        fiscal[columns] |= meter.fiscal
        settled[columns] |= meter.role == "assumption"
    kinds = np.array([variable.kind for variable in model.variables])
    settled |= fiscal | (kinds != "stream") | (values == 0) | ~np.isnan(model.stated("value"))
    pending, anchors, allocated = _balances(problem, np.isnan(values)), fiscal.copy(), False
    while ready := [other for other in pending if _is_ready(other, settled, anchors)]:
        step = sparse.eye_array(len(values), format="lil")
        touched = np.zeros(len(values), bool)
        for balance in ready:
            _, columns, signs = balance
            open_ = ~settled[columns]
            if touched[columns].any():
                continue
            shared, others = columns[open_], columns[~open_]
            total, whole = signs[open_] @ values[shared], -signs[~open_] @ values[others]
            if not total or whole / total < 0:
                raise InputError(
                    f"Pro rata has no meaning at {balance[0]}: {_names(problem, shared)} would "
                    f"have to change sign to close its balance. Check the readings, {_OTHERWISE}"
                )
            factor, shares = whole / total, values[shared, None] / total
            step[np.ix_(shared, shared)] = factor * (np.eye(len(shared)) - shares * signs[open_])
            step[np.ix_(shared, others)] = -shares * signs[~open_]
            values[shared] *= factor
            settled[shared] = anchors[shared] = touched[shared] = allocated = True
            pending = [other for other in pending if other is not balance]
        slopes = step.tocsr() @ slopes
    for name, columns, signs in pending:
        _refuse_unless_closed(problem, name, columns, signs, values, settled, anchors)
    if not allocated and np.isnan(values[kinds == "stream"]).any():
        missing = np.flatnonzero(np.isnan(values) & (kinds == "stream"))
        raise InputError(
            f"Pro rata has nothing to divide, since the unmetered {_names(problem, missing)} takes "
            f"up each difference. Give it a meter or an assumed 'value', {_OTHERWISE}"
        )
    fixed = np.isin(kinds, ["stream", "inventory"]) & np.isnan(model.stated("value"))
    columns = np.flatnonzero(fixed & ~np.isnan(values))
    return Imposed(columns, values[columns], slopes[columns])


def _balances(
    problem: PeriodProblem, unmeasured: np.ndarray
) -> list[tuple[str, np.ndarray, np.ndarray]]:
    """Return the name, the columns and the signs of each balance among measured streams."""
    nodes = np.array(problem.model.nodes)
    merged = merged_balances(problem.model.matrix[: len(nodes)], unmeasured)
    return [(listed(nodes[members], 3), row.indices, row.data) for members, row in merged]


def _is_ready(
    balance: tuple[str, np.ndarray, np.ndarray], settled: np.ndarray, anchors: np.ndarray
) -> bool:
    """Say whether a balance has a total to divide, among streams that are all on one side."""
    _, columns, signs = balance
    return anchors[columns].any() and len(set(np.sign(signs[~settled[columns]]))) == 1


def _refuse_unless_closed(
    problem: PeriodProblem,
    name: str,
    columns: np.ndarray,
    signs: np.ndarray,
    values: np.ndarray,
    settled: np.ndarray,
    anchors: np.ndarray,
) -> None:
    open_ = columns[~settled[columns]]
    if len(open_) and anchors[columns].any():
        reason = (
            f"{_names(problem, open_)} are on both sides of its balance. Mark those that are to "
            "stand as measured with 'fiscal: true',"
        )
    elif len(open_):
        reason = f"no fiscal meter settles {_names(problem, open_)}. Mark one with 'fiscal: true',"
    elif abs(signs @ values[columns]) > _ROUNDING * np.abs(values[columns]).sum():
        reason = (
            f"{_names(problem, columns)} are all fiscal or already allocated, and do not balance. "
            "Add a stream for the loss,"
        )
    else:
        return
    raise InputError(f"Pro rata has no meaning at {name}: {reason} {_OTHERWISE}")


def _names(problem: PeriodProblem, columns: np.ndarray) -> str:
    named = np.isin(problem.columns, columns).any(axis=0)
    return listed(np.array(problem.averaging.plant.names)[named])
