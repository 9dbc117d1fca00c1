"""Hypervolume: the size of the region that a front dominates, up to a reference point. Less is better.

The region that a front leaves open is cut into boxes [l, u]. A point f gains Σ Π_j (u_j - max(l_j, f_j))⁺ of
it, and each factor is s_j(u_j) - s_j(l_j) with s_j(t) = (t - f_j)⁺. For independent objectives, the expected
improvement (Emmerich, Giannakoglou and Naujoks 2006) is the same sum with E s_j in place of s_j.
"""

from collections.abc import Sequence

import moocore
import numpy as np
from numpy.typing import NDArray

from simopt import tuning
from simopt.problem.variables import Array


def nondominated(values: Array) -> NDArray[np.intp]:
    """The rows that no other is at least as good as in every column; of equal rows, one."""
    return np.flatnonzero(moocore.is_nondominated(values)) if len(values) else np.empty(0, np.intp)


def hypervolume(values: Array, reference: Array) -> float:
    return float(moocore.hypervolume(values, ref=reference)) if len(values) else 0.0


def reference_point(values: Array) -> Array:
    """A little beyond the worst values of the front, so that its ends count too."""
    front = values[nondominated(values)]
    extent = np.ptp(front, axis=0)
    extent = np.where(extent > 0, extent, np.ptp(values, axis=0))
    extent = np.where(extent > 0, extent, np.maximum(np.abs(front[0]), 1))
    return front.max(axis=0) + tuning.REFERENCE_MARGIN * extent


class HypervolumeImprovement:
    """What a further point adds to the hypervolume of `front`."""

    def __init__(self, front: Array, reference: Array) -> None:
        front = np.minimum(front, reference)
        self._edges = [np.unique(np.append(*pair)) for pair in zip(front.T, reference, strict=True)]
        # The boxes stand on a grid over all objectives but the last, and reach up to the front in that one.
        *floors, ceilings = (np.searchsorted(*pair) for pair in zip(self._edges, front.T, strict=True))
        tops = np.full([len(edges) + 1 for edges in self._edges[:-1]], len(self._edges[-1]) - 1)
        np.minimum.at(tops, tuple(floor + 1 for floor in floors), ceilings)
        for axis in range(tops.ndim):
            tops = np.minimum.accumulate(tops, axis=axis)
        self._tops = tops[(slice(-1),) * tops.ndim]

    def __call__(self, values: Array) -> Array:
        """For each row of `values`."""
        return self.expected([column[:, None] for column in values.T])

    def expected(self, outcomes: Sequence[Array], weights: Array | None = None) -> Array:
        """`outcomes` has for each objective a row of possible values per point; one column if it is certain.

        `weights` are the chances of the columns, by default equal.
        """
        shortfalls = []
        for edges, possible in zip(self._edges, outcomes, strict=True):
            gains = np.maximum(edges[:, None] - possible[:, None, :], 0)
            even = weights is None or possible.shape[1] == 1
            shortfalls.append(gains.mean(axis=2) if even else gains @ weights)
        total = shortfalls.pop()[:, self._tops]
        for shortfall in reversed(shortfalls):
            total = np.einsum("n...k,nk->n...", total, np.diff(shortfall, prepend=0))
        return total


def best_subset(values: Array, size: int, reference: Array, swaps: int = tuning.SWAP_ROUNDS) -> list[int]:
    """Up to `size` undominated rows with nearly the greatest hypervolume: a greedy choice, then swaps."""
    rows = nondominated(values)
    if len(rows) <= size:
        return rows.tolist()
    front, chosen = values[rows], list[int]()

    def best_beside(others: list[int]) -> int:
        gains = HypervolumeImprovement(front[others], reference)(front)
        gains[others] = -1
        return int(gains.argmax())

    while len(chosen) < size:
        chosen.append(best_beside(chosen))
    for _ in range(swaps):
        before = set(chosen)
        for _ in range(size):
            chosen = [*chosen[1:], best_beside(chosen[1:])]
        if set(chosen) == before:
            break
    return rows[chosen].tolist()
