"""Pickles a job with the user's functions as the caller has them, and notes what state they reach."""

import ctypes
import functools
import marshal
import operator
import pickle
import sys
from collections.abc import Hashable, Mapping
from enum import Enum
from importlib import import_module
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from simopt.engine.packing.caches import CACHED_FUNCTION, reduce_cached
from simopt.engine.packing.reach import Reach, global_names, module_of
from simopt.engine.packing.user_modules import UserModules
from simopt.problem.simulator import Simulator

Reduction = tuple[Any, ...]

_FUNCTION_ATTRIBUTES = (
    *("__name__", "__qualname__", "__module__", "__doc__"),
    *("__defaults__", "__kwdefaults__", "__annotations__", "__dict__"),
)


class ModelPickler(cloudpickle.Pickler):
    """cloudpickle sends a module's function by name, and so loses whatever the caller has changed.

    Here the function travels whole, and is joined to the worker's module of the same name. `stand_ins` has
    the reduction for each live object, by its id. An object with a method `reduce_for_worker` gives its own.
    """

    def __init__(self, file: Any, modules: UserModules, stand_ins: Mapping[int, Reduction]) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self._modules, self._stand_ins = modules, stand_ins
        self.reach = Reach(modules)
        self.libraries: set[str] = set()
        """The other modules that the job holds."""
        self._namespaces: dict[int, dict[str, Any]] = {}
        self._library_globals: dict[str, dict[int, tuple[str, str]]] = {}

    def reducer_override(self, value: Any) -> Any:
        """Pickle's question, for everything but plain numbers, texts and containers."""
        kind = type(value)
        if id(value) in self._stand_ins:
            self.reach.add_code_within(value)
            return self._stand_ins[id(value)]
        if kind is FunctionType:
            return self._function(value)
        if issubclass(kind, type):
            return self._class(value)
        if issubclass(kind, ModuleType):
            return self._module(value)
        if kind is CodeType:
            return marshal.loads, (marshal.dumps(value),)
        if kind is CellType:  # as an object of its own, so that closures which share it still do
            contents = () if value == CellType() else (value.cell_contents,)
            return _new_cell, (), contents, None, None, _fill_cell
        if kind is CACHED_FUNCTION and not self._is_library_member(value):
            return reduce_cached(value)
        if issubclass(kind, Enum) and self._modules.owns(kind.__module__) and value.name in kind.__members__:
            return operator.getitem, (kind, value.name), _member_state(value), None, None, _update_attributes
        if kind is functools.cached_property:  # it holds a lock
            return kind, (value.func,), {"attrname": value.attrname}
        if issubclass(kind, ctypes.CDLL):
            raise pickle.PicklingError("a loaded library's handle means nothing in another process")
        if kind is Simulator:
            self._modules.add_package_of(value.function)
        if hasattr(kind, "reduce_for_worker"):
            return value.reduce_for_worker()
        return self._library_global(value)

    def _is_library_member(self, value: Any) -> bool:
        return not self._modules.owns(value.__module__) and _is_found_by_name(value)

    def _module(self, module: ModuleType) -> Any:
        if sys.modules.get(module.__name__) is not module:
            return NotImplemented
        if self._modules.owns(module.__name__):
            self.reach.add_module(module)
        else:
            self.libraries.add(module.__name__)
        return import_module, (module.__name__,)

    def _class(self, kind: type) -> Any:
        if not (self._modules.owns(kind.__module__) and _is_found_by_name(kind)):
            return super().reducer_override(kind)
        if issubclass(kind, Enum):  # Its members, each with its own attributes.
            self.reach.add_name(kind, "_member_map_")
        if not self._modules.starts_empty(kind.__module__):
            self.reach.add_class(kind)
            return _member, (kind.__module__, kind.__qualname__)
        module = sys.modules[kind.__module__]
        self.reach.add_name(module, kind.__qualname__.partition(".")[0])
        if kind.__module__ == "__main__":
            return super().reducer_override(kind)
        cloudpickle.register_pickle_by_value(module)
        try:
            return super().reducer_override(kind)
        finally:
            cloudpickle.unregister_pickle_by_value(module)

    def _function(self, function: FunctionType) -> Any:
        namespace = function.__globals__
        name = namespace.get("__name__", "")
        module = module_of(function)
        if self._is_library_member(function):
            return NotImplemented
        if module is None or self._modules.owns(name):
            self.reach.add_function(function, module)
        # Where no import supplies the globals they come with the function, which unpickling may have to call.
        with_globals = module is None or self._modules.starts_empty(name)
        used = {key: namespace[key] for key in global_names(function)} if with_globals else {}
        attributes = {key: getattr(function, key) for key in _FUNCTION_ATTRIBUTES}
        home = name if module else self._namespaces.setdefault(id(namespace), _module_attributes(namespace))
        cells = function.__closure__ or ()
        return _new_function, (function.__code__, home, cells), (attributes, used), None, None, _fill_function

    def _library_global(self, value: Any) -> Any:
        """A library's own object goes by name: a copy of the generator of `random.gauss` is not seeded."""
        package = str(type(value).__module__).partition(".")[0]
        if package == "builtins" or self._modules.owns(type(value).__module__):
            return NotImplemented
        if package not in self._library_globals:
            self._library_globals[package] = {
                id(member): (name, key)
                for name, module in reversed(sys.modules.copy().items())
                if name.partition(".")[0] == package
                for key, member in list(getattr(module, "__dict__", {}).items())
            }
        address = self._library_globals[package].get(id(value))
        return (_member, address) if address else NotImplemented


def _is_found_by_name(value: Any) -> bool:
    try:
        return operator.attrgetter(value.__qualname__)(sys.modules[value.__module__]) is value
    except (KeyError, AttributeError):
        return False


def _module_attributes(namespace: dict[str, Any]) -> dict[str, Any]:
    return {key: namespace[key] for key in ("__name__", "__package__", "__file__") if key in namespace}


def _member_state(member: Enum) -> dict[str, Any]:
    """Pickle sends only a member's name or value, and so loses the attributes that it was given."""
    state = {name: each for name, each in vars(member).items() if not name[0] == name[-1] == "_"}
    return state if isinstance(member.value, Hashable) else state | {"_value_": member.value}


# What follows runs in the worker.


def _member(module: str, name: str) -> Any:
    return operator.attrgetter(name)(import_module(module))


def _new_cell() -> CellType:
    return CellType()


def _fill_cell(cell: CellType, contents: tuple[Any, ...]) -> None:
    if contents:
        (cell.cell_contents,) = contents


def _new_function(code: CodeType, home: str | dict[str, Any], cells: tuple[CellType, ...]) -> FunctionType:
    namespace = vars(import_module(home)) if isinstance(home, str) else home
    namespace.setdefault("__builtins__", vars(import_module("builtins")))
    return FunctionType(code, namespace, closure=cells)


def _fill_function(function: FunctionType, state: tuple[dict[str, Any], dict[str, Any]]) -> None:
    attributes, used = state
    for name, value in attributes.items():
        setattr(function, name, value)
    function.__globals__.update(used)


def _update_attributes(owner: Any, attributes: dict[str, Any]) -> None:
    vars(owner).update(attributes)
