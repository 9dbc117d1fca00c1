"""The space as the search sees it: model inputs, clouds of feasible candidates, and the best of them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from simopt.problem.feasible import feasible_sample
from simopt.problem.space import Space
from simopt.problem.variables import Array, Real

Score = Callable[[Array], Array]
"""Maps unit rows to numbers, of which more is better."""

_POOL = 1024
_BISECTIONS = 12


@dataclass(frozen=True)
class Region:
    """A box in the unit cube."""

    center: Array
    low: Array
    high: Array


class Domain:
    def __init__(self, space: Space, rng: np.random.Generator) -> None:
        self.space, self.rng = space, rng
        self.dimension = space.dimension
        self.continuous, self.categorical = space.continuous, space.categorical
        self._sizes = np.array([variable.size for variable in space.variables.values()], dtype=float)
        self.pool = feasible_sample(space, _POOL, rng)

    def features(self, unit: Array) -> Array:
        """The ordered variables as they are, then a column for each choice of the others."""
        if not self.categorical.any():
            return unit
        choices = [
            0.5 * (np.floor(unit[:, [j]] * self._sizes[j]) == np.arange(self._sizes[j]))
            for j in np.flatnonzero(self.categorical)
        ]
        return np.hstack([unit[:, ~self.categorical], *choices])

    def region(self, center: Array, radius: float | Array = 1.0) -> Region:
        """The box within `radius` of `center`, which always reaches the next step and every choice."""
        reach = np.where(self.categorical, 1.0, np.maximum(radius, self._steps(center)))
        return Region(center, np.maximum(center - reach, 0), np.minimum(center + reach, 1))

    def _steps(self, center: Array) -> Array:
        steps = np.zeros(self.dimension)
        for j, variable in enumerate(self.space.variables.values()):
            if isinstance(variable, Real) and variable.step is not None:
                value = variable.from_unit(center[j : j + 1])[0]
                near = variable.to_unit([max(value - variable.step, variable.low), value + variable.step])
                steps[j] = np.abs(near - center[j]).max()
        return steps

    def scatter(self, count: int) -> Array:
        """Feasible rows from all over the space."""
        if len(self.pool) < _POOL:
            return self.pool
        return self._admit(self.rng.random((count, self.dimension)), self.region(self.pool[0]))

    def cloud(self, centers: Array, region: Region, count: int, scales: tuple[float, float]) -> Array:
        """Feasible rows around `centers`, at distances that span `scales` times the width of `region`."""
        rng, shape = self.rng, (count, self.dimension)
        starts = np.atleast_2d(centers)[np.arange(count) % len(np.atleast_2d(centers))]
        spread = np.exp(rng.uniform(np.log(scales[0]), np.log(scales[1]), (count, 1))) * (
            region.high - region.low
        )
        if not self.continuous.all():
            spread = np.maximum(spread, self._steps(region.center) * rng.random((count, 1)))
        # With many variables, a move in a few of them is far likelier to help than a move in all.
        moved = rng.random(shape) < self.dimension ** -rng.random((count, 1))
        moved[np.arange(count), rng.integers(self.dimension, size=count)] = True
        rows = starts + moved * spread * rng.standard_normal(shape)
        if self.categorical.any():
            redrawn = moved & (rng.random(shape) < 0.4)
            rows = np.where(self.categorical, np.where(redrawn, rng.random(shape), starts), rows)
        return self._admit(np.clip(rows, region.low, region.high), region)

    def _snap(self, rows: Array) -> Array:
        return rows if self.continuous.all() else np.where(self.continuous, rows, self.space.snap(rows))

    def _admit(self, rows: Array, region: Region) -> Array:
        """Rows on the steps. Infeasible ones are drawn in to the boundary, where optima often lie."""
        rows = self._snap(rows)
        if self.space.constraints:
            outside = ~self.space.feasible(rows)
            anchors = rows[~outside] if (~outside).sum() > 2 else region.center[None]
            if outside.any():
                chosen = anchors[self.rng.integers(len(anchors), size=outside.sum())]
                rows[outside] = self._boundary(chosen, rows[outside])
                rows = rows[self.space.feasible(rows)]
        return rows if self.continuous.any() else np.unique(rows, axis=0)

    def _boundary(self, inside: Array, outside: Array) -> Array:
        for _ in range(_BISECTIONS if self.continuous.any() else 4):
            middle = self._snap(np.where(self.categorical, outside, (inside + outside) / 2))
            feasible = self.space.feasible(middle)[:, None]
            inside, outside = np.where(feasible, middle, inside), np.where(feasible, outside, middle)
        return inside

    def maximize(self, score: Score, rows: Array, region: Region, rounds: int = 1) -> tuple[Array, float]:
        """The best row found from `rows` by random moves and a quasi-Newton climb, and its score."""
        if not len(rows):
            return region.center, -np.inf
        values = score(rows)
        awkward = bool(self.space.constraints) or not self.continuous.all()
        for turn in range(rounds + awkward):
            best = np.argsort(-values)[:4]
            moves = self.cloud(rows[best], region, 48 + 8 * self.dimension, (0.01 / 4**turn, 0.2))
            rows, values = np.vstack([rows[best], moves]), np.concatenate([values[best], score(moves)])
        row, value = rows[np.argmax(values)], float(values.max())
        if self.continuous.any() and np.isfinite(value):
            climbed = self._climb(score, row, value, region)
            if self.space.constraints and not self.space.feasible(climbed)[0]:
                climbed = self._boundary(row[None], climbed)
            if (higher := float(score(climbed)[0])) > value:
                return climbed[0], higher
        return row, value

    def _climb(self, score: Score, row: Array, value: float, region: Region) -> Array:
        free = np.flatnonzero(self.continuous)
        low, width = region.low[free], (region.high - region.low)[free]
        nudge, size = 1e-4, len(free)
        stencil = np.vstack([np.zeros(size), nudge * np.eye(size), -nudge * np.eye(size)])

        def probe(position: Array) -> tuple[float, Array]:
            rows = np.tile(row, (len(stencil), 1))
            rows[:, free] = low + width * (position + stencil)
            losses = np.minimum(value - score(rows), 1e10)
            return losses[0], (losses[1 : size + 1] - losses[size + 1 :]) / (2 * nudge)

        start = (row[free] - low) / width
        # Scaled by its first slope, the score makes a first step of a fiftieth of the region in any units.
        scale = 50 * float(np.linalg.norm(probe(start)[1])) or 1.0
        found = minimize(
            lambda position: tuple(part / scale for part in probe(position)),
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=[(0, 1)] * size,
            options={"maxfun": 8 + min(size, 20), "maxls": 5, "ftol": 1e-10, "gtol": 1e-4},
        )
        climbed = row.copy()
        climbed[free] = np.clip(low + width * found.x, 0, 1)
        return climbed[None]
