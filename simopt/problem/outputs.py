"""Turns what a simulator returned into named numbers."""

from collections.abc import Mapping, Sequence
from numbers import Number
from typing import Any

import numpy as np

from simopt.errors import InputError, suggest
from simopt.problem.simulator import GRADIENT, UNNAMED_OUTPUT

Outputs = dict[str, float]

GRADIENT_PREFIX = f"{GRADIENT}."


def read_outputs(returned: Any, variables: Sequence[str], output: str | None) -> Outputs:
    """A bare number takes the name `output`. A gradient becomes one output "gradient.NAME" per variable."""
    if isinstance(returned, float) or not isinstance(returned, Mapping):
        return {output or UNNAMED_OUTPUT: _number(returned, "its result")}
    outputs = {
        str(name): value if type(value) is float else _number(value, f"the output {name!r}")
        for name, value in returned.items()
        if name != GRADIENT
    }
    if GRADIENT in returned:
        outputs |= _read_gradient(returned[GRADIENT], variables)
    return outputs


def _number(value: Any, what: str) -> float:
    if isinstance(value, float | int | Number | np.bool_) and not isinstance(value, complex):
        return float(value)  # type: ignore[arg-type]
    if isinstance(value, np.ndarray) and value.size == 1 and value.dtype.kind in "biuf":
        return float(value.item())
    raise InputError(
        f"The simulator gave {type(value).__name__} as {what}. "
        "It must return a number, or a mapping of names to numbers like {'cost': 3.2}."
    )


def _read_gradient(gradient: Any, variables: Sequence[str]) -> Outputs:
    if isinstance(gradient, Mapping):
        for name in gradient:
            if name not in variables:
                raise InputError(
                    f"The gradient names {name!r}, which is not a variable. {suggest(name, variables)}"
                )
    elif np.size(gradient) == len(variables):
        gradient = dict(zip(variables, np.ravel(gradient), strict=True))
    else:
        raise InputError(
            f"The gradient must map variables to slopes, or list one for each of {list(variables)}."
        )
    return {
        GRADIENT_PREFIX + name: _number(slope, f"the slope in {name!r}") for name, slope in gradient.items()
    }


def split_vectorized(returned: Any, count: int) -> list[Any]:
    """What each of `count` replications would have returned alone."""
    if isinstance(returned, Mapping):
        columns = {name: split_vectorized(column, count) for name, column in returned.items()}
        return [{name: column[i] for name, column in columns.items()} for i in range(count)]
    if not isinstance(returned, np.ndarray | Sequence) or np.shape(returned)[:1] != (count,):
        raise InputError(
            f"A vectorised simulator must return one value for each of its {count} generators, "
            f"not {type(returned).__name__} of shape {np.shape(returned)}."
        )
    return list(returned)


def objective_name(outputs: Mapping[str, float], output: str | None) -> str:
    """The output to optimise or model: the one asked for, or else the only one."""
    if output is not None:
        return output
    names = [name for name in outputs if not name.startswith(GRADIENT_PREFIX)]
    if len(names) != 1:
        raise InputError(
            f"The simulator returns the outputs {names}, so say which one matters: "
            'output="NAME" in Python, or minimize = "NAME" under [objective] in a file.'
        )
    return names[0]
