"""How often `select` picks the best scenario, in the case that is hardest for its guarantee.

One scenario leads all the others by exactly the indifference, and noise is normal with unequal variances.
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


def measure(function, scenarios, name, budget, common, **options):
    """The share of correct selections, and the mean replications spent on selecting."""
    simulator = Simulator(function)
    space = {"i": Integer(0, scenarios - 1)}
    method = make_method(name, "optimize", options)
    correct, spent = [], []
    for seed in range(RUNS):
        plan = RunArguments(simulator, space, budget=budget, seed=seed, common_random_numbers=common).plan(
            method
        )
        run = plan.begin()
        drive(run, simulator, Resources())
        correct.append(run.answer.point == (BEST,))
        spent.append(sum(sample.count for sample in run.history.samples))
    share = np.mean(correct)
    return f"{share:.3f} ± {np.sqrt(share * (1 - share) / RUNS):.3f} | {np.mean(spent):.0f}"


def main():
    print("| procedure | scenarios | common random numbers | correct | replications |\n|---|--:|---|--:|--:|")
    for scenarios, common in [(2, False), (10, False), (10, True)]:
        found = measure(slippage, scenarios, "select", 100_000, common, indifference=1.0, confirmations=2)
        print(f"| Kim and Nelson, 0.95 | {scenarios} | {'yes' if common else 'no'} | {found} |")
    print(f"| OCBA | 10 | no | {measure(graded, 10, 'select', 302, False, confirmations=2)} |")
    print(f"| equal shares | 10 | no | {measure(graded, 10, 'evaluate', 300, False)} |")


if __name__ == "__main__":
    main()
