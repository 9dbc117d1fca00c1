"""Which of the user's globals and class attributes a job can reach, judged from the names in its code."""

import builtins
import dis
import functools
import gc
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from enum import Enum
from importlib.util import resolve_name
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

from simopt.engine.packing.caches import CACHED_FUNCTION
from simopt.engine.packing.user_modules import UserModules, read_source

Owner = ModuleType | type
"""What holds state under names."""
ALL_NAMES = "*"
"""Stands for the names of a class's attributes, so that the worker drops any that the caller deleted."""

_ANY_ATTRIBUTE = {"getattr", "vars", "dir", "__dict__", "attrgetter", "getmembers"}
_ANY_GLOBAL = {"globals", "eval", "exec"}
_ANY_MODULE = {"import_module", "__import__", "modules"}
_MOST_SEARCHED = 10_000
_METHODS = (FunctionType, staticmethod, classmethod, property, CACHED_FUNCTION)


class Mentions(NamedTuple):
    """The names in a piece of code and in the functions nested in it."""

    globals: set[str]
    names: set[str]
    """All of them, with attributes and the words in its strings."""
    assigned: set[str]
    imports: set[str]
    """Relative ones keep their dots."""


@functools.lru_cache(maxsize=4096)
def mentions(code: CodeType) -> Mentions:
    """Read from the bytecode, since a function typed at a prompt has no text."""
    found = Mentions(set(), {*code.co_names, *code.co_freevars, *code.co_varnames}, set(), set())
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for i, step in enumerate(steps):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            found.globals.add(step.argval)
        elif step.opname in ("STORE_GLOBAL", "STORE_ATTR"):
            found.assigned.add(step.argval)
        elif step.opname == "IMPORT_NAME":
            module, members = "." * steps[i - 2].argval + step.argval, steps[i - 1].argval or ()
            found.imports.update([module], (module + "." * bool(step.argval) + each for each in members))
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            for ours, inner in zip(found, mentions(constant), strict=True):
                ours |= inner
        elif isinstance(constant, str | tuple):
            found.names.update(re.findall(r"\w+", str(constant)))
    return found


def global_names(function: FunctionType) -> list[str]:
    """The globals that `function` may read."""
    found, namespace = mentions(function.__code__), function.__globals__
    if found.globals & _ANY_GLOBAL:
        return [name for name in namespace if not name.startswith("__")]
    # pandas reads a global that a query names as "@limit".
    named = found.names if found.names & {"query", "eval"} else found.globals
    return sorted(named & namespace.keys())


def module_of(function: FunctionType) -> ModuleType | None:
    """The imported module that holds the function's globals."""
    module = sys.modules.get(function.__globals__.get("__name__", ""))
    return module if getattr(module, "__dict__", None) is function.__globals__ else None


class Reach:
    """Grows as the pickler meets the user's functions, classes and modules."""

    def __init__(self, modules: UserModules) -> None:
        self._modules = modules
        self.names: set[str] = set()
        self.assigned: set[str] = set()
        """The names that the code itself gives a value."""
        self._wanted: dict[tuple[Owner, str], None] = {}
        self._taken: set[tuple[Owner, str]] = set()
        self._held: dict[ModuleType, None] = {}
        self._imports: set[str] = set()

    def add_function(self, function: FunctionType, module: ModuleType | None) -> None:
        """`module` holds the function's globals, if the worker has such a module."""
        self._add_code(function.__code__, function.__globals__.get("__package__"))
        if module is None:
            return
        # Under its own name too, by which multiprocessing looks a function up.
        own = [function.__qualname__] if vars(module).get(function.__qualname__) is function else []
        self._wanted.update({(module, name): None for name in [*global_names(function), *own]})
        if mentions(function.__code__).names & _ANY_MODULE and (file := vars(module).get("__file__")):
            for name, origin in list(self._modules.origins.items()):
                if origin.file and origin.run and Path(origin.file).is_relative_to(Path(file).parent):
                    self._add_import(name)

    def add_class(self, kind: type) -> None:
        """All its attributes count, because libraries read them too."""
        for each in (*kind.__mro__, type(kind)):
            if self._modules.owns(each.__module__):
                self._wanted[each, ALL_NAMES] = None
                for name, value in vars(each).items():
                    if can_be_set(each, name, value):
                        self._wanted[each, name] = None
                    elif isinstance(inner := getattr(value, "func", None), FunctionType):
                        self.add_function(inner, sys.modules.get(inner.__module__))
                    elif self._modules.owns(type(value).__module__) and not issubclass(each, Enum):
                        self._wanted[each, name] = None  # A descriptor of the user's may hold a setting.

    def add_code_within(self, live: Any) -> None:
        """An object that the worker makes for itself may still run code that reads the caller's settings."""
        found, seen = [live], {id(live)}
        for each in found:
            if isinstance(each, type):
                if self._modules.owns(each.__module__) and not self._modules.starts_empty(each.__module__):
                    self.add_class(each)
            elif not isinstance(each, ModuleType) and len(found) < _MOST_SEARCHED:
                if type(each) is FunctionType:
                    seen.update([id(each.__globals__), id(vars(builtins))])
                    if (module := module_of(each)) and self._modules.owns(module.__name__):
                        self.add_function(each, module)
                for part in filter(gc.is_tracked, gc.get_referents(each)):
                    if id(part) not in seen:
                        seen.add(id(part))
                        found.append(part)

    def add_name(self, owner: Owner, name: str) -> None:
        """One global, or one attribute of a class."""
        self._wanted[owner, name] = None

    def add_module(self, module: ModuleType) -> None:
        """A module that the code holds, so that any name in the code may be an attribute of it."""
        self._held[module] = None

    def _add_code(self, code: CodeType, package: str | None) -> None:
        found = mentions(code)
        self.names |= found.names
        self.assigned |= found.assigned
        for name in found.imports:
            with suppress(ImportError):
                self._add_import(resolve_name(name, package))

    def _add_import(self, name: str) -> None:
        if not name or name in self._imports:
            return
        self._imports.add(name)
        self._add_import(name.rpartition(".")[0])
        if name in sys.modules:
            if self._modules.owns(name):
                self.add_module(sys.modules[name])
        elif (origin := self._modules.find(name)) and (source := read_source(origin)):
            # The model will import it later, and it may read modules that the caller has changed.
            with suppress(SyntaxError, ValueError):
                package = name if origin.folders else name.rpartition(".")[0]
                self._add_code(compile(source, name, "exec", dont_inherit=True), package)

    def take(self) -> list[tuple[Owner, str, Any]]:
        """The state that has come within reach since the last call."""
        reached = dict.fromkeys([*self._wanted, *self._attributes()])
        new = [each for each in reached if each not in self._taken]
        self._taken.update(new)
        return [
            (owner, name, set(vars(owner)) if name == ALL_NAMES else vars(owner)[name]) for owner, name in new
        ]

    def _attributes(self) -> Iterator[tuple[Owner, str]]:
        everything = bool(self.names & _ANY_ATTRIBUTE)
        for module in self._held:
            for name in vars(module):
                if (everything or name in self.names) and not name.startswith("__"):
                    yield module, name


def can_be_set(kind: type, name: str, value: Any) -> bool:
    """False for what Python or a metaclass made, which the worker's own class has in its own form."""
    if issubclass(kind, Enum) and (isinstance(value, kind) or name.startswith("_")):
        return False
    if type(value) in _METHODS:
        return True
    return not (name.startswith(("__", "_abc_")) or hasattr(type(value), "__get__"))
