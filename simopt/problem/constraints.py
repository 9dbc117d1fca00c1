"""Limits on measures, such as "wait <= 2", "P(wait > 4) <= 0.1" or "0.6 <= busy <= 0.85"."""

import ast
import math
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from simopt.errors import InputError, located
from simopt.problem.composite import statistics_in
from simopt.problem.expressions import ROUNDING
from simopt.problem.formulas import Formula, Scope
from simopt.problem.measures import Measure, refuse_clash

_FORM = "Write it like 'wait <= 2', 'P(wait > 4) <= 0.1' or '0.6 <= busy <= 0.85'."


@dataclass(frozen=True)
class OutputConstraint:
    """`measure` must be at most `bound` or, unless `upper`, at least that.

    Every limit is also a limit on a mean: `excess` judges the mean of `sample.output(limit.output)`.
    For a quantile that is the share of replications beyond the bound.
    """

    measure: Measure
    bound: float
    upper: bool
    stated: str = ""
    """The user's words, where the bound is not a plain number."""
    bound_formula: Formula | None = field(default=None, compare=False, repr=False)
    """The formula of parameters that gave the bound."""

    @cached_property
    def averaged(self) -> Measure:
        """The measure whose mean is judged: `measure` itself, unless that is a quantile."""
        measure = self.measure
        if measure.level is None:
            return measure
        beyond = ast.Compare(
            measure.formula.tree, [ast.Gt() if self.upper else ast.Lt()], [ast.Constant(self.bound)]
        )
        return Measure(
            f"P({ast.unparse(beyond)})", measure.formula.part(beyond), "probability", space=measure.space
        )

    @property
    def output(self) -> str:
        """The name under which `Sample.output` gives the numbers whose mean is judged."""
        return self.averaged.text

    @property
    def limit(self) -> float:
        """The bound on that mean."""
        if (level := self.measure.level) is None:
            return self.bound
        return round(1 - level, 12) if self.upper else level

    @property
    def at_most(self) -> bool:
        """Whether `limit` is an upper one."""
        return self.upper or self.measure.level is not None

    def excess(self, mean: Any) -> Any:
        """How far `mean` lies on the wrong side of the limit; at most zero where the constraint holds."""
        gap = mean - self.limit if self.at_most else self.limit - mean
        # A cost of 3 * 0.1 meets a limit of 0.3.
        return np.where(np.abs(gap) > ROUNDING * abs(self.limit), gap, 0.0)[()] if self.measure.known else gap

    def miss(self, estimate: float) -> float:
        """How far an estimate of `measure` lies on the wrong side of `bound`, in the measure's units."""
        if self.measure.level is None:
            return float(self.excess(estimate))
        return estimate - self.bound if self.upper else self.bound - estimate

    def given(self, outputs: Collection[str]) -> "OutputConstraint":
        """This limit, once the names of the simulator's outputs are known."""
        measure = self.measure.given(outputs)
        return (
            self
            if measure is self.measure
            else OutputConstraint(measure, self.bound, self.upper, self.stated)
        )

    def require(self, outputs: Collection[str]) -> None:
        """Raise InputError unless the limit can be judged from outputs of these names."""
        self.measure.require(outputs)
        if self.bound_formula:
            with located(repr(self.stated)):
                refuse_clash(self.bound_formula, outputs)

    def __str__(self) -> str:
        return self.stated or f"{self.measure.text} {'<=' if self.upper else '>='} {self.bound:.15g}"


def parse_limits(text: Any, scope: Scope) -> list[OutputConstraint]:
    """The limits that `text` states: one, or two for a chain."""
    with located(f"The output constraint {text!r}"):
        sides, signs = _split(text) if isinstance(text, str) else ([], [])
        if not signs or len(signs) > 2 or not all(sides):
            raise InputError(f"It must compare two things with <= or >=. {_FORM}")
        if len(set(signs)) > 1:
            raise InputError(f"The signs of a chain must point the same way. {_FORM}")
        limits = [_limit(left, right, signs[0] == "<", scope) for left, right in pairwise(sides)]
        if len(limits) == 2 and limits[0].measure == limits[1].measure:
            low, high = sorted(limits, key=lambda limit: limit.upper)
            if low.bound > high.bound:
                raise InputError("Nothing lies between these bounds. Swap them.")
        return limits


def _split(text: str) -> tuple[list[str], list[str]]:
    """The sides, and the < or > between them; signs within brackets, quotes or backticks belong to a side."""
    # An output's name may hold a lone bracket or quote.
    plain = re.fullmatch(r"([^<>=]+)([<>])=?([^<>=]+)", text)
    if plain and _number(plain[3]) is not None:
        return [plain[1].strip(), plain[3].strip()], [plain[2]]
    sides, signs, depth, start = list[str](), list[str](), 0, 0
    for token in re.finditer(r"""`[^`]*`|'[^']*'|"[^"]*"|[()]|=[<>]|[<>]=?|[=!]?=|\b(?:and|or)\b""", text):
        depth += (token[0] == "(") - (token[0] == ")")
        if depth or token[0][0] in "`'\")":
            continue
        if token[0] in ("and", "or") and signs:
            raise InputError("Give each limit as a text of its own, in a list.")
        if token[0][0] in "=!":
            return [], []
        if token[0][0] in "<>":
            sides.append(text[start : token.start()].strip())
            signs.append(token[0][0])
            start = token.end()
    return [*sides, text[start:].strip()], signs


def _limit(left: str, right: str, upper: bool, scope: Scope) -> OutputConstraint:
    stated = f"{left} {'<=' if upper else '>='} {right}"
    for text, other, is_upper in ((left, right, upper), (right, left, not upper)):
        if (bound := _number(other)) is not None:
            if _number(text) is not None:
                raise InputError(f"It compares two numbers. {_FORM}")
            return _checked(OutputConstraint(Measure.parse(text, scope), bound, is_upper))
    for side in (left, right):
        if re.fullmatch(r"[-+]?[\d.,]+\s*(%|[^\W\d]*)", side):
            raise InputError(
                f"{side!r} is not a plain number. Leave out any unit, and write 10% as 0.1. {_FORM}"
            )
    trees = [scope.parse(side) for side in (left, right)]
    for text, tree, is_upper in ((left, trees[1], upper), (right, trees[0], not upper)):
        formula = Formula(tree, scope)
        if not (formula.variables or formula.outputs or statistics_in(tree)):
            formula.check()
            measure = Measure.parse(text, scope)
            return _checked(OutputConstraint(measure, float(formula({})), is_upper, stated, formula))
    text = f"{left} - {right if isinstance(trees[1], ast.Name | ast.Call) else f'({right})'}"
    difference = Measure.of_tree(text, ast.BinOp(trees[0], ast.Sub(), trees[1]), scope)
    return OutputConstraint(difference, 0.0, upper, stated)


def _checked(limit: OutputConstraint) -> OutputConstraint:
    if not math.isfinite(limit.bound):
        raise InputError(f"Its bound must be a finite number. {_FORM}")
    if limit.measure.statistic == "probability" and not 0 <= limit.bound <= 1:
        raise InputError(
            f"A probability lies between 0 and 1, and {limit.bound:g} does not. Write 10% as 0.1."
        )
    return limit


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None
