"""Users' input as checked arrays. Some messages hold the phrases that scikit-learn's checks look for."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from simopt.containers import by_name, refuse_masked
from simopt.errors import InputError

Array = NDArray[np.float64]
Indices = NDArray[np.intp]


class NotNumbersError(InputError, TypeError):
    """Also a TypeError, as numpy and scikit-learn raise for such input."""


def numbers(values: Any, name: str) -> Array:
    """`values` as finite floats; the message for a bad one names its row."""
    refuse_masked(values, name)
    if hasattr(type(values), "toarray"):
        raise NotNumbersError(f"{name} is sparse, and sparse input is not supported. Give {name}.toarray().")
    try:
        array = np.asarray(values)
        if array.dtype.kind in "cmM":
            raise TypeError(
                "Complex data not supported" if array.dtype.kind == "c" else f"found {array.dtype}"
            )
        array = array.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise NotNumbersError(
            f"{name} must hold real numbers, in rows of equal length ({error}). Code labels as numbers first."
        ) from None
    refuse_rows(~np.isfinite(array), array, name, "Remove that row, or fill in each NaN and infinity.")
    return array


def refuse_rows(bad: NDArray[np.bool_], values: Array, name: str, remedy: str) -> None:
    if not bad.any():
        return
    if bad.ndim == 0:
        raise InputError(f"{name} is {float(values):g}. {remedy}")
    first = tuple(np.argwhere(bad)[0])
    raise InputError(f"{name} is {values[first]:g} in row {first[0]} (counting from 0). {remedy}")


def column_names(X: Any) -> list[str] | None:
    """The names of a data frame's columns, provided that they are distinct strings."""
    names = list(getattr(X, "columns", ()))
    if names and all(isinstance(name, str) for name in names) and len(set(names)) == len(names):
        return names
    return None


def table(X: Any) -> Array:
    """Points as rows; a flat sequence is one input."""
    points = numbers(X, "X")
    if points.ndim == 2 and not points.shape[1]:
        raise InputError(
            f"X has 0 feature(s) (shape={points.shape}) while a minimum of 1 is required. "
            "Give a row per point and a column per input."
        )
    if points.ndim not in (1, 2) or points.size == 0:
        raise InputError(f"X needs a row per point and a column per input, but has shape {points.shape}.")
    return points.reshape(len(points), -1)


def outputs(y: Any, rows: int) -> Array:
    if y is None:
        raise InputError("The model requires y to be passed, but the target y is None. Give a value per row.")
    values = np.atleast_1d(numbers(y, "y"))
    if values.shape not in ((rows,), (rows, 1)):
        raise InputError(
            f"y needs one value for each of the {rows} rows of X, but has shape {values.shape}. "
            "Fit one model per output."
        )
    return values.reshape(rows)


def in_order(given: Any, names: list[str] | None, what: str) -> Any:
    """`given` with a column for each of `names` in turn, if it has names of its own; otherwise as it is."""
    if names is None or (isinstance(given, np.ndarray) and not given.dtype.names):
        return given
    if isinstance(given, list) and given and by_name(given[0]) is not None:
        return np.vstack([numbers(in_order(row, names, what), what) for row in given])
    if (named := by_name(given)) is None:
        return given
    # A run's table heads its slopes gradient.NAME.
    prefix = "gradient." if what != "X" and f"gradient.{names[0]}" in named else ""
    if missing := [name for name in names if prefix + name not in named]:
        # With one input, a Series is a column whose rows have names, and one slope cannot be out of order.
        if len(names) == 1 and (np.ndim(given) == 1 or (what != "X" and np.shape(given)[1:] == (1,))):
            return given
        raise InputError(f"{what} lacks the column {missing[0]!r}. The model needs: {', '.join(names)}.")
    columns = [np.atleast_1d(numbers(named[prefix + name], what)) for name in names]
    if len({column.shape for column in columns} - {(1,)}) > 1:
        raise InputError(f"The columns of {what} differ in length. Give each one value, or equally many.")
    return np.stack(np.broadcast_arrays(*columns), axis=-1)


def query(X: Any, inputs: int, names: list[str] | None) -> Array:
    """Points for a fitted model. Named columns are matched by name; a flat sequence may be one point."""
    points = numbers(in_order(X, names, "X"), "X")
    if points.ndim < 2 and (inputs == 1 or points.size in (0, inputs)):
        return points.reshape(-1, inputs)
    if points.ndim != 2 or points.shape[1] != inputs:
        message = f"The model has {inputs} input(s), so X needs shape (points, {inputs}), not {points.shape}."
        if points.ndim == 2:
            message += f" X has {points.shape[1]} features, but it is expecting {inputs} features as input."
        raise InputError(message)
    return points
