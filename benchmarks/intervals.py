"""How often each kind of 95% interval covers the truth.

Each case is a run of two points on common random numbers, as the answer and the baseline are, so the
intervals come by the same route as a result's. Run with: python benchmarks/intervals.py [RUNS]
"""

import sys

import numpy as np
from scipy import stats

from simopt.confirmation.evidence import Evidence
from simopt.problem.definition import Problem
from simopt.problem.history import History
from simopt.problem.space import Space

RUNS = 1000
SIZES = (10, 25, 75)
CORRELATION = 0.7
SCALE = 1.3
"""The second point's output is distributed as this multiple of the first's."""
CUSTOMERS, LOADS, LATE, VERY_LATE = 20, np.array([0.6, 0.7]), 2, 8
"""Of the queue: the mean number in a day, the load at each point, and the waits that count as late."""


class MostlyZero:
    """Exponential on three days in ten, and zero on the others."""

    def ppf(self, u):
        return stats.expon.ppf(np.maximum(u - 0.7, 0) / 0.3)

    def mean(self):
        return 0.3


NOISES = {
    "normal": stats.norm(5),
    "exponential": stats.expon(),
    "lognormal, σ = 1": stats.lognorm(1),
    "70% zeros": MostlyZero(),
    "Poisson, mean 2": stats.poisson(2),
}


def cases():
    """The kind, the noise, the measure, and its true value at the two points."""
    for name, noise in NOISES.items():
        yield "mean", name, "y", noise.mean(), SCALE * noise.mean()
    for share in (0.02, 0.1, 0.5):
        bound = stats.expon.isf(share)
        yield (
            f"probability of {share}",
            "exponential",
            f"P(y > {bound})",
            share,
            stats.expon.sf(bound / SCALE),
        )
    for level in (0.5, 0.9):
        for name in ("lognormal, σ = 1", "Poisson, mean 2"):
            true = NOISES[name].ppf(level)
            yield f"quantile {level}", name, f"quantile(y, {level})", true, SCALE * true


def scaled_pairs(noise, count, rng):
    """The output y of so many replications, with a column for each point."""
    normals = rng.multivariate_normal([0, 0], [[1, CORRELATION], [CORRELATION, 1]], count)
    return {"y": noise.ppf(stats.norm.cdf(normals)) * [1, SCALE]}


def queue_days(count, rng):
    """Days at one server, with a column for each of two speeds. Demand varies, and some days have none."""
    demand = rng.gamma(2, 0.5, count)
    served = rng.poisson(CUSTOMERS * demand)
    waits, totals = np.zeros((count, 2)), np.zeros((3, count, 2))
    for customer in range(served.max()):
        rows = np.flatnonzero(served > customer)
        totals[:, rows] += [waits[rows], waits[rows] > LATE, waits[rows] > VERY_LATE]
        service, gap = rng.exponential(size=(2, len(rows), 1))
        waits[rows] = np.maximum(waits[rows] + service * LOADS - gap / demand[rows, None], 0)
    return dict(zip(("waiting", "late", "very_late"), totals, strict=True), served=np.c_[served, served])


def queue_cases(rng):
    """The measure, and its true value at the two speeds from a million days."""
    days = queue_days(1_000_000, rng)
    for name in ("waiting", "late", "very_late"):
        yield f"mean({name}) / mean(served)", days[name].mean(axis=0) / days["served"].mean(axis=0)
    for name, level in (("waiting", 0.5), ("waiting", 0.9), ("late", 0.9), ("very_late", 0.9)):
        yield f"cvar({name}, {level})", np.sort(days[name], axis=0)[int(level * 1_000_000) :].mean(axis=0)


def rates(outputs, text, first, second, size):
    """The shares of runs that cover the value and the change."""
    problem = Problem(Space({"x": (0, 1)}), 0, text)
    measure = problem.objectives[0].measure
    runs = np.dstack([outputs[name] for name in measure.formula.outputs])
    hits = []
    for draws in runs.reshape(-1, size, *runs.shape[1:]).tolist():
        history = History(problem)
        for stream, pair in enumerate(draws):
            for point, row in zip([(0.0,), (1.0,)], pair, strict=True):
                history.add("search", point, stream, dict(zip(measure.formula.outputs, row, strict=True)))
        here, there, evidence = history[(0.0,)], history[(1.0,)], Evidence(history)
        value, moved = evidence.estimate(here, measure), evidence.change(here, there, measure)
        hits.append((value.low <= first <= value.high, moved.low <= second - first <= moved.high))
    return np.mean(hits, axis=0)


def print_row(kind, name, found):
    cells = [", ".join(f"{100 * rate:.1f}" for rate in column) for column in np.transpose(found)]
    print(f"| {kind} | {name} | {' | '.join(cells)} |", flush=True)


def main(runs=RUNS):
    rng = np.random.default_rng(0)
    sizes = ", ".join(map(str, SIZES))
    print(f"| measure | noise | value covered, n = {sizes} | change covered |")
    print("|---|---|---|---|")
    for kind, name, text, first, second in cases():
        found = [rates(scaled_pairs(NOISES[name], runs * n, rng), text, first, second, n) for n in SIZES]
        print_row(kind, name, found)
    for text, truth in queue_cases(rng):
        print_row(f"`{text}`", "queue", [rates(queue_days(runs * n, rng), text, *truth, n) for n in SIZES])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
