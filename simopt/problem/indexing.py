"""Entries in the tree of a formula: by their labels, and as the plain outputs that they are."""

import ast
import re
from collections.abc import Mapping, Sequence
from typing import Any

from simopt.errors import InputError, unknown
from simopt.problem.compound import Declared, Vector
from simopt.problem.constants import with_parameters
from simopt.problem.entries import split
from simopt.problem.syntax import rewritten
from simopt.problem.vectors import entries, picked

Groups = Mapping[str, Sequence[str]]
"""As `entries.grouped` gives them."""

_WHOLE = re.compile(r"-?\d+")
_OF_A_VECTOR = ("sum", "min", "max", "all", "any")


def reduces(node: ast.AST) -> bool:
    """Whether it takes a whole vector, and not one entry after another."""
    match node:
        case ast.Call(func=ast.Name(id=name), args=[_]):
            return name in _OF_A_VECTOR
    return isinstance(node, ast.Subscript) or isinstance(getattr(node, "op", None), ast.MatMult)


def with_positions(tree: ast.expr, declared: Mapping[str, Declared], fixed: Mapping[str, Any]) -> ast.expr:
    """The tree with a position in place of each label of a `Vector`. `fixed` holds the parameters."""

    def placed(node: ast.expr) -> ast.expr:
        match node:
            case ast.Subscript(value=ast.Name(id=name)):
                if isinstance(variable := declared.get(name), Vector) and variable.labels:
                    node.slice = _position(node.slice, name, variable.labels, fixed)
        return node

    return rewritten(tree, placed)


def with_entries(tree: ast.expr, groups: Groups, fixed: Mapping[str, Any]) -> ast.expr:
    """The tree with each output of `groups` written out, as one entry or a list of them."""

    def written(node: ast.expr) -> ast.expr:
        if (names := entries_in(node, groups, fixed)) is None:
            return node
        return ast.Name(names) if isinstance(names, str) else ast.List([*map(ast.Name, names)])

    def indexed(node: ast.expr) -> ast.expr:
        return written(node) if isinstance(node, ast.Subscript) else node

    return rewritten(rewritten(tree, indexed), written)


def entries_in(node: ast.AST, groups: Groups, fixed: Mapping[str, Any]) -> str | Sequence[str] | None:
    """The name of the entry that `node` stands for, the names of several, or None if it is something else."""
    match node:
        case ast.Name(id=name) if name in groups:
            return groups[name]
        case ast.Subscript(value=ast.Name(id=name) as whole, slice=index) if name in groups:
            names = groups[name]
            index = _position(index, name, [split(each)[1] for each in names], fixed)
            places = picked(len(names), ast.Subscript(whole, index), _numbers)
            return [names[i] for i in places] if isinstance(places, list) else names[places]
    return None


def _numbers(index: ast.expr) -> Any:
    value = ast.literal_eval(index)
    return entries(value) if isinstance(value, list) else entries([value])[0]


def _position(
    index: ast.expr, name: str, labels: Sequence[str], fixed: Mapping[str, Any], is_end: bool = False
) -> ast.expr:
    """A whole number is a label if the labels are such, like the hours 8 to 17, and otherwise a position."""
    match index:
        case ast.Name(id=word) if word in fixed:
            return _position(with_parameters(index, {word: fixed[word]}), name, labels, fixed, is_end)
        case ast.Slice(lower=lower, upper=upper, step=step):
            return ast.Slice(
                lower and _position(lower, name, labels, fixed),
                upper and _position(upper, name, labels, fixed, is_end=True),
                step and _position(step, name, (), fixed),
            )
        case ast.List(elts=parts) | ast.Tuple(elts=parts):
            return ast.List([_position(part, name, labels, fixed) for part in parts])
        case ast.Constant(value=list() as values):
            return _position(ast.List([*map(ast.Constant, values)]), name, labels, fixed)
        case ast.Name(id=label) | ast.Constant(value=label):
            pass
        case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() as number)):
            label = -number
        case _:
            raise InputError(
                f"The index {ast.unparse(index)!r} of {name} must be a number, a label or a parameter."
            )
    if str(label) in labels:
        return ast.Constant(labels.index(str(label)))
    if isinstance(label, int | float):
        counts_from_0 = list(labels) == [*map(str, range(len(labels)))]
        if counts_from_0 or not any(map(_WHOLE.fullmatch, labels)):
            return ast.Constant(label)
        if is_end and str(label - 1) == labels[-1]:
            return ast.Constant(len(labels))
    raise unknown(f"entry of {name}:", label, labels)
