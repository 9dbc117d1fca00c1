"""A self-adaptive evolution strategy."""

import math

import numpy as np

from simopt.problem.variables import Array
from simopt.search.base import Search, reflect

_FIRST_STEP = 0.2
_LARGEST_STEP = 0.5


class EvolutionStrategy(Search):
    """The (μ/2 + λ) strategy of Beyer and Schwefel (2002), with μ = ⌈λ/3⌉ and λ the size of `start`.

    A child takes each coordinate from one of two parents, and their geometric mean step s. Then
    s ← s exp(N/√d) and x ← x + s N(0, I). The best μ of parents and children survive.
    """

    def __init__(self, start: Array, rng: np.random.Generator) -> None:
        super().__init__(start, rng)
        self.steps = np.full(len(self.rows), _FIRST_STEP)
        self.kept_steps = self.steps.copy()

    def tell(self, losses: Array) -> None:
        rows = np.vstack([self.rows, self.kept])
        steps = np.concatenate([self.steps, self.kept_steps])
        losses = np.concatenate([losses, self.kept_losses])
        # Children come first and so win ties, which lets the search drift across a plateau.
        order = np.argsort(losses, kind="stable")
        distinct: dict[bytes, int] = {}
        for index in order:
            distinct.setdefault(rows[index].tobytes(), index)
        best = list(distinct.values())[: math.ceil(len(self.rows) / 3)]
        self.kept, self.kept_steps, self.kept_losses = rows[best], steps[best], losses[best]

    def _propose(self) -> Array:
        n, d = self.rows.shape
        mother, father = self.rng.integers(len(self.kept), size=(2, n))
        inherited = np.where(self.rng.random((n, d)) < 0.5, self.kept[mother], self.kept[father])
        steps = np.sqrt(self.kept_steps[mother] * self.kept_steps[father])
        self.steps = np.minimum(steps * np.exp(self.rng.standard_normal(n) / math.sqrt(d)), _LARGEST_STEP)
        return reflect(inherited + self.steps[:, None] * self.rng.standard_normal((n, d)))
