"""`simopt.optimize`, `simopt.emulate` and `simopt.run`."""

import warnings
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from simopt.engine.drive import Resources
from simopt.errors import SimoptWarning, unknown
from simopt.methods.base import Goal, Method
from simopt.problem.space import InputConstraint
from simopt.runs.plan import (
    AnySimulator,
    as_simulator,
    make_method,
    make_plan,
    make_problem,
    method_class,
    require_simulator,
)
from simopt.runs.progress import show_progress
from simopt.runs.result import Result
from simopt.runs.session import Session


def optimize(
    simulator: AnySimulator,
    space: Mapping[str, Any] | None = None,
    *,
    budget: int | None = None,
    seed: int = 0,
    method: str | type[Method] = "auto",
    maximize: bool | None = None,
    deterministic: bool | None = None,
    output: str | None = None,
    parameters: Mapping[str, Any] | None = None,
    vectorized: bool | None = None,
    constraints: Iterable[InputConstraint] = (),
    output_constraints: Iterable[str] = (),
    start: Mapping[str, Any] | None = None,
    warm_start: Any = None,
    common_random_numbers: bool | None = None,
    timeout: float | None = None,
    retries: int = 0,
    n_jobs: int = 1,
    scheduler: str | None = None,
    out: str | Path | None = None,
    accept_changed_source: bool = False,
    progress: bool = False,
    **method_options: Any,
) -> Result:
    """Find the settings with the least mean output, and an interval for that mean.

    simulator      `f(x, rng, **parameters)`, a `Simulator`, or a name that `simopt list` shows
    space          variable names to (low, high), `Real`, `Integer` or `Categorical`
    budget         the most simulator calls, confirmation and retries included
    seed           decides every random number; the same seed gives the same run
    method         a name that `simopt list` shows, or a `Method` class; further keywords are its options
    maximize       seek the greatest mean; by default False, unless a `Simulator` says otherwise
    deterministic  the same settings always give the same output; by default False, likewise
    output         which output to optimise, if the simulator returns several
    parameters     fixed values, passed to the simulator by keyword
    vectorized     the simulator takes a list of generators and returns a value for each
    constraints    on the variables: texts like "a + b <= 7", or functions of x that return True or False
    output_constraints  on the mean of an output, like "wait <= 2"
    start          settings to simulate first
    warm_start     earlier results: a `Result`, a run folder, a table file or a DataFrame
    common_random_numbers  replication k draws the same numbers at every point; by default the method decides
    timeout        seconds after which a call is killed and counts as failed
    retries        how often a failed replication is tried again
    n_jobs         worker processes, -1 for every core; the result does not depend on it
    scheduler      the address of a dask.distributed scheduler, to use its workers
    out            a folder to store the run and its report in; the same call then resumes it
    accept_changed_source  resume although the simulator was edited in a way that alters no result
    progress       show progress on standard error
    """
    return _solve("optimize", **locals())


def emulate(
    simulator: AnySimulator,
    space: Mapping[str, Any] | None = None,
    *,
    budget: int | None = None,
    seed: int = 0,
    method: str | type[Method] = "auto",
    target_mse: float | None = None,
    deterministic: bool | None = None,
    output: str | None = None,
    parameters: Mapping[str, Any] | None = None,
    vectorized: bool | None = None,
    constraints: Iterable[InputConstraint] = (),
    warm_start: Any = None,
    common_random_numbers: bool | None = None,
    timeout: float | None = None,
    retries: int = 0,
    n_jobs: int = 1,
    scheduler: str | None = None,
    out: str | Path | None = None,
    accept_changed_source: bool = False,
    progress: bool = False,
    **method_options: Any,
) -> Result:
    """Build a fast model of the mean output over the whole space: `emulate(...).model.predict(X)`.

    The run stops early once the model's estimated mean squared error, averaged over the space, is at most
    `target_mse`. The other arguments are those of `optimize`.
    """
    arguments = dict(locals())
    if arguments.pop("target_mse") is not None:
        method_options["target_mse"] = target_mse
    return _solve("emulate", **arguments)


def run(
    experiment: str | Path,
    *,
    seed: int | None = None,
    quick: bool = False,
    n_jobs: int = 1,
    scheduler: str | None = None,
    out: str | Path | None = None,
    accept_changed_source: bool = False,
    progress: bool = False,
) -> Result:
    """Run an experiment file or a packaged experiment, as `simopt run` does, but store it only with `out`."""
    from simopt.studies.experiment import load_experiment
    from simopt.studies.running import run_experiment

    loaded = load_experiment(experiment, quick, seed)
    with show_progress(loaded.name) if progress else nullcontext() as report_progress:
        result = run_experiment(
            loaded,
            None if out is None else Path(out),
            n_jobs,
            scheduler=scheduler,
            progress=report_progress,
            isolate=True,
            accept_changed_source=accept_changed_source,
        )
    return delivered(result)


def _solve(goal: Goal, **given: Any) -> Result:
    def pick(*keys: str) -> dict[str, Any]:
        return {key: given[key] for key in keys if key in given}

    check_keywords(given["method"], goal, given["method_options"], given)
    simulator = as_simulator(**pick("simulator", "space", "parameters", "vectorized"))
    problem_keys = pick("output", "maximize", "deterministic", "constraints", "output_constraints")
    plan = make_plan(
        simulator,
        make_problem(simulator, given["space"], **problem_keys),
        make_method(given["method"], goal, given["method_options"]),
        **pick("budget", "seed", "common_random_numbers", "start", "warm_start", "retries", "timeout"),
    )
    require_simulator(plan)
    resources = Resources(given["n_jobs"], given["scheduler"])
    folder = None if given["out"] is None else Path(given["out"])
    with (
        show_progress(plan.method.name) if given["progress"] else nullcontext() as progress,
        Session(folder, {"study": goal}, resources, progress, given["accept_changed_source"]) as session,
    ):
        return delivered(session.conduct(lambda session: session.solve(plan)))


def check_keywords(
    method: str | type[Method], goal: Goal, options: Mapping[str, Any], arguments: Iterable[str]
) -> None:
    """A stray keyword may be a misspelt argument as well as a misspelt option."""
    kind = method_class(method, goal)
    known = kind.model_fields
    for key in options:
        if key not in known:
            valid = [*known, *(name for name in arguments if name not in ("self", "method_options"))]
            raise unknown(f"argument, or option of the method {kind.name}:", key, valid)


def delivered(result: Result) -> Result:
    """Write the page, and make the result independent of what happens to its folder later."""
    if result.folder:
        from simopt.report import write_report

        _ = result.history
        write_report(result)
    if result.summary["study"] in ("optimize", "emulate") and (
        failures := sum(result.summary["failures"].values())
    ):
        message = f"{failures} of the replications failed: see the result's warnings and history."
        warnings.warn(message, SimoptWarning, stacklevel=4)
    return result
