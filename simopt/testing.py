"""The checks of `simopt check`, for a simulator's own tests."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from simopt.checking.checks import CheckReport, run_checks
from simopt.errors import InputError
from simopt.problem.definition import MAX_BUDGET, whole_number
from simopt.problem.space import InputConstraint
from simopt.runs.defining.arguments import (
    MAX_SEED,
    RunArguments,
    as_simulator,
)

__all__ = ["CheckReport", "assert_simulator", "check_simulator"]


def check_simulator(
    simulator: Callable[..., Any] | str,
    space: Mapping[str, Any] | None = None,
    *,
    output: str | None = None,
    parameters: Mapping[str, Any] | None = None,
    deterministic: bool | None = None,
    vectorized: bool | None = None,
    constraints: Iterable[InputConstraint] = (),
    budget: int = 0,
    seed: int = 0,
    replications: int = 10,
    isolate: bool = False,
) -> CheckReport:
    """Run a few replications and report on them. The arguments are those of `simopt.optimize`, and:

    replications  how many to run at each of two points
    isolate       use worker processes, which also shows whether the simulator can travel to one
    """
    found = as_simulator(simulator, space, parameters, vectorized)
    if found is None:
        raise InputError("The simulator is missing. Give a function f(x, rng) or a registered name.")
    arguments = RunArguments(
        found, space, output=output, deterministic=deterministic, constraints=constraints
    )
    return run_checks(
        found,
        replace(arguments.problem(), budget=whole_number("budget", budget, 0, MAX_BUDGET)),
        seed=whole_number("seed", seed, 0, MAX_SEED),
        replications=replications,
        isolate=isolate,
    )


def assert_simulator(
    simulator: Callable[..., Any] | str,
    space: Mapping[str, Any] | None = None,
    *,
    strict: bool = False,
    **options: Any,
) -> None:
    """Raise AssertionError with the report of `check_simulator` if a check fails or, with `strict`, warns."""
    __tracebackhide__ = True  # pytest then points at the caller
    report = check_simulator(simulator, space, **options)
    if not report.passed or (strict and any(finding.status != "ok" for finding in report.findings)):
        raise AssertionError(f"The simulator does not keep the contract:\n{report}")
