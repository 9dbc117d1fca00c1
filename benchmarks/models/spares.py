"""Six integers: the stock of each spare part, when the scarcest part decides how many machines stand idle."""

import itertools
from functools import cache

import numpy as np
from scipy.special import pdtr

from simopt import Integer, Simulator

NAMES = ("pump", "valve", "belt", "motor", "board", "seal")
FAILURES, HOLDING = np.array([6.0, 14.0, 9.0, 3.0, 5.0, 18.0]), np.array([3.0, 1.0, 0.8, 6.0, 4.0, 0.5])
IDLE, MONTHS, MOST = 40.0, 12, 40


def spares(x, rng):
    stock = np.array([x[name] for name in NAMES])
    short = rng.poisson(FAILURES, (MONTHS, len(NAMES))) - stock
    return HOLDING @ stock + IDLE * np.maximum(short.max(axis=1), 0).mean()


def true_mean(x):
    stock = np.array([x[name] for name in NAMES])
    at_most = pdtr(stock + np.arange(80)[:, None], FAILURES).prod(axis=1)
    return float(HOLDING @ stock + IDLE * (1 - at_most).sum())


@cache
def optimum():
    """The cost is L♮-convex, so a point is optimal if no set of stocks gains by one more or one fewer."""
    moves = np.array(list(itertools.product((0, 1), repeat=len(NAMES))))
    best = dict(zip(NAMES, FAILURES.astype(int).tolist(), strict=True))
    while True:
        near = np.clip(list(best.values()) + np.vstack([moves, -moves]), 0, MOST).tolist()
        better = min((dict(zip(NAMES, row, strict=True)) for row in near), key=true_mean)
        if better == best:
            return best, true_mean(best)
        best = better


SPARES = Simulator(
    spares, variables=dict.fromkeys(NAMES, Integer(0, MOST)), true_mean=true_mean, optimum=optimum
)
