"""The stages of a run: a design, a search and a confirmation, within the budget."""

from dataclasses import replace
from typing import Any

import numpy as np

from simopt import tuning
from simopt.acquisition.candidates import CandidateSearch
from simopt.confirmation.proposals import earlier_plan, propose
from simopt.methods.auto.boundary import Boundary, limits_bind
from simopt.methods.auto.budget import Budget
from simopt.methods.auto.deterministic import DeterministicSearch
from simopt.methods.auto.finalists import finalists_table, select
from simopt.methods.auto.noisy import NoisySearch
from simopt.methods.initial_design import initial_design
from simopt.problem.history import History
from simopt.problem.requests import Answer, Steps
from simopt.problem.space import Point
from simopt.surrogates.events import find_events
from simopt.surrogates.measures import predictor
from simopt.surrogates.observations import SeedBlocks
from simopt.surrogates.reported import reported_model
from simopt.surrogates.shares import tolerated_share

UNDECLARED = (
    "Every repeated point gave the same result, so the simulator was searched as a deterministic one. "
    "If it is one, set deterministic to true, and no calls will be spent on checking."
)
PENALIZED = (
    "The results at {} of the points were so much worse than all others that they were taken for a penalty "
    "value. The search kept away from there and the model leaves them out, so do not trust it there."
)


class Stages:
    """The last three arguments are the options of `Auto`."""

    def __init__(
        self,
        history: History,
        rng: np.random.Generator,
        batch_size: int,
        design_points: int | None,
        confirmations: int | None,
    ) -> None:
        self.history, self.problem, self.rng = history, history.problem, rng
        self.batch_size, self.design_points, self.confirmations = batch_size, design_points, confirmations
        self.candidates, self.blocks = CandidateSearch(self.problem.space, rng), SeedBlocks(history)
        self.budget = Budget(self.blocks, confirmations)
        history.block_starts = self.blocks.starts

    def run(self) -> Steps[Answer]:
        if self.problem.deterministic:
            most = 2 + int(tuning.EARLY_SHARE * self.problem.budget)
            yield from self._design(min(tuning.DESIGN_POINTS(self.candidates.dimension), most), 1, 0)
            return (yield from self._search_deterministic(0))
        budget = self.budget
        if budget.room <= 0 and (earlier := earlier_plan(self.history)):
            return Answer((yield from self._confirm(earlier, self.history.remaining)), "budget")
        yield from self._design(budget.design_points, budget.design_replications, budget.confirmations)
        if budget.usual == 1:
            # A second seed at three points shows how large the noise is, and whether they share it.
            yield from self.blocks.simulate(self._best_points(min(3, max(budget.room // 3, 1))), 2)
        yield from self._look_for_noise(budget.confirmations)
        if not self.history.samples:
            return Answer(None, "no feasible point")
        if not self._may_be_noisy() and any(sample.count > 1 for sample in self.history.samples):
            reserve = budget.confirmations
            reserve = reserve if self.confirmations else min(reserve, tuning.USUAL_CONFIRMATIONS)
            answer = yield from self._search_deterministic(reserve)
            if not self.blocks.noisy:
                if answer.point is not None:
                    yield from self._confirm(answer.point, reserve)
                return answer
        return (yield from self._search_noisy())

    def _may_be_noisy(self) -> bool:
        """Results that are all 0 or 1 may well agree by chance."""
        observations, limits = self.blocks.observations, self.history.problem.output_constraints
        shares = (tolerated_share(limit, observations, k) for k, limit in enumerate(limits, 1))
        return bool(self.blocks.noisy or find_events(observations) or any(shares))

    def _best_points(self, count: int) -> list[Point]:
        ranked = (each.point for each in sorted(self.blocks.observations) if each.allowed)
        return list(dict.fromkeys(ranked))[:count]

    def _design(self, size: int, replications: int, reserve: int) -> Steps[None]:
        return initial_design(self.candidates, self.blocks, self.design_points or size, replications, reserve)

    def _look_for_noise(self, reserve: int, lag: int = 0) -> Steps[None]:
        """Repeat the best point on new seeds, unless the noise has already shown itself."""
        room = self.history.remaining - reserve
        if room > 1 and not self.blocks.noisy:
            self.blocks.open_block()
            count = min(2 + int(tuning.NOISE_CHECK_SHARE * room), tuning.MOST_NOISE_CHECKS)
            yield from self.blocks.simulate(self._best_points(1), count, lag)

    def _search_deterministic(self, reserve: int) -> Steps[Answer]:
        history, declared = self.history, self.problem.deterministic
        if not self.blocks.observations:
            return Answer(None, "no feasible point")
        search, reason = DeterministicSearch(self.candidates, self.blocks, self.batch_size), "budget"
        checked_at, point = history.spent, self._recommend(search)
        while reason == "budget" and (room := history.remaining - reserve) > 0:
            if not (yield from search.step(room)):
                reason = "space exhausted"
            elif search.stalled:
                reason = "converged"
            point = self._recommend(search)
            # Noise may be rare, or absent in places, so the best point is tried again now and then.
            lag = self.blocks.pace.lag
            due = max(checked_at + max(tuning.RECHECK_EVERY, lag), tuning.REFIT_GROWTH * checked_at)
            if not declared and (history.spent >= due or reason != "budget"):
                yield from self._look_for_noise(reserve, lag)
                checked_at = history.spent
                if self.blocks.noisy:
                    break
        if history.pending:
            yield from search.wait()
            point = self._recommend(search)
        # Formulas of the variables alone repeat themselves, however noisy the simulator is.
        problem = history.problem
        asked = [problem.objectives[0].measure, *(limit.measure for limit in problem.output_constraints)]
        warnings = [] if declared or all(each.known for each in asked) else [UNDECLARED]
        return Answer(point, reason if point else "no feasible point", warnings=warnings)

    def _recommend(self, search: DeterministicSearch) -> Point | None:
        best = search.archive.best
        if best.excess or not best.allowed:
            return None
        self.history.recommend(best.point, self.problem.sign * best.loss)
        return best.point

    def _search_noisy(self) -> Steps[Answer]:
        history, search = self.history, NoisySearch(self.candidates, self.blocks, self.batch_size)
        if self.problem.output_constraints:
            search.safe_margin = tuning.LEADING_MARGIN
            yield from search.run(self.budget, keep=self.budget.for_limits)
            search.update()
            if limits_bind(search) and history.remaining:
                return (yield from self._settle_limits(search))
            search.safe_margin = tuning.SAFE_MARGIN
        yield from search.run(self.budget)
        calls = history.remaining - self.budget.confirmations
        point, finalists = yield from select(search, calls, self.confirmations)
        answer = self._answer(search, point, finalists)
        if point is not None:
            yield from self._confirm(point, history.remaining)
        return answer

    def _settle_limits(self, search: NoisySearch) -> Steps[Answer]:
        history, boundary = self.history, Boundary(search)
        leader = search.points(search.incumbent[None])[0]
        has_trends = all(model.kriged.trend for model in search.models[1:] if model.kriged)
        powers = tuning.TREND_POWERS if has_trends else tuning.POWERS
        calls, each = history.remaining, self.confirmations
        point = yield from propose(history, leader, calls, each, boundary.next_plan, powers)
        finalists = finalists_table(search, list(dict.fromkeys([*boundary.plans, point])), point)
        return replace(
            self._answer(search, point, finalists), predictor=predictor(history.problem, search.models)
        )

    def _answer(self, search: NoisySearch, point: Point | None, finalists: list[dict[str, Any]]) -> Answer:
        model, tables = reported_model(search.models[0], self.history.problem), {"finalists": finalists}
        if point is None:
            return Answer(None, "no feasible point", model, tables=tables)
        estimate = search.estimate(self.problem.space.to_unit([point])[0])
        self.history.recommend(point, estimate)
        warnings = [PENALIZED.format(len(search.penalized))] if search.penalized else []
        return Answer(point, "budget", model, estimate, warnings=warnings, tables=tables)

    def _confirm(self, point: Point, calls: int) -> Steps[Point]:
        return propose(self.history, point, calls, self.confirmations)
