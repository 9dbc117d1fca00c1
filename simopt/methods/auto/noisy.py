"""The search for a noisy simulator: blocks of common seeds, spent where they teach the most."""

import math
from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

from simopt.methods.auto.domain import Domain
from simopt.methods.auto.hazard import Hazard
from simopt.methods.auto.learning import most_informative
from simopt.methods.auto.ledger import Ledger, Observation
from simopt.methods.auto.surrogate import Surrogate
from simopt.problem.requests import Steps
from simopt.problem.space import Point
from simopt.problem.variables import Array

MOST_MODELLED = 450
SAFE_MARGIN = 2.0
"""The standard deviations by which the answer should meet each output constraint."""

P = dict(obs=1.0, block=2, b0=1.0, b1=0.5, caution=0.3, focus=0)


def planned_observations(budget: int, dimension: int) -> int:
    """About √budget, so that a larger budget buys both more points and more replications at each."""
    return max(
        1, min(round(P["obs"] * math.sqrt(budget) * (2 + dimension / 2)), budget // 2, MOST_MODELLED - 30)
    )


class NoisySearch:
    def __init__(self, domain: Domain, ledger: Ledger, batch_size: int) -> None:
        self.domain, self.ledger, self.batch_size = domain, ledger, batch_size
        self.hazard = Hazard(domain, ledger)
        self.models: list[Surrogate] = []
        self.incumbent = domain.pool[0]
        self._refitted_at = 0

    def run(self, reserve: Callable[[], int], usual: int) -> Steps[None]:
        """Spend all but `reserve` calls, with about `usual` replications for each observation."""
        ledger, history, space = self.ledger, self.ledger.history, self.domain.space
        length = P["block"] * (self.domain.dimension + 1)
        in_block: list[Point] = []
        replications = 0
        while (room := history.remaining - reserve()) >= min(usual, 2):
            progress = history.spent / (history.spent + room)
            self.update()
            if not replications or len(in_block) >= min(length, len(self.domain.pool)):
                # One replication a point cannot tell a seed's offset from the surface, so it keeps its seed.
                if usual > 1:
                    ledger.open_block()
                in_block, replications = [], max(min(usual, 2), round(usual * (0.6 + 0.8 * progress)))
            count = self.batch_size * (1 + len(self.models[0].observations) // (60 * self.batch_size))
            count = min(count, max(room // replications, 1))
            rows = self.candidates()
            available = np.ones(len(rows), dtype=bool)
            if in_block:
                available = cdist(rows, space.to_unit(in_block)).min(axis=1) > 1e-9
            boldness = P["b0"] + (P["b1"] - P["b0"]) * progress
            chosen = most_informative(
                self.models, rows, available, ledger.block, replications, count, boldness
            )
            if not chosen:
                replications = 0
                continue
            points = self.points(rows[chosen])
            in_block += points
            yield from ledger.simulate(points, min(replications, room))

    def points(self, rows: Array) -> list[Point]:
        """The points at `rows`. One simulated before keeps its exact values, which rounding might change."""
        known = {each.unit.tobytes(): each.point for each in self.ledger.observations}
        points = self.domain.space.from_unit(rows)
        return list(dict.fromkeys(known.get(r.tobytes(), p) for r, p in zip(rows, points, strict=True)))

    def update(self, refit: bool = False) -> None:
        """Bring the models and the incumbent up to date."""
        observations = self.ledger.observations
        seen = sum(each.count for each in observations)
        refit = refit or seen >= 1.15 * self._refitted_at
        self._refitted_at = seen if refit else self._refitted_at
        observations = self._modelled(observations)
        first = not self.models
        self.models = [
            Surrogate(self.domain, observations, k, self.models[k] if self.models else None, refit)
            for k in range(len(observations[0].means))
        ]
        self.hazard.update()
        known = self.known()
        rows = known if first else np.vstack([self.incumbent, known])
        self.incumbent = self.domain.maximize(self.merit, rows, self.domain.region(self.incumbent))[0]
        self.ledger.history.recommend(self.points(self.incumbent[None])[0], self.estimate(self.incumbent))

    def _modelled(self, observations: list[Observation]) -> list[Observation]:
        """All, or past the limit those nearest the incumbent with an even sample of the rest."""
        if len(observations) <= MOST_MODELLED:
            return observations
        features = self.domain.features(np.array([each.unit for each in observations]))
        best = min(observations, key=lambda each: each.means[0]).unit
        centre = self.domain.features((self.incumbent if self.models else best)[None])
        order = np.argsort(cdist(centre, features)[0], kind="stable")
        near = 2 * MOST_MODELLED // 3
        far = np.linspace(near, len(order) - 1, MOST_MODELLED - near).astype(int)
        recent = np.arange(len(order))[-20:]
        return [observations[i] for i in np.unique(np.r_[order[:near], order[far], recent])]

    def known(self) -> Array:
        """The simulated points that could be the answer, the best first."""
        model = self.models[0]
        allowed = np.array([each.allowed for each in model.observations])
        rows = np.unique(model.unit[allowed], axis=0) if allowed.any() else self.domain.pool[:1]
        return rows[np.argsort(-self.merit(rows), kind="stable")]

    def merit(self, unit: Array) -> Array:
        """Less a cautious prediction of the loss, and much less where a constraint is in doubt."""
        mean, std = self.models[0].predict(unit)
        merit = -mean - P["caution"] * std - 1e3 * ~self.hazard.safe(unit)
        for model in self.models[1:]:
            merit -= 10 * np.log1p(np.maximum(SAFE_MARGIN - model.margin(unit), 0))
        return merit

    def estimate(self, row: Array) -> float:
        model = self.models[0]
        return self.ledger.problem.sign * float(model.link.inverse(model.mean(row[None]))[0])

    def candidates(self) -> Array:
        """The incumbent, then rows around it at every distance, around other good points, and anywhere."""
        domain, known = self.domain, self.known()
        region, size = domain.region(self.incumbent), 60 + 10 * min(domain.dimension, 30)
        rows = np.vstack(
            [
                domain.cloud(self.incumbent, region, 2 * size, (0.005, 0.4)),
                domain.cloud(known[: 1 + len(known) // 3], region, size // 2, (0.02, 0.3)),
                domain.scatter(size),
                known[:10],
            ]
        )
        rows = np.unique(rows[self.hazard.safe(rows) & (rows != self.incumbent).any(axis=1)], axis=0)
        return np.vstack([self.incumbent, rows])
