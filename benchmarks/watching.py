"""What watching a run costs: the display, the live page and a callback, against a run with none of them.

Run `python benchmarks/watching.py [REPLICATIONS]`. The figures are CPU time, of all threads, from the first
replication to the last, so that start-up and the final report do not hide the differences.
"""

import os
import sys
import tempfile
import time
from contextlib import redirect_stderr, suppress

from simopt.report.live_page import LivePage, live_page
from simopt.runs.defining.arguments import RunArguments, as_simulator, make_method
from simopt.runs.keeping.workspace import Execution, Workspace
from simopt.runs.stored_run import execute

SPACE = {"a": (0.0, 1.0)}
WATCHERS = {
    "nothing": {},
    "progress and the page": {"progress": True, "page": live_page},
    "and a callback too": {"progress": True, "page": live_page, "callback": lambda progress: progress.mean},
}


class Measured(BaseException):
    """Ends a run without its result."""


def cpu_seconds(replications, watchers):
    """In all, and within the page's own thread."""
    calls, clock, writing, write = [0], [], [], LivePage.write

    def trivial(x, rng):
        calls[0] += 1
        if calls[0] in (1, replications):
            clock.append(time.process_time())
        if calls[0] == replications:
            raise Measured
        return x["a"] + rng.random()

    def timed_write(*arguments):
        started = time.thread_time()
        wait = write(*arguments)
        writing.append(time.thread_time() - started)
        return wait

    method = make_method("evaluate", "optimize", {"design_points": 10, "replications": replications // 10})
    plan = RunArguments(as_simulator(trivial, SPACE, None), SPACE).plan(method)
    LivePage.write = timed_write
    with (
        tempfile.TemporaryDirectory() as folder,
        open(os.devnull, "w") as log,
        redirect_stderr(log),
        suppress(Measured),
        Workspace(folder, {"study": "optimize"}, Execution(**watchers)) as workspace,
    ):
        execute(plan, workspace)
    LivePage.write = write
    return clock[1] - clock[0], writing


def main(replications=60_000):
    print("| watching | µs a replication | ratio | pages written | share of time in writing them |")
    print("|---|--:|--:|--:|--:|")
    alone = None
    for name, watchers in WATCHERS.items():
        seconds, writing = cpu_seconds(replications, watchers)
        alone = alone or seconds
        print(
            f"| {name} | {1e6 * seconds / replications:.0f} | {seconds / alone:.2f} "
            f"| {len(writing)} | {sum(writing) / seconds:.2%} |",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
