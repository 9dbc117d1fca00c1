"""Conditions such as "a + 2 * b <= 7", read from text without ever running it."""

import ast
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simopt.errors import InputError, suggest

MAX_LENGTH = 2000
ROUNDING = 1e-12
"""Two sides that differ by less than this share of their size are equal, as 0.1 + 0.2 and 0.3 are."""
_CANCELLATION = 2e-15  # The rounding error of a sum, as a share of the size of its terms.


def _floor_divide(left: Any, right: Any) -> Any:
    """0.3 // 0.1 is 3, though the binary quotient falls just short of it."""
    return np.floor_divide(left, right) + _falls_short(left, right)


def _remainder(left: Any, right: Any) -> Any:
    rest = np.mod(left, right)
    is_rounding = (right % 1 != 0) & (np.abs(rest) < _CANCELLATION * np.abs(left))
    return np.where(is_rounding | _falls_short(left, right), 0.0, rest)


def _falls_short(left: Any, right: Any) -> Any:
    return (right % 1 != 0) & (np.abs(right - np.mod(left, right)) < _CANCELLATION * np.abs(left))


_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: _floor_divide,
    ast.Mod: _remainder,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_OF_ONE = {"abs": np.abs, "sqrt": np.sqrt, "exp": np.exp, "log": np.log, "sin": np.sin, "cos": np.cos}
_OF_SEVERAL = {"min": np.minimum, "max": np.maximum}
_ALLOWED = (
    "Use names, numbers, + - * / // % **, comparisons, and, or, not, and the functions "
    + ", ".join([*_OF_ONE, *_OF_SEVERAL])
    + "."
)

Columns = Mapping[str, NDArray[Any]]


def parse(text: str) -> ast.expr:
    if len(text) > MAX_LENGTH:
        raise InputError(f"A constraint may have {MAX_LENGTH} characters, not {len(text)}. Split it in two.")
    try:
        return ast.parse(text.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(f"The constraint {text!r} cannot be read. Write it like 'a + b <= 7'.") from None


class Condition:
    """A parsed condition on named columns."""

    def __init__(self, text: str, example: Columns) -> None:
        self.text = text
        self._tree = parse(text)
        try:
            # Evaluating once visits every node, so that all mistakes show before any simulation.
            self.violation(example)
        except (TypeError, ValueError, OverflowError, RecursionError) as error:
            cause = error if isinstance(error, InputError) else f"It cannot be computed ({error}). {_ALLOWED}"
            raise InputError(f"The constraint {text!r}: {cause}") from None

    def violation(self, columns: Columns) -> NDArray[np.float64]:
        """Zero where the condition holds; elsewhere positive, and larger the further from holding."""
        with np.errstate(all="ignore"):
            return _violation(self._tree, columns)


def _violation(node: ast.expr, columns: Columns) -> Any:
    match node:
        case ast.BoolOp(op=op, values=parts):
            combine = np.add if isinstance(op, ast.And) else _either
            return reduce(combine, [_violation(part, columns) for part in parts])
        case ast.UnaryOp(op=ast.Not(), operand=part):
            return 1.0 * (_violation(part, columns) == 0)
        case ast.Compare(left=left, ops=ops, comparators=rights) if all(type(o) in _COMPARISONS for o in ops):
            sides = [_value(side, columns) for side in (left, *rights)]
            errors = [_CANCELLATION * _size_of_terms(side, columns) for side in (left, *rights)]
            return sum(map(_shortfall, ops, sides, sides[1:], map(np.add, errors, errors[1:])))
    raise InputError(f"{ast.unparse(node)!r} is not a comparison. Write it like 'a + b <= 7'.")


def _either(one: Any, other: Any) -> Any:
    """Zero if either is. Unlike their minimum it falls with both, so a search can follow the larger."""
    return 1 / (1 / one + 1 / other)


def _size_of_terms(node: ast.expr, columns: Columns) -> Any:
    """Of a sum such as a + b - 0.3, whose rounding error stays when its terms cancel; zero for all else."""
    if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub)):
        return 0.0
    size = 0.0
    while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
        size, node = size + _fraction_size(node.right, columns), node.left
    return size + _fraction_size(node, columns)


def _fraction_size(term: ast.expr, columns: Columns) -> Any:
    """Whole numbers add exactly, so they count for nothing."""
    value = compute(term, columns)
    return np.where(value % 1 > 0, np.abs(value), 0.0)


def _shortfall(op: ast.cmpop, left: Any, right: Any, error: Any) -> Any:
    if isinstance(op, ast.Eq | ast.NotEq) and object in (left.dtype, right.dtype):
        return np.where(_COMPARISONS[type(op)](left, right), 0.0, 1.0)
    left, right = left.astype(float), right.astype(float)
    tolerance = np.maximum(ROUNDING * np.minimum(np.abs(left), np.abs(right)), error)
    left = np.where(np.abs(left - right) < tolerance, right, left)
    gap = np.nan_to_num(np.abs(left - right), nan=1e100, posinf=1e100)
    return np.where(_COMPARISONS[type(op)](left, right), 0.0, np.maximum(gap, 1e-12))


def is_condition(node: ast.expr) -> bool:
    is_negation = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not)
    return is_negation or isinstance(node, ast.Compare | ast.BoolOp)


def _indicator(node: ast.expr, columns: Columns) -> Any:
    """1 where the condition holds and 0 where it does not; NaN where one of its sides is."""
    holds = 1.0 * (_violation(node, columns) == 0)
    for part in ast.walk(node):
        for side in (part.left, *part.comparators) if isinstance(part, ast.Compare) else ():
            if (values := _value(side, columns)).dtype != object:
                holds = np.where(np.isnan(values), np.nan, holds)
    return np.asarray(holds)


def _value(node: ast.expr, columns: Columns) -> Any:
    match node:
        case ast.Constant(value=str() as text):
            return np.array(text, dtype=object)
        case ast.Constant(value=int() | float() as number):
            return np.array(float(number))
        case ast.Name(id=name):
            return _column(name, columns)
        case _ if is_condition(node):
            return _indicator(node, columns)
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _ARITHMETIC:
            return _ARITHMETIC[type(op)](compute(left, columns), compute(right, columns))
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _ARITHMETIC:
            return _ARITHMETIC[type(op)](compute(operand, columns))
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in _OF_ONE:
            return _OF_ONE[name](compute(argument, columns))
        case ast.Call(func=ast.Name(id=name), args=[_, _, *_] as several, keywords=[]) if name in _OF_SEVERAL:
            return reduce(_OF_SEVERAL[name], [compute(argument, columns) for argument in several])
    raise InputError(f"{ast.unparse(node)!r} is not allowed. {_ALLOWED}")


def compute(node: ast.expr, columns: Columns) -> Any:
    """The value of a formula."""
    # Floats throughout, so that 9 ** 9 ** 9 overflows at once and cannot fill the memory.
    return _value(node, columns).astype(float)


def _column(name: str, columns: Columns) -> Any:
    if name not in columns:
        raise InputError(
            f"{name!r} is not a variable. {suggest(name, columns)} "
            "A limit on an output goes in output_constraints."
        )
    return columns[name]


def compared_texts(text: str) -> list[tuple[str, str]]:
    """Each (name, quoted text) that the condition compares, so that a misspelt choice can be caught."""
    pairs = []
    for node in ast.walk(parse(text)):
        match node:
            case ast.Compare(left=ast.Name(id=name), comparators=[ast.Constant(value=str() as choice)]):
                pairs.append((name, choice))
    return pairs
