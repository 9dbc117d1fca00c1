"""Thirteen inputs: the mean durations of a project's tasks, where a shorter task costs more.

Durations are exponential, and the cost is the longest path plus Σ price / mean. No formula gives its mean,
so the truth is the average over 2¹⁴ quasi-random projects.
"""

from functools import cache

import numpy as np
from scipy.optimize import minimize

from simopt import Simulator

TASKS = [
    (0, 1),
    (0, 2),
    (0, 3),
    (1, 3),
    (1, 4),
    (2, 3),
    (2, 5),
    (3, 6),
    (4, 6),
    (4, 7),
    (5, 6),
    (5, 7),
    (6, 7),
]
NAMES = tuple(f"task{start}{end}" for start, end in TASKS)
PRICES = np.array([1.0, 2.0, 0.5, 1.5, 0.7, 0.4, 3.0, 1.0, 0.6, 2.0, 1.2, 0.3, 2.5])
PROJECTS = 4


def _cost(means, draws):
    reached = np.zeros((8, draws.shape[1]))
    for (start, end), mean, draw in zip(TASKS, means, draws, strict=True):
        reached[end] = np.maximum(reached[end], reached[start] + mean * draw)
    return float(reached[-1].mean() + (PRICES / means).sum())


def network(x, rng):
    return _cost(np.array([x[name] for name in NAMES]), rng.exponential(size=(len(TASKS), PROJECTS)))


@cache
def _many_draws():
    from scipy.stats import qmc

    return -np.log1p(-qmc.Sobol(len(TASKS), rng=1).random_base2(14).T.copy())


def true_mean(x):
    return _cost(np.array([x[name] for name in NAMES]), _many_draws())


@cache
def optimum():
    found = minimize(_cost, np.ones(len(TASKS)), args=(_many_draws(),), bounds=[(0.2, 6.0)] * len(TASKS))
    return dict(zip(NAMES, found.x.tolist(), strict=True)), float(found.fun)


NETWORK = Simulator(network, variables=dict.fromkeys(NAMES, (0.2, 6.0)), true_mean=true_mean, optimum=optimum)
