"""The options of the local search."""

import numpy as np
from pydantic import Field

from simopt.confirmation.reserve import confirming_calls
from simopt.methods.base import EVERY_NEED, Method
from simopt.methods.local.stages import local_search
from simopt.problem.definition import Problem
from simopt.problem.history import History
from simopt.problem.requests import Answer, Steps


class Local(Method):
    """A local search on paired differences, for many variables and large budgets, where `auto` uses it."""

    name = "local"
    uses_concurrency = True
    seed_check = "early"
    handles = EVERY_NEED | {"a quantile objective"}

    confirmations: int | None = Field(None, ge=2)
    """A fixed number of fresh replications for the answer, as for `auto`."""

    def minimum_budget(self, problem: Problem) -> int:
        return 20 + confirming_calls(problem, self.confirmations)

    def run(self, problem: Problem, history: History, rng: np.random.Generator) -> Steps[Answer]:
        return local_search(history, rng, self.confirmations)
