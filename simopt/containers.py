"""The everyday containers in which users hold values by name."""

import dataclasses
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from simopt.errors import InputError


def by_name(given: Any) -> Mapping[Any, Any] | None:
    """The items of a mapping, named tuple, dataclass, record, or DataFrame or Series with names, or None."""
    if isinstance(given, dict | Mapping):
        return given
    if isinstance(given, tuple) and hasattr(given, "_fields"):
        return dict(zip(given._fields, given, strict=True))
    if dataclasses.is_dataclass(given) and not isinstance(given, type):
        return {field.name: getattr(given, field.name) for field in dataclasses.fields(given)}
    if isinstance(given, SimpleNamespace):
        return vars(given)
    if isinstance(given, np.ndarray | np.void) and given.dtype.names:
        return {name: given[name] for name in given.dtype.names}
    # pandas is known by its attributes, since importing it is slow.
    if hasattr(given, "iloc") and len(names := given.keys()) and all(isinstance(name, str) for name in names):
        if names.has_duplicates:
            raise InputError(f"The name {names[names.duplicated()][0]!r} stands twice. Give each name once.")
        return dict(given.items())
    return None


def refuse_masked(values: Any, name: str) -> None:
    """numpy would turn a masked array into the numbers that lie under its mask."""
    if isinstance(values, list | tuple):
        rows = [i for i, row in enumerate(values) if type(row) is not float and is_masked(row)]
    else:
        rows = np.nonzero(np.atleast_1d(values.mask))[0].tolist() if is_masked(values) else []
    if rows:
        raise InputError(
            f"{name} is masked in row {rows[0]} (counting from 0). Remove that row or fill in the value."
        )


def is_masked(value: Any) -> bool:
    return isinstance(value, np.ndarray) and hasattr(value, "mask") and bool(np.any(value.mask))
