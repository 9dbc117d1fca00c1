"""How the budget of a noisy run is shared among design, search, selection and confirmation."""

import math
from collections.abc import Sequence

import numpy as np

from simopt.methods.auto.ledger import Ledger, Observation

_MOST_OBSERVATIONS = 400


class Budget:
    def __init__(self, ledger: Ledger, confirmations: int | None) -> None:
        self._ledger, self._fixed = ledger, confirmations
        total, dimension = ledger.problem.budget, ledger.problem.space.dimension
        self._skewness, self._measured_at = 0.0, -1
        self.selections = max(total // 14, 1)
        search = max(total - self.confirmations - self.selections, 1)
        # With about √budget observations, a larger budget buys both more points and more replications.
        observations = max(
            1, min(round(math.sqrt(search) * (2 + dimension / 2)), search // 2, _MOST_OBSERVATIONS)
        )
        self.usual = max(round(search / observations), 2) if search >= 6 * (dimension + 1) else 1
        """The replications of an observation halfway through the search."""
        self.design_replications = max(min(self.usual, 2), round(0.35 * self.usual))
        generous = min(search // (5 * self.design_replications), 12 * (dimension + 1), observations // 2)
        self.design_points = min(max(4 + 2 * dimension, generous), 1 + search // self.usual // 2)

    def replications(self, progress: float) -> int:
        """Few while the search looks for the basin, and more as the differences that matter get small."""
        return max(min(self.usual, 2), round(self.usual * (0.6 + 0.8 * progress)))

    @property
    def confirmations(self) -> int:
        """Enough for the interval to hold its level. Only the search's evidence decides, so it stays fair."""
        if self._fixed:
            return self._fixed
        total, spent = self._ledger.problem.budget, self._ledger.history.spent
        if 1.15 * self._measured_at < spent < 0.7 * total:
            self._skewness, self._measured_at = skewness(self._ledger.observations), spent
        usual = min(max(total // 8, min(10, total // 4), 3), round(2 * math.sqrt(total)) + total // 40)
        return min(max(usual, min(round(15 * self._skewness**2), total // 5)), total)

    @property
    def room(self) -> int:
        """The calls left for the search."""
        return self._ledger.history.remaining - self.confirmations - self.selections


def skewness(observations: Sequence[Observation]) -> float:
    """Of one replication, from unbiased second and third moments pooled over the better half."""
    replicated = sorted(each for each in observations if each.count > 2)
    better = replicated[: (len(replicated) + 1) // 2]
    spread = math.sqrt(np.mean([each.variances[0] for each in better])) if better else 0.0
    if spread == 0:
        return 0.0
    cubes = np.array([np.sum(((each.outputs[:, 0] - each.loss) / spread) ** 3) for each in better])
    counts = np.array([each.count for each in better])
    return float(np.mean(cubes * counts / (counts - 1) / (counts - 2)))
