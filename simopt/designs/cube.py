"""Designs on the unit cube: Sobol sequences and Latin hypercubes."""

import math
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from simopt.problem.variables import Array

_PARTNERS = 16  # rows tried for each swap
_MAX_SWAPS = 400
_MAX_WORK = 400_000  # swaps times rows, which bounds the time that a large design takes


def sobol(n: int, d: int, rng: np.random.Generator) -> Array:
    """The first n rows of a scrambled Sobol sequence; equal generators give nested designs."""
    from scipy.stats import qmc

    # A seed rather than the generator, from which scipy would spawn and so ignore its state.
    engine = qmc.Sobol(d, rng=int(rng.integers(2**63)))
    return engine.random_base2(math.ceil(math.log2(max(n, 1))))[:n]


def latin_hypercube(
    n: int, d: int, rng: np.random.Generator, kind: Literal["plain", "maximin", "blocked"] = "plain"
) -> Array:
    """n rows in [0, 1]^d, one in each of the n equal slices of each axis.

    "maximin" moves the closest points apart. "blocked" halves every axis and shares the points evenly
    among the 2^d blocks, which rules out strongly correlated columns.
    """
    order = rng.random((n, d))
    if kind == "blocked":
        order += _halves(n, d, rng)
    rows = (order.argsort(axis=0).argsort(axis=0) + rng.random((n, d))) / max(n, 1)
    return _maximin(rows, rng) if kind == "maximin" and n > 2 and d > 1 else rows


def _halves(n: int, d: int, rng: np.random.Generator) -> NDArray[np.int64]:
    """0 or 2 for the lower or upper half of each axis. Blocks come in opposite pairs, to fill both halves."""
    pairs = n // 2
    counted = min(d - 1, pairs.bit_length())
    codes = np.resize(rng.permutation(2**counted), pairs)
    upper = np.hstack(
        [
            np.zeros((pairs, 1), dtype=np.int64),
            (codes[:, None] >> np.arange(counted)) & 1,
            rng.integers(2, size=(pairs, d - 1 - counted)),
        ]
    )
    middle = np.ones((n % 2, d), dtype=np.int64)
    return rng.permutation(np.vstack([2 * upper, 2 - 2 * upper, middle]))


def _maximin(rows: Array, rng: np.random.Generator) -> Array:
    """Lower Σ distance^-16 (Morris and Mitchell 1995) by swapping one coordinate of a crowded point."""
    from scipy.spatial import KDTree

    n, d = rows.shape
    nearest = KDTree(rows).query(rows, k=2)[0][:, 1] ** 2
    for _ in range(min(5 * n + 5 * d, _MAX_SWAPS, _MAX_WORK // n)):
        crowded = int(np.argmin(nearest * rng.uniform(1, 1.5, n)))
        column = rng.integers(d)
        partners = (crowded + 1 + rng.permutation(n - 1)[:_PARTNERS]) % n
        own, theirs = _squared_distances(rows, np.array([crowded])), _squared_distances(rows, partners)
        shift = (rows[partners, column, None] - rows[:, column]) ** 2
        shift -= (rows[crowded, column] - rows[:, column]) ** 2
        shift[:, crowded] = shift[np.arange(len(partners)), partners] = 0
        gain = _phi_terms(own) + _phi_terms(theirs) - _phi_terms(own + shift) - _phi_terms(theirs - shift)
        best = int(np.argmax(gain))
        if gain[best] > 0:
            pair = np.array([crowded, partners[best]])
            rows[pair, column] = rows[pair[::-1], column]
            were_nearest = np.flatnonzero(np.minimum(own[0], theirs[best]) <= nearest * (1 + 1e-6))
            stale = np.union1d(pair, were_nearest)
            distances = _squared_distances(rows, stale)
            nearest = np.minimum(nearest, distances.min(axis=0))
            nearest[stale] = distances.min(axis=1)
    return rows


def _squared_distances(rows: Array, chosen: NDArray[np.intp]) -> Array:
    """From each chosen row to every row; infinite to itself."""
    norms = np.einsum("ij,ij->i", rows, rows)
    distances = norms[chosen, None] + norms - 2 * rows[chosen] @ rows.T
    distances[np.arange(len(chosen)), chosen] = np.inf
    return distances


def _phi_terms(squared_distances: Array) -> Array:
    """Σ distance^-16 along each row."""
    return np.square(np.square(np.square(1 / np.maximum(squared_distances, 1e-30)))).sum(axis=1)
