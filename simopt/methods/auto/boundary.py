"""The plans that a noisy search proposes at a limit.

Common seeds show how plans differ, but only many distinct seeds show on which side of a limit they lie. So
the models take in each plan's confirming replications before they choose the next.
"""

import numpy as np

from simopt import tuning
from simopt.confirmation.proposals import Margin
from simopt.methods.auto.noisy import NoisySearch
from simopt.problem.requests import Steps
from simopt.problem.space import Point
from simopt.problem.variables import Array
from simopt.surrogates.measures import MeasureModel, is_noisy, worth

_TIE_BREAK = 0.01
"""The weight of the objective among plans that all miss a limit."""


def limits_bind(search: NoisySearch) -> bool:
    """Whether a noisy limit stands between the incumbent and better plans, or is all that is noisy."""
    objective, *limits = search.models
    noisy = list(filter(is_noisy, limits))
    near = any(model.margin(search.incumbent[None])[0] < tuning.BINDING_MARGIN for model in noisy)
    return bool(noisy) and (near or not is_noisy(objective))


class Boundary:
    """`plans` are those that it has proposed, in order."""

    def __init__(self, search: NoisySearch) -> None:
        self.search, self.history = search, search.blocks.history
        self.plans: list[Point] = []

    def next_plan(self, margin: Margin, met: Point | None) -> Steps[Point | None]:
        """The plan to confirm next. It must beat one that is `met`."""
        search, history = self.search, self.history
        if len(history.pending) > tuning.NEGLIGIBLE_LAG * history.problem.budget:
            yield from search.blocks.wait()
        search.blocks.record_confirmations()
        if met is not None and not self._beats(self._best(0.0), met):
            return None
        search.update()
        # The margins rest on what is known at the incumbent, so they are found again at the first choice.
        for _ in range(2):
            limits = zip(history.problem.output_constraints, search.models[1:], strict=True)
            plan = self._best(np.array([margin(limit, self._known(model)) for limit, model in limits]))
        if met is not None and not self._beats(plan, met):
            return None
        # Where no plan is likely to meet the limits, a second would only split the evidence.
        if self.plans and self._least_margin(plan) <= max(self._least_margin(self.plans[-1]), 0) and not met:
            return None
        self.plans.append(plan)
        return plan

    def _known(self, model: MeasureModel) -> float:
        """How many replications the model's prediction at the incumbent is worth."""
        return min(worth(model, self.search.incumbent), self.history.spent)

    def _least_margin(self, plan: Point) -> float:
        return min(model.margin(self.search.space.to_unit([plan]))[0] for model in self.search.models[1:])

    def _beats(self, plan: Point, other: Point) -> bool:
        losses, errors = self.search.models[0].predict(self.search.space.to_unit([plan, other]))
        return bool(losses[0] + tuning.CAUTION * errors[0] < losses[1] - tuning.CAUTION * errors[1])

    def _best(self, margin: float | Array) -> Point:
        """The best plan among those that meet each limit by `margin` standard errors, or else the safest."""
        search = self.search
        search.safe_margin = margin
        search.update(refit=True)
        rows = np.vstack([search.candidate_rows(), search.candidates.pool])
        search.incumbent = search.candidates.maximize(search.merit, rows)[0]
        if min(model.margin(search.incumbent[None])[0] for model in search.models[1:]) < -tuning.SAFE_MARGIN:
            search.incumbent = self._closest(np.vstack([search.incumbent, rows]))
        return search.points(search.incumbent[None])[0]

    def _closest(self, rows: Array) -> Array:
        """Where no plan meets the limits, the one that misses them least.

        In standard errors, that would be the plan of which least is known. So each limit has one fixed unit.
        """
        search, limits = self.search, self.search.models[1:]
        units = [model.predict(search.incumbent[None])[1] for model in limits]

        def nearness(unit: Array) -> Array:
            score = _TIE_BREAK * search.merit(unit)
            for model, fixed, shortfall in zip(limits, units, search.shortfalls(unit), strict=True):
                score -= np.log1p(shortfall * model.predict(unit)[1] / fixed)
            return score

        return search.candidates.maximize(nearness, rows)[0]
