"""The default optimiser's CPU time for deciding: beside Optuna's GP sampler, and on large budgets."""

import time

import numpy as np
from optimizers import CASES, FIRST_SEED, METHODS, Case, measure

import simopt
from simopt.methods.auto import Auto

SPACE = {f"x{i}": (-2.0, 2.0) for i in range(10)}


def valley(x, rng, noise):
    z = np.array(list(x.values()))
    return np.sum(10 * (z[1:] - z[:-1] ** 2) ** 2 + (1 - z[:-1]) ** 2) + noise * rng.standard_normal()


def main():
    for method in ("auto", "optuna-gp"):
        measure(Case("camel", 14), METHODS[method](CASES["camel"]), 0)
    print("| problem | auto, ms a point | Optuna GP, ms a point | ratio |\n|---|---|---|---|")
    for problem in ("routing", "stations", "camel, shifted", "rastrigin, shifted", "network"):
        rows = [
            measure(CASES[problem], METHODS[m](CASES[problem]), FIRST_SEED) for m in ("auto", "optuna-gp")
        ]
        ours, theirs = (1000 * row["deciding_seconds"] / row["proposals"] for row in rows)
        print(f"| {problem} | {ours:.1f} | {theirs:.0f} | {ours / theirs:.2f} |", flush=True)
    for noise in (1.0, 0.0):
        began = time.process_time()
        result = simopt.optimize(
            valley,
            SPACE,
            method=Auto,
            parameters={"noise": noise},
            budget=10_000,
            deterministic=not noise,
            common_random_numbers=False,
        )
        print(
            f"10 inputs, noise {noise}: {result.replications_used} calls, "
            f"{time.process_time() - began:.0f} s, "
            f"true gap {valley(result.x, np.random.default_rng(0), 0):.2g}, stopped: {result.stop_reason}"
        )


if __name__ == "__main__":
    main()
