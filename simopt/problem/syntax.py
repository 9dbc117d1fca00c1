"""Text to tree and back, for constraints, `when`, objectives and limits alike. No text is ever run."""

import ast
import keyword
import re
import unicodedata
from collections.abc import Callable, Container, Iterator
from typing import Any

from simopt.errors import InputError

MAX_LENGTH = 2000

_TOKEN = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|`(?P<name>[^`]+)`|(?:\w|[^\x00-\x7f\s])+""")


def parse(text: str, known: Container[str] = ()) -> ast.expr:
    """The tree of `text`, where a name may hold dots or, between backticks, any sign.

    `known` holds the names of variables and parameters.
    """
    if len(text) > MAX_LENGTH:
        raise InputError(f"It may have {MAX_LENGTH} characters, not {len(text)}. Shorten it, or split it.")
    spelling: dict[str, str] = {}

    def stand_in(token: re.Match[str]) -> str:
        word = token[0]
        if token["name"] is None:
            if word.isascii() or not word.isidentifier():
                return word
            # Python folds some letters, such as the micro sign: here, and in a function's parameters too.
            if word not in known and unicodedata.normalize("NFKC", word) in known:
                return word
        spelling[name := f"_quoted_{token.start()}_"] = token["name"] or word
        return name

    def spelt(node: ast.expr) -> ast.expr:
        match node:
            case ast.Name(id=name):
                return ast.Name(spelling.get(name, name))
            case ast.Attribute(value=ast.Name(id=owner), attr=name):
                return ast.Name(f"{owner}.{spelling.get(name, name)}")
            case ast.Call(func=ast.Name(id=name)) if name.endswith(".index"):
                node.func = ast.Attribute(ast.Name(name.removesuffix(".index")), "index")
        return node

    try:
        return rewritten(ast.parse(_TOKEN.sub(stand_in, text).strip(), mode="eval").body, spelt)
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(
            "It cannot be read. Write it like '55 * nurses + overtime' or 'a + b <= 7', with backticks "
            "around a name that holds spaces or signs, or is a word of Python such as `lambda`."
        ) from None


def as_text(tree: ast.expr) -> str:
    """The reverse of `parse`."""

    def quoted(node: ast.expr) -> ast.expr:
        match node:
            case ast.Name(id=name) if keyword.iskeyword(name) or not name.isidentifier():
                return ast.Name(f"`{name}`")
            case ast.BinOp(left=ast.Constant(value=int() | float() as base), op=ast.Pow()) if base < 0:
                node.left = ast.UnaryOp(ast.USub(), ast.Constant(-base))  # Only this gets its brackets.
        return node

    return ast.unparse(rewritten(tree, quoted))


def rewritten(node: Any, change: Callable[[ast.expr], ast.expr]) -> Any:
    """A copy with `change` applied to each part, innermost first. The names of functions are left alone."""
    if isinstance(node, list):
        return [rewritten(each, change) for each in node]
    if not isinstance(node, ast.expr):
        return node
    fields = dict(ast.iter_fields(node))
    for key, value in fields.items():
        if not (key == "func" and isinstance(value, ast.Name)):
            fields[key] = rewritten(value, change)
    return change(type(node)(**fields))


def names_in(tree: ast.AST) -> Iterator[str]:
    """The names of values from left to right, without those of functions."""
    waiting = [tree]
    while waiting:
        match node := waiting.pop():
            case ast.Name(id=name):
                yield name
            case ast.Call(func=ast.Name(), args=arguments):
                waiting += reversed(arguments)
            case _:
                waiting += reversed(list(ast.iter_child_nodes(node)))


def is_condition(node: ast.expr) -> bool:
    is_negation = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not)
    is_quantifier = isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("all", "any")
    return is_negation or is_quantifier or isinstance(node, ast.Compare | ast.BoolOp)


def comparisons(condition: ast.expr) -> Iterator[ast.Compare]:
    """Those that a condition combines, with one for each link of a chain."""
    if isinstance(condition, ast.Compare):
        sides = [condition.left, *condition.comparators]
        for i, op in enumerate(condition.ops):
            yield ast.Compare(sides[i], [op], [sides[i + 1]])
        return
    for part in ast.iter_child_nodes(condition):
        if isinstance(part, ast.expr) and is_condition(part):
            yield from comparisons(part)


def requirements(condition: ast.expr, negated: bool = False) -> Iterator[ast.expr]:
    """The smallest parts of a condition that must all hold."""
    match condition:
        case ast.BoolOp(op=op, values=parts) if isinstance(op, ast.Or if negated else ast.And):
            for part in parts:
                yield from requirements(part, negated)
        case ast.UnaryOp(op=ast.Not(), operand=part):
            yield from requirements(part, not negated)
        case ast.Call(func=ast.Name(id=name), args=[part]) if name == ("any" if negated else "all"):
            yield from requirements(part, negated)
        case ast.Compare() if not negated:
            yield from comparisons(condition)
        case _:
            yield ast.UnaryOp(ast.Not(), condition) if negated else condition
