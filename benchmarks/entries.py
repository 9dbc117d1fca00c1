"""What an output with many entries costs to store, load and report, and to limit entry by entry.

    python benchmarks/entries.py           # each size in a process of its own
    python benchmarks/entries.py --quick   # a tenth of the replications

Times are processor seconds, and memory is the peak of the whole process.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import simopt

SIZES = [(1000, 1000), (100, 10_000), (1000, 10_000)]
ARRIVALS = 6 + 5 * np.exp(-(((np.arange(24) - 17) / 3) ** 2))
DAYS = np.random.default_rng(0).poisson(ARRIVALS, (10_000, 24))


def long_run(x, rng, entries=24):
    return {"queue": rng.gamma(2, 4 / x["servers"], entries), "cost": x["servers"] + rng.normal()}


def day(x, rng):
    queue, waiting = [], 0.0
    for hour, arrived in enumerate(rng.poisson(ARRIVALS)):
        waiting = max(waiting + arrived - 2 * (x["day"] + x["late"] * (14 <= hour < 21)), 0.0)
        queue.append(waiting)
    return {"queue": queue}


def stored(entries: int, replications: int) -> str:
    with tempfile.TemporaryDirectory() as folder:
        started = time.process_time()
        simopt.optimize(
            long_run,
            {"servers": simopt.Integer(1, 4)},
            minimize="cost",
            method="evaluate",
            scenarios=[{"servers": 2}, {"servers": 3}],
            parameters={"entries": entries},
            budget=replications,
            n_jobs=1,
            out=folder,
        )
        ran = time.process_time()
        history = simopt.load(folder).history
        loaded = time.process_time()
        assert history.filter(like="queue[").shape == (replications, entries)
        assert "Entry by entry" in Path(folder, "report.html").read_text(encoding="utf-8")
        disk = sum(each.stat().st_size for each in Path(folder).rglob("*"))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    each = 1e6 * (loaded - started) / (entries * replications)
    return (
        f"| {entries:,} | {replications:,} | {ran - started:.1f} | {loaded - ran:.1f} | {each:.1f} "
        f"| {peak / 1e6:.0f} | {disk / 1e6:.0f} |"
    )


def searched(seed: int) -> str:
    started = time.process_time()
    space = {"day": (2.0, 8.0), "late": (0.0, 5.0)}
    question = {"minimize": "24 * day + 7 * late", "output_constraints": ["queue <= 3"]}
    result = simopt.optimize(day, space, budget=600, seed=seed, n_jobs=1, **question)
    seconds, worst = time.process_time() - started, worst_hour(**result.x)
    return f"| {seed} | {seconds:.1f} | {result.mean:.1f} | {result.verdict} | {worst:.2f} |"


def worst_hour(day: float, late: float) -> float:
    """The greatest mean queue, over 10,000 days."""
    waiting, means = np.zeros(len(DAYS)), []
    for hour, arrived in enumerate(DAYS.T):
        waiting = np.maximum(waiting + arrived - 2 * (day + late * (14 <= hour < 21)), 0)
        means.append(waiting.mean())
    return max(means)


def least_cost() -> float:
    plans = [(day, late) for day in np.arange(3, 4.5, 0.05) for late in np.arange(1, 3, 0.05)]
    return min(24 * day + 7 * late for day, late in plans if worst_hour(day, late) <= 3)


def refused() -> str:
    started = time.process_time()
    try:
        given = {"output": "cost", "parameters": {"entries": 1_000_000}, "n_jobs": 1}
        simopt.optimize(long_run, {"servers": (1.0, 4.0)}, budget=10_000, **given)
    except simopt.InputError as error:
        return f"After {time.process_time() - started:.2f} s: {error}"
    return "It was not refused."


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    share = 10 if parser.parse_args().quick else 1
    print("| entries | replications | run and page, s | load, s | µs a number | memory, MB | disk, MB |")
    print("|---" * 7 + "|")
    for entries, replications in SIZES:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            print(process.submit(stored, entries, replications // share).result(), flush=True)
    print("\n| seed | search with queue <= 3 in 24 hours, s | cost | verdict | true worst hour |")
    print("|---" * 5 + "|")
    for seed in range(1 if share > 1 else 3):
        print(searched(seed), flush=True)
    print(f"\nThe least cost on a grid is {least_cost():.1f}.\n{refused()}")


if __name__ == "__main__":
    main()
