"""Simulated annealing that finds its own temperature and step size."""

import math

import numpy as np

from simopt.problem.variables import Array
from simopt.search.base import Search, reflect

_COLDEST = 1e-8
_GROWTH = 1.3
_LARGEST_STEP = 0.5


class Annealing(Search):
    """One chain, from the best row of `start`. A move that is worse by Δ is taken with probability exp(-Δ/T).

    T starts at the median distance of the starting losses from their best, so that units do not matter, and
    falls geometrically by a factor of 1e8 over `moves`. Each move changes one coordinate, whose step grows
    when it is taken and shrinks when not, to keep about half of them taken (after Corana et al. 1987).
    """

    def __init__(self, start: Array, rng: np.random.Generator, moves: int) -> None:
        super().__init__(start, rng)
        self.cooling = _COLDEST ** (1 / max(moves, 1))
        self.temperature = 0.0
        self.steps = np.full(self.rows.shape[1], _LARGEST_STEP / 2)
        self._moved: int | None = None

    def tell(self, losses: Array) -> None:
        if self._moved is None:
            self._begin(losses)
            return
        allowed = self.kept_losses[0] + self.temperature * self.rng.standard_exponential()
        taken = losses[0] <= allowed
        if taken:
            self.kept, self.kept_losses = self.rows, losses.copy()
        step = self.steps[self._moved] * (_GROWTH if taken else 1 / _GROWTH)
        self.steps[self._moved] = min(step, _LARGEST_STEP)
        self.temperature *= self.cooling

    def _begin(self, losses: Array) -> None:
        best = [int(np.argmin(losses))]
        self.kept, self.kept_losses = self.rows[best], losses[best]
        if math.isfinite(losses.min()):
            self.temperature = float(np.median(losses[np.isfinite(losses)]) - losses.min())

    def _propose(self) -> Array:
        self._moved = int(self.rng.integers(len(self.steps)))
        rows = self.kept.copy()
        # A Cauchy step is sometimes long, so the chain can leave a basin even after its steps have shrunk.
        rows[0, self._moved] += self.steps[self._moved] * self.rng.standard_cauchy()
        return reflect(rows)
