"""How often each kind of 95% interval covers the truth.

Each case is a run of two points on common random numbers, as the answer and the baseline are, so the
intervals come by the same route as a result's. Run with: python benchmarks/intervals.py
"""

import numpy as np
from scipy import stats

from simopt.analysis.estimates import Variation, change, estimate_at
from simopt.problem.definition import Problem
from simopt.problem.history import History
from simopt.problem.space import Space

RUNS = 2000
SIZES = (10, 25, 75)
CORRELATION = 0.7
SCALE = 1.3
"""The second point's output is distributed as this multiple of the first's."""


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


def rates(noise, text, first, second, size, runs, rng):
    """The shares of runs that cover the value and the change."""
    problem = Problem(Space({"x": (0, 1)}), 0, text)
    measure = problem.objectives[0].measure
    normals = rng.multivariate_normal([0, 0], [[1, CORRELATION], [CORRELATION, 1]], (runs, size))
    hits = np.zeros(2)
    for draws in noise.ppf(stats.norm.cdf(normals)) * [1, SCALE]:
        history = History(problem)
        for stream, pair in enumerate(draws.tolist()):
            history.add("search", (0.0,), stream, {"y": pair[0]})
            history.add("search", (1.0,), stream, {"y": pair[1]})
        here, there, variation = history[(0.0,)], history[(1.0,)], Variation.of(history, measure)
        value, moved = estimate_at(here, measure, variation), change(here, there, measure, variation)
        hits += value.low <= first <= value.high, moved.low <= second - first <= moved.high
    return hits / runs


def main():
    rng = np.random.default_rng(0)
    sizes = ", ".join(map(str, SIZES))
    print(f"| measure | noise | value covered, n = {sizes} | change covered |")
    print("|---|---|---|---|")
    for kind, name, text, first, second in cases():
        found = np.array([rates(NOISES[name], text, first, second, size, RUNS, rng) for size in SIZES])
        cells = [", ".join(f"{100 * rate:.1f}" for rate in column) for column in found.T]
        print(f"| {kind} | {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
