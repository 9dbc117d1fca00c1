"""The search for a noisy simulator: blocks of common seeds, spent where they teach the most."""

import math

import numpy as np
from scipy.spatial.distance import cdist

from simopt.methods.auto.budget import Budget
from simopt.methods.auto.domain import Domain
from simopt.methods.auto.hazard import Hazard
from simopt.methods.auto.learning import Lesson
from simopt.methods.auto.ledger import INDEPENDENT, Ledger, Observation
from simopt.methods.auto.probes import Probes
from simopt.methods.auto.surrogate import Surrogate, fit_outputs
from simopt.problem.requests import Steps
from simopt.problem.space import Point
from simopt.problem.variables import Array

_MOST_MODELED = 450
_SAFE_MARGIN = 2.0
"""The standard deviations by which the answer should meet each output constraint."""

_CAUTION = 0.3


class NoisySearch:
    def __init__(self, domain: Domain, ledger: Ledger, batch_size: int) -> None:
        self.domain, self.ledger, self.batch_size = domain, ledger, batch_size
        self.hazard = Hazard(domain, ledger)
        self.models: list[Surrogate] = []
        self.incumbent = domain.pool[0]
        self._refitted_at = 0

    def run(self, budget: Budget) -> Steps[None]:
        ledger, history, usual = self.ledger, self.ledger.history, budget.usual
        replications, probes = 1, Probes(self.domain, ledger)
        # One replication a point cannot tell a seed's offset from the surface, so it keeps to one block.
        longest = 2 * (self.domain.dimension + 1) if usual > 1 else math.inf
        if usual > 1:
            ledger.open_block()
        while (room := budget.room) >= min(usual, 2):
            progress = history.spent / (history.spent + room)
            self.update()
            known = self.known()
            rows = self._candidates(known)
            if ledger.in_block and len(due := probes.due(self.models[0], known, rows, progress)):
                yield from ledger.simulate(self.points(due[: max(room // replications, 1)]), replications)
                continue
            if len(ledger.in_block) >= longest:
                ledger.open_block()
            # Bold at first, the search comes to weigh only the rivals that it has the budget to settle.
            lesson = Lesson(self.models, rows, boldness=1.2 - 0.7 * progress)
            planned = budget.replications(progress)
            chosen = self._choose(lesson, rows, replications if ledger.in_block else planned, room, usual > 1)
            replications = replications if ledger.in_block else planned
            yield from ledger.simulate(self.points(rows[chosen]), min(replications, room))

    def _choose(self, lesson: Lesson, rows: Array, replications: int, room: int, may_move: bool) -> list[int]:
        """The rows to simulate next. Opens a new block when fresh seeds would teach more than shared ones."""
        ledger, everything = self.ledger, np.ones(len(rows), dtype=bool)
        count = self.batch_size * (1 + len(self.models[0].observations) // (60 * self.batch_size))
        count = min(count, max(room // replications, 1))
        if not ledger.in_block or ledger.block == INDEPENDENT:
            ledger.open_block()
            return lesson.choose(everything, INDEPENDENT, replications, count)[0]
        unused = cdist(rows, self.domain.space.to_unit(list(ledger.in_block))).min(axis=1) > 1e-9
        chosen, worth = lesson.choose(unused, ledger.block, replications, count)
        if not chosen or (may_move and len(ledger.in_block) > 1):
            anew, worth_anew = lesson.choose(everything, INDEPENDENT, replications, count)
            if not chosen or worth_anew > worth:
                ledger.open_block()
                return anew
        return chosen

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
        observations = self._modeled(observations)
        first = not self.models
        scatter = all(each.count == 1 for each in observations)
        self.models = fit_outputs(self.domain, observations, self.models, refit=refit, scatter=scatter)
        self.hazard.update()
        known = self.known()
        rows = known if first else np.vstack([self.incumbent, known])
        self.incumbent = self.domain.maximize(self.merit, rows, self.domain.region(self.incumbent))[0]
        self.ledger.history.recommend(self.points(self.incumbent[None])[0], self.estimate(self.incumbent))

    def _modeled(self, observations: list[Observation]) -> list[Observation]:
        """All, or past the limit those nearest the incumbent with an even sample of the rest."""
        if len(observations) <= _MOST_MODELED:
            return observations
        features = self.domain.features(np.array([each.unit for each in observations]))
        best = min(observations).unit
        center = self.domain.features((self.incumbent if self.models else best)[None])
        order = np.argsort(cdist(center, features)[0], kind="stable")
        near = 2 * _MOST_MODELED // 3
        far = np.linspace(near, len(order) - 1, _MOST_MODELED - near).astype(int)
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
        merit = -mean - _CAUTION * std - 1e3 * ~self.hazard.safe(unit)
        for model in self.models[1:]:
            merit -= 10 * np.log1p(np.maximum(_SAFE_MARGIN - model.margin(unit), 0))
        return merit

    def estimate(self, row: Array) -> float:
        """The model's mean output, but no better than it has seen evidence of."""
        model = self.models[0]
        loss = model.link.inverse(model.mean(row[None]))[0]
        return self.ledger.problem.sign * float(max(loss, model.means.min()))

    def _candidates(self, known: Array) -> Array:
        """The incumbent, then rows around it at every distance, around other good points, and anywhere."""
        domain = self.domain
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
