"""Everything that defines one run, checked in full, whether it came from Python or from a file."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from simopt.engine.loop import Run
from simopt.engine.store import Store
from simopt.engine.streams import Streams, generator
from simopt.errors import InputError, located, unknown
from simopt.methods.base import Goal, Method
from simopt.plugins.fingerprint import describe, digest, file_digest
from simopt.plugins.registry import registry
from simopt.problem.constraints import OutputConstraint
from simopt.problem.definition import MAX_BUDGET, Problem, whole_number
from simopt.problem.feasible import feasible_sample
from simopt.problem.options import validated
from simopt.problem.simulator import Simulator
from simopt.problem.space import InputConstraint, Point, Space
from simopt.runs.warm_start import read_warm_start

AnySimulator = Callable[..., Any] | str | None

MAX_SEED = 2**128
MAX_RETRIES = 100


@dataclass(frozen=True)
class Plan:
    simulator: Simulator | None
    """None when the simulation runs elsewhere, or the method works from a table alone."""
    problem: Problem
    method: Method
    seed: int = 0
    macro: int = 0
    retries: int = 0
    timeout: float | None = None
    warnings: tuple[str, ...] = ()

    def begin(self, store: Store | None = None) -> Run:
        streams = Streams(self._stream_seed(), self.macro, self.problem.common_random_numbers)
        return Run(self.problem, self.method.run, streams, store, self.retries)

    def _stream_seed(self) -> int:
        """A warm start may come from a run with this very seed, whose draws must not be counted twice."""
        if not self.problem.warm_start:
            return self.seed
        # Rounded, so that a table gives the same run however it was saved.
        earlier = [
            f"{value:.6g}" for _, outputs in self.problem.warm_start for value in (outputs or {}).values()
        ]
        return int(digest([self.seed, earlier]), 16)

    def identity(self) -> dict[str, Any]:
        """JSON of all that decides the results."""
        options = {
            k: file_digest(v) if isinstance(v, Path) else v for k, v in self.method.model_dump().items()
        }
        return {
            **problem_identity(self.simulator, self.problem),
            "seed": self.seed,
            "macro-replication": self.macro,
            "method": self.method.name,
            # Only the options that were set, so that a later release may add more.
            "method options": describe(
                {k: v for k, v in options.items() if k in self.method.model_fields_set}
            ),
            "budget": self.problem.budget,
        }


def problem_identity(simulator: Simulator | None, problem: Problem) -> dict[str, Any]:
    """JSON of what is simulated. An input file counts by its contents, wherever it lies."""
    parameters = dict(simulator.parameters if simulator else {})
    for key in parameters.keys() & (simulator.files if simulator else ()):
        if (path := Path(str(parameters[key]))).is_file():
            parameters[key] = file_digest(path)
    return {
        "simulator source": simulator and digest(describe(simulator.function)),
        "parameters": describe(parameters),
        "variables": [[name, table] for name, table in problem.space.describe().items()],
        "constraints": [getattr(c, "text", None) or digest(describe(c)) for c in problem.space.constraints],
        "output_constraints": [str(constraint) for constraint in problem.output_constraints],
        "output": problem.output,
        "maximize": problem.maximize,
        "deterministic": problem.deterministic,
        "common_random_numbers": problem.common_random_numbers,
        "start": describe(problem.start),
        "warm_start": digest(problem.warm_start) if problem.warm_start else None,
    }


def as_simulator(
    simulator: AnySimulator, space: Any, parameters: Mapping[str, Any] | None, vectorized: bool | None = None
) -> Simulator | None:
    if simulator is None:
        return None
    if isinstance(simulator, str):
        found = registry().simulator(simulator)
    else:
        found = simulator if isinstance(simulator, Simulator) else Simulator(simulator)
    found = found.with_parameters(parameters or {})
    if isinstance(simulator, str) and isinstance(space, dict):
        check_variable_names(found, space)
    return found if vectorized is None else replace(found, vectorized=vectorized)


def check_variable_names(simulator: Simulator, variables: dict[str, Any]) -> None:
    """A registered simulator that names its variables reads exactly those."""
    if not simulator.variables:
        return
    for name in variables:
        if name not in simulator.variables:
            raise unknown(f"variable of the simulator {simulator.name}:", name, simulator.variables)
    if missing := [name for name in simulator.variables if name not in variables]:
        raise InputError(
            f"variables.{missing[0]} is missing: the simulator {simulator.name} needs it. "
            "Give its range, or fix it with choices = [VALUE]."
        )


def make_problem(
    simulator: Simulator | None,
    variables: Mapping[str, Any] | None,
    *,
    output: str | None = None,
    maximize: bool | None = None,
    deterministic: bool | None = None,
    constraints: Iterable[InputConstraint] = (),
    output_constraints: Iterable[str] = (),
) -> Problem:
    """A problem with no budget yet. What is None falls to the simulator's own default."""
    defaults = simulator or Simulator(print)
    if not variables and not defaults.variables:
        raise InputError(
            "There are no variables. Give a space like {'speed': (0.0, 10.0)}, or in a file a table "
            "[variables] with lines like speed = { low = 0, high = 10 }."
        )
    space = Space(variables or defaults.variables, constraints)
    if space.constraints:
        feasible_sample(space, 1, generator(0))
    for key, flag in (("maximize", maximize), ("deterministic", deterministic)):
        if flag not in (None, True, False):
            raise InputError(f"{key} must be True or False, not {flag!r}.")
    if not isinstance(output, str | None):
        raise InputError(f"output must be the name of one of the simulator's outputs, not {output!r}.")
    limits = [output_constraints] if isinstance(output_constraints, str) else output_constraints
    return Problem(
        space,
        budget=0,
        output=output or defaults.output,
        maximize=bool(
            defaults.maximize and output in (None, defaults.output) if maximize is None else maximize
        ),
        deterministic=bool(defaults.deterministic if deterministic is None else deterministic),
        output_constraints=tuple(map(OutputConstraint.parse, limits)),
    )


def method_class(method: str | type[Method], goal: Goal) -> type[Method]:
    if isinstance(method, type) and issubclass(method, Method) and method.goal == goal:
        return method
    if not isinstance(method, str):
        raise InputError(f"method must be a name, or a Method class whose goal is {goal!r}, not {method!r}.")
    return registry().method(method, goal)


def make_method(
    method: str | type[Method], goal: Goal, options: Mapping[str, Any], folder: Path = Path()
) -> Method:
    kind = method_class(method, goal)
    with located(f"method {kind.name}"):
        return validated(kind, options, folder)


def make_plan(
    simulator: Simulator | None,
    problem: Problem,
    method: Method,
    *,
    budget: int | None,
    seed: int,
    macro: int = 0,
    common_random_numbers: bool | None = None,
    start: Mapping[str, Any] | None = None,
    warm_start: Any = None,
    retries: int = 0,
    timeout: float | None = None,
) -> Plan:
    retries = whole_number("retries", retries, 0, MAX_RETRIES)
    if timeout is not None and not (isinstance(timeout, int | float) and 0 < timeout < float("inf")):
        raise InputError(f"timeout must be a number of seconds above 0, not {timeout!r}.")
    common = method.prefers_common_random_numbers if common_random_numbers is None else common_random_numbers
    problem = replace(problem, common_random_numbers=bool(common), start=_start_point(problem.space, start))
    warnings: list[str] = []
    if warm_start is not None:
        with located("warm_start"):
            problem, warnings = read_warm_start(warm_start, problem)
    if budget is None:
        if (needed := method.default_budget(problem)) is None:
            raise InputError(f"budget is missing. Say how many simulator calls {method.name} may spend.")
        budget = needed * (1 + retries)
    problem = replace(problem, budget=whole_number("budget", budget, 0, MAX_BUDGET))
    method.check(problem)
    seed = whole_number("seed", seed, 0, MAX_SEED)
    return Plan(simulator, problem, method, seed, macro, retries, timeout, tuple(warnings))


def _start_point(space: Space, start: Mapping[str, Any] | None) -> Point | None:
    if start is None:
        return None
    with located("start"):
        point = space.point(start)
        if not space.allows([point]).all():
            raise InputError(f"{dict(start)} breaks a constraint. Start from a feasible point.")
    return point


def require_simulator(plan: Plan) -> None:
    if plan.simulator is None and (plan.problem.budget or not plan.problem.warm_start):
        raise InputError(
            "The simulator is missing. Name one, or work from a table alone with warm_start and budget = 0."
        )
