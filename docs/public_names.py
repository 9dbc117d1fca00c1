"""The public names that reference.toml lists, with their signatures and docstrings.

All text is read from the source, so that it is the same under any version of Python or of a library.
"""

import ast
import inspect
import pkgutil
import sys
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal

CONTENTS = tomllib.loads(Path(__file__).with_name("reference.toml").read_text(encoding="utf-8"))


@dataclass
class Entry:
    """A public class or function, or a member of such a class."""

    name: str
    kind: Literal["class", "function", "property", "attribute"]
    doc: str
    type: str = ""
    """Of an attribute, or of what a function returns."""
    parameters: list[str] | None = None
    """As written in the source; None for what is not called."""
    members: list["Entry"] = field(default_factory=list)
    bases: list[str] = field(default_factory=list)
    on_class: bool = False
    """Whether a method is called on the class, not on an instance."""


@cache
def entries_by_page() -> dict[str, dict[str, Entry]]:
    """For each page, its entries by import path."""
    listed = [path for page in CONTENTS["pages"].values() for path in page["names"]]
    return {
        key: {path: _entry(path) for given in page["names"] for path in _paths(given, listed)}
        for key, page in CONTENTS["pages"].items()
    }


def without_docstring() -> list[str]:
    """The public classes, functions, methods and properties that lack one."""
    missing = []
    for entries in entries_by_page().values():
        for path, entry in entries.items():
            missing += [] if entry.doc else [path]
            missing += [f"{path}.{m.name}" for m in entry.members if not m.doc and m.kind != "attribute"]
    return missing


def _paths(given: str, listed: list[str]) -> list[str]:
    if not inspect.ismodule(module := pkgutil.resolve_name(given)):
        return [given]
    return [path for name in module.__all__ if (path := f"{given}.{name}") not in listed]


def _entry(path: str) -> Entry:
    found, name = pkgutil.resolve_name(path), path.rpartition(".")[2]
    if inspect.isclass(found):
        return _class(name, found)
    if inspect.isfunction(found):
        return _function(name, _definition(found))
    # A plain value does not know where it was assigned.
    homes = [key for key in sorted(sys.modules) if _is_ours(key) and name in vars(sys.modules[key])]
    return next(entry for home in homes for entry in _members(_source(home)) if entry.name == name)


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] == "simopt"


@cache
def _source(module: str) -> list[ast.stmt]:
    return ast.parse(Path(inspect.getfile(sys.modules[module])).read_text(encoding="utf-8")).body


def _definition(found: Any) -> Any:
    return [node for node in _source(found.__module__) if getattr(node, "name", "") == found.__name__][-1]


def _class(name: str, found: type) -> Entry:
    """With the members that it inherits from simopt's own classes, and the parameters of its constructor."""
    nodes = [_definition(each) for each in found.__mro__ if _is_ours(each.__module__)]
    members: dict[str, Entry] = {}
    for member in (member for node in nodes for member in _members(node.body)):
        first = members.setdefault(member.name, member)
        first.doc = first.doc or member.doc
    if "__init__" in members:
        parameters = members.pop("__init__").parameters
    elif hasattr(found, "__match_args__"):  # a dataclass or a named tuple
        parameters = _field_parameters(found, nodes)
    else:
        parameters = None
    public = [m for m in members.values() if not m.name.startswith("_") or (m.name.endswith("__") and m.doc)]
    bases = [base.__name__ for base in found.__bases__]
    return Entry(name, "class", ast.get_docstring(nodes[0]) or "", "", parameters, public, bases)


def _members(body: list[ast.stmt]) -> Iterator[Entry]:
    for node, following in pairwise([*body, None]):
        match node:
            case ast.FunctionDef(name=name):
                yield _function(name, node)
                if name == "__init__":
                    yield from (member for member in _members(node.body) if member.doc)
            case ast.AnnAssign(target=target) | ast.Assign(targets=[target]):
                name, doc = ast.unparse(target).removeprefix("self."), _attribute_docstring(following)
                if doc or isinstance(node, ast.AnnAssign):
                    yield Entry(name, "attribute", doc, _type_text(getattr(node, "annotation", None)))


def _attribute_docstring(following: ast.stmt | None) -> str:
    match following:
        case ast.Expr(value=ast.Constant(value=str() as text)):
            return inspect.cleandoc(text)
    return ""


def _function(name: str, node: ast.FunctionDef) -> Entry:
    decorators = {ast.unparse(decorator) for decorator in node.decorator_list}
    doc, returns = ast.get_docstring(node) or "", _type_text(node.returns)
    if decorators & {"property", "cached_property"}:
        return Entry(name, "property", doc, returns)
    given = node.args
    positional = given.posonlyargs + given.args
    defaults = [None] * (len(positional) - len(given.defaults)) + given.defaults
    parameters = [_parameter(a.arg, a.annotation, d) for a, d in zip(positional, defaults, strict=True)]
    if given.vararg or given.kwonlyargs:
        parameters.append("*" + (given.vararg.arg if given.vararg else ""))
    for keyword, default in zip(given.kwonlyargs, given.kw_defaults, strict=True):
        parameters.append(_parameter(keyword.arg, keyword.annotation, default))
    if given.kwarg:
        parameters.append(f"**{given.kwarg.arg}")
    parameters = [parameter for parameter in parameters if parameter not in ("self", "cls")]
    on_class = bool(decorators & {"classmethod", "staticmethod"})
    return Entry(name, "function", doc, returns, parameters, on_class=on_class)


def _field_parameters(found: type, nodes: list[ast.ClassDef]) -> list[str]:
    statements = [each for node in reversed(nodes) for each in node.body if isinstance(each, ast.AnnAssign)]
    fields = {ast.unparse(each.target): each for each in statements}
    parameters: list[str] = []
    for name, parameter in inspect.signature(found).parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in parameters:
            parameters.append("*")
        default = None if parameter.default is parameter.empty else fields[name].value
        parameters.append(_parameter(name, fields[name].annotation, default))
    return parameters


def _parameter(name: str, annotation: ast.expr | None, default: ast.expr | None) -> str:
    if kind := _type_text(annotation):
        return f"{name}: {kind} = {_default_text(default)}" if default else f"{name}: {kind}"
    return f"{name}={_default_text(default)}" if default else name


def _default_text(default: ast.expr) -> str:
    match default:
        case ast.Call(func=ast.Name(id="field"), keywords=keywords):
            given = {keyword.arg: ast.unparse(keyword.value) for keyword in keywords}
            text = given.get("default") or f"{given['default_factory']}()"
            return {"dict()": "{}", "list()": "[]"}.get(text, text)
    return ast.unparse(default).replace("'", '"')


def _type_text(annotation: ast.expr | None) -> str:
    """Without the quotes of a forward reference. `Any` says nothing, so it is left out."""
    if annotation is None or (text := ast.unparse(annotation)) == "Any":
        return ""
    text = text[len("ClassVar[") : -1] if text.startswith("ClassVar[") else text
    return text.replace("'", '"' if "Literal" in text else "")
