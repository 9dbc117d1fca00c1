"""Smooth functions of statistics, such as "mean(late) / mean(served)" or "wait - baseline(wait)".

A composite is a function g of terms, each the mean or the cvar of a formula, at the plan or at today's.
`parts` has a row for each replication and a column for each term's formula. From those, every replication
gets a pseudo-value: the estimate plus its influence on it. Their mean is the estimate and their scatter shows
its error, so they serve wherever the values of a plain mean do.
"""

import ast
import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from simopt.errors import InputError
from simopt.problem.formulas import Formula, Scope
from simopt.problem.syntax import as_text, is_condition, rewritten
from simopt.problem.variables import Array

_STATISTICS = ("mean", "P", "quantile", "cvar", "baseline")
_SMALL_STEP = 1e-5
_FEWEST_FOR_A_TAIL, _MORE_EXCESSES = 20, 3
FORMS = "Write it like mean(wait), P(wait > 4), quantile(wait, 0.9), cvar(wait, 0.9) or baseline(wait)."


def statistic_of(node: ast.AST) -> str | None:
    match node:
        case ast.Call(func=ast.Name(id=name)) if name in _STATISTICS:
            return name
    return None


def statistics_in(tree: ast.expr) -> list[str]:
    return list(filter(None, map(statistic_of, ast.walk(tree))))


class Term(NamedTuple):
    """The mean of `formula` or, given a `level`, its cvar. Numbers and variables are terms too."""

    formula: Formula
    level: float | None
    today: bool


class Composite:
    def __init__(self, stated: Formula) -> None:
        self.stated, self.terms = stated, list[Term]()
        self._outer = stated.part(self._read(stated.tree, today=False, linear=True))
        self.needs_today = any(term.today for term in self.terms)
        self.tails = {j: term.level for j, term in enumerate(self.terms) if term.level}
        """The level of each cvar, by its column."""
        self.simulated = [j for j, term in enumerate(self.terms) if term.formula.outputs and not term.today]
        """The columns that come from the outputs at the plan itself."""
        if not stated.outputs:
            raise InputError(
                "It involves no output, so it is known exactly. Leave out the statistics, "
                "and write a number for what is known at the baseline."
            )

    def _read(self, node: ast.expr, today: bool, linear: bool) -> ast.expr:
        """`node` with a name for each term. A bare output means its mean only where g is `linear` in it."""
        if not statistics_in(node):
            if self.stated.part(node).outputs and not linear:
                raise InputError(
                    f"Say which statistic of {as_text(node)} is meant, like mean({as_text(node)})."
                )
            return self._term(node, None, today)
        match node:
            case ast.BinOp(left, ast.Add() | ast.Sub() as op, right):
                return ast.BinOp(self._read(left, today, linear), op, self._read(right, today, linear))
            case ast.BinOp(left, ast.Mult() | ast.Div() | ast.Pow() as op, right):
                on_left = linear and not isinstance(op, ast.Pow) and self._is_factor(right)
                on_right = linear and isinstance(op, ast.Mult) and self._is_factor(left)
                return ast.BinOp(self._read(left, today, on_left), op, self._read(right, today, on_right))
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, inner):
                return ast.UnaryOp(sign, self._read(inner, today, linear))
            case ast.Call(ast.Name("sqrt" | "exp" | "log") as function, [inner], []):
                return ast.Call(function, [self._read(inner, today, False)], [])
            case ast.Call(ast.Name("baseline"), [inner], []) if not today:
                return self._read(inner, True, True)
            case ast.Call(ast.Name("mean" | "P" as name), [inner], []) if name == "mean" or is_condition(
                inner
            ):
                return self._term(inner, None, today)
            case ast.Call(ast.Name("cvar"), [inner, level], []):
                return self._term(inner, self._level(level), today)
        if statistic_of(node):
            raise InputError(f"{as_text(node)!r} is not a statistic. {FORMS}")
        raise InputError(
            f"{as_text(node)!r} is not a smooth function of statistics. Join them with + - * / **, sqrt, exp "
            "and log, or give each a limit of its own. A ratio of means needs no guard against a day with 0."
        )

    def _is_factor(self, node: ast.expr) -> bool:
        """Whether all its outputs are today's."""
        rest = rewritten(node, lambda part: ast.Constant(1) if statistic_of(part) == "baseline" else part)
        return not self.stated.part(rest).outputs

    def _term(self, tree: ast.expr, level: float | None, today: bool) -> ast.expr:
        if inner := statistics_in(tree):
            raise InputError(
                f"{inner[0]} cannot stand inside another statistic. Take it outside, like "
                "P(wait > 4) <= baseline(P(wait > 4)) or mean(wait ** 2) - mean(wait) ** 2."
            )
        (formula := self.stated.part(tree)).check()
        self.terms.append(Term(formula, level if formula.outputs else None, today))
        return ast.Name(f"#{len(self.terms) - 1}")

    def _level(self, given: ast.expr) -> float:
        if not 0.5 <= (level := constant(self.stated.part(given))) < 1:
            raise InputError(
                f"The level of cvar must be at least 0.5 and below 1, not {as_text(given)}. The mean of the "
                "highest tenth is cvar(cost, 0.9), and that of the lowest tenth is -cvar(-profit, 0.9)."
            )
        return level

    @property
    def outline(self) -> Formula:
        """A formula with the same names and known terms. No known term is found inside abs."""

        def written_out(node: ast.expr) -> ast.expr:
            if not isinstance(node, ast.Name):
                return node
            formula = self.terms[int(node.id[1:])].formula
            return ast.Call(ast.Name("abs"), [formula.tree], []) if formula.outputs else formula.tree

        return self.stated.part(rewritten(self._outer.tree, written_out))

    @cached_property
    def is_linear(self) -> bool:
        """Whether it is a plain mean once today's terms are known, as "wait / baseline(wait)" is."""
        fixed = {f"#{j}": 1.0 for j in range(len(self.terms)) if j not in self.simulated}
        is_of_means = not self.tails.keys() & self.simulated
        return is_of_means and Formula(self._outer.tree, Scope(None, fixed)).is_linear

    @property
    def keeps_sign(self) -> bool:
        """Whether it cannot be negative unless a term is."""
        nodes = ast.walk(self._outer.tree)
        return not any(isinstance(n, ast.Sub | ast.USub) or getattr(n, "id", "") == "log" for n in nodes)

    def at(self, terms: Array, tree: ast.expr | None = None) -> Any:
        """g, or a part of it, for a value of each term or for rows of them."""
        formula = self._outer.part(tree) if tree else self._outer
        return formula({f"#{j}": column for j, column in enumerate(terms.T)})

    def around(self, rows: Array, center: Array, step: float = _SMALL_STEP) -> Array:
        """The tangent of g at `center`, for each row. Being linear, it has no bias from a small sample."""
        moved = center + step * (rows - center)
        moved[np.abs(moved) < 1e-12 * np.abs(center)] = 0
        with np.errstate(all="ignore"):
            return (value := self.at(center)) + (self.at(moved) - value) / step

    def as_means(self, parts: Array) -> Array:
        """`parts` with pseudo-values for each cvar, so that every term is the mean of its column."""
        rows = parts.copy()
        for j, level in self.tails.items():
            rows[:, j] = tail_values(parts[:, j], level)
        return rows

    def center(self, parts: Array) -> Array:
        """The estimate of each term."""
        return column_means(self.as_means(parts))

    def jackknife(self, parts: Array) -> Array:
        """Tukey's pseudo-values. Unlike the tangent, they show it when the estimate hangs on a few days."""
        rows = self.as_means(parts)
        return self.around(rows, column_means(rows), -1 / max(len(rows) - 1, 1))

    def values(self, parts: Array) -> Array:
        """The pseudo-values; NaN if g is not defined, as when a divisor was 0 in every replication."""
        if not len(parts) or not math.isfinite(value := self.at(center := self.center(parts))):
            return np.full(len(parts), np.nan)
        if not np.isfinite(found := self.jackknife(parts)).all():
            found = np.nan_to_num(self.around(self.as_means(parts), center), posinf=0, neginf=0)
        return value + (found - column_means(found))

    def divisors(self, parts: Array) -> list[Array]:
        """Each divisor in each replication."""
        nodes = [node for node in ast.walk(self._outer.tree) if isinstance(node, ast.BinOp)]
        return [self.at(parts, node.right) for node in nodes if isinstance(node.op, ast.Div)]

    def rises_with(self, j: int, center: Array) -> bool:
        raised = center + np.eye(len(center))[j] * _SMALL_STEP * (abs(center[j]) or 1)
        return bool(self.at(raised) >= self.at(center))


def column_means(rows: Array) -> Any:
    """Measured from the first row, so that equal values keep their exact value."""
    return rows[0] + (rows - rows[0]).mean(axis=0)


def tail_values(values: Array, level: float) -> Array:
    """Pseudo-values for cvar, the mean of the values above the quantile at `level`.

    A value's influence is its excess over the quantile, divided by 1 - level. A few highest values may lie
    close together by luck, so the excesses are taken over a somewhat lower one.
    """
    falling, count = np.sort(values)[::-1], len(values) * (1 - level)
    weights = np.clip(count - np.arange(len(values)), 0, 1) / count
    threshold = falling[min(math.ceil(count) + _MORE_EXCESSES, len(values) - 1)]
    excesses = np.maximum(values - threshold, 0) / (1 - level)
    return falling[0] + weights @ (falling - falling[0]) + (excesses - excesses.mean())


def fewest_for_tail(level: float, rate: float) -> int:
    """The replications that bound a cvar at this error rate. Fewer may all have missed the tail."""
    return max(math.ceil(math.log(rate) / math.log(level)), _FEWEST_FOR_A_TAIL)


def constant(formula: Formula) -> float:
    """Its value, or NaN if that varies."""
    if formula.variables or formula.outputs:
        return math.nan
    formula.check()
    return float(formula({}))
