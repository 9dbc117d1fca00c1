"""How often `select` picks the best scenario, in the case that is hardest for its guarantee.

One scenario leads all the others by exactly the indifference, and noise is normal with unequal variances.
A second table has the wrong claims on outputs that are far from normal.
Run with: python benchmarks/selection.py
"""

import numpy as np

from simopt import Integer, Simulator
from simopt.engine.drive import Resources, drive
from simopt.runs.defining.arguments import (
    RunArguments,
    make_method,
)

RUNS = 400
BEST = 1


def slippage(x, rng):
    """Half of the variance is common to all scenarios when they share random numbers."""
    draws = rng.standard_normal(11)
    spread = 2 + x["i"] / 5
    return (x["i"] != BEST) + spread * (draws[-1] + draws[x["i"]]) / np.sqrt(2)


def graded(x, rng):
    return abs(x["i"] - BEST) / 2 + 2 * rng.standard_normal()


AWKWARD = {
    "a share, 0.02 against 0.07": (lambda worse, rng: rng.random() < 0.02 + 0.05 * worse, 0.05),
    "a loss on 5% or 15% of days": (
        lambda worse, rng: rng.exponential(10) * (rng.random() < 0.05 + 0.1 * worse),
        1.0,
    ),
    "a fixed cost, and a fine on 5% of days": (
        lambda worse, rng: 10 - worse + 40 * worse * (rng.random() < 0.05),
        1.0,
    ),
    "lognormal, σ = 1.5, twice the mean": (lambda worse, rng: (1 + worse) * rng.lognormal(-1.125, 1.5), 1.0),
    "lognormal, σ = 1, against normal": (
        lambda worse, rng: 1.5 * rng.lognormal(-0.5, 1) if worse else rng.normal(1, 0.2),
        0.5,
    ),
    "the worse one fails on its bad days": (
        lambda worse, rng: (wait if (wait := rng.exponential(1.5)) < 2 else np.nan) if worse else 1.0,
        0.5,
    ),
}
"""Two scenarios each, and the lead of the better one."""


def runs(function, scenarios, name, budget, common, **options):
    simulator = Simulator(function)
    space = {"i": Integer(0, scenarios - 1)}
    method = make_method(name, "optimize", options)
    for seed in range(RUNS):
        plan = RunArguments(simulator, space, budget=budget, seed=seed, common_random_numbers=common).plan(
            method
        )
        run = plan.begin()
        drive(run, simulator, Resources())
        yield run.answer, sum(sample.count for sample in run.history.samples)


def measure(*arguments, **options):
    """The share of correct selections, and the mean replications spent on selecting."""
    answers, spent = zip(*runs(*arguments, **options), strict=True)
    share = np.mean([answer.point == (BEST,) for answer in answers])
    return f"{share:.3f} ± {np.sqrt(share * (1 - share) / RUNS):.3f} | {np.mean(spent):.0f}"


def wrong_claims(noise, budget, **options):
    """The share of runs that claim 95% or more for the wrong scenario, and the mean replications."""

    def simulate(x, rng):
        return float(noise(x["i"] != BEST, rng))

    answers, spent = zip(*runs(simulate, 2, "select", budget, False, confirmations=2, **options), strict=True)
    wrong = [each.point != (BEST,) and each.details.get("probability_correct", 0) >= 0.95 for each in answers]
    return f"{np.mean(wrong):.1%}", f"{np.mean(spent):.0f}"


def main():
    print("| procedure | scenarios | common random numbers | correct | replications |\n|---|--:|---|--:|--:|")
    for scenarios, common in [(2, False), (10, False), (10, True)]:
        found = measure(slippage, scenarios, "select", 100_000, common, indifference=1.0, confirmations=2)
        print(f"| Kim and Nelson, 0.95 | {scenarios} | {'yes' if common else 'no'} | {found} |")
    print(f"| OCBA | 10 | no | {measure(graded, 10, 'select', 302, False, confirmations=2)} |")
    print(f"| equal shares | 10 | no | {measure(graded, 10, 'evaluate', 300, False)} |")
    print("\n| output | Kim and Nelson | its replications | OCBA, 60 replications |\n|---|--:|--:|--:|")
    for name, (noise, lead) in AWKWARD.items():
        cells = [name, *wrong_claims(noise, 5000, indifference=lead), wrong_claims(noise, 62)[0]]
        print(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
