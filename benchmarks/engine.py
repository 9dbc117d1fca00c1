"""What the engine costs: overhead per replication, speed-up on two workers, growth, and start-up time.

Run `python benchmarks/engine.py` on an idle machine. Every run goes through the command line with a folder,
so storage, the CSV file and the report are all included.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SIMOPT = str(Path(sys.executable).with_name("simopt"))
MODEL = """
import time

def trivial(x, rng):
    return x["a"] + rng.random()

def busy(x, rng):
    end = time.process_time() + 0.05
    while time.process_time() < end:
        pass
    return trivial(x, rng)
"""
STUDY = """
simulator.python = "model.py:{function}"
variables.a = {{ low = 0, high = 1 }}
method = {{ name = "evaluate", design_points = 10, replications = {replications} }}
"""
JOBLIB = """
import numpy as np
from joblib import Parallel, delayed
import model
Parallel({jobs})(delayed(model.{function})({{"a": 0.5}}, np.random.default_rng(i)) for i in range({total}))
"""


def measure(command: list[str], folder: str | None = None) -> tuple[float, float]:
    """Seconds, and the peak memory of the largest process in MB."""
    started = time.perf_counter()
    process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{command} failed")
    return time.perf_counter() - started, usage.ru_maxrss / 1024


def run(function: str, total: int, jobs: int = 1, peer: bool = False) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.py").write_text(MODEL)
        Path(folder, "study.toml").write_text(STUDY.format(function=function, replications=total // 10))
        if peer:
            return measure(
                [sys.executable, "-c", JOBLIB.format(function=function, total=total, jobs=jobs)], folder
            )
        return measure([SIMOPT, "run", "study.toml", "--jobs", str(jobs)], folder)


def main() -> None:
    fixed = statistics.median(run("trivial", 100)[0] for _ in range(3))
    print(f"A run of 100 replications, nearly all of it start-up and the report: {fixed:.1f} s\n")
    print("| replications | seconds | µs each | less the fixed cost | peak MB |\n|--:|--:|--:|--:|--:|")
    seconds = {}
    for total in (100_000, 300_000, 1_000_000):
        seconds[total], peak = run("trivial", total)
        whole, net = (1e6 * (seconds[total] - less) / total for less in (0, fixed))
        print(f"| {total:,} | {seconds[total]:.1f} | {whole:.0f} | {net:.0f} | {peak:.0f} |")
    bare = run("trivial", 100_000, peer=True)[0]
    print(f"\n100,000 replications take {seconds[100_000] / bare:.1f} times as long as a bare joblib loop")

    for label, peer, less in (("simopt", False, fixed), ("joblib alone", True, 0.0)):
        one, two = (run("busy", 1200, jobs, peer)[0] for jobs in (1, 2))
        print(f"{label}, 1,200 × 50 ms: {one:.1f} s on one worker, {two:.1f} s on two: {one / two:.2f} times")
        if less:
            print(f"  less the fixed cost: {(one - less) / (two - less):.2f} times")

    commands = [SIMOPT, "--help"], [sys.executable, "-c", "import numpy"]
    ours, numpy = map(
        statistics.median, zip(*([measure(c)[0] for c in commands] for _ in range(21)), strict=True)
    )
    print(f"simopt --help: {ours * 1e3:.0f} ms, {ours / numpy:.2f} times importing numpy")


if __name__ == "__main__":
    main()
