"""How the budget of a noisy run is shared among design, search and confirmation."""

import math
from collections.abc import Sequence

import numpy as np

from simopt import tuning
from simopt.confirmation.reserve import for_an_interval, reserve
from simopt.magnitudes import unit_of
from simopt.surrogates.observations import Observation, SeedBlocks


class Budget:
    def __init__(self, blocks: SeedBlocks, confirmations: int | None) -> None:
        self._blocks, self._fixed = blocks, confirmations
        total, d = blocks.problem.budget, blocks.problem.space.dimension
        self._skewness, self._measured_at = 0.0, -1
        # The design must stay as in release 0.1.0, whose ask and tell stored no settings for open trials.
        alone = confirmations or for_an_interval(blocks.problem, total, self._measured_skewness)
        search = max(total - alone - max(int(tuning.CLOSING_SHARE * total), 1), 1)
        # With about √budget observations, a larger budget buys both more points and more replications.
        wanted = round(math.sqrt(search) * np.dot(tuning.OBSERVATIONS, [1, d]))
        observations = max(1, min(wanted, search // 2, tuning.MOST_OBSERVATIONS))
        self.usual = max(round(search / observations), 2) if search >= tuning.REPLICATED_FROM(d) else 1
        """The replications of an observation."""
        self.design_replications = max(min(self.usual, 2), round(tuning.DESIGN_REPLICATIONS * self.usual))
        affordable = int(tuning.DESIGN_SHARE * search / self.design_replications)
        generous = min(affordable, tuning.MOST_DESIGN_POINTS(d), observations // 2)
        self.design_points = min(max(tuning.DESIGN_POINTS(d), generous), 1 + search // self.usual // 2)
        if blocks.problem.output_constraints:
            if blocks.problem.objectives[0].measure.formula.known_terms.variables:
                # A cost formula leads the search to the limit sooner than more points everywhere would.
                self.design_points = min(self.design_points, tuning.DESIGN_POINTS(d))
            most = total // tuning.FEWEST_LIMITED_OBSERVATIONS(d)
            self.usual = max(min(round(tuning.LIMITED_REPLICATIONS * self.usual), most), self.usual)
        self.for_limits = 0 if confirmations else round(tuning.BOUNDARY_SHARE * blocks.history.remaining)
        """The calls kept from the search for the plans at a noisy limit."""

    @property
    def confirmations(self) -> int:
        """The calls for confirming the answer, and for running any baseline beside it."""
        problem = self._blocks.problem
        return reserve(problem, problem.budget, self._fixed, self._measured_skewness)

    @property
    def _measured_skewness(self) -> float:
        """It depends on the search's replications alone."""
        total, spent = self._blocks.problem.budget, self._blocks.history.spent
        if tuning.REFIT_GROWTH * self._measured_at < spent < tuning.SKEWNESS_UNTIL * total:
            self._skewness, self._measured_at = skewness(self._blocks.observations), spent
        return self._skewness

    @property
    def room(self) -> int:
        """The calls left for the search, which ends with at least one at its answer."""
        return self._blocks.history.remaining - self.confirmations - 1


def skewness(observations: Sequence[Observation]) -> float:
    """Of one replication, from unbiased second and third moments pooled over the better half."""
    replicated = sorted(each for each in observations if each.count > 2)
    better = replicated[: (len(replicated) + 1) // 2]
    unit = unit_of([each.loss for each in better])
    spread = unit * math.sqrt(np.mean([each.variance(0, unit) for each in better])) if better else 0.0
    if spread == 0:
        return 0.0
    cubes = np.array([np.sum(((each.outputs[:, 0] - each.loss) / spread) ** 3) for each in better])
    counts = np.array([each.count for each in better])
    return float(np.mean(cubes * counts / (counts - 1) / (counts - 2)))
