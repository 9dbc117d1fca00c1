"""Hypervolume: the size of the region that a front dominates, up to a reference point r. Less is better.

By inclusion and exclusion, the region that a front leaves open is a signed sum of boxes [q, r]. Most of the
terms cancel. A point f dominates Π_j (r_j - max(q_j, f_j))⁺ of a box, and each factor is s_j(r_j) - s_j(q_j)
with s_j(t) = (t - f_j)⁺. For independent objectives, the expected improvement has E s_j in place of s_j.
"""

from collections.abc import Sequence

import moocore
import numpy as np
from numpy.typing import NDArray

from simopt import tuning
from simopt.problem.variables import Array

_ROUNDING = 1e-12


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
        self._reference = reference
        self.boxes = {(-np.inf,) * len(reference): 1}
        """The sign, or multiple, of the box at each corner q."""
        for point in front:
            self.add(point)

    def add(self, point: Array) -> None:
        """Put a point on the front."""
        if (point < self._reference).all():
            boxes = self.boxes
            overlaps = map(tuple, np.maximum(list(boxes), point).tolist())
            for corner, sign in zip(overlaps, list(boxes.values()), strict=True):
                boxes[corner] = boxes.get(corner, 0) - sign
            self.boxes = {corner: sign for corner, sign in boxes.items() if sign}

    def __call__(self, values: Array) -> Array:
        """For each row of `values`."""
        return self.expected([column[:, None] for column in values.T], np.ones(1))

    def expected(self, outcomes: Sequence[Array], weights: Array) -> Array:
        """`outcomes` has for each objective a row of possible values per point; one column if it is certain.

        `weights` are the chances of the columns.
        """
        volumes = np.ones((len(outcomes[0]), len(self.boxes)))
        for corners, top, possible in zip(
            np.transpose(list(self.boxes)), self._reference, outcomes, strict=True
        ):
            edges, places = np.unique(np.append(corners, top), return_inverse=True)
            gains = np.maximum(edges[:, None] - possible[:, None, :], 0)
            shortfalls = gains[:, :, 0] if possible.shape[1] == 1 else gains @ weights
            volumes *= (shortfalls[:, -1:] - shortfalls)[:, places[:-1]]
        total = volumes @ np.array(list(self.boxes.values()), dtype=float)
        # The first box is the whole that a point dominates. Far less than that is rounding.
        return np.where(total > _ROUNDING * volumes[:, 0], total, 0.0)


def best_subset(values: Array, size: int, reference: Array, swaps: int = tuning.SWAP_ROUNDS) -> list[int]:
    """Up to `size` undominated rows with nearly the greatest hypervolume: a greedy choice, then swaps."""
    rows = nondominated(values)
    if len(rows) <= size:
        return rows.tolist()
    front, chosen = values[rows], list[int]()

    def best_beside(others: list[int], improvement: HypervolumeImprovement) -> int:
        gains = improvement(front)
        gains[others] = -1
        return int(gains.argmax())

    growing = HypervolumeImprovement(front[:0], reference)
    while len(chosen) < size:
        chosen.append(best_beside(chosen, growing))
        growing.add(front[chosen[-1]])
    for _ in range(swaps if len(growing.boxes) <= tuning.MOST_SWAP_BOXES else 0):
        before = set(chosen)
        for _ in range(size):
            others = chosen[1:]
            chosen = [*others, best_beside(others, HypervolumeImprovement(front[others], reference))]
        if set(chosen) == before:
            break
    return rows[chosen].tolist()
