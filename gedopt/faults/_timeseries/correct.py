"""The fourth stage: the reconciled series without the faults that were found."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from gedopt.estimation import System, estimate, map_blocks
from gedopt.faults._linearisation import column_quantile
from gedopt.faults._timeseries.detect.findings import Findings
from gedopt.faults._timeseries.record import Record, Segment
from gedopt.faults._timeseries.screen.screening import Screening
from gedopt.flowsheet import Meter, Variable
from gedopt.measurements import MeterReadings, Movement
from gedopt.reconciliation import answers_by_row

# The rows in which the effect of a correction is measured; tanks spread it over many.
_PROBED, _PROBED_WITH_TANKS = 3, 48


@dataclass(frozen=True, eq=False)
class CorrectedSeries:
    """Every row's reconciled `values` and their `sigma`, with each `bias` and each node's `leak`.

    `owner` is the searched row whose errors each row shares; only `active` rows have any.
    """

    values: np.ndarray
    sigma: np.ndarray
    bias: np.ndarray
    leak: np.ndarray
    owner: np.ndarray
    active: np.ndarray


def corrected_series(
    read: MeterReadings, screening: Screening, findings: Findings
) -> CorrectedSeries:
    """Reconcile the readings less their biases, with each leak as a stream of known flow.

    Stuck, wild and grossly wrong readings count as gaps, and noisy ones have their observed sigma.
    """
    record, plant, (rows, meters) = findings.record, read.plant, read.values.shape
    # A row that repeats the one before shares its errors.
    owner = (np.cumsum(np.bincount(record.rows, minlength=rows)) - 1).clip(0)
    active = screening.running | record.stocks.any()
    bias, leak = np.zeros((rows, meters)), np.zeros((rows, len(plant.nodes)))
    for one in findings.segments:
        span = slice(*owner.searchsorted([one.start, one.end]))
        table, column = (
            (bias, one.place) if one.place < record.meters else (leak, one.place - record.meters)
        )
        table[span, column] += one.size * record.profile(one, owner[span]) * active[span]

    values = read.values - bias
    sigma = plant.reading_sigma(values) if read.own_sigma is None else read.own_sigma.copy()
    scatter, left_out = findings.baseline.scatter, []
    for meter in np.flatnonzero(scatter.too_small[:meters]).tolist():
        sigma[:, meter] *= scatter.ratio[meter]
    for spell in findings.baseline.spells:
        inside = np.arange(*owner.searchsorted([spell.start, spell.end]))
        if spell.kind == "noisy":
            sigma[inside, spell.place] *= spell.factor
        elif not spell.habitual:
            left_out.append((inside[active[inside]], spell.place))
    spiked, culprit = findings.baseline.spikes
    for cells in [*left_out, (record.rows[spiked], culprit)]:
        values[cells] = sigma[cells] = np.nan

    tickets = tuple(_less_bias(read, one, bias) for one in read.movements)
    leaking = sorted(
        {one.place - record.meters for one in findings.segments if one.place >= record.meters}
    )
    sound = _with_leaks(
        replace(read, values=values, own_sigma=sigma, movements=tickets), leaking, leak
    )
    true, doubt = _reconciled(sound)
    for one in findings.segments:
        column = (
            one.place
            if one.place < record.meters
            else meters + leaking.index(one.place - record.meters)
        )
        _widen(doubt, sound, record, one, column, owner)
    for inside, meter in left_out:
        bias[inside, meter] = read.values[inside, meter] - true[inside, plant.metered[meter]]
    variables = slice(len(plant.names))
    return CorrectedSeries(true[:, variables], doubt[:, variables], bias, leak, owner, active)


def _less_bias(read: MeterReadings, ticket: Movement, bias: np.ndarray) -> Movement:
    rates, amount = bias[ticket.rows, ticket.meter], read.plant.amount(ticket.variable)
    periods = read.axis.duration[ticket.rows] / amount.seconds if amount and amount.seconds else 1.0
    return replace(ticket, quantity=ticket.quantity - float(np.sum(rates * periods)))


def _with_leaks(read: MeterReadings, nodes: list[int], leak: np.ndarray) -> MeterReadings:
    """Give each of the `nodes` one more outflow, which is read exactly."""
    if not nodes:
        return read
    plant, more = read.plant, ((0, 0), (0, len(nodes)))
    names = [f"leak at {plant.nodes[node]}" for node in nodes]
    outflows = -sparse.eye_array(len(plant.rhs), format="csc")[:, nodes]
    plant = replace(
        plant,
        variables=(*plant.variables, *map(Variable, names)),
        meters=(
            *plant.meters,
            *(Meter(name, k, 1.0) for k, name in enumerate(names, len(plant.names))),
        ),
        matrix=sparse.csr_array(sparse.hstack([plant.matrix, outflows])),
    )
    return replace(
        read,
        plant=plant,
        values=np.hstack([read.values, leak[:, nodes]]),
        own_sigma=np.pad(read.sigma, more),
        shut=None if read.shut is None else np.pad(read.shut, more),
        from_lab=None,
    )


def _reconciled(read: MeterReadings) -> tuple[np.ndarray, np.ndarray]:
    def solve(system: System, y: np.ndarray, s: np.ndarray) -> tuple[np.ndarray, ...]:
        return answers_by_row(system, estimate(system, y, s))[:2]

    values, sigma = (np.empty((len(read.index), len(read.plant.names))) for _ in range(2))
    for rows, part in map_blocks(solve, read):
        values[rows], sigma[rows] = part
    return values, sigma


def _widen(
    sigma: np.ndarray,
    sound: MeterReadings,
    record: Record,
    one: Segment,
    column: int,
    owner: np.ndarray,
) -> None:
    """Add the uncertainty of a segment's size to the `sigma` of all that its correction moves."""
    first, last = owner.searchsorted([one.start, one.end])
    doubt = np.abs(one.sigma * record.profile(one, owner[first:last]))
    tested = one.start + np.flatnonzero(record.precision[one.start : one.end, one.place])
    middle = record.rows[tested[len(tested) // 2] if len(tested) else one.start]
    probe = sound.take(slice(middle, middle + (_PROBED_WITH_TANKS if sound.ties_rows else _PROBED)))
    step = doubt.max() + 1e-300
    moved = replace(
        probe, values=probe.values + step * (np.arange(probe.values.shape[1]) == column)
    )
    gain = (
        np.nan_to_num(column_quantile(np.abs(_reconciled(moved)[0] - _reconciled(probe)[0]))) / step
    )
    # Most variables hardly move, and a long run is quicker without them.
    for variable in np.flatnonzero(gain * step > sigma[middle] / 30):
        own = sigma[first:last, variable]
        own[:] = np.where(own > 0, np.hypot(own, gain[variable] * doubt), own)
