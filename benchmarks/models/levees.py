"""Two inputs, with a rare large loss: the heights of two levees, against ten years of floods.

Near the optimum most replications see no flood, so their median and their mean logarithm both favour levees
that are too low.
"""

import numpy as np

from simopt import Simulator

NAMES, YEARS = ("town", "farms"), 10
BUILDING, DAMAGE, SURGE = np.array([10.0, 6.0]), np.array([120.0, 30.0]), np.array([1.0, 1.3])


def levees(x, rng):
    heights = np.array([x[name] for name in NAMES])
    floods = (rng.exponential(SURGE, (YEARS, 2)) > heights).sum(axis=0)
    return BUILDING @ heights * rng.uniform(0.9, 1.1) + DAMAGE @ floods


def true_mean(x):
    heights = np.array([x[name] for name in NAMES])
    return float(BUILDING @ heights + YEARS * DAMAGE @ np.exp(-heights / SURGE))


def optimum():
    best = dict(zip(NAMES, (SURGE * np.log(YEARS * DAMAGE / SURGE / BUILDING)).tolist(), strict=True))
    return best, true_mean(best)


LEVEES = Simulator(levees, variables=dict.fromkeys(NAMES, (0.0, 12.0)), true_mean=true_mean, optimum=optimum)
