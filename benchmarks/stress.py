"""How often the interval of a stress test holds the true breaking point, in 400 replications.

Run with: python benchmarks/stress.py [RUNS]
"""

import math
import sys
import warnings

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr
from stored_runs import print_table

import simopt
from simopt_simulators.clinic import clinic

BUDGET, CUSTOMERS = 400, 100
CLINIC_PLAN = {"doctors": 7, "nurses": 14, "beds": 28}
TRUTH_DAYS = 40_000


def waits(rng, arrivals, service):
    """In an M/M/1 queue that starts in its steady state, so that every wait has the textbook law."""
    busy, first, gaps, services = rng.random(), *rng.exponential(size=(3, CUSTOMERS))
    start = (busy < arrivals * service) * first[0] / (1 / service - arrivals)
    walk = start + np.cumsum(services * service - gaps / arrivals)
    return walk - np.minimum(np.minimum.accumulate(walk), 0)


def queue(x, rng, arrivals=0.6):
    """A hundred customers of one server."""
    return {"wait": waits(rng, arrivals, 1.0).mean()}


def stations(x, rng, arrivals=0.6, **services):
    """Ten such queues, each with its own mean time of service."""
    return {"wait": sum(waits(rng, arrivals, service).mean() for service in services.values())}


def store(x, rng, demand=100.0):
    """On most days the stock suffices."""
    return {"short": max(demand * rng.lognormal(-0.02, 0.2) - x["stock"], 0.0)}


def mean_wait(arrivals, service=1.0):
    """Of an M/M/1 queue."""
    return arrivals * service**2 / (1 - arrivals * service)


def mean_short(demand):
    """By the formula for a call option."""
    d = (math.log(demand / 140) + 0.02) / 0.2
    return demand * ndtr(d) - 140 * ndtr(d - 0.2)


def clinic_truth():
    """By brute force, on the same days at two values that lie close on each side."""
    values, means = (18.3, 18.8), []
    for value in values:
        days = (clinic(CLINIC_PLAN, np.random.default_rng([7, day]), value) for day in range(TRUTH_DAYS))
        means.append(np.mean([day["wait"] for day in days]))
    return values[0] + np.diff(values)[0] * math.log(8 / means[0]) / math.log(means[1] / means[0])


SERVICES = {f"service{k}": 0.55 + 0.05 * k for k in range(10)}
OTHERS = sum(mean_wait(0.6, each) for each in list(SERVICES.values())[:-1])
STUDIES = {
    "clinic": (clinic, CLINIC_PLAN, {"patients_per_hour": (14, 24)}, "wait <= 8", clinic_truth),
    "queue": (queue, {}, {"arrivals": (0.3, 0.9)}, "wait <= 2.5", lambda: 2.5 / 3.5),
    "store, mostly zero": (
        *(store, {"stock": 140}, {"demand": (80, 150)}, "short <= 2"),
        lambda: brentq(lambda demand: mean_short(demand) - 2, 80, 150),
    ),
    "store, a chance": (
        *(store, {"stock": 140}, {"demand": (80, 150)}, "P(short > 0) <= 0.2"),
        lambda: brentq(lambda demand: ndtr((math.log(demand / 140) - 0.02) / 0.2) - 0.2, 80, 150),
    ),
    "ten stations, all moved": (
        *(stations, {}, {name: (0.7 * each, 1.4 * each) for name, each in SERVICES.items()}, "wait <= 9.5"),
        lambda: brentq(lambda service: OTHERS + mean_wait(0.6, service) - 9.5, 1, 1.4),
    ),
}
"""The truth is that of the last parameter."""


def measure(name, seed):
    """The estimate of the breaking point, and the ends of its interval."""
    simulator, plan, ranges, limit, _ = STUDIES[name]
    terms = {"output_constraints": [limit], "parameters": SERVICES if simulator is stations else None}
    result = simopt.stress(simulator, plan, ranges, budget=BUDGET, seed=seed, **terms)
    return result.limits.iloc[-1][["breaks_at", "low", "high"]].to_numpy(float)


def main():
    """Print a row for each model."""
    warnings.simplefilter("ignore", simopt.SimoptWarning)
    runs, rows = int(sys.argv[1]) if sys.argv[1:] else 200, []
    for name, (*_, find_truth) in STUDIES.items():
        truth = find_truth()
        at, low, high = np.transpose([measure(name, seed) for seed in range(1001, 1001 + runs)])
        shares = [
            np.mean((low <= truth) & (truth <= high)),
            np.mean(truth < low),
            np.mean(np.isinf(high - low)),
        ]
        sizes = [np.nanmedian(high - low) / truth, np.nanmedian(np.abs(at / truth - 1))]
        rows.append([name, f"{truth:.4g}", *(f"{100 * each:.1f}" for each in (*shares, *sizes))])
    header = ["model", "true point", "covered, %", "too hopeful, %", "open, %", "width, %", "error, %"]
    print_table(header, rows)


if __name__ == "__main__":
    main()
