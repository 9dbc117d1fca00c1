"""The search for a simulator without noise: descents in a trust region, between steps of global search."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import log_ndtr

from simopt.designs import space_filling
from simopt.methods.auto.domain import Domain, Region, Score
from simopt.methods.auto.hazard import Hazard
from simopt.methods.auto.improvement import log_improvement
from simopt.methods.auto.ledger import Ledger, Observation
from simopt.methods.auto.surrogate import Surrogate
from simopt.problem.requests import Steps
from simopt.problem.space import Point
from simopt.problem.variables import Array

_MOST_REMEMBERED = 600
_MOST_MODELLED = 200
_FIRST_RADIUS = 0.15
_SMALLEST_RADIUS = 1e-7


def standing(observation: Observation) -> tuple[bool, float, float]:
    """A key that sorts the feasible by loss, and the rest after them by how far they miss."""
    means = observation.means
    return not observation.allowed, float(means[1:].clip(0).sum()) if len(means) > 1 else 0.0, float(means[0])


@dataclass
class Descent:
    centre: Observation
    radius: float = _FIRST_RADIUS
    promise: float = np.inf
    """The fall in loss that the local model expected of its last step."""
    models: list[Surrogate] = field(default_factory=list)
    idle_steps: int = 0
    finished: bool = False


class ExactSearch:
    def __init__(self, domain: Domain, ledger: Ledger, batch_size: int) -> None:
        self.domain, self.ledger, self.batch_size = domain, ledger, batch_size
        self.hazard = Hazard(domain, ledger)
        self.descents = 0
        self._descent: Descent | None = None
        self._models: list[Surrogate] = []
        self._tried: set[Observation] = set()
        self._global_steps, self._refitted_at, self._surveyed = 0, 0, 0
        self._descend_next = False
        self._ranked: list[Observation] = []
        self._record = np.inf, np.inf, 0

    @property
    def best(self) -> Observation:
        return min(self.ledger.observations, key=standing)

    @property
    def stalled(self) -> bool:
        """Whether the best has stood for most of the run, and for hundreds of points."""
        since = self._surveyed - self._record[2]
        return since > max(250 + 50 * self.domain.dimension, self._record[2])

    def step(self, room: int) -> Steps[bool]:
        """Simulate one batch of at most `room` points. False if the space has none left."""
        self._survey()
        size = min(room, self.batch_size * (1 + self._surveyed // (250 * self.batch_size)))
        descent = self._current_descent(room)
        closing = room <= 2 + self.domain.dimension
        local: list[Point] = []
        if descent and (self._descend_next or closing or size > 1):
            local = self._local_points(descent, (size + 1) // 2)
        points = local + self._global_points(size - len(local), local)
        if not points:
            return False
        self.ledger.open_block()
        yield from self.ledger.simulate(points, 1)
        self._descend_next = True
        if descent and local:
            self._advance(descent, [each for each in self.ledger.observations[-size:] if each.point in local])
        return True

    def _survey(self) -> None:
        """Rank the points, and find how far each is from a better one: far means the best of a basin."""
        observations = self.ledger.observations
        ranked = self._ranked + observations[self._surveyed :]
        ranked = sorted({each.point: each for each in reversed(ranked)}.values(), key=standing)
        if len(ranked) > 3 * _MOST_REMEMBERED:
            ranked = ranked[:_MOST_REMEMBERED] + ranked[_MOST_REMEMBERED :: len(ranked) // _MOST_REMEMBERED]
        self._ranked, self._surveyed = ranked, len(observations)
        self._features = self.domain.features(np.array([each.unit for each in ranked]))
        distances = cdist(self._features, self._features)
        self._isolation = np.where(np.tri(len(ranked), k=-1, dtype=bool), distances, np.inf).min(axis=1)
        self._known = KDTree(self.ledger.attempts()[0])
        self.hazard.update()

        losses = np.array([each.means[0] for each in observations[: 10 + 5 * self.domain.dimension]])
        self._scale = float(np.median(losses) - losses.min()) or float(np.ptp(losses)) or 1.0
        _, excess, loss = standing(ranked[0])
        if excess < self._record[0] or loss < self._record[1] - 1e-7 * self._scale:
            self._record = excess, loss, self._surveyed
        if len(ranked) > _MOST_REMEMBERED:
            kept = np.argsort(-self._isolation)[: _MOST_REMEMBERED // 2]
            recent = set(observations[-_MOST_REMEMBERED // 4 :])
            kept = np.union1d(
                kept, [i for i, o in enumerate(ranked) if o in recent or i < _MOST_MODELLED // 2]
            )
            self._ranked = [ranked[i] for i in kept]
            self._features, self._isolation = self._features[kept], self._isolation[kept]

    def _current_descent(self, room: int) -> Descent | None:
        best, descent = self._ranked[0], self._descent
        if best not in self._tried and best.allowed:
            return self._begin(best)
        if descent and not descent.finished:
            return descent
        for each, isolation in zip(self._ranked, self._isolation, strict=True):
            if each not in self._tried and each.allowed and isolation > 0.06 * np.sqrt(self.domain.dimension):
                return self._begin(each, min(_FIRST_RADIUS, isolation / 2))
        return None

    def _begin(self, centre: Observation, radius: float = _FIRST_RADIUS) -> Descent:
        self._tried.add(centre)
        self._descent = Descent(centre, radius, models=self._descent.models if self._descent else [])
        self.descents += 1
        return self._descent

    def _local_points(self, descent: Descent, count: int) -> list[Point]:
        domain, centre = self.domain, descent.centre
        distances = cdist(domain.features(centre.unit[None]), self._features)[0]
        nearest = np.argsort(distances, kind="stable")[: min(8 + 5 * domain.dimension, _MOST_MODELLED)]
        descent.models = self._fit([self._ranked[i] for i in nearest], descent.models, refit=True)
        region = domain.region(centre.unit, descent.radius)
        rows = domain.cloud(centre.unit, region, 60 + 20 * domain.dimension, (0.003, 0.5))
        points, score = self._propose(descent.models, centre, rows, region, count, [], boldness=0.5)
        objective = descent.models[0]
        descent.promise = float(np.exp(score) / objective.link.slope(centre.means[0]))
        descent.finished = not points
        return points

    def _advance(self, descent: Descent, results: list[Observation]) -> None:
        """Move and resize the region. A descent that is getting somewhere keeps its turn."""
        before, found = descent.centre, min(results, key=standing, default=descent.centre)
        step = float(np.abs(found.unit - before.unit)[~self.domain.categorical].max(initial=0))
        if standing(found) < standing(before):
            descent.centre, descent.idle_steps = found, 0
            descent.radius = min(max(2 * step, descent.radius / 2), 0.4)
            self._tried.add(found)
        else:
            descent.idle_steps += 1
            descent.radius *= 0.5 ** (2 / max(self.domain.dimension, 2))
        gain = before.means[0] - descent.centre.means[0]
        self._descend_next = gain > 1e-5 * self._scale
        behind = descent.centre.means[0] - self._ranked[0].means[0]
        hopeless = max(descent.promise, gain) < 0.02 * behind
        settled = max(descent.promise, gain) < 1e-11 * self._scale or descent.radius < _SMALLEST_RADIUS
        feasible = standing(descent.centre)[1] == 0
        stuck = descent.idle_steps > 4 + 2 * self.domain.dimension
        descent.finished = (feasible and (hopeless or settled)) or stuck or self._merged(descent)

    def _merged(self, descent: Descent) -> bool:
        """Whether a better point lies within the region, so that this is a basin already known."""
        centre, key = descent.centre, standing(descent.centre)
        gaps = np.abs(self._features - self.domain.features(centre.unit[None])).max(axis=1)
        return any(standing(self._ranked[i]) < key for i in np.flatnonzero(gaps < descent.radius / 2))

    def _global_points(self, count: int, pending: list[Point]) -> list[Point]:
        if count == 0:
            return []
        domain, best = self.domain, self._ranked[0]
        # A descent leaves a tight cluster, of which the global model needs only the best few.
        kept = np.argsort(-self._isolation, kind="stable")[:_MOST_MODELLED]
        kept = np.sort(kept[self._isolation[kept] > 2e-4])
        refit = self._surveyed >= 1.08 * self._refitted_at
        self._refitted_at = self._surveyed if refit else self._refitted_at
        self._models = self._fit([self._ranked[i] for i in kept], self._models, refit)
        self._global_steps += 1
        region = domain.region(best.unit)
        leaders = np.array([self._ranked[i].unit for i in kept[self._isolation[kept] > 0.05][:5]])
        size = 100 + 20 * domain.dimension
        rows = np.vstack([domain.scatter(size), domain.cloud(leaders, region, size, (0.01, 0.3))])
        points = self._bottom_of_trend(rows, region, pending)
        if len(points) < count:
            taken = pending + points
            points += self._propose(self._models, best, rows, region, count - len(points), taken, 1.0)[0]
        if len(points) < count:
            taken = domain.space.from_unit(self._known.data) + pending + points
            points += self._unseen(space_filling(domain.space, count - len(points), domain.rng, taken))
        return points

    def _bottom_of_trend(self, rows: Array, region: Region, pending: list[Point]) -> list[Point]:
        """Where ripples hide a bowl, the bottom of the bowl is worth a look from time to time."""
        model = self._models[0]
        if self._global_steps % 3 or len(self._models) > 1:
            return []
        if model.prior.variances[1] < model.prior.variances[0]:
            return []
        score = self._guarded(lambda unit: -model.posterior.trend(model.inputs(unit)))
        row, value = self.domain.maximize(score, rows, region, rounds=0)
        points = self._unseen(self.domain.space.from_unit(row)) if np.isfinite(value) else []
        return [point for point in points if point not in pending]

    def _fit(
        self, observations: list[Observation], previous: list[Surrogate], refit: bool
    ) -> list[Surrogate]:
        outputs = range(len(observations[0].means))
        return [
            Surrogate(self.domain, observations, k, previous[k] if previous else None, refit) for k in outputs
        ]

    def _propose(
        self,
        models: Sequence[Surrogate],
        incumbent: Observation,
        rows: Array,
        region: Region,
        count: int,
        pending: list[Point],
        boldness: float,
    ) -> tuple[list[Point], float]:
        """Points of greatest expected improvement times chance of feasibility, and the first one's score."""
        objective, space = models[0], self.domain.space
        posterior, level = objective.posterior, float(objective.link(incumbent.means[0]))
        feasible = standing(incumbent)[1] == 0

        def score(unit: Array) -> Array:
            mean, variance, _ = posterior.project(objective.inputs(unit))
            std = boldness * np.sqrt(variance)
            total = log_improvement(level - mean, std) if feasible else 0.1 * np.log(std)
            return total + sum(log_ndtr(model.margin(unit)) for model in models[1:])

        points: list[Point] = []
        first = -np.inf
        for _ in range(count):
            if taken := pending + points:
                posterior = objective.posterior.believing(objective.inputs(space.to_unit(taken)))
                level = min(level, posterior.z[-1]) if len(models) == 1 else level
            row, value = self.domain.maximize(self._guarded(score, taken), rows, region)
            if not np.isfinite(value) or not (found := self._unseen(space.from_unit(row))):
                break
            points, first = points + found, max(first, value)
        return points, first

    def _guarded(self, score: Score, pending: Sequence[Point] = ()) -> Score:
        """`score`, with points already simulated or asked for, and those likely to fail, ruled out."""
        waiting = self.domain.space.to_unit(pending) if pending else None

        def guarded(unit: Array) -> Array:
            open_: NDArray[np.bool_] = self.hazard.safe(unit)
            open_ &= self._known.query(unit, distance_upper_bound=1e-10)[0] > 1e-10
            if waiting is not None:
                open_ &= cdist(unit, waiting).min(axis=1) > 1e-10
            return np.where(open_, score(unit), -np.inf)

        return guarded

    def _unseen(self, points: list[Point]) -> list[Point]:
        return [point for point in points if point not in self.ledger.history]
