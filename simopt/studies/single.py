"""One method on one simulator."""

from typing import ClassVar

from pydantic import Field

from simopt.methods.base import Goal
from simopt.runs.keeping.workspace import Workspace
from simopt.runs.plan import Plan
from simopt.runs.result import Result
from simopt.runs.stored_run import execute
from simopt.studies.schema import MethodTable, ProblemTables
from simopt.studies.study import Study


class Optimization(Study, ProblemTables):
    """Find the best settings."""

    goal: ClassVar[Goal] = "optimize"

    method: MethodTable = Field(default_factory=MethodTable)
    """How to choose what to simulate, and the budget."""

    def runs(self) -> list[Plan]:
        return [self.method.plan(self.arguments(), self.goal, self.seed)]

    def run(self, workspace: Workspace) -> Result:
        return execute(self.runs()[0], workspace)


class Emulation(Optimization):
    """Build a model that is accurate over the whole space."""

    goal: ClassVar[Goal] = "emulate"


class ParetoStudy(Optimization):
    """Find the plans that trade two to four objectives off best."""

    goal: ClassVar[Goal] = "pareto"
