"""Finds where a model's source seeds a generator with a constant, as SimPy's examples do."""

import ast
import inspect
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from simopt.plugins.python_file import FileFunction

_SEEDING = ("seed", "default_rng", "RandomState", "Random")


def constant_seed(function: Callable[..., Any]) -> str | None:
    """Such a call in `function`, or in the functions and classes of its files that it leads to."""
    definitions = {
        node.name: node
        for source in _sources(function)
        for node in ast.walk(source)
        if isinstance(node, ast.FunctionDef | ast.ClassDef)
    }
    reached = [getattr(function, "__name__", "")]
    for name in reached:
        for node in ast.walk(definitions.pop(name)) if name in definitions else ():
            if isinstance(node, ast.Call) and _name(node.func) in _SEEDING:
                given = [*node.args, *(keyword.value for keyword in node.keywords)]
                if len(given) == 1 and _is_constant(given[0]):
                    return ast.unparse(node)
            reached += filter(None, [_name(node)])
    return None


def _sources(function: Callable[..., Any]) -> list[ast.AST]:
    with suppress(OSError, TypeError, SyntaxError, ValueError):  # It may have no source.
        if isinstance(function, FileFunction):
            return [ast.parse(text) for text in function.file.sources.values()]
        return [ast.parse("".join(inspect.findsource(inspect.unwrap(function))[0]))]
    return []


def _name(node: ast.AST) -> str:
    return node.id if isinstance(node, ast.Name) else node.attr if isinstance(node, ast.Attribute) else ""


def _is_constant(node: ast.AST) -> bool:
    """A whole number, a name in capitals, or a setting such as `g.seed`."""
    if isinstance(node, ast.Constant):
        return isinstance(node.value, int)
    return _name(node).isupper() or (isinstance(node, ast.Attribute) and _name(node.value) != "self")
