"""Random problems of meter placement, and their answers by brute force."""

import itertools

import numpy as np
import pandas as pd

from networks import plant_of, random_network, streams_of, textbook

GRADES = {"3%": 800, "2%": 1500, "1%": 2500}


def catalogue(variables, grades=GRADES):
    """Offer every grade on every variable."""
    rows = [(name, sigma, cost) for name in variables for sigma, cost in grades.items()]
    return pd.DataFrame(rows, columns=["variable", "sigma", "cost"])


def bare_plant(matrix, flows, metered=()):
    """Return the network as a plant, with a 2.5% meter on the `metered` streams alone."""
    streams = streams_of(matrix)
    for k, (keys, flow) in enumerate(zip(streams.values(), flows.tolist(), strict=True)):
        keys |= {"nominal": flow} | ({"sigma": "2.5%"} if k in metered else {})
    return plant_of(streams)


def network_of(rng, streams):
    """Return a network of exactly so many streams, with half as many nodes."""
    while True:
        matrix, flows = random_network(rng, streams // 2, rng.integers(streams // 7, streams // 4))
        if len(flows) == streams:
            return matrix, flows


def key_sigmas(matrix, meters, keys, can_fail, correlation=None):
    """Return the keys' sigmas with all `meters`, a list of (variable, sigma), and at worst."""
    size = matrix.shape[1]
    reads = np.eye(size)[[variable for variable, _ in meters]].reshape(-1, size)
    wide = np.block([[matrix, np.zeros((len(matrix), len(meters)))], [reads, -np.eye(len(meters))]])
    full = np.eye(size + len(meters))
    if correlation is not None:
        full[size : size + len(correlation), size : size + len(correlation)] = correlation

    def without(lost):
        sigma = [np.nan if k == lost else own for k, (_, own) in enumerate(meters)]
        sigma = np.append(np.full(size, np.nan), sigma)
        spread = textbook(wide, np.zeros(len(sigma)), sigma, full)[1][keys]
        return np.where(np.isnan(spread), np.inf, spread)

    intact = without(None)
    return intact, np.max([intact, *map(without, range(len(meters) * can_fail))], axis=0)


def brute_force(candidates, meets):
    """Return the least cost of the rows that `meets` accepts, one to a variable; NaN if none."""
    offers = [[None, *rows] for rows in candidates.groupby("variable").groups.values()]
    choices = [[row for row in own if row is not None] for own in itertools.product(*offers)]
    cost = candidates["cost"].to_dict()
    priced = sorted((sum(cost[row] for row in rows), rows) for rows in choices)
    return next((total for total, rows in priced if meets(rows)), np.nan)
