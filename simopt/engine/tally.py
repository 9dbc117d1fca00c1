"""A generator that notes its draws, so that the luck of a replication is known. The draws do not change.

A draw is standardised by its own law: z = (value - mean) / deviation. Draws are summed by *source*, which is
a line of the model, a spawned generator, and one of the few parameters or columns that the line draws for.
Whatever decides the source of a draw is known before the draw is made. So each sum is a martingale, and has
a mean of 0 however many draws the model goes on to make.
"""

import inspect
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import groupby
from types import CodeType
from typing import Any
from zlib import crc32

import numpy as np

from simopt.engine.laws import LAWS
from simopt.problem.controls import PARTS, SOURCE, SUMS
from simopt.problem.simulator import integer_seed
from simopt.problem.variables import Array

MOST_NUMBERS, _NUMBERS_PER_CALL = 500_000, 10
"""A replication's later draws are not noted, which bounds the time and the memory that it costs."""
_MOST_GENERATORS, _MOST_SITES = 32, 64

_Call = tuple[Any, Sequence[Any], dict[str, Any]]
"""What a method returned, and its arguments."""


class Tally:
    """The draws of one replication."""

    def __init__(self) -> None:
        self.calls: dict[tuple[Any, ...], list[_Call]] = {}
        self.room = MOST_NUMBERS
        self.generators = 0

    def generator(self, bits: np.random.BitGenerator) -> np.random.Generator:
        rng = Generator(bits)
        rng._tally, rng._number = self, min(self.generators, _MOST_GENERATORS)
        self.generators += 1
        return rng

    def sums(self) -> bytes:
        """A `SOURCE` for each source."""
        rows: list[tuple[Any, ...]] = []
        with np.errstate(all="ignore"):
            for (law, number, *place), calls in list(self.calls.items())[:_MOST_SITES]:
                site = crc32(f"{law} {number} {_line(*place[:2])} {_line(*place[2:4])}".encode())
                parts = enumerate(_site_sums(law, calls).tolist())
                rows += [(site, part, sums) for part, sums in parts if sums[0]]
        return np.array(rows, SOURCE).tobytes()


class Generator(np.random.Generator):
    """It has numpy's name, which a model may print or check."""

    _tally: Tally | None = None
    _number = 0

    @property
    def bit_generator(self) -> np.random.BitGenerator:
        """With it a model may wind the generator back, and later draws would then repeat earlier ones."""
        if self._tally and sys._getframe(1).f_code is not integer_seed.__code__:
            self._tally.room = 0
        return super().bit_generator

    def spawn(self, n_children: int) -> list[np.random.Generator]:
        if self._tally is None:
            return super().spawn(n_children)
        return [self._tally.generator(bits) for bits in super().bit_generator.spawn(n_children)]


def _noting(law: str) -> Callable[..., Any]:
    draw = getattr(np.random.Generator, law)

    def method(self: Generator, *args: Any, **keywords: Any) -> Any:
        value = draw(self, *args, **keywords)
        if (tally := self._tally) is None or tally.room <= 0:
            return value
        call: _Call = value, args, keywords
        if type(value) is np.ndarray:
            if value.size > MOST_NUMBERS:
                return value
            # The model may go on to change any of these in place.
            call = value.copy(), [*map(_kept, args)], {name: _kept(each) for name, each in keywords.items()}
            tally.room -= value.size
        tally.room -= _NUMBERS_PER_CALL
        frame: Any = sys._getframe(1)
        while frame.f_code.co_name in ("_rvs", "rvs") and frame.f_back:  # scipy.stats draws for its caller.
            frame = frame.f_back
        # A helper function draws for each of its callers.
        outer = frame.f_back or frame
        key = (law, self._number, frame.f_code, frame.f_lasti, outer.f_code, outer.f_lasti)
        tally.calls.setdefault(key, []).append(call)
        return value

    method.__name__, method.__doc__ = law, draw.__doc__
    return method


for _name in LAWS:
    setattr(Generator, _name, _noting(_name))


def _kept(argument: Any) -> Any:
    return np.array(argument) if hasattr(argument, "__len__") and not isinstance(argument, type) else argument


@cache
def _line(code: CodeType, offset: int) -> str:
    """The same in any process, and wherever the function lies in its file."""
    line = next((line for start, end, line in code.co_lines() if start <= offset < end), None)
    return f"{code.co_name}+{(line or code.co_firstlineno) - code.co_firstlineno}"


@cache
def _parameters(law: str) -> list[tuple[int, str]]:
    names = enumerate(inspect.signature(LAWS[law]).parameters)
    return [(place, name) for place, name in names if name not in ("size", "dtype")]


def _arguments(law: str, calls: list[_Call]) -> Iterator[tuple[str, Array]]:
    """The parameters that the calls gave, each with the calls along its first axis."""
    first, args, keywords = calls[0]
    for place, name in _parameters(law):
        if place < len(args) or name in keywords:
            given = np.array([a[place] if place < len(a) else k[name] for _, a, k in calls], float)
            yield name, given.reshape(len(calls), *[1] * (np.ndim(first) + 1 - given.ndim), *given.shape[1:])


def _site_sums(law: str, calls: list[_Call]) -> Array:
    """A row for each part of a site."""
    sums, made = np.zeros((PARTS, SUMS)), 0
    for _, alike in groupby(calls, lambda call: (getattr(call[0], "shape", ()), len(call[1]), *call[2])):
        group = list(alike)
        values = np.array([call[0] for call in group], float)
        if values.size:
            given = dict(_arguments(law, group))
            mean, variance, skewness = LAWS[law](**given)
            parts = _parts(values.shape, list(given.values()), made)
            z = (values - mean) / np.sqrt(variance)
            terms = np.array([z, z * (z - skewness) - 1, z * z * z - skewness])
            for part in set(parts.ravel().tolist()):
                own = terms[:, (parts == part) & np.isfinite(z)]  # A law with no spread brings no luck.
                places = sums[part, 0] + np.arange(own.shape[1])
                sums[part] += len(places), *own.sum(axis=1), own[0] @ places, own[0] @ places**2
        made += len(group)
    return sums


def _parts(shape: tuple[int, ...], given: list[Array], made: int) -> np.ndarray:
    """The part to which each number belongs, where a site that has `made` calls makes `shape[0]` more."""
    if len(shape) == 1:  # Single numbers go by their parameters, in the order in which those first came.
        if not (given := [each for each in given if each.min() < each.max()]) or made:
            return np.zeros(1, int)
        seen: dict[Any, int] = {}
        return np.minimum([seen.setdefault(key, len(seen)) for key in zip(*given, strict=True)], PARTS - 1)
    # An array goes by the axes along which its parameters vary, or else by its short axes.
    axes = range(1, len(shape))
    kept = [k for k in axes if any(each.shape[k] > 1 for each in given)]
    kept = [k for k in kept or axes if len(kept) == 1 or (shape[k] <= PARTS and shape[k] < max(shape[1:]))]
    if (cells := math.prod(shape[k] for k in kept)) > 1:
        places = np.arange(cells) * min(cells, PARTS) // cells
        return places.reshape([size if k in kept else 1 for k, size in enumerate(shape)])
    return np.minimum(made + np.arange(shape[0]), PARTS - 1).reshape(-1, *[1] * len(axes))
