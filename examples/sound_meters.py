"""Simulated readings of sound meters on a plant that behaves like a real one.

This is written apart from `gedopt.simulate` and from `monitor`, so that it shares no assumption
with them. `monitor_study.py` and the tests use it.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import gedopt

CONDITIONS = ("offsets", "gains", "wander", "hold-up", "delay", "shutdowns", "interpolation")
# In sigmas: a systematic error, the noise beside it, and a historian's deadband.
SYSTEMATIC, NOISE, DEADBAND = 0.8, 0.6, 2.0
WANDER_ROWS, TANK_ROWS = 300, 12


def load(name):
    """Load a built-in plant, or `terminal`, which has three tanks."""
    path = Path(__file__).with_name("terminal.yaml")
    return gedopt.Flowsheet.load(path if name == "terminal" else name)


@dataclass(frozen=True)
class Network:
    """A plant's streams as arrays. Each has a meter, and the tanks' gauges follow them."""

    plant: gedopt.Flowsheet
    into: np.ndarray
    out_of: np.ndarray
    nominal: np.ndarray
    tanks: np.ndarray

    @classmethod
    def of(cls, plant):
        streams = [v for v in plant.variables if v.kind == "stream"]
        into, out_of = (
            np.array([[getattr(v, end) == node for v in streams] for node in plant.nodes], float)
            for end in ("target", "source")
        )
        nominal = np.array([v.nominal for v in streams])
        # Published flows are rounded, so they are first made to balance exactly.
        nominal = nominal - np.linalg.pinv(into - out_of) @ (into - out_of) @ nominal
        tanks = np.array([f"{node}.inventory" in plant.names for node in plant.nodes])
        return cls(plant, into, out_of, nominal, tanks)

    def sigma(self, values):
        return np.array([m.sigma for m in self.plant.meters]) + np.abs(values) * [
            m.relative for m in self.plant.meters
        ]

    def standard_errors(self):
        """Return the standard error of a lasting bias on each flow meter, judged as one row."""
        matrix = self.into - self.out_of
        sigma = self.sigma(np.pad(self.nominal, (0, self.tanks.sum())))[: len(self.nominal)]
        weight = matrix.T @ np.linalg.inv(matrix * sigma**2 @ matrix.T) @ matrix
        return np.diag(weight) ** -0.5

    def run(self, throughput, hold_up, delay):
        """Return the flows and then the stocks, when each node passes its inflow on with a lag."""
        splits = (self.out_of * self.nominal / (self.out_of @ self.nominal)[:, None]).T
        feeds = self.nominal * ~self.out_of.any(axis=0)
        keep = np.where(self.tanks, np.exp(-1 / TANK_ROWS), np.exp(-1.0) * hold_up)
        at_once = splits * (1 - keep) @ self.into * (not delay)
        solver = np.linalg.inv(np.eye(len(feeds)) - at_once)
        flows, now = np.empty((len(throughput), len(feeds))), throughput[0] * self.nominal
        for row, rate in enumerate(throughput):
            passed = keep * (self.out_of @ now) + delay * (1 - keep) * (self.into @ now)
            flows[row] = now = solver @ (rate * feeds + splits @ passed)
        stocks = 50_000 + np.cumsum(flows @ (self.into - self.out_of)[self.tanks].T, axis=0)
        return np.hstack([flows, stocks])


def slow_noise(random, shape, rows):
    """Draw AR(1) noise of unit variance, with this time constant."""
    keep, shocks = np.exp(-1 / rows), random.standard_normal(shape)
    shocks[1:] *= np.sqrt(1 - keep**2)
    return lfilter([1], [1, -keep], shocks, axis=0)


def interpolated(values, deadband):
    """Store a reading only once it is a deadband from the last one stored, and join those up."""
    stored, last = np.ones(values.shape, bool), values[0].copy()
    for row in range(1, len(values) - 1):
        stored[row] = np.abs(values[row] - last) > deadband
        last[stored[row]] = values[row, stored[row]]
    rows = np.arange(len(values))
    columns = zip(values.T, stored.T, strict=True)
    return np.column_stack([np.interp(rows, rows[kept], own[kept]) for own, kept in columns])


def sound_readings(plant, conditions, seed, rows=2000):
    """Return hourly readings without a fault, and each one's systematic error.

    The throughput has a daily cycle, a slow drift, and a few changes of rate.
    """
    random, network = np.random.default_rng(seed), Network.of(plant)
    hours, flows = np.arange(rows), len(network.nominal)
    throughput = 1 + 0.08 * np.sin(2 * np.pi * hours / 24) + 0.08 * slow_noise(random, rows, 200)
    for start in random.integers(rows, size=4):
        throughput[start : start + random.integers(30, 300)] *= random.uniform(0.85, 1.15)
    if "shutdowns" in conditions:
        for start in random.integers(rows, size=3):
            throughput[start : start + random.integers(12, 72)] = 0
    hold_up = "hold-up" in conditions or "shutdowns" in conditions
    true = network.run(throughput, hold_up, "delay" in conditions)
    usual = network.sigma(np.append(network.nominal, true[0, flows:]))
    sigma, systematic = network.sigma(true), np.zeros(true.shape)
    # Where a meter has both, its offset and its gain error share the systematic part.
    share = SYSTEMATIC / np.sqrt(max(len({"offsets", "gains"} & set(conditions)), 1))
    if "offsets" in conditions:
        systematic += share * usual * random.standard_normal(len(usual))
    if "gains" in conditions:
        gain = share * usual[:flows] / network.nominal * random.standard_normal(flows)
        systematic[:, :flows] += gain * true[:, :flows]
    if "wander" in conditions:
        systematic += SYSTEMATIC * sigma * slow_noise(random, true.shape, WANDER_ROWS)
    values = true + systematic + NOISE * sigma * random.standard_normal(true.shape)
    if "interpolation" in conditions:
        values = interpolated(values, DEADBAND * usual)
    index = pd.date_range("2026-01-01", periods=rows, freq="h", name="time")
    return (pd.DataFrame(table, index, list(plant.tags)) for table in (values, systematic))
