"""Turns what a simulator returned into named numbers."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from enum import Enum
from numbers import Number
from typing import Any

import numpy as np

from simopt.containers import by_name, is_masked
from simopt.errors import InputError, located, suggest
from simopt.problem.entries import (
    Incidental,
    Listed,
    checked_labels,
    entry_names,
    grouped,
    refuse_too_many,
    split,
)
from simopt.problem.simulator import GRADIENT, UNNAMED_OUTPUT

Outputs = dict[str, float]
Labels = dict[str, str | None]

GRADIENT_PREFIX = f"{GRADIENT}."
DOUBT = "reading_doubt"
"""The label that says why a program's output may have been misread."""

_NO_REAL_NUMBER = (complex, np.complexfloating, np.timedelta64)
"""These count as numbers, but `float` would drop their imaginary part or their unit."""


class DoubtfulNumber(float):
    """A bare result with the label `DOUBT`."""

    doubt: str


def read_outputs(
    returned: Any, variables: Sequence[str], output: str | None, listed: dict[str, Listed] | None = None
) -> Outputs:
    """A bare number takes the name `output`. A gradient becomes one output "gradient.NAME" per variable.

    An output with several entries becomes one output for each, and is noted in `listed`.
    """
    if isinstance(returned, float) or (named := by_name(returned)) is None:
        return {output or UNNAMED_OUTPUT: _number(returned, "its result")}
    outputs: Outputs = {}
    listed = {} if listed is None else listed
    for name, value in named.items():
        if name == GRADIENT or (type(value) is not float and _is_label(value)):
            continue
        if type(value) is float:
            outputs[str(name)] = value
        elif _has_entries(value := _single(value)):
            refuse_too_many(str(name), len(value) + sum(len(each.names) for each in listed.values()))
            names, numbers = _read_entries(str(name), value)
            if not named.keys().isdisjoint(names):
                raise InputError(f"An entry of the output {name!r} is also an output by itself. Remove one.")
            listed[str(name)] = Listed(names, isinstance(value, Incidental))
            outputs.update(zip(names, numbers, strict=True))
        else:
            outputs[str(name)] = _number(value, f"the output {name!r}")
    if named.get(GRADIENT) is not None:
        outputs |= _read_gradient(named[GRADIENT], variables)
    return outputs


def _has_entries(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.size != 1
    is_column = hasattr(value, "tolist") and hasattr(value, "__len__")
    return is_column or hasattr(value, "iloc") or isinstance(value, list | tuple | range | deque | Mapping)


def _read_entries(output: str, given: Any) -> tuple[Sequence[str], list[float]]:
    """The names of the entries, and their numbers."""
    labels: range | tuple[str, ...] = range(len(given))
    if getattr(given, "ndim", 1) != 1:
        raise InputError(
            f"The output {output!r} has the shape {given.shape}, but its entries must lie in one row. "
            "Return each row or column as an output of its own."
        )
    with located(f"The output {output!r}"):
        if hasattr(given, "iloc"):
            labels = checked_labels(given.index.tolist())
        elif not isinstance(given, np.ndarray) and (named := by_name(given)) is not None:
            labels, given = checked_labels(named), named.values()
    names, values = entry_names(output, labels), given.tolist() if hasattr(given, "tolist") else list(given)
    if {*map(type, values)} != {float}:
        values = [
            math.nan if value is None else _number(value, f"the entry {name}")
            for name, value in zip(names, values, strict=True)
        ]
    return names, values


def read_labels(returned: Any) -> Labels | None:
    """The text and the Nones that stand beside the numbers, if there are any."""
    if isinstance(returned, DoubtfulNumber):
        return {DOUBT: _label(returned.doubt)}
    if isinstance(returned, float) or (named := by_name(returned)) is None:
        return None
    labels = {
        str(name): _label(value)
        for name, value in named.items()
        if type(value) is not float and name != GRADIENT and _is_label(value)
    }
    return labels or None


def _is_label(value: Any) -> bool:
    value = _single(value)
    return (
        value is None or isinstance(value, str) or (isinstance(value, Enum) and not isinstance(value, Number))
    )


def _label(value: Any) -> str | None:
    value = _single(value)
    if isinstance(value, Enum):
        value = value.value if isinstance(value, str) else value.name
    # A lone surrogate could not be written to a file.
    return value if value is None else str(value).encode(errors="replace").decode()


def _single(value: Any) -> Any:
    """The value in a column of one row."""
    return value.iloc[0] if hasattr(value, "iloc") and value.shape == (1,) else value


def _number(value: Any, what: str) -> float:
    value = _single(value)
    if isinstance(value, float | int | Number | np.bool_) and not isinstance(value, _NO_REAL_NUMBER):
        try:
            return float(value)  # type: ignore[arg-type]
        except (OverflowError, ValueError):  # An integer beyond all floats, or a signalling NaN
            return math.nan
    if isinstance(value, np.ndarray) and value.size == 1 and value.dtype.kind in "biuf":
        return math.nan if is_masked(value) else float(value.item())
    if type(value).__name__ == "NAType":  # pandas' missing value
        return math.nan
    raise InputError(
        f"The simulator gave {type(value).__name__} as {what}. "
        "It must return a number, or a mapping of names to numbers like {'cost': 3.2}."
    )


def _read_gradient(gradient: Any, variables: Sequence[str]) -> Outputs:
    if (slopes := by_name(gradient)) is not None:
        slopes = dict(pair for name, slope in slopes.items() for pair in _by_entry(name, slope, variables))
        known = set(variables)
        for name in slopes:
            if name not in known:
                raise InputError(
                    f"The gradient names {name!r}, which is not a variable. {suggest(name, variables)}"
                )
    elif np.size(gradient) == len(variables):
        slopes = dict(zip(variables, np.ravel(gradient), strict=True))
    else:
        raise InputError(
            f"The gradient must map variables to slopes, or list one for each of {list(variables)}."
        )
    return {
        GRADIENT_PREFIX + name: _number(slope, f"the slope in {name!r}") for name, slope in slopes.items()
    }


def _by_entry(name: str, slopes: Any, variables: Sequence[str]) -> list[tuple[str, Any]]:
    """The slopes of a vector, each under the name of its entry. What is inactive may have None."""
    if slopes is None:
        return []
    if name in variables or not (entries := [each for each in variables if split(each)[0] == name]):
        return [(name, slopes)]
    if np.shape(slopes) != (len(entries),):
        raise InputError(
            f"The gradient has the shape {np.shape(slopes)} for {name!r}, whose size is {len(entries)}. "
            "Give a slope for each entry."
        )
    return list(zip(entries, np.asarray(slopes).tolist(), strict=True))


def split_vectorized(returned: Any, count: int) -> list[Any]:
    """What each of `count` replications would have returned alone. One label may stand for them all."""
    if (named := by_name(returned)) is not None:
        columns = {
            name: [column] * count
            if column is None or isinstance(column, str)
            else split_vectorized(column, count)
            for name, column in named.items()
        }
        return [{name: column[i] for name, column in columns.items()} for i in range(count)]
    if hasattr(returned, "iloc"):
        # The columns of a table are the labels of the entries.
        is_table = returned.ndim == 2 and returned.shape[1] > 1
        returned = returned.to_dict("records") if is_table else returned.to_numpy()
    listed = isinstance(returned, Sequence) and not isinstance(returned, str)
    shape = (len(returned),) if listed else getattr(returned, "shape", ())
    if not (listed or isinstance(returned, np.ndarray)) or shape[:1] != (count,):
        raise InputError(
            f"A vectorised simulator must return one value for each of its {count} generators, "
            f"not {type(returned).__name__} of shape {shape}."
        )
    return list(returned)


def objective_name(outputs: Mapping[str, float], output: str | None) -> str:
    """The output to optimise or model: the one asked for, or else the only one."""
    if output is not None:
        return output
    names = [name for name in outputs if not name.startswith(GRADIENT_PREFIX)]
    groups = grouped(names)
    names = [name for name in names if split(name)[0] not in groups] if names[1:] else names
    if len(names) != 1:
        raise InputError(
            f"The simulator returns the outputs {[*names, *groups]}, so say which one matters: "
            'output="NAME" in Python, or minimize = "NAME" under [objective] in a file.'
        )
    return names[0]
