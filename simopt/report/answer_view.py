"""The answer of an optimisation as its page and figures see it, whichever release stored it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simopt.analysis.estimates import Estimate
from simopt.analysis.verdicts import overall, verdict_of
from simopt.errors import InputError, unknown
from simopt.findings.answer import UNFINISHED
from simopt.problem.constraints import OutputConstraint
from simopt.problem.definition import Problem
from simopt.problem.variables import Array
from simopt.report.quantities import Quantity, Summary, ends, measured
from simopt.runs.plan import stored_problem


@dataclass(frozen=True)
class Standing:
    """How one plan stands against a target."""

    estimate: Estimate
    deciding: tuple[float, float]
    """The one-sided bounds on which the verdict rests."""
    verdict: str
    to_settle: float | None = None


@dataclass(frozen=True)
class Target:
    """The limits on one measure: a chain gives two."""

    quantity: Quantity
    limits: list[OutputConstraint]

    def __str__(self) -> str:
        return f"{self.quantity.label} {self.demand}"

    @property
    def demand(self) -> str:
        sides = [("at most" if each.upper else "at least", each.bound) for each in self.limits]
        return " and ".join(f"{side} {self.quantity.amount(bound)}" for side, bound in sorted(sides))

    def miss(self, value: Any) -> float:
        return max(limit.miss(value) for limit in self.limits)

    def admits(self, values: Array) -> NDArray[np.bool_]:
        return np.array([self.miss(value) <= 0 for value in values], dtype=bool)

    def standing(self, plan: Summary | None) -> Standing | None:
        """None if the plan was not simulated."""
        checks = {check["constraint"]: check for check in (plan or {}).get("output_constraints", ())}
        own = [(limit, checks[str(limit)]) for limit in self.limits if str(limit) in checks]
        if not own or (first := own[0][1])["mean"] is None:
            return None
        found = Estimate(first["mean"], *ends(first["interval"]))
        # Release 0.1.0 stored no verdict, and judged by the whole interval.
        verdict = overall(check.get("verdict") or verdict_of(limit, found) for limit, check in own)
        to_settle = [check.get("to_settle") for _, check in own]
        if any(check.get("replications") == 1 for _, check in own):
            to_settle = [None]
        deciding = ends(first.get("one_sided", first["interval"]))
        return Standing(found, deciding, verdict, None if None in to_settle else max(to_settle))


@dataclass(frozen=True)
class AnswerView:
    summary: Summary

    @classmethod
    def of(cls, result: Any) -> "AnswerView":
        if "variables" not in (summary := getattr(result, "summary", {})) or summary["study"] == "emulate":
            raise InputError("This figure needs the result of one optimisation.")
        return cls(summary)

    @cached_property
    def problem(self) -> Problem:
        return stored_problem(self.summary)

    @cached_property
    def objective(self) -> Quantity:
        return measured(self.summary, self.summary["output"] or "")

    @property
    def found(self) -> bool:
        """Whether `plan` is recommended, and not merely the closest."""
        return bool(self.summary.get("best"))

    @property
    def plan(self) -> Summary | None:
        return self.summary.get("best") or self.summary.get("closest") or self.summary.get("rejected")

    @cached_property
    def plan_name(self) -> str:
        if not self.found:
            return "closest plan"
        if self.summary["stop_reason"] in UNFINISHED:
            return "best plan so far"
        if self.missed:
            return "most promising plan"
        return "new plan" if self.baseline and not self.keeps_baseline else "recommended plan"

    @property
    def keeps_baseline(self) -> bool:
        return bool(self.plan and self.baseline and self.plan["x"] == self.baseline["x"])

    @cached_property
    def standings(self) -> list[tuple[Target, Standing]]:
        """The targets that `plan` was tried against."""
        return [(target, found) for target in self.targets if (found := target.standing(self.plan))]

    @property
    def missed(self) -> list[tuple[Target, Standing]]:
        """Those that its estimates miss, for certain or not."""
        return [(target, found) for target, found in self.standings if target.miss(found.estimate.mean) > 0]

    @property
    def baseline(self) -> Summary | None:
        return self.summary.get("baseline")

    @property
    def is_exact(self) -> bool:
        """Whether the objective has no noise."""
        plan = self.plan or {}
        low, high = ends(plan.get("interval"))
        return plan.get("exact", low == high)

    @cached_property
    def targets(self) -> list[Target]:
        limits: dict[str, list[OutputConstraint]] = {}
        for limit in self.problem.output_constraints:
            limits.setdefault(limit.measure.text, []).append(limit)
        return [Target(measured(self.summary, text), own) for text, own in limits.items()]

    def target(self, output: str | None) -> Target:
        """The one on this output or formula, by default the first."""
        if not self.targets:
            raise InputError("This figure needs a run with output_constraints.")
        for target in self.targets:
            if output in (None, target.quantity.key, target.quantity.label, *map(str, target.limits)):
                return target
        raise unknown("limited output", output, [target.quantity.key for target in self.targets])

    def verdicts(self, plan: Summary | None) -> list[str]:
        return [found.verdict for target in self.targets if (found := target.standing(plan))]


def objective_at(plan: Summary | None) -> Estimate | None:
    if not plan or plan.get("mean") is None:
        return None
    return Estimate(plan["mean"], *ends(plan["interval"]))
