"""Outputs such as 1e-200 or 1e200, whose squares leave the range of floats."""

import math

import numpy as np
from numpy.typing import ArrayLike

_ORDINARY = 1e60  # Fourth powers of such numbers, and of their inverses, are still floats.


def unit_of(values: ArrayLike) -> float:
    """1 for ordinary numbers; otherwise a power of two near the largest, which divides them exactly."""
    largest = float(np.abs(values).max(initial=0))
    if not 0 < largest < math.inf or 1 / _ORDINARY < largest < _ORDINARY:
        return 1.0
    return math.ldexp(0.5, math.frexp(largest)[1])


def deviation(values: ArrayLike, ddof: int = 1) -> float:
    """The standard deviation, at any magnitude."""
    unit = unit_of(values)
    return unit * float(np.std(np.divide(values, unit), ddof=ddof))
