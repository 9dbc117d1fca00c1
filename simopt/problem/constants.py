"""The fixed values in a formula: its parameters, and the choices that it compares variables with."""

import ast
from collections.abc import Mapping
from typing import Any

import numpy as np

from simopt.errors import InputError, located, unknown
from simopt.problem.compound import Declared, Permutation, Vector
from simopt.problem.syntax import rewritten
from simopt.problem.variables import Categorical, Value

MAX_LISTED = 1_000_000
"""The numbers in one parameter that a formula names."""


def plain_parameter(name: str, value: Any) -> Any:
    """A parameter as a formula takes it: a number, a text or a list of numbers."""
    plain = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(plain, str | int | float):
        return plain
    if not is_list(plain):
        raise InputError(
            f"The parameter {name!r} is neither a number nor text, nor a list of numbers. Use one."
        )
    if plain[MAX_LISTED:]:
        raise InputError(f"The parameter {name!r} has over {MAX_LISTED:,} numbers. Use it in the simulator.")
    return [each.item() if isinstance(each, np.generic) else each for each in plain]


def is_list(value: Any) -> bool:
    """Whether it is a list of numbers, in any container that has an order."""
    if isinstance(value, range):
        return bool(value)
    if getattr(value, "ndim", 0) == 1 and hasattr(value, "tolist"):
        value = value.tolist()
    is_ordered = isinstance(value, list | tuple) and len(value) > 0
    return is_ordered and all(isinstance(each, int | float | np.integer | np.floating) for each in value)


def with_parameters(tree: ast.expr, parameters: Mapping[str, Any]) -> ast.expr:
    """The tree with the value of each parameter in place of its name."""
    values = {name: ast.Constant(plain_parameter(name, value)) for name, value in parameters.items()}
    return rewritten(tree, lambda node: values.get(node.id, node) if isinstance(node, ast.Name) else node)


def with_choices(tree: ast.expr, declared: Mapping[str, Declared]) -> ast.expr:
    """The tree with each choice as its variable holds it. Refuses to compare what can never be equal."""

    def matched(node: ast.expr) -> ast.expr:
        if not isinstance(node, ast.Compare):
            return node
        sides = [node.left, *node.comparators]
        for i, op in enumerate(node.ops):
            if isinstance(op, ast.Eq | ast.NotEq):
                left, right = sides[i : i + 2]
                with located(ast.unparse(ast.Compare(left, [op], [right]))):
                    sides[i] = _as_choice(left, _choices(right, declared))
                    sides[i + 1] = _as_choice(right, _choices(left, declared))
                    if _kinds(sides[i], declared).isdisjoint(_kinds(sides[i + 1], declared)):
                        raise InputError(
                            "One side is text and the other is not, so they are never equal. Check the "
                            "names, and put quotes around a choice that is text, like rule == 'fifo'."
                        )
        return ast.Compare(sides[0], node.ops, sides[1:])

    return rewritten(tree, matched)


def _choices(side: ast.expr, declared: Mapping[str, Declared]) -> tuple[Value, ...]:
    """What a side may be, if it names a choice, or a part of an order or of a vector of choices."""
    while isinstance(side, ast.Subscript):
        side = side.value
    match declared.get(side.id) if isinstance(side, ast.Name) else None:
        case Categorical(choices=choices) | Vector(element=Categorical(choices=choices)):
            return choices
        case Permutation(items=items):
            return items
    return ()


def _as_choice(side: ast.expr, choices: tuple[Value, ...]) -> ast.expr:
    """A side that is written out, as the one of `choices` that it means."""
    match side if choices else None:
        case ast.List(elts=parts) | ast.Tuple(elts=parts):
            return ast.List([_as_choice(part, choices) for part in parts])
        case ast.Constant(value=list() as values):
            return ast.List([ast.Constant(_choice(value, choices)) for value in values])
        case ast.Constant(value=value):
            return ast.Constant(_choice(value, choices))
        case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() | float() as value)):
            return ast.Constant(_choice(-value, choices))
    return side


def _choice(value: Any, choices: tuple[Value, ...]) -> Value:
    if value in choices:
        return value
    texts = [str(choice) for choice in choices]
    if str(value) not in texts:
        raise unknown("choice", value, texts)
    if isinstance(value, float):  # Its digits are lost: 1.1 may have been written 1.10.
        raise InputError("The choices are texts. Put quotes around the number.")
    return choices[texts.index(str(value))]


def _kinds(side: ast.expr, declared: Mapping[str, Declared]) -> set[str]:
    """Whether a side may be "text", a "number" or both."""
    if isinstance(side, ast.List | ast.Tuple):
        return {kind for part in side.elts for kind in _kinds(part, declared)}
    values = [side.value] if isinstance(side, ast.Constant) else _choices(side, declared)
    return {"text" if isinstance(value, str) else "number" for value in values} or {"number"}
