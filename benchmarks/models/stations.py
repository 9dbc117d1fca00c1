"""Four inputs and a noisy constraint: the cheapest service rates that keep the mean delay within a limit.

A job visits four M/M/1 stations. Each is simulated from its steady state, so the true mean is Σ 1/(μ - λ).
"""

import numpy as np

from simopt import Simulator

NAMES, JOBS, LIMIT = ("cut", "drill", "paint", "pack"), 300, 4.0
ARRIVALS, PRICES = np.array([1.0, 0.7, 1.0, 0.5]), np.array([4.0, 1.0, 9.0, 2.0])
CONSTRAINT = f"delay <= {LIMIT}"


def stations(x, rng):
    rates = np.array([x[name] for name in NAMES])
    gaps, work = rng.exponential(size=(2, JOBS, len(NAMES)))
    gaps, work = gaps / ARRIVALS, work / rates
    first_wait = np.maximum(np.log(ARRIVALS / rates / rng.random(len(NAMES))), 0) / (rates - ARRIVALS)
    # Lindley's recursion: a wait is the height of a random walk above its lowest point so far.
    walk = np.cumsum(np.vstack([first_wait, work[:-1] - gaps[1:]]), axis=0)
    waits = walk - np.minimum(np.minimum.accumulate(walk, axis=0), 0)
    return {"cost": PRICES @ rates, "delay": (waits + work).mean(axis=0).sum()}


def true_mean(x):
    rates = np.array([x[name] for name in NAMES])
    return {"cost": float(PRICES @ rates), "delay": float(np.sum(1 / (rates - ARRIVALS)))}


def optimum():
    rates = ARRIVALS + np.sqrt(PRICES).sum() / np.sqrt(PRICES) / LIMIT
    best = dict(zip(NAMES, rates.tolist(), strict=True))
    return best, true_mean(best)["cost"]


STATIONS = Simulator(
    stations,
    variables={name: (rate + 0.1, rate + 4.0) for name, rate in zip(NAMES, ARRIVALS.tolist(), strict=True)},
    output="cost",
    true_mean=true_mean,
    optimum=optimum,
)
