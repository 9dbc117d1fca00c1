"""The tables of a comparison's file, and how the shared and the particular ones combine."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pydantic import Field

from simopt.errors import InputError
from simopt.plugins.fingerprint import describe, digest
from simopt.problem.options import Options
from simopt.runs.plan import Plan
from simopt.studies.truth import Truth

Keys = dict[str, Any]


class ProblemKeys(Options):
    """What may be said once for all problems, and again for one."""

    simulator: Keys = Field(default_factory=dict)
    """The keys of [simulator]. Without a name, python or command, the problem's label is the name."""
    variables: Keys = Field(default_factory=dict)
    """The keys of [variables]."""
    objective: Keys = Field(default_factory=dict)
    """The keys of [objective]."""
    method: Keys = Field(default_factory=dict)
    """The keys of [method] that every method shares, such as budget."""
    methods: dict[str, Keys] = Field(default_factory=dict)
    """A label and the keys of [method] for each method. Without a name, the label is the name."""
    skip: tuple[str, ...] = ()
    """Labels of methods to leave out; at the top of the file, also of problems."""
    macro_replications: int = Field(default=20, ge=1, le=100_000)
    """How often each method solves each problem, with new random numbers each time."""
    tolerance: float | None = Field(default=None, ge=0)
    """A run succeeds if its gap, mean squared error or missed share of the hypervolume is at most this."""
    optimum: float | None = None
    """The best mean there is. By default the simulator's, or else the best that any run found."""


@dataclass(frozen=True)
class Benchmark:
    """One problem, each method's plan for it, and how their runs are scored."""

    label: str
    plans: Mapping[str, Plan]
    truth: Truth
    stop_at_tolerance: bool
    macro_replications: int
    tolerance: float | None
    optimum: float | None

    @property
    def any_plan(self) -> Plan:
        """For what all plans share: the simulator, the space, the objective and the goal."""
        return next(iter(self.plans.values()))

    @property
    def stop_within(self) -> float | None:
        """The gap or error at which a run is ended early, if any."""
        return self.tolerance if self.stop_at_tolerance else None

    @cached_property
    def known_optimum(self) -> float | None:
        return self.truth.optimum() if self.optimum is None else self.optimum

    def check(self) -> None:
        goal = self.any_plan.method.goal
        if goal == "emulate" and self.optimum is not None:
            raise InputError("optimum has no meaning for an emulation. Remove it.")
        if goal == "pareto" and (self.optimum is not None or self.stop_at_tolerance):
            raise InputError("optimum and stop_at_tolerance have no meaning for a trade-off. Remove them.")
        if self.stop_at_tolerance and self.tolerance is None:
            raise InputError("stop_at_tolerance needs a tolerance. Give one.")
        if (
            self.stop_at_tolerance
            and goal == "optimize"
            and (not self.truth.is_exact or self.known_optimum is None)
        ):
            raise InputError(
                "stop_at_tolerance needs a known optimum, and a simulator that is deterministic or has a "
                "true_mean. Give optimum, or drop stop_at_tolerance."
            )

    @cached_property
    def identities(self) -> dict[str, str]:
        """For each method, a digest of all that decides its runs and their true means."""
        return {
            method: digest([plan.identity(), plan.retries, plan.timeout, self.truth_identity])
            for method, plan in self.plans.items()
        }

    @cached_property
    def truth_identity(self) -> str:
        plan = self.any_plan
        decisive = ("simulator source", "parameters", "seed", "variables", "output", "deterministic")
        identity = {key: value for key, value in plan.identity().items() if key in decisive}
        return digest([identity, describe(plan.simulator and plan.simulator.true_mean)])
