"""Sends a function under `functools.cache` with what it has cached, which the caller may have changed."""

import ctypes
import functools
import gc
import io
import pickle
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import PurePath
from tempfile import TemporaryDirectory
from typing import Any

import cloudpickle

CACHED_FUNCTION = type(functools.cache(len))

_Entry = tuple[tuple[Any, ...], dict[str, Any], Any]
"""The arguments of a call, its keywords and its result."""
_MOST_ENTRIES = 10_000
"""A larger cache is a table of computed values, which the worker can compute again."""
_PER_PROCESS = (str, PurePath)
"""Such a result may name a scratch file, which processes must not share."""


class _TrialPickler(cloudpickle.Pickler):
    """Also fails on what cloudpickle would copy, though the copy is useless."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, ctypes.CDLL | io.TextIOWrapper | TemporaryDirectory):
            raise pickle.PicklingError
        return super().reducer_override(value)


def reduce_cached(cached: Any) -> tuple[Any, ...]:
    """What pickle needs to rebuild `cached` in a worker."""
    arguments = cached.__wrapped__, cached.cache_parameters()
    if entries := list(_entries(cached)):
        return _fillable, arguments, entries, None, None, _fill
    return _empty, arguments


def _entries(cached: Any) -> Iterator[_Entry]:
    size = cached.cache_info().currsize
    if not 0 < size <= _MOST_ENTRIES or cached.cache_parameters()["typed"]:
        return
    # functools does not show its table. Only the keys are read from it; each call below is then a hit.
    tables = [each for each in gc.get_referents(cached) if type(each) is dict and each is not vars(cached)]
    for key in list(tables[-1]) if tables and len(tables[-1]) == size else ():
        parts = key if type(key) is tuple else (key,)
        # A bare object parts the positional arguments from the names and values of the others.
        mark = next((i for i, part in enumerate(parts) if type(part) is object), len(parts))
        with suppress(Exception):  # What cannot be copied, such as a connection, the worker makes itself.
            keywords = dict(zip(parts[mark + 1 :: 2], parts[mark + 2 :: 2], strict=True))
            if key in tables[-1] and not isinstance(
                result := cached(*parts[:mark], **keywords), _PER_PROCESS
            ):
                _TrialPickler(io.BytesIO()).dump(entry := (parts[:mark], keywords, result))
                yield entry


# What follows runs in the worker.


def _empty(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _fillable(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    """Only a call can fill a cache, so the function is passed by while `given` holds a result."""
    given: list[Any] = []

    def call(*arguments: Any, **keywords: Any) -> Any:
        return given[0] if given else function(*arguments, **keywords)

    cached = functools.update_wrapper(_empty(call, parameters), function)
    vars(cached)["_given"] = given
    return cached


def _fill(cached: Any, entries: list[_Entry]) -> None:
    given = vars(cached).pop("_given")
    for arguments, keywords, result in entries:
        given[:] = [result]
        with suppress(AttributeError):  # An argument that is still being unpickled may have no hash yet.
            cached(*arguments, **keywords)
    given.clear()
