"""Refusals of parameters and settings that a built-in simulator cannot run with."""

import math
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any

from simopt.errors import InputError, unknown

ENGINES = ("numpy", "simpy")


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def number(key: str, value: Any, *, zero: bool = False, at_most: float = 1e12) -> None:
    if not is_number(value) or not 0 <= value <= at_most or (value == 0 and not zero):
        lowest = "from 0 to" if zero else "above 0 and at most"
        raise InputError(f"{key} must be a number {lowest} {at_most:g}, not {value!r}.")


def count(key: str, value: Any, at_most: int) -> None:
    if not isinstance(value, Integral) or isinstance(value, bool) or not 1 <= int(value) <= at_most:
        raise InputError(f"{key} must be an integer from 1 to {at_most:,}, not {value!r}.")


def choice(key: str, value: Any, choices: Sequence[str]) -> None:
    if value not in choices:
        raise unknown(key, value, choices)


def settings(x: Mapping[str, Any], names: Sequence[str]) -> list[Any]:
    """The values in the order of `names`. A variable that would be ignored is a mistake too."""
    if len(x) != len(names) or not all(name in x for name in names):
        raise InputError(
            f"This simulator's variables are {', '.join(names)}, not {', '.join(x)}. Give a range for each."
        )
    return [x[name] for name in names]
