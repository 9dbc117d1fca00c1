"""What is known of a surface without noise: its points in order of merit, and which of them head a basin."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from simopt.designs import space_filling
from simopt.methods.auto.domain import Domain, Score
from simopt.methods.auto.hazard import Hazard
from simopt.methods.auto.ledger import Ledger, Observation
from simopt.problem.space import Point
from simopt.problem.variables import Array

MOST_MODELED = 200
_MOST_REMEMBERED = 600
_APART = 0.05
_SAME = 1e-10


class Landscape:
    """ranked     the observations, best first; in a long run, only the best, the newest and the most isolated
    isolation  each one's distance to the nearest better one, which is large for the best of a basin
    scale      the spread of the loss among the best few basins, against which progress is measured
    """

    def __init__(self, domain: Domain, ledger: Ledger) -> None:
        self.domain, self.ledger, self.hazard = domain, ledger, Hazard(domain, ledger)
        self.ranked: list[Observation] = []
        self.size = 0

    def update(self) -> None:
        observations = self.ledger.observations
        ranked = sorted(
            {each.point: each for each in reversed(self.ranked + observations[self.size :])}.values()
        )
        if len(ranked) > 3 * _MOST_REMEMBERED:
            ranked = ranked[:_MOST_REMEMBERED] + ranked[_MOST_REMEMBERED :: len(ranked) // _MOST_REMEMBERED]
        features = self.domain.features(np.array([each.unit for each in ranked]))
        isolation = np.where(np.tri(len(ranked), k=-1, dtype=bool), cdist(features, features), np.inf).min(
            axis=1
        )
        kept = np.arange(len(ranked))
        if len(ranked) > _MOST_REMEMBERED:
            recent = set(observations[-_MOST_REMEMBERED // 4 :])
            favored = [i for i, each in enumerate(ranked) if each in recent or i < _MOST_REMEMBERED // 6]
            kept = np.union1d(np.argsort(-isolation, kind="stable")[: _MOST_REMEMBERED // 2], favored)
        self.ranked, self.features, self.isolation = (
            [ranked[i] for i in kept],
            features[kept],
            isolation[kept],
        )
        self.size = len(observations)
        self.scale = float(np.ptp([each.loss for each in self.heads(3 + self.domain.dimension)])) or 1.0
        self._tried = KDTree(self.ledger.attempts()[0])
        self.hazard.update()

    @property
    def best(self) -> Observation:
        return self.ranked[0]

    def heads(self, count: int) -> list[Observation]:
        """The best points that have no better one nearby."""
        return [self.ranked[i] for i in np.flatnonzero(self.isolation > _APART)[:count]]

    def thinned(self) -> list[Observation]:
        """The points for a global model: a descent leaves a tight cluster, of which the best few will do."""
        kept = np.argsort(-self.isolation, kind="stable")[:MOST_MODELED]
        return [self.ranked[i] for i in np.sort(kept[self.isolation[kept] > 2e-4])]

    def distances(self, observation: Observation, metric: str = "euclidean") -> Array:
        return cdist(self.domain.features(observation.unit[None]), self.features, metric)[0]

    def guarded(self, score: Score, pending: Sequence[Point] = ()) -> Score:
        """`score`, with points already simulated or asked for, and those likely to fail, ruled out."""
        waiting = self.domain.space.to_unit(pending) if pending else None

        def guarded_score(unit: Array) -> Array:
            admitted = self.hazard.safe(unit) & (
                self._tried.query(unit, distance_upper_bound=_SAME)[0] > _SAME
            )
            if waiting is not None:
                admitted &= cdist(unit, waiting).min(axis=1) > _SAME
            return np.where(admitted, score(unit), -np.inf)

        return guarded_score

    def gaps(self, count: int, pending: Sequence[Point]) -> list[Point]:
        """New points far from all others; fewer only if the space runs out."""
        history = self.ledger.history
        tried = [each.point for each in self.ranked]
        if len(tried) < self.size and not self.domain.continuous.any():
            tried = [sample.point for sample in history.samples]
        taken = [*tried, *history.failed_points, *pending]
        return [
            p for p in space_filling(self.domain.space, count, self.domain.rng, taken) if p not in history
        ]
