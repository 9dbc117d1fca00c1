"""The course of a run: a design, a search, a selection and a confirmation, within the budget."""

import math
from typing import Any

import numpy as np

from simopt.designs import space_filling
from simopt.methods.auto.domain import Domain
from simopt.methods.auto.exact import ExactSearch, standing
from simopt.methods.auto.ledger import Ledger
from simopt.methods.auto.method import Auto
from simopt.methods.auto.noisy import NoisySearch, P, planned_observations
from simopt.methods.auto.selection import select
from simopt.methods.base import confirm
from simopt.problem.history import History
from simopt.problem.requests import Answer, Steps
from simopt.problem.space import Point

UNDECLARED = (
    "Every repeated point gave the same result, so the simulator was searched as a deterministic one. "
    "If it is, set deterministic to true, and no calls will be spent on checking."
)


class Course:
    def __init__(self, options: Auto, history: History, rng: np.random.Generator) -> None:
        self.options, self.history, self.problem = options, history, history.problem
        self.domain, self.ledger = Domain(self.problem.space, rng), Ledger(history)
        self.dimension = self.domain.dimension

    def run(self) -> Steps[Answer]:
        if self.problem.deterministic:
            yield from self._design(1, 0, min(4 + 2 * self.dimension, 2 + self.problem.budget // 3))
            return (yield from self._search_exactly(0))
        if (earlier := self._confirmed_earlier()) and self.history.remaining <= self._confirmations():
            yield from confirm(self.history, earlier, self.history.remaining)
            return Answer(earlier, "budget")
        budget = max(self.problem.budget - self._confirmations() - self._selections(), 1)
        observations = planned_observations(budget, self.dimension)
        usual = max(round(budget / observations), 2) if budget >= 6 * (self.dimension + 1) else 1
        size = min(max(4 + 2 * self.dimension, observations // 5), 1 + budget // usual // 2)
        yield from self._design(max(min(usual, 2), round(0.6 * usual)), self._confirmations(), size)
        yield from self._look_for_noise()
        if not self.ledger.noisy:
            answer = yield from self._search_exactly(min(self._confirmations(), 10))
            if not self.ledger.noisy:
                return (yield from self._finish(answer))
        return (yield from self._finish((yield from self._search_noisily(usual))))

    def _confirmations(self) -> int:
        """Enough that the interval holds its level: more for skewed outputs, by the search's evidence alone."""
        if self.options.confirmations:
            return self.options.confirmations
        budget = self.problem.budget
        usual = min(max(budget // 8, min(10, budget // 4), 2), round(2 * math.sqrt(budget)) + budget // 40)
        return min(max(usual, min(round(10 * self._skewness() ** 2), budget // 5)), budget - 1)

    def _skewness(self) -> float:
        """Of one replication, pooled over the better half of the observations."""
        replicated = [each for each in self.ledger.observations if each.count > 2]
        better = sorted(replicated, key=standing)[: (len(replicated) + 1) // 2]
        scale = max((each.variances[0] for each in better), default=0.0)
        if scale == 0:
            return 0.0
        variance = np.mean([each.variances[0] for each in better]) / scale
        thirds = [
            np.sum(((o.outputs[:, 0] - o.means[0]) / math.sqrt(scale)) ** 3)
            * o.count
            / (o.count - 1)
            / (o.count - 2)
            for o in better
        ]
        return float(np.mean(thirds) / variance**1.5)

    def _selections(self) -> int:
        return int(self.problem.budget * P.get("sel", 0.07))

    def _confirmed_earlier(self) -> Point | None:
        """The answer of the run that this one continues."""
        confirmed = [s.point for s in self.history.samples if self.history.sample("confirm", s.point).count]
        return confirmed[-1] if confirmed else None

    def _design(self, replications: int, reserve: int, size: int) -> Steps[None]:
        """The start, then points in the gaps up to `size`, and further ones for as long as all have failed."""
        history, start = self.history, self.problem.start
        first = [start] if start and start not in history else []
        size = self.options.design_points or size
        self.ledger.open_block()
        while (room := history.remaining - (reserve if history.samples else min(reserve, 2))) > 0:
            missing = min(size - len(history.samples), max(room // replications, 1))
            taken = [sample.point for sample in history.samples] + history.failed_points
            rest = space_filling(self.problem.space, missing - len(first), self.domain.rng, taken)
            points = list(dict.fromkeys(first + rest))
            yield from self.ledger.simulate(points, min(replications, room))
            first = []
            if not points or 2 * len(history.samples) >= size:
                return

    def _look_for_noise(self) -> Steps[None]:
        """Repeat the best point on new seeds, unless the noise has already shown itself."""
        room = self.history.remaining - self._confirmations()
        allowed = [each for each in self.ledger.observations if each.allowed]
        if allowed and room > 1 and not self.ledger.noisy:
            self.ledger.open_block()
            yield from self.ledger.simulate([min(allowed, key=standing).point], min(room, 2 + room // 40, 30))

    def _search_exactly(self, reserve: int) -> Steps[Answer]:
        history, declared = self.history, self.problem.deterministic
        if not self.ledger.observations:
            return Answer(None, "no feasible point")
        search, reason = ExactSearch(self.domain, self.ledger, self.options.batch_size), "budget"
        checked = history.spent
        while reason == "budget" and (room := history.remaining - reserve) > 0:
            self._recommend(search)
            if not (yield from search.step(room)):
                reason = "space exhausted"
            elif search.stalled:
                reason = "converged"
            # Noise may be rare, or absent in places, so the best point is tried again now and then.
            due = history.spent >= checked + max(8, checked // 10) or reason != "budget"
            if not declared and due and history.remaining > reserve:
                yield from self._look_for_noise()
                checked = history.spent
                if self.ledger.noisy:
                    break
        point = self._recommend(search)
        warnings = [UNDECLARED] if not declared and history.spent > 10 else []
        details: dict[str, Any] = {"descents": search.descents}
        return Answer(point, reason if point else "no feasible point", details=details, warnings=warnings)

    def _recommend(self, search: ExactSearch) -> Point | None:
        best = search.best
        if any(standing(best)[:2]):
            return None
        self.history.recommend(best.point, self.problem.sign * best.means[0])
        return best.point

    def _search_noisily(self, usual: int) -> Steps[Answer]:
        search = NoisySearch(self.domain, self.ledger, self.options.batch_size)
        yield from search.run(lambda: self._confirmations() + self._selections(), usual)
        point, finalists = yield from select(search, self.history.remaining - self._confirmations())
        if point is None:
            return Answer(None, "no feasible point")
        estimate = search.estimate(self.problem.space.to_unit([point])[0])
        self.history.recommend(point, estimate)
        return Answer(point, "budget", estimate=estimate, tables={"finalists": finalists})

    def _finish(self, answer: Answer) -> Steps[Answer]:
        if answer.point is not None and self.history.remaining > 0:
            spare = self.history.remaining if answer.stop_reason == "budget" else 10
            yield from confirm(self.history, answer.point, self.options.confirmations or spare)
        return answer
