"""`simopt.pareto`."""

from collections.abc import Iterable, Mapping
from inspect import signature
from pathlib import Path
from typing import Any

from simopt.api.functions import execute_in, finalize
from simopt.methods.base import Method
from simopt.problem.objectives import Formulas, stated_objectives
from simopt.problem.space import InputConstraint
from simopt.runs.defining.arguments import (
    AnySimulator,
    RunArguments,
    as_simulator,
    make_method,
    shared_keywords,
)
from simopt.runs.keeping.workspace import Execution
from simopt.runs.result import Result
from simopt.runs.watching.watch import Callback


def pareto(
    simulator: AnySimulator,
    space: Mapping[str, Any] | None = None,
    *,
    minimize: Formulas = (),
    maximize: Formulas = (),
    budget: int | None = None,
    time_limit: float | str | None = None,
    seed: int = 0,
    method: str | type[Method] = "auto",
    deterministic: bool | None = None,
    parameters: Mapping[str, Any] | None = None,
    vectorized: bool | None = None,
    constraints: Iterable[InputConstraint] = (),
    output_constraints: Iterable[str] = (),
    start: Mapping[str, Any] | None = None,
    warm_start: Any = None,
    baseline: Mapping[str, Any] | None = None,
    labels: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    common_random_numbers: bool | None = None,
    timeout: float | None = None,
    retries: int = 0,
    concurrency: int | None = None,
    n_jobs: int = 1,
    scheduler: Any = None,
    out: str | Path | None = None,
    accept_changed_source: bool = False,
    progress: bool = False,
    callback: Callback | None = None,
    **method_options: Any,
) -> Result:
    """Find the plans that trade two to four objectives off best: `pareto(...).front`, with intervals.

    `minimize` and `maximize` each take a list of outputs, formulas or statistics, or a mapping from labels to
    them, like `{"cost": "55 * nurses", "late": "P(wait > 4)"}`. The other arguments are those of `optimize`.
    """
    arguments = RunArguments(
        as_simulator(simulator, space, parameters, vectorized),
        space,
        budget=budget,
        seed=seed,
        objectives=stated_objectives(minimize, maximize),
        deterministic=deterministic,
        constraints=constraints,
        output_constraints=output_constraints,
        start=start,
        warm_start=warm_start,
        common_random_numbers=common_random_numbers,
        timeout=timeout,
        retries=retries,
        baseline=baseline,
        labels=labels,
        units=units,
        **shared_keywords(method, "pareto", method_options, concurrency=concurrency, time_limit=time_limit),
    )
    watching = shared_keywords(method, "pareto", method_options, callback=callback)
    plan = arguments.plan(
        make_method(method, "pareto", method_options, keywords=signature(pareto).parameters)
    )
    execution = Execution(
        n_jobs, scheduler, progress=progress, accept_changed_source=accept_changed_source, **watching
    )
    return finalize(execute_in(plan, out, execution))
