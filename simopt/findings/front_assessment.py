"""The plans of a trade-off as types, read from its summary."""

from dataclasses import dataclass, replace
from functools import cached_property
from string import ascii_uppercase
from typing import Any

from simopt.analysis.estimates import Estimate
from simopt.errors import InputError, unknown
from simopt.findings.quantities import Quantity, Summary, ends, measured


@dataclass(frozen=True)
class FrontAssessment:
    summary: Summary

    @classmethod
    def of(cls, result: Any) -> "FrontAssessment":
        if "front" not in (summary := getattr(result, "summary", {})):
            raise InputError(
                "This figure needs a result of simopt.pareto. For an optimisation, use tradeoff."
            )
        return cls(summary)

    @cached_property
    def objectives(self) -> dict[str, Quantity]:
        """By the label under which the front has them."""
        found = {}
        for each in self.summary["objectives"]:
            quantity = measured(self.summary, each["text"])
            label = quantity.label if each["label"] == each["text"] else each["title"]
            found[each["label"]] = replace(
                quantity, label=label, unit="" if quantity.is_share else each["unit"]
            )
        return found

    @cached_property
    def plans(self) -> dict[str, Summary]:
        """By letter, which cannot be mistaken for a setting or for a row counted from 0."""
        return {_letters(row): plan for row, plan in enumerate(self.summary["front"])}

    @property
    def balanced(self) -> str:
        return _letters(self.summary["balanced"])

    @property
    def baseline(self) -> Summary | None:
        return self.summary.get("baseline")

    @property
    def beating(self) -> list[str]:
        """The plans shown to be better than the baseline in some objective, and no worse in any."""
        return [
            letter
            for letter, plan in self.plans.items()
            if {change["verdict"] for change in plan.get("changes", {}).values()} - {"same"} == {"better"}
        ]


def _letters(row: int) -> str:
    return (_letters(row // 26 - 1) if row >= 26 else "") + ascii_uppercase[row % 26]


def figure_of(plan: Summary | None, label: str) -> Estimate | None:
    """One objective at a plan of the front, or at the baseline."""
    if not plan or (found := plan["objectives"][label])["mean"] is None:
        return None
    return Estimate(found["mean"], *ends(found["interval"]))


def chosen_pair(labels: list[str], x: str | None, y: str | None) -> tuple[str, str]:
    """The objectives across and up. By default the first goes up, as a cost does."""
    for given in (x, y):
        if given is not None and given not in labels:
            raise unknown("objective", given, labels)
    y = y or next(label for label in labels if label != x)
    x = x or next(label for label in labels if label != y)
    if x == y:
        raise InputError(f"x and y are both {x!r}. Name two different objectives.")
    return x, y
