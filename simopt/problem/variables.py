"""The kinds of variable, each with its map to and from the unit interval."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from decimal import Decimal
from functools import lru_cache
from numbers import Real as Number
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simopt.errors import InputError, unknown

Value = float | int | str | bool
Array = NDArray[np.float64]

WORDING = {"wording": True}
"""Marks a field that only reports read, and that is no part of a run's identity."""
LATER = {"later": True}
"""Marks a field that is no part of a run's identity while it is None, as older runs lack it."""

MAX_CHOICES = 10_000
"""In one space, and so in one variable."""

_LARGEST_EXACT_INTEGER = 2**53


def finite(key: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Number) or not math.isfinite(value):
        raise InputError(f"{key} must be a finite number, not {value!r}.")
    return float(value)


def too_many_choices(found: str) -> str:
    return (
        f"There are {found}, and the limit is {MAX_CHOICES:,}. "
        "Use an Integer if they have an order, or describe them by a few variables."
    )


def check_texts(label: Any, unit: Any, when: Any) -> None:
    if when is not None and not (isinstance(when, str) and when.strip()):
        raise InputError(f"when must be a condition as text, like \"policy == 'reorder'\", not {when!r}.")
    for key, text in (("label", label), ("unit", unit)):
        if not isinstance(text, str):
            raise InputError(f"{key} must be text, not {text!r}.")


@lru_cache(maxsize=4096, typed=True)
def _decimals(low: float, step: float) -> int:
    return max(0, *(-int(Decimal(repr(number)).as_tuple().exponent) for number in (low, step)))


@dataclass(frozen=True)
class Real:
    """A number from `low` to `high`.

    With `step`, only low, low + step and so on. With `log`, it is searched and modelled on a log scale.
    With `when`, a condition on other variables, it is None unless that holds.
    Reports call it `label`, and put `unit` after its values.
    """

    low: float
    high: float
    _: KW_ONLY
    step: float | None = None
    log: bool = False
    when: str | None = field(default=None, repr=False, metadata=LATER)
    label: str = field(default="", compare=False, repr=False, metadata=WORDING)
    unit: str = field(default="", compare=False, repr=False, metadata=WORDING)

    def __post_init__(self) -> None:
        check_texts(self.label, self.unit, self.when)
        for key in ("low", "high") if self.step is None else ("low", "high", "step"):
            object.__setattr__(self, key, self._plain(key, getattr(self, key)))
        if self.low > self.high:
            raise InputError(f"low ({self.low:g}) is above high ({self.high:g}). Swap them.")
        if self.low == self.high and self.step is None:
            raise InputError(
                f"low and high are both {self.low:g}. Widen the range, or use choices = [{self.low:g}]."
            )
        finite("high - low", self.high - self.low)
        if self.step is not None and (self.step <= 0 or 0 < self.high - self.low < self.step * (1 - 1e-9)):
            raise InputError(f"step ({self.step:g}) must be above 0 and at most high - low.")
        if self.log and self.low <= 0:
            raise InputError(f"A log scale needs low above 0, not {self.low:g}. Raise low, or drop log.")

    def _plain(self, key: str, value: Any) -> float:
        return finite(key, value)

    @property
    def size(self) -> float:
        """How many values there are; infinite without a step."""
        if self.step is None:
            return math.inf
        return math.floor((self.high - self.low) / self.step * (1 + 1e-12) + 1e-9) + 1

    @property
    def last(self) -> float:
        """The greatest value, which falls short of `high` if the steps do."""
        return self.high if self.step is None else float(self.nearest(np.array(self.high)))

    def _ends(self) -> tuple[float, float]:
        low, high = self.low, self.high
        if self.step is not None:
            # Half a step more at each end gives the end values their fair share of the unit interval.
            low, high = low - self.step / 2, low + (self.size - 0.5) * self.step
        return (math.log(max(low, self.low / 2)), math.log(high)) if self.log else (low, high)

    def nearest(self, values: Array) -> Array:
        """The nearest values within the bounds and on the steps."""
        if self.step is None:
            return np.clip(values, self.low, self.high)
        steps = np.clip(np.rint((values - self.low) / self.step), 0, self.size - 1)
        # Users expect 0.3, not 0.30000000000000004.
        decimals = _decimals(self.low, self.step)
        return np.clip(np.round(self.low + steps * self.step, decimals), self.low, self.high)

    def to_unit(self, values: Sequence[Any] | NDArray[Any]) -> Array:
        """Where the values lie in the unit interval."""
        low, high = self._ends()
        return (self.encode(values)[:, 0] - low) / (high - low)

    def from_unit(self, unit: Array) -> NDArray[Any]:
        """The values at these places in the unit interval, rounded to the steps."""
        return self.nearest(self.unrounded(unit))

    def unrounded(self, unit: Array) -> Array:
        """`from_unit` before the steps and bounds are applied."""
        low, high = self._ends()
        scaled = low * (1 - unit) + high * unit
        return np.exp(scaled) if self.log else scaled

    def encode(self, values: Sequence[Any] | NDArray[Any]) -> Array:
        """The column that a model sees: the values, or their logarithms."""
        try:
            column = np.asarray(values, dtype=float).reshape(-1, 1)
        except (TypeError, ValueError) as error:
            raise InputError(f"Every value must be a number ({error}).") from None
        if self.log and (column <= 0).any():
            raise InputError("Every value of a log-scaled variable must be above 0.")
        return np.log(column) if self.log else column

    def values(self) -> list[Any]:
        """Every value, if there is a step."""
        assert self.step is not None, "only a stepped variable can list its values"
        return [self.coerce(value) for value in self.nearest(self.low + self.step * np.arange(self.size))]

    def coerce(self, value: Any) -> Value:
        """The variable's own form of a user's value."""
        number = finite("The value", value)
        if not self.low <= number <= self.high:
            raise InputError(f"{number:g} is outside {self.low:g} to {self.high:g}.")
        if self.step is None:
            return number
        nearest = float(self.nearest(np.array(number)))
        if abs(nearest - number) > 1e-6 * self.step:
            raise InputError(f"{number:g} is not on a step of {self.step:g}; the nearest is {nearest:g}.")
        return self._plain("The value", nearest)


@dataclass(frozen=True)
class Integer(Real):
    """A whole number from `low` to `high`, both included."""

    _: KW_ONLY
    step: int = 1

    def _plain(self, key: str, value: Any) -> int:
        number = finite(key, value)
        if not number.is_integer() or abs(number) > _LARGEST_EXACT_INTEGER:
            raise InputError(
                f"{key} of an integer variable must be a whole number within 2^53, not {value!r}."
            )
        return int(number)

    def from_unit(self, unit: Array) -> NDArray[Any]:
        return super().from_unit(unit).astype(np.int64)


@dataclass(frozen=True, init=False)
class Categorical:
    """One of `choices`, which have no order: texts, numbers or booleans."""

    choices: tuple[Value, ...]
    when: str | None = field(default=None, repr=False, metadata=LATER)
    label: str = field(default="", compare=False, repr=False, metadata=WORDING)
    unit: str = field(default="", compare=False, repr=False, metadata=WORDING)

    def __init__(
        self, choices: Iterable[Value], *, when: str | None = None, label: str = "", unit: str = ""
    ) -> None:
        check_texts(label, unit, when)
        object.__setattr__(self, "when", when)
        object.__setattr__(self, "label", label)
        object.__setattr__(self, "unit", unit)
        if isinstance(choices, str | set | frozenset) or not isinstance(choices, Iterable):
            raise InputError(f"choices must be a list, such as ['fifo', 'lifo'], not {choices!r}.")
        listed = list(itertools.islice(choices, MAX_CHOICES + 1))
        if len(listed) > MAX_CHOICES:
            raise InputError(too_many_choices(f"more than {MAX_CHOICES:,} choices"))
        plain = tuple(choice.item() if isinstance(choice, np.generic) else choice for choice in listed)
        for choice in plain:
            if not isinstance(choice, str | int):
                finite("A choice that is not text", choice)
        if not plain or len(set(plain)) < len(plain):
            raise InputError(f"choices needs at least one value and none twice, not {list(plain)!r}.")
        object.__setattr__(self, "choices", plain)

    @property
    def size(self) -> float:
        """The number of choices."""
        return len(self.choices)

    def positions(self, values: Sequence[Any] | NDArray[Any]) -> NDArray[np.intp]:
        """The place of each value in `choices`."""
        known = {choice: position for position, choice in enumerate(self.choices)}
        positions = [known[value if value in known else self.coerce(value)] for value in values]
        return np.array(positions, dtype=np.intp)

    def to_unit(self, values: Sequence[Any] | NDArray[Any]) -> Array:
        """The middle of each value's part of the unit interval."""
        return (self.positions(values) + 0.5) / self.size

    def from_unit(self, unit: Array) -> NDArray[Any]:
        """The choices at these places in the unit interval."""
        return np.array(self.choices, dtype=object)[self.places(unit)]

    def places(self, unit: Array) -> NDArray[np.intp]:
        """The `positions` of those choices."""
        return np.clip(unit * self.size, 0, self.size - 1).astype(np.intp)

    def encode(self, values: Sequence[Any] | NDArray[Any]) -> Array:
        """One column of zeros and ones for each choice."""
        return (self.positions(values)[:, None] == np.arange(len(self.choices))).astype(float)

    def values(self) -> list[Any]:
        """Every choice."""
        return list(self.choices)

    def coerce(self, value: Any) -> Value:
        """The choice that equals a user's value."""
        for choice in self.choices:
            # Tables hold every choice of a mixed column as text.
            if choice == value or str(choice) == str(value):
                return choice
        raise unknown("choice", value, map(str, self.choices))


Variable = Real | Categorical


def unbounded(variable: Variable, value: Any) -> Value:
    """A value of the variable's kind, which need not be one of its own."""
    try:
        return variable.coerce(value)
    except InputError:
        if isinstance(variable, Categorical):
            return Categorical([value]).choices[0]
        return variable._plain("The value", value)


def as_variable(given: Any) -> Variable:
    """A variable from itself, a (low, high) pair, or the table that `describe` returns."""
    if isinstance(given, Real | Categorical):
        return given
    if isinstance(given, dict):
        return _from_table(dict(given))
    if isinstance(given, tuple | list | np.ndarray) and len(given) == 2 and not isinstance(given[0], str):
        return Real(*given)
    several = " For several numbers, use Vector or Permutation." * isinstance(given, list | np.ndarray)
    raise InputError(
        f"Give a (low, high) pair, a Real, an Integer or a Categorical, not {given!r}." + several
    )


def _from_table(table: dict[str, Any]) -> Variable:
    kind = table.pop("type", "categorical" if "choices" in table else "real")
    if kind not in ("real", "integer", "categorical"):
        raise unknown("type", kind, ["real", "integer", "categorical"])
    required, optional = (["choices"], []) if kind == "categorical" else (["low", "high"], ["step", "log"])
    optional += ["when", "label", "unit"]
    for key in table:
        if key not in required + optional:
            others = [] if "choices" in table or key == "choices" else ["choices"]
            raise unknown(
                f"key of a {kind} variable",
                key,
                [*required, *optional, *others, "type", "size", "total", "order"],
            )
    for key in required:
        if key not in table:
            raise InputError(f"{key} is missing: a {kind} variable needs {' and '.join(required)}.")
    if not isinstance(table.get("log", False), bool):
        raise InputError(f"log must be true or false, not {table['log']!r}.")
    if kind == "categorical":
        return Categorical(**table)
    return Integer(**table) if kind == "integer" else Real(**table)


def describe(variable: Variable) -> dict[str, Any]:
    """The variable as a table of an experiment file, without its label and unit."""
    when = {"when": variable.when} if variable.when else {}
    if isinstance(variable, Categorical):
        return {"type": "categorical", "choices": list(variable.choices)} | when
    kind = "integer" if isinstance(variable, Integer) else "real"
    table = {"type": kind, "low": variable.low, "high": variable.high, "log": variable.log}
    return table | ({} if variable.step is None else {"step": variable.step}) | when
