"""Uniform, quasi-random and factorial designs on the unit cube."""

import math
from collections.abc import Sequence

import numpy as np

from simopt.problem.variables import Array


def uniform(n: int, d: int, rng: np.random.Generator) -> Array:
    return rng.random((n, d))


def sobol(n: int, d: int, rng: np.random.Generator) -> Array:
    """The first n rows of a scrambled Sobol sequence; equal generators give nested designs."""
    from scipy.stats import qmc

    # A seed rather than the generator, from which scipy would spawn and so ignore its state.
    engine = qmc.Sobol(d, rng=int(rng.integers(2**63)))
    return engine.random_base2(math.ceil(math.log2(max(n, 1))))[:n]


def grid(levels: int | Sequence[int], d: int) -> Array:
    """Every combination of evenly spaced levels, the bounds included; a single level is the centre."""
    axes = [np.linspace(0, 1, count) if count > 1 else [0.5] for count in np.broadcast_to(levels, d)]
    total = math.prod(map(len, axes))
    rows, repeats = np.empty((total, d)), total
    for j, axis in enumerate(axes):
        repeats //= len(axis)
        rows[:, j] = np.resize(np.repeat(axis, repeats), total)
    return rows
