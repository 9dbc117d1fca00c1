"""The options of the local search."""

import numpy as np
from pydantic import Field

from simopt.confirmation.reserve import confirming_calls
from simopt.errors import InputError
from simopt.methods.base import EVERY_NEED, EVERY_STATISTIC, Method
from simopt.methods.local.composites import mixed_tails
from simopt.methods.local.stages import local_search
from simopt.problem.definition import Problem
from simopt.problem.history import History
from simopt.problem.requests import Answer, Steps


class Local(Method):
    """A local search on paired differences, for many variables and large budgets, where `auto` uses it."""

    name = "local"
    uses_concurrency = True
    seed_check = "early"
    handles = EVERY_NEED | EVERY_STATISTIC

    confirmations: int | None = Field(None, ge=2)
    """A fixed number of fresh replications for the answer, as for `auto`."""

    def check(self, problem: Problem) -> None:
        if mixed := mixed_tails(problem):
            raise InputError(
                f"The method local cannot handle {mixed[0]!r}, which joins a cvar to another statistic. "
                "Use auto, which can, or make one of them a limit."
            )
        super().check(problem)

    def minimum_budget(self, problem: Problem) -> int:
        return 20 + confirming_calls(problem, self.confirmations)

    def run(self, problem: Problem, history: History, rng: np.random.Generator) -> Steps[Answer]:
        return local_search(history, rng, self.confirmations)
