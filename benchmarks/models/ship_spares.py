"""Five integers: the spare parts that a ship carries, restocked in port before each of a year's voyages.

Failures come in clusters, so a part's demand on a voyage is negative binomial. What the ship lacks is flown
out to it, and counts as short. The truth is exact.
"""

from functools import cache, reduce
from typing import NamedTuple

import numpy as np
from scipy.stats import nbinom

from simopt import Integer, Simulator


class Part(NamedTuple):
    """The mean demand on a voyage, and the yearly cost of carrying one."""

    demand: float
    cost: float


PARTS = {
    "pumps": Part(0.8, 410),
    "boards": Part(1.2, 260),
    "valves": Part(1.8, 170),
    "injectors": Part(2.4, 120),
    "bearings": Part(3.0, 75),
}
VARIABLES = {
    "pumps": Integer(1, 4),
    "boards": Integer(2, 6),
    "valves": Integer(3, 8),
    "injectors": Integer(4, 9),
    "bearings": Integer(7, 12),
}
VOYAGES = 8
MEAN_TO_VARIANCE = 0.5  # of a part's demand; a Poisson demand would have 1
COUNTS = np.arange(400)  # a year's demand is beyond these with a chance below 1e-30


def _successes(part):
    return part.demand * MEAN_TO_VARIANCE / (1 - MEAN_TO_VARIANCE)


def _cost(x):
    return float(sum(part.cost * x[name] for name, part in PARTS.items()))


def ship_spares(x, rng):
    """One year: the number of parts short, and the percent of demand met from stock."""
    needed = short = 0
    for (name, part), stream in zip(PARTS.items(), rng.spawn(len(PARTS)), strict=True):
        demand = stream.negative_binomial(_successes(part), MEAN_TO_VARIANCE, VOYAGES)
        needed += int(demand.sum())
        short += int(np.maximum(demand - x[name], 0).sum())
    return {"cost": _cost(x), "fill_rate": 100 * (1 - short / max(needed, 1)), "short": float(short)}


def _add(first, second):
    """The law of the sum of two independent counts."""
    return np.convolve(first, second)[: len(COUNTS)]


@cache
def _shortage(name, stock):
    """For one part over a year: the law of the number short, and the mean of that over all parts' demand."""
    own = _successes(PARTS[name])
    demand, short = nbinom.pmf(COUNTS, own, MEAN_TO_VARIANCE), np.maximum(COUNTS - stock, 0)
    # The demand of every other part and voyage is negative binomial too, as they share one probability.
    others = nbinom.pmf(COUNTS, VOYAGES * sum(map(_successes, PARTS.values())) - own, MEAN_TO_VARIANCE)
    share = (demand * short) @ (1 / np.maximum(COUNTS[:, None] + COUNTS, 1)) @ others
    return reduce(_add, [np.bincount(short, demand, len(COUNTS))] * VOYAGES), VOYAGES * float(share)


def law_of_short(x):
    """P(short = k) for each k in COUNTS."""
    return reduce(_add, (_shortage(name, x[name])[0] for name in PARTS))


def true_mean(x):
    """The exact mean of each output."""
    laws, shares = zip(*(_shortage(name, x[name]) for name in PARTS), strict=True)
    return {"cost": _cost(x), "fill_rate": 100 * (1 - sum(shares)), "short": float(sum(laws) @ COUNTS)}


SHIP_SPARES = Simulator(ship_spares, variables=VARIABLES, output="cost", true_mean=true_mean)
