"""The numpy engine of each built-in model against its SimPy one, on the same seeds.

Run with: python benchmarks/simulators.py
"""

import statistics
import time

import numpy as np

from simopt_simulators import CLINIC, INVENTORY, MM1, ROUTING

CASES = [
    (ROUTING, {"p1": 53.0, "p2": 63.0}, {}),
    (ROUTING, {"p1": 38.0, "p2": 38.0}, {}),
    (ROUTING, {"p1": 53.0, "p2": 63.0}, {"messages": 10_000}),
    (MM1, {"arrival_rate": 0.1}, {}),
    (MM1, {"arrival_rate": 0.5}, {}),
    (MM1, {"arrival_rate": 0.9}, {}),
    (MM1, {"arrival_rate": 0.5}, {"horizon": 10_000}),
    (INVENTORY, {"s": 26, "gap": 37}, {}),
    (CLINIC, {"doctors": 5, "nurses": 13, "beds": 27}, {}),
]
ROUNDS = 9


def timed(simulator, x, parameters, seeds):
    """Processor seconds for one replication, and each replication's output."""
    rngs = [np.random.default_rng(seed) for seed in seeds]
    started = time.process_time()
    results = [simulator(x, rng, **parameters) for rng in rngs]
    return (time.process_time() - started) / len(rngs), np.array([r[simulator.output] for r in results])


def main():
    print("| model | settings | SimPy, ms | numpy, µs | ratio | largest relative difference |")
    print("|---|---|--:|--:|--:|--:|")
    for simulator, x, parameters in CASES:
        slow, fast, difference = [], [], 0.0
        # The engines take turns, so that a change in the machine's load meets both.
        for turn in range(ROUNDS):
            seeds = range(200 * turn, 200 * (turn + 1))
            simpy_time, expected = timed(simulator, x, {**parameters, "engine": "simpy"}, seeds[:4])
            numpy_time, values = timed(simulator, x, parameters, seeds)
            slow.append(simpy_time)
            fast.append(numpy_time)
            difference = max(difference, np.abs(values[:4] / expected - 1).max())
        simpy_time, numpy_time = statistics.median(slow), statistics.median(fast)
        settings = ", ".join(f"{name} = {value:g}" for name, value in {**x, **parameters}.items())
        print(
            f"| `{simulator.name}` | {settings} | {simpy_time * 1e3:.1f} | {numpy_time * 1e6:.0f} "
            f"| {simpy_time / numpy_time:.0f} | {difference:.0e} |"
        )


if __name__ == "__main__":
    main()
