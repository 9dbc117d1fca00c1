"""Gap against elapsed time with 1, 8 and 32 workers, beside Optuna's asynchronous TPE and GP samplers.

The clock is simulated: a replication takes a lognormal time, and a decision the CPU time that it really took.
Each run is appended to results/concurrency.csv, and a run already there is not repeated. Then the tables of
all stored runs are printed, and their picture is drawn beside the file.
"""

import heapq
import time
import warnings
from functools import cache
from typing import NamedTuple

import numpy as np
from concurrency_tables import draw, print_tables
from models import SPARES
from stored_runs import parse_arguments, run_missing
from virtual_clock import Clock, Timing, drive_virtually, run_times

from simopt.engine.seed_check import SeedCheck
from simopt.engine.store import Store
from simopt.engine.workers import one_thread
from simopt.methods.auto import Auto
from simopt.runs.defining.arguments import RunArguments, as_simulator
from simopt.runs.watching.watch import Watch

SECONDS = 1.5  # the mean time of a replication
FIRST_SEED = 90_001
SIMULATORS = {"routing": as_simulator("routing", None, {}), "spares": SPARES}
COLUMNS = ["gap", "elapsed", "deciding", "watching", "busy", "curve"]


class Case(NamedTuple):
    """`seeds` has the number of runs for auto, TPE and GP."""

    model: str
    budget: int
    workers: int
    seeds: tuple


CASES = {
    f"{case.model}/{case.budget}/{case.workers}": case
    for case in [
        Case("routing", 220, 1, (30, 30, 6)),
        Case("routing", 220, 8, (30, 30, 6)),
        Case("routing", 220, 32, (200, 60, 12)),
        Case("spares", 600, 32, (40, 8, 0)),  # One run of GP takes minutes here.
    ]
}
# A peer's name ends with its replications a trial.
METHODS = {"auto": 0, "tpe-2": 1, "tpe-4": 1, "tpe-10": 1, "gp-4": 2, "gp-10": 2}


def run_auto(simulator, case, seed):
    """Until the run ends, its recommendation is the best so far that its callback was last given."""
    plan = RunArguments(simulator, budget=case.budget, seed=seed, concurrency=case.workers).plan(Auto())
    store = Store()
    run, clock, shown = plan.begin(store, SeedCheck(plan.method.seed_check)), Clock(), [None]
    watch = Watch(run, store, {"study": "optimize"}, lambda progress: shown.append(progress.x), clock=clock)

    def best():
        watch()
        return shown[-1] and plan.problem.space.point(shown[-1])

    timing = drive_virtually(run, simulator, case.workers, run_times(SECONDS, seed), clock, best)
    return timing._replace(incumbents=[*timing.incumbents, (timing.elapsed, run.answer.point)])


def run_optuna(simulator, case, seed, sampler, replications):
    """As in `study.optimize(n_jobs=workers)`, but with a core for each worker to decide on.

    A worker that is free asks for a trial and runs its replications. Both samplers allow for running trials.
    The k-th replication at every point meets the same random numbers.
    """
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    samplers = {"tpe": optuna.samplers.TPESampler, "gp": optuna.samplers.GPSampler}
    study, run_time = optuna.create_study(sampler=samplers[sampler](seed=seed)), run_times(SECONDS, seed)
    space, left = problem_of(case.model).space, case.budget // replications
    running, samples, incumbents = [], {}, []
    now = deciding = worked = 0.0
    while left or running:
        while left and len(running) < case.workers:
            began, trial = time.process_time(), study.ask()
            point = tuple(
                (trial.suggest_int if variable.step else trial.suggest_float)(
                    name, variable.low, variable.high
                )
                for name, variable in space.variables.items()
            )
            seconds, length = time.process_time() - began, sum(run_time() for _ in range(replications))
            heapq.heappush(running, (now + seconds + length, trial.number, point))
            left, deciding, worked = left - 1, deciding + seconds, worked + length
        now, number, point = heapq.heappop(running)
        sample = samples.setdefault(point, [])
        for stream in range(len(sample), len(sample) + replications):
            outputs = simulator(space.as_dict(point), np.random.default_rng([seed, 2, stream]))
            sample.append(objective(case.model, outputs))
        study.tell(number, np.mean(sample))
        incumbents.append((now, min(samples, key=lambda each: sum(samples[each]) / len(samples[each]))))
    return Timing(now, deciding, worked / case.workers / now, incumbents)


@cache
def problem_of(model):
    return RunArguments(SIMULATORS[model], budget=100).plan(Auto()).problem


def objective(model, outputs):
    return outputs[problem_of(model).output] if isinstance(outputs, dict) else outputs


@cache
def optimum(model):
    return SIMULATORS[model].optimum(**SIMULATORS[model].parameters)[1]


@cache
def gap(model, point):
    simulator = SIMULATORS[model]
    truth = simulator.true_mean(problem_of(model).space.as_dict(point), **simulator.parameters)
    return objective(model, truth) - optimum(model)


def timed(case, method, seed):
    if method == "auto":
        return run_auto(SIMULATORS[case.model], case, seed)
    sampler, replications = method.split("-")
    with one_thread(), warnings.catch_warnings(action="ignore"):
        return run_optuna(SIMULATORS[case.model], case, seed, sampler, int(replications))


@cache
def warm_up(method):
    """The first run pays for imports, which are no part of deciding."""
    timed(Case("routing", 130, 2, ()), method, 0)


def measure(problem, method, seed):
    """`curve` has the time and the gap of each new recommendation."""
    case = CASES[problem]
    if seed - FIRST_SEED >= case.seeds[METHODS[method]]:
        return
    warm_up(method)
    timing = timed(case, method, seed)
    times, points = zip(*timing.incumbents, strict=True)
    changes = [i for i, point in enumerate(points) if not i or point != points[i - 1]]
    yield {
        "gap": f"{gap(case.model, points[-1]):.3g}",
        **{name: f"{getattr(timing, name):.4g}" for name in ("elapsed", "deciding", "watching", "busy")},
        "curve": " ".join(f"{times[i]:.4g} {gap(case.model, points[i]):.3g}" for i in changes),
    }


def main():
    arguments = parse_arguments(__doc__, CASES, METHODS, METHODS, "concurrency.csv")
    counts = {method: max(case.seeds[k] for case in CASES.values()) for method, k in METHODS.items()}
    runs = run_missing(arguments, counts, COLUMNS, measure, FIRST_SEED)
    print_tables(runs, CASES)
    draw(runs, CASES).savefig(arguments.results.with_suffix(".png"), dpi=90)


if __name__ == "__main__":
    main()
