"""Linear constraints on the unit cube, and a point well inside them."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from simopt.problem.coordinates import Mask
from simopt.problem.expressions import ROUNDING
from simopt.problem.linear import LinearConstraints, compact
from simopt.problem.variables import Array

_FLAT = 1e-9  # A region with less room than this in some direction has an equation there.


class Interior(NamedTuple):
    """A point with room in every direction that has any."""

    center: Array
    normals: Array
    """Of the equations, those that the inequalities imply included."""
    loose: Mask
    """The rows that are no such equations."""


class Polytope:
    """`a @ z <= b`, with equality in the rows `equal`, and `low <= z <= high`.

    z holds the numbers that the constraints involve, each scaled to [0, 1]. The rows have length 1.
    """

    def __init__(self, linear: LinearConstraints, active: Mask, ranked: Mask, chosen: Array) -> None:
        """Of the `active` numbers, while `linear.choices` have the `chosen` values.

        Numbers that are `ranked` afterwards count as continuous.
        """
        rows, held = np.flatnonzero(linear.binding(active[None])[0]), list(linear.choices)
        weights = np.vstack([linear.a, linear.a_eq])[rows] * active
        limits = np.append(linear.b, linear.b_eq)[rows] - weights[:, held] @ chosen
        weights[:, held] = 0
        self.columns = columns = np.flatnonzero(weights.any(axis=0))
        self._origin, span = linear.low[columns], (linear.high - linear.low)[columns]
        self._width = np.where(span > 0, span, 1.0)
        self.grain = np.where(ranked, 0.0, linear.step)[columns] / self._width
        """The step of each number; 0 for a continuous one."""
        self.stepped = self.grain > 0
        self.low, self.high = np.zeros(len(columns)), span / self._width
        weights = weights[:, columns]
        lengths = np.linalg.norm(weights * self._width, axis=1)
        lengths[lengths == 0] = 1
        self.a = weights * self._width / lengths[:, None]
        self.b = (limits - weights @ self._origin) / lengths
        self.equal = rows >= len(linear.b)
        self.tolerance = linear.tolerance[rows] / lengths
        self.precision = ROUNDING / 4 * (np.abs(weights) @ (np.abs(self._origin) + span)) / lengths
        """How closely a projection meets each row."""
        self.sources = [linear.sources[i] for i in rows]
        self.matrix: Any = compact(self.a)
        self.transposed: Any = self.a.T if isinstance(self.matrix, np.ndarray) else self.matrix.T.tocsr()

    def scaled(self, numbers: Array) -> Array:
        """z for rows of a space's numbers."""
        return (numbers[:, self.columns] - self._origin) / self._width

    def unscaled(self, z: Array) -> Array:
        """The numbers in `columns`."""
        return self._origin + z * self._width

    def gaps(self, z: Array) -> Array:
        """`a @ z - b` for each row of z."""
        return (self.matrix @ z.T).T - self.b

    def contains(self, z: Array) -> Mask:
        """Whether each row meets the constraints, with room for the rounding that is to come."""
        gaps = self.gaps(z)
        return (np.where(self.equal, np.abs(gaps), gaps) <= self.tolerance / 2).all(axis=1)

    @cached_property
    def is_out_of_reach(self) -> bool:
        """Whether one row cannot be met within the bounds. It is quicker to tell than `interior`."""
        least, most = (np.minimum(self.a, 0) @ self.high, np.maximum(self.a, 0) @ self.high)
        return bool((np.maximum(least - self.b, self.equal * (self.b - most)) > self.tolerance).any())

    @property
    def interior(self) -> Interior | None:
        """None if no point meets the constraints, even off the steps."""
        return None if isinstance(self._solved, list) else self._solved

    @property
    def conflict(self) -> list[str]:
        """The constraints that cannot all hold, if there is no `interior`."""
        return list(dict.fromkeys(self._solved)) if isinstance(self._solved, list) else []

    @cached_property
    def _solved(self) -> Interior | list[str]:
        """Maximise the least slack. If that is zero, the rows with a price are equations; try again."""
        from scipy import sparse
        from scipy.optimize import linprog

        count, size = self.a.shape
        identity = sparse.identity(size, format="csr")
        rows = sparse.vstack([sparse.csr_matrix(self.a), identity, -identity], format="csr")
        limits = np.concatenate([self.b, self.high, -self.low])
        tight = np.append(self.equal, np.tile(self.low == self.high, 2))
        tight[:count] |= ~self.a.any(axis=1) & (np.abs(self.b) <= self.tolerance)
        while True:
            # An equation is two inequalities without slack, so that the program has prices if it fails.
            signed = sparse.vstack([rows, -rows[tight]])
            origin = np.append(np.arange(len(tight)), np.flatnonzero(tight))
            found = linprog(
                np.append(np.zeros(size), -1),
                sparse.hstack([signed, 1.0 * ~tight[origin, None]]),
                np.append(limits, -limits[tight]),
                bounds=[(None, None)] * size + [(None, 1)],
            )
            if found.x is None:
                return [source for source, is_tight in zip(self.sources, tight, strict=False) if is_tight]
            priced = origin[np.abs(found.ineqlin.marginals) > _FLAT]
            if found.x[-1] < -_FLAT:
                return [self.sources[i] for i in np.sort(priced) if i < count]
            if found.x[-1] > _FLAT or tight[priced].all():
                break
            tight[priced] = True
        normals, center = rows[tight].toarray(), found.x[:-1]
        if tight.any():
            center += np.linalg.lstsq(normals, limits[tight] - normals @ center, rcond=None)[0]
        return Interior(np.clip(center, self.low, self.high), normals, ~tight[:count])
