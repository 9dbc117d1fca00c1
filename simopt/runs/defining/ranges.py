"""From the plan and the ranges that a user gave to the checked plan of a stress test."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from simopt.containers import by_name
from simopt.errors import InputError, located, warn
from simopt.findings.question import stored_problem
from simopt.inquiries.stress.method import Stress
from simopt.problem.cases import Cases
from simopt.problem.question import formula_parameters
from simopt.problem.simulator import Simulator
from simopt.problem.variables import Real, as_variable
from simopt.runs.defining.arguments import RunArguments
from simopt.runs.defining.cells import plan_variables
from simopt.runs.keeping.folder import load
from simopt.runs.plan import Plan, simulator_identity
from simopt.runs.result import Result

_GRID = 5
_TOO_NEAR = 0.1
"""A value of the grid within this share of the range of the usual one is left out."""


def stress_plan(arguments: RunArguments, plan: Any, ranges: Any) -> Plan:
    """`arguments` has the simulator, the limits and the run's terms, but no space."""
    if (simulator := arguments.simulator) is None:
        raise InputError("The simulator is missing. A stress test needs one.")
    with located("plan"):
        if isinstance(plan, Result | str | Path):
            arguments, x, settings = _from_run(arguments, plan if isinstance(plan, Result) else load(plan))
        elif (given := by_name(plan)) is None:
            raise InputError(f"Give its settings, like {{'nurses': 12}}, or a result, not {plan!r:.80}.")
        else:
            settings = plan_variables({"plan": (x := dict(given))}, simulator)
    if not isinstance(ranges, Mapping) or not ranges:
        raise InputError(
            f"ranges must map parameters to ranges, like {{'demand': (80, 130)}}, not {ranges!r}."
        )
    usual, moved = {}, {}
    for name, given_range in ranges.items():
        with located(f"ranges: {name}"):
            if name in settings:
                raise InputError("It is a setting of the plan, and no parameter. Compare plans with what_if.")
            usual[name], moved[name] = _range(simulator, name, given_range)
    rows = [usual, *({**usual, name: value} for name in moved for value in _grid(moved[name], usual[name]))]
    # Nothing is optimised, so the objective is a formula that needs no output.
    question = replace(
        arguments,
        space=settings | moved,
        output=f"`{next(iter(moved))}` > 0",
        baseline=x | usual,
        varied=tuple(moved),
    )
    found = question.plan(Stress(cells=len(rows)))
    cells = tuple(found.problem.space.any_point(x | row) for row in rows)
    return replace(found, problem=replace(found.problem, cases=Cases(further=tuple(moved), cells=cells)))


def _from_run(arguments: RunArguments, run: Result) -> tuple[RunArguments, dict[str, Any], dict[str, Any]]:
    """With the run's wording, and its limits unless others are given; its plan; and its variables."""
    if run.x is None:
        raise InputError("That run recommends no single plan. Give the settings instead.")
    summary, limits = run.summary, arguments.output_constraints
    if not limits and any(each.measure.needs_today for each in stored_problem(summary).output_constraints):
        raise InputError(
            "That run has a limit against today's plan, which a stress test does not run. "
            "Give output_constraints with a number in place of baseline(...)."
        )
    assert arguments.simulator
    if summary.get("parameters", {}) != (now := simulator_identity(arguments.simulator)["parameters"]):
        warn(
            f"The plan was found with the parameters {summary.get('parameters')}, but is tested with {now}. "
            "If that is not meant, give the same parameters."
        )
    labels, units = (
        {**summary.get(key, {}), **(getattr(arguments, key) or {})} for key in ("labels", "units")
    )
    limits = limits or summary["output_constraints"]
    arguments = replace(arguments, output_constraints=limits, labels=labels, units=units)
    return arguments, run.x, summary["variables"]


def _range(simulator: Simulator, name: str, given: Any) -> tuple[Any, Real]:
    """The parameter's usual value, and its range, widened to hold that."""
    if not isinstance(variable := as_variable(given), Real) or variable.when:
        raise InputError("Give a range of numbers. To try a few named conditions, use what_if.")
    for value in (variable.low, variable.high):
        simulator.with_parameters({name: value})
    usual = formula_parameters(simulator).get(name)
    if isinstance(usual, bool) or not isinstance(usual, int | float) or not math.isfinite(usual):
        raise InputError(f"Its usual value must be a number, and is {usual!r}. Give one in parameters.")
    variable = replace(variable, low=min(variable.low, usual), high=max(variable.high, usual))
    return variable.coerce(usual), variable


def _grid(variable: Real, usual: float) -> list[float]:
    inner = np.linspace(0, 1, _GRID)[1:-1]
    inner = inner[np.abs(inner - variable.to_unit([usual])) > _TOO_NEAR]
    values = [variable.low, *(float(f"{each:.12g}") for each in variable.from_unit(inner)), variable.last]
    return [value for value in dict.fromkeys(values) if value != usual]
