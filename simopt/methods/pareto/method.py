"""The default method for a trade-off: a design, a search, a choice of plans and their confirmation."""

import numpy as np
from pydantic import Field

from simopt import tuning
from simopt.acquisition.candidates import CandidateSearch
from simopt.methods.initial_design import initial_design
from simopt.methods.pareto.base import ParetoMethod, confirm_front, sample_front
from simopt.methods.pareto.deterministic import search_deterministic
from simopt.methods.pareto.models import FrontModels
from simopt.methods.pareto.noisy import NoisyFrontSearch, usual_replications
from simopt.problem.definition import Problem
from simopt.problem.history import History
from simopt.problem.requests import Answer, Steps
from simopt.surrogates.observations import SeedBlocks


class AutoPareto(ParetoMethod):
    """The default for a trade-off: kriging of each objective, and the plans with the most hypervolume."""

    name = "auto"

    batch_size: int = Field(1, ge=1, le=1000)
    """The fewest points to propose at a time, for parallel workers."""
    design_points: int | None = Field(None, ge=1)
    """The size of the space-filling start; by default it follows the number of variables and the budget."""

    def run(self, problem: Problem, history: History, rng: np.random.Generator) -> Steps[Answer]:
        blocks, models = SeedBlocks(history), FrontModels(history, CandidateSearch(problem.space, rng))
        reserve, d = self.reserve(problem), problem.space.dimension
        calls = max(problem.budget - reserve, 0)
        each = 1 if problem.deterministic else usual_replications(calls, d)
        first = min(each, max(round(tuning.FRONT_DESIGN_REPLICATIONS * each), 2))
        usual = min(int(tuning.FRONT_DESIGN_SHARE * calls / first), tuning.MOST_DESIGN_POINTS(d))
        least = min(tuning.DESIGN_POINTS(d), max(calls // (2 * first), d + 2))
        yield from initial_design(
            models.candidates, blocks, self.design_points or max(usual, least), first, reserve
        )
        if not history.samples:
            return Answer(None, "no feasible point")
        if problem.deterministic:
            reason = yield from search_deterministic(models, blocks, self.batch_size, 0)
            front = sample_front(history, self.front_size(problem))
            return Answer(None, reason if front else "no feasible point", front=dict.fromkeys(front))
        search = NoisyFrontSearch(models, blocks, self.front_size(problem), self.batch_size)
        yield from search.run(reserve, each)
        chosen = search.choose()
        points = blocks.points(chosen.rows if len(chosen.values) else chosen.rows[:1])
        yield from confirm_front(history, points, self.confirmations)
        if plans := search.reviewed(points):
            return Answer(None, "budget", front=plans)
        return Answer(None, "no feasible point")
