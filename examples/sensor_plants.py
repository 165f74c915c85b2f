"""Simulated plants for judging the design rule: collinear tags, and one trouble or several."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

TROUBLES = (
    "none",
    "fouling",
    "sensor drift",
    "new operating point",
    "outliers",
    "curved",
    "dense",
    "hidden causes",
    "slow response",
    "changing gains",
    "several",
)


def wander(rng, rows, columns, memory):
    shocks = rng.normal(size=(rows + 200, columns)) * np.sqrt(1 - memory**2)
    return lfilter([1], [1, -memory], shocks, axis=0)[200:]


def plant(seed, trouble=None):
    """Return a table whose tags follow a few shared disturbances, with the target `y`."""
    rng = np.random.default_rng(seed)
    trouble = trouble or TROUBLES[seed % len(TROUBLES)]
    has = {name for name in TROUBLES if trouble == "several" and rng.random() < 0.5} | {trouble}
    rows, tags = rng.choice([120, 200, 300, 600]), rng.choice([8, 12, 20, 30])
    factors = rng.integers(3, 7)
    shared = np.hstack([wander(rng, rows, 1, m) for m in rng.uniform(0.3, 0.98, factors)])
    loadings = rng.normal(size=(factors, tags)) * (rng.random((factors, tags)) < 0.6)
    own = np.hstack([wander(rng, rows, 1, m) for m in rng.uniform(0.2, 0.98, tags)])
    true = shared @ loadings + own * 10 ** rng.uniform(-1.3, 0, tags)
    true /= true.std(axis=0)
    if "new operating point" in has:
        move = rng.normal(size=factors) @ loadings / 2 + rng.normal(size=tags) / 2
        true[int(rows * rng.uniform(0.3, 0.7)) :] += move
    walks = rng.normal(size=(rows, 2 * tags + 1)).cumsum(axis=0) / np.sqrt(rows)
    used = rng.choice(tags, tags if "dense" in has else rng.integers(2, 7), replace=False)
    gains = rng.choice([-1, 1], len(used)) * rng.uniform(0.2, 1, len(used))
    if "changing gains" in has:
        gains = gains * (1 + 0.6 * walks[:, tags + used])
    y = (true[:, used] * gains).sum(axis=1)
    if "hidden causes" in has:
        y = shared @ rng.normal(size=factors) + 0.4 * wander(rng, rows, 1, 0.9)[:, 0]
    if "slow response" in has:
        y = lfilter([1], [1, -rng.uniform(0.3, 0.8)], y)
    y /= y[: rows // 3].std()
    if "curved" in has:
        y = y + 0.12 * y**2 + 0.1 * true[:, 0] * true[:, 1]
    noise = rng.uniform(0.1, 0.6)
    y = y + noise * rng.normal(size=rows) + walks[:, -1] * ("fouling" in has) * 2 * noise
    x = true + rng.normal(size=true.shape) * rng.uniform(0.01, 0.15, tags)
    if has & {"fouling", "sensor drift"}:
        x += walks[:, :tags] * (rng.random(tags) < 0.3) * 1.5
    if "outliers" in has:
        early = np.flatnonzero(rng.random(rows // 2) < 0.05)
        x[early, rng.integers(tags, size=len(early))] += rng.choice([-8, 8], len(early))
        y[rng.integers(rows // 2)] += 6
    x = x * 10 ** rng.uniform(-1, 2, tags) + rng.uniform(0, 300, tags)
    return pd.DataFrame(x, columns=[f"x{j}" for j in range(tags)]).assign(y=y)
