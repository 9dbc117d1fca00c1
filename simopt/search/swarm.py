"""Particle swarm optimisation with Clerc's constriction factor."""

import math
from typing import Literal

import numpy as np

from simopt.problem.variables import Array
from simopt.search.base import Search

Topology = Literal["star", "ring"]

LEARNING_RATE = 2.05
_PHI = 2 * LEARNING_RATE
CONSTRICTION = 2 / abs(2 - _PHI - math.sqrt(_PHI**2 - 4 * _PHI))


class Swarm(Search):
    """v ← K (v + 2.05 r₁ (p - x) + 2.05 r₂ (g - x)), x ← x + v, with r₁ and r₂ uniform on [0, 1].

    p is the particle's own best, and g the best p of the whole swarm (star) or of the particle and its two
    neighbours (ring). A particle that meets a bound stops there.
    """

    def __init__(
        self, start: Array, rng: np.random.Generator, topology: Topology = "star", velocity_limit: float = 0.5
    ) -> None:
        super().__init__(start, rng)
        self.topology = topology
        self.velocity_limit = velocity_limit
        self.velocities = (rng.random(self.rows.shape) - self.rows) / 2

    def tell(self, losses: Array) -> None:
        better = losses < self.kept_losses
        self.kept[better], self.kept_losses[better] = self.rows[better], losses[better]

    def _neighborhood_bests(self) -> Array:
        if self.topology == "star":
            return self.kept[np.argmin(self.kept_losses)]
        own = np.arange(len(self.rows))
        neighbors = np.column_stack([own, np.roll(own, 1), np.roll(own, -1)])
        return self.kept[neighbors[own, self.kept_losses[neighbors].argmin(axis=1)]]

    def _propose(self) -> Array:
        own, social = LEARNING_RATE * self.rng.random((2, *self.rows.shape))
        pull = own * (self.kept - self.rows) + social * (self._neighborhood_bests() - self.rows)
        velocities = (CONSTRICTION * (self.velocities + pull)).clip(-self.velocity_limit, self.velocity_limit)
        moved = self.rows + velocities
        rows = moved.clip(0, 1)
        self.velocities = np.where(rows == moved, velocities, 0)
        return rows
