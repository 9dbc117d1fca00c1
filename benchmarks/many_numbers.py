"""What the result, its files and its page cost for a plan of many numbers.

Run `python benchmarks/many_numbers.py [NUMBERS REPLICATIONS]...`. The search is a stand-in that costs little
and leaves the history that is hardest to summarise: distinct points near a path, each simulated once.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import simopt
from simopt.methods.base import EVERY_NEED, confirm
from simopt.report import write_report
from simopt.runs.defining.arguments import RunArguments, as_simulator
from simopt.runs.keeping.workspace import Execution, Workspace
from simopt.runs.stored_run import execute

SIZES = (168, 10_000, 1_000, 10_000, 100, 100_000)
CONFIRMATIONS, POINTS_PER_STREAM = 100, 200
CLOCK = {}


class Walk(simopt.Method):
    name = "walk"
    handles = EVERY_NEED

    def run(self, problem, history, rng):
        space, stream = problem.space, 0
        center = np.full(space.dimension, 0.5)
        while (room := min(history.remaining - CONFIRMATIONS, POINTS_PER_STREAM)) > 0:
            center = np.clip(center + 0.01 * rng.standard_normal(space.dimension), 0, 1)
            points = space.from_unit(center + 0.04 * rng.standard_normal((room, space.dimension)))
            yield [simopt.Request(point, 1, first_stream=stream) for point in dict.fromkeys(points)]
            stream += 1
        yield from confirm(history, points[0], history.remaining)
        CLOCK["searched"] = time.process_time()
        return simopt.Answer(points[0], "budget")


def ward(x, rng):
    return {"short": np.maximum(rng.poisson(8, len(x["staff"])) - x["staff"], 0).mean()}


def measure(numbers, replications, folder):
    space = {"staff": simopt.Vector(simopt.Integer(0, 20), size=numbers, total=10 * numbers)}
    question = {"output": "sum(staff[::2]) + 100 * short", "output_constraints": ["short <= 1"]}
    arguments = RunArguments(as_simulator(ward, space, None), space, budget=replications, **question)
    started = time.process_time()
    with Workspace(folder, {"study": "optimize"}, Execution()) as workspace:
        result = execute(arguments.plan(Walk()), workspace)
    saved = time.process_time()
    page = write_report(result)
    seconds = CLOCK["searched"] - started, saved - CLOCK["searched"], time.process_time() - saved
    return *seconds, Path(page).stat().st_size / 1000, len(result.summary["headline"])


def main(sizes):
    print("| numbers | replications | run, s | result and files, s | page, s | page, kB | headline |")
    print("|--:|--:|--:|--:|--:|--:|--:|")
    for numbers, replications in zip(sizes[::2], sizes[1::2], strict=True):
        with tempfile.TemporaryDirectory() as folder:
            *seconds, size, letters = measure(numbers, replications, folder)
        times = " | ".join(f"{each:.1f}" for each in seconds)
        print(f"| {numbers:,} | {replications:,} | {times} | {size:.0f} | {letters} |", flush=True)


if __name__ == "__main__":
    main(tuple(map(int, sys.argv[1:])) or SIZES)
