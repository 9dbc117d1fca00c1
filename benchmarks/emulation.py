"""The cost of a sequential design's step, and the accuracy of emulation's `auto` beside the other methods.

Run with: python benchmarks/emulation.py speed | accuracy [RUNS]
"""

import itertools
import math
import sys
import time

import numpy as np
from threadpoolctl import threadpool_limits

import simopt
from simopt import Kriging, Simulator
from simopt.designs import sobol
from simopt.methods.emulation.auto import AutoEmulation
from simopt.methods.published.wang import Ask
from simopt.plugins.registry import registry
from simopt.problem.definition import Problem
from simopt.problem.history import History
from simopt.problem.outputs import GRADIENT_PREFIX
from simopt.problem.space import Space

FIRST_SEED = 2000


def wang(number, **parameters):
    return registry().simulator(f"wang{number}").with_parameters({"noise_type": "proportional", **parameters})


def timed_steps(method, simulator, budget, seed):
    """For each step: the history, and the processor time that the method took to fit and to choose."""
    space, rng = Space(simulator.variables), np.random.default_rng(seed)
    problem = Problem(space, budget)
    history = History(problem)
    steps = method.run(problem, history, np.random.default_rng(seed))
    while True:
        started = time.process_time()
        requests = next(steps, None)
        yield history, time.process_time() - started
        if requests is None:
            return
        for point, replications, *_ in requests:
            for stream in range(replications):
                history.add("search", point, stream, flat(simulator(space.as_dict(point), rng)))
            history.spent += replications


def flat(result):
    if not isinstance(result, dict):
        return {"value": result}
    return {"value": result["value"]} | {GRADIENT_PREFIX + name: g for name, g in result["gradient"].items()}


def fit_seconds(history):
    """A fit of the step's own model from scratch."""
    samples = history.samples
    X = np.repeat([sample.point for sample in samples], [sample.count for sample in samples], axis=0)
    y = np.concatenate([sample.values for sample in samples])
    gradients = None if samples[0].gradients is None else np.vstack([s.gradients for s in samples])
    started = time.process_time()
    Kriging("gaussian").fit(X, y, gradients=gradients)
    return time.process_time() - started


def speed():
    print("| gradients | ASK step, ms | one fit, ms | ratio |\n|---|--:|--:|--:|")
    for gradients in (False, True):
        pairs = []
        for number in (1, 2, 3, 4):
            method = Ask(target_mse=0.01, replications=30, design_points=10, min_points=56, max_points=56)
            for history, seconds in timed_steps(method, wang(number, gradients=gradients), 10**6, number):
                if 45 <= len(history.samples) <= 55:
                    pairs.append((seconds, fit_seconds(history)))
        step, fit = 1000 * np.mean(pairs, axis=0)
        print(f"| {'yes' if gradients else 'no'} | {step:.1f} | {fit:.1f} | {step / fit:.1f} |")
    print("\n| method | replications | points | steps | seconds |\n|---|--:|--:|--:|--:|")
    runs = [(Ask(max_points=n, replications=10), 10**6) for n in (50, 500)]
    for method, budget in runs + [(AutoEmulation(), budget) for budget in (500, 5000, 50_000)]:
        histories, seconds = zip(*timed_steps(method, wang(3), budget, 0), strict=True)
        sizes = f"{histories[-1].spent:,} | {len(histories[-1].samples)} | {len(seconds) - 1}"
        print(f"| `{method.name}` | {sizes} | {sum(seconds):.1f} |")


def on_cube(name, dimension, mean, draw=None):
    def true_mean(x):
        return float(mean(np.array(list(x.values()))))

    def simulate(x, rng):
        return float(draw(true_mean(x), rng)) if draw else true_mean(x)

    variables = {f"x{i}": (0.0, 1.0) for i in range(dimension)}
    return Simulator(simulate, name=name, variables=variables, true_mean=true_mean, deterministic=not draw)


def other_problems():
    """Shapes and kinds of noise that the papers' problems lack, each with its budget."""

    def ridge(x):
        return math.exp(-20 * (x[0] - x[1] ** 2) ** 2) + x[1]

    def wide(x):
        return 3 * math.sin(3 * x[0] + 2 * x[1]) + 4 * x[2] * x[3] + (x[4:] ** 2).sum() / 2

    def backlog(x):
        return 40 * max(x[0] + x[1] / 2 - 0.7, 0.0) ** 3

    def ishigami(x):
        a, b, c = math.pi * (2 * x - 1)
        return math.sin(a) * (1 + 0.1 * c**4) + 7 * math.sin(b) ** 2

    return [
        (on_cube("curved ridge, 2 inputs", 2, ridge, lambda mean, rng: rng.normal(mean, 0.2)), 400),
        (on_cube("8 inputs", 8, wide, lambda mean, rng: rng.normal(mean, 0.5)), 400),
        (on_cube("counts, 0 in half the space", 2, backlog, lambda mean, rng: rng.poisson(mean)), 400),
        (on_cube("Ishigami, deterministic", 3, ishigami), 80),
    ]


def scores(simulator, runs, **options):
    """A row per run: the true average squared error, the bands' coverage, and the replications used."""
    space = Space(simulator.variables)
    nodes = space.from_unit(sobol(2048, space.dimension, np.random.default_rng(0)))
    means = [simulator.true_mean(space.as_dict(node), **simulator.parameters) for node in nodes]
    truth = np.array([mean[simulator.output] if isinstance(mean, dict) else mean for mean in means])
    budgets = np.broadcast_to(options.pop("budget"), runs)
    rows = []
    for seed, budget in enumerate(budgets, FIRST_SEED):
        result = simopt.emulate(simulator, budget=int(budget), seed=seed, **options)
        low, high = result.model.interval(nodes)
        error = np.mean((result.model.predict(nodes) - truth) ** 2)
        rows.append((error, np.mean((low <= truth) & (truth <= high)), result.replications_used))
    return np.array(rows)


def accuracy(runs):
    def cells(rows):
        error, coverage = rows[:, 0], rows[:, 1].mean()
        return f"{error.mean():.3g} ± {error.std(ddof=1) / math.sqrt(len(error)):.2g} | {coverage:.1%}"

    print("| problem | replications | `auto` AISE | coverage | `ask` AISE | coverage |\n|---|" + "--:|" * 5)
    problems = [(registry().simulator("mm1"), 894), *((wang(i), 500) for i in (1, 2, 3, 4))]
    for simulator, budget in problems + other_problems():
        count = runs if simulator.name == "mm1" else runs // 2
        both = (cells(scores(simulator, count, method=name, budget=budget)) for name in ("auto", "ask"))
        print(f"| {simulator.name} | {budget} | {' | '.join(both)} |", flush=True)
    for gradients, number in itertools.product((False, True), (1, 2, 3, 4)):
        simulator = wang(number, gradients=gradients)
        wangs = {"target_mse": 0.01, "design_points": 5 if gradients else 10, "replications": 30}
        ask = scores(simulator, runs // 3, method="ask", budget=5000, **wangs)
        auto = scores(simulator, runs // 3, budget=ask[:, 2])
        label = f"wang{number}{' with gradients' * gradients}, Wang's settings"
        print(f"| {label} | {ask[:, 2].mean():.0f} | {cells(auto)} | {cells(ask)} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        match sys.argv[1:]:
            case ["speed"]:
                speed()
            case ["accuracy", *runs]:
                accuracy(int(runs[0]) if runs else 30)
            case _:
                sys.exit(__doc__)
