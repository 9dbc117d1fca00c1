"""Live objects, such as locks, connections and generators, which cannot be pickled.

A worker that imports the user's module makes its own, and finds each at the place where the caller has it.
"""

import ctypes
import functools
import io
import sqlite3
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from types import CellType, FunctionType, GeneratorType, MethodType, SimpleNamespace
from typing import Any, NamedTuple, NoReturn

from simopt.engine.packing.reach import Owner, global_names
from simopt.engine.packing.user_modules import UserModules

_PLAIN = (str, bytes, int, float, bool, type(None))
_LOCKS = (type(threading.Lock()), type(threading.RLock()))
_STRUCTURAL_BASES = ("builtins", "abc", "typing", "collections")


class CannotTravel(BaseException):
    """The model needs a live object that the worker lacks. No `except Exception` in the model hides it."""


class Place(NamedTuple):
    """The way to a value: from a module or class, or from the job, through attributes, keys and indices."""

    owner: Owner | None
    steps: tuple[Any, ...]

    @property
    def names(self) -> list[str]:
        """The steps that code would spell out."""
        return [step for step in self.steps if isinstance(step, str) and not step.startswith("__")]

    def __str__(self) -> str:
        words = self.names[-2:] if self.owner is None else [self.owner.__name__, *self.names]
        return ".".join(word for word in words if not word.startswith(("_simopt", "__"))) or "a value"


def parts(value: Any) -> dict[Any, Any]:
    """What `value` holds, under keys that mean the same in another process."""
    match value:
        case dict():
            return {key if isinstance(key, _PLAIN) else i: v for i, (key, v) in enumerate(value.items())}
        case list() | tuple() | set() | frozenset() | deque():
            return dict(enumerate(value))
        case FunctionType():
            held = {"__defaults__": value.__defaults__, "__kwdefaults__": value.__kwdefaults__}
            cells = zip(value.__code__.co_freevars, value.__closure__ or (), strict=True)
            return vars(value) | held | {name: c.cell_contents for name, c in cells if c != CellType()}
        case MethodType():
            return {"__func__": value.__func__, "__self__": value.__self__}
        case staticmethod() | classmethod():
            return {"__func__": value.__func__}
        case functools.partial():
            return {"__func__": value.func, "__args__": value.args, **value.keywords}
    slots = [name for kind in type(value).__mro__ for name in vars(kind).get("__slots__", ())]
    return {**{name: getattr(value, name, None) for name in slots}, **getattr(value, "__dict__", {})}


class LiveObjects:
    """Finds the smallest parts of a value that cannot be pickled, so that the rest of it can travel."""

    def __init__(self, modules: UserModules, pickles: Callable[[Any], bool]) -> None:
        self._modules, self._pickles = modules, pickles
        self.found: dict[int, tuple[Any, Place]] = {}
        """By the object's id."""
        self.stand_ins: dict[int, tuple[Any, ...]] = {}
        """What the pickler writes for each."""
        self._seen: dict[int, Any] = {}

    def search(self, value: Any, place: Place) -> bool:
        """Whether `value` is or holds a live object that was not known."""
        if type(value) in _PLAIN or self._pickles(value):
            return False
        if id(value) not in self._seen:
            self._seen[id(value)] = value
            inner = self._parts(value) if self._can_be_taken_apart(value) else {}
            holding = [self.search(v, Place(place.owner, (*place.steps, key))) for key, v in inner.items()]
            if not any(holding) and not self._pickles(value):
                self.found[id(value)] = value, place
                self.stand_ins[id(value)] = Missing, (str(place),)
        return True

    def _parts(self, value: Any) -> dict[Any, Any]:
        if isinstance(value, FunctionType):
            return {name: value.__globals__[name] for name in global_names(value)} | parts(value)
        return parts(value)

    def _can_be_taken_apart(self, value: Any) -> bool:
        """A library's object stays whole: a copy of a queue around another queue's lock would not work."""
        if isinstance(value, FunctionType):
            return not self._is_library(value.__globals__.get("__name__"))
        if isinstance(value, type | SimpleNamespace | functools.partial):
            return True
        return not any(self._is_library(kind.__module__) for kind in type(value).__mro__)

    def _is_library(self, module: str | None) -> bool:
        ours = str(module).partition(".")[0] == "simopt"
        return not (module is None or ours or module in _STRUCTURAL_BASES or self._modules.owns(module))


def identity(value: Any) -> tuple[str, Any]:
    """The type of a live object, and what tells it from others of the type; None if nothing is known to."""
    details: list[Any] | None = None
    match value:
        case io.IOBase():
            details = [str(getattr(value, key, "")) for key in ("name", "mode")]
        case sqlite3.Connection():
            with suppress(sqlite3.Error):
                files = [row[2] for row in value.execute("PRAGMA database_list")]
                details = [files, value.total_changes if not all(files) else 0]
        case GeneratorType(gi_frame=frame) if frame:
            plain = {name: v for name, v in frame.f_locals.items() if type(v) in _PLAIN}
            details = [value.__qualname__, frame.f_lineno, frame.f_lasti, plain]
        case ctypes.CDLL():
            details = [value._name]
        case _ if isinstance(value, _LOCKS):
            details = []
    return type(value).__qualname__, details


def counterpart(place: Place, expected: tuple[str, Any], label: str, needed: bool, assigned: bool) -> Any:
    """In a worker: its own object at `place`.

    If the model `assigned` the caller's object itself, whatever the import left there serves, such as None.
    """
    with suppress(KeyError):
        value = place.owner
        for step in place.steps:
            value = parts(value)[step]
        if assigned or identity(value) == expected:
            return value
    if needed:
        raise CannotTravel(refusal(label))
    return Missing(label)


def refusal(label: str) -> str:
    """The message for a live object that the model needs."""
    return (
        f"The simulator cannot be sent to a worker: it uses {label}, which is live and cannot be copied. "
        "Create that inside the function, or run with n_jobs=1 and no timeout."
    )


class Missing:
    """Stands for a live object that the model seemed not to use. Using it stops the run."""

    def __init__(self, label: str) -> None:
        self.__dict__["_label"] = label

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise CannotTravel(refusal(self._label))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        self._refuse()

    __call__ = __iter__ = __next__ = __enter__ = __exit__ = __len__ = __float__ = __index__ = _refuse
    __getitem__ = __setitem__ = __setattr__ = __contains__ = _refuse
