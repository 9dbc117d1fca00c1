"""Keeps a fixed total, such as a + b + c == 10, while a figure varies some of its variables."""

import ast
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simopt.problem.expressions import Condition
from simopt.problem.formulas import Formula, Scope
from simopt.problem.space import Space
from simopt.problem.variables import Real

Columns = dict[str, NDArray[Any]]


def _differences(space: Space) -> Iterator[Formula]:
    """For each equation among the constraints, one side less the other."""
    for constraint in space.constraints:
        tree = constraint.tree if isinstance(constraint, Condition) else None
        for part in tree.values if isinstance(tree, ast.BoolOp) and isinstance(tree.op, ast.And) else [tree]:
            match part:
                case ast.Compare(left, [ast.Eq()], [right]):
                    difference = Formula(ast.BinOp(left, ast.Sub(), right), Scope(space))
                    if all(isinstance(space.declared[name], Real) for name in difference.variables):
                        yield difference


def balancing_variables(space: Space, held: Mapping[str, Any], fixed: Collection[str]) -> dict[str, Formula]:
    """For each equation, the variable outside `fixed` that has the most room to move from `held`."""

    def room(name: str) -> float:
        variable = space.variables[name]
        assert isinstance(variable, Real)
        return min(held[name] - variable.low, variable.high - held[name])

    chosen: dict[str, Formula] = {}
    for difference in _differences(space):
        # Moving a variable of an earlier equation would upset that one.
        taken = {*fixed, *(name for earlier in chosen.values() for name in earlier.variables)}
        if free := [n for n in difference.variables if n not in taken and space.variables[n].size > 1]:
            chosen[max(free, key=room)] = difference
    return chosen


def balanced(space: Space, columns: Columns, balancing: Mapping[str, Formula]) -> Columns:
    """Solves each equation as if it were linear. Rows left unsolved still break the constraint."""
    for name, difference in balancing.items():
        variable, held = space.variables[name], columns[name].astype(float)
        assert isinstance(variable, Real)
        with np.errstate(all="ignore"):
            gap = difference(columns)
            solved = held - gap / (difference(columns | {name: held + 1}) - gap)
        within = np.clip(np.where(np.isfinite(solved), solved, held), variable.low, variable.high)
        columns = columns | {name: variable.from_unit(variable.to_unit(within))}
    return columns
