"""One method on one simulator."""

from typing import ClassVar

from pydantic import Field

from simopt.methods.base import Goal
from simopt.runs.findings import Findings
from simopt.runs.plan import Plan
from simopt.runs.session import Session
from simopt.studies.schema import MethodTable, ProblemTables
from simopt.studies.study import Study


class Optimization(Study, ProblemTables):
    """Find the best settings."""

    goal: ClassVar[Goal] = "optimize"

    method: MethodTable = Field(default_factory=MethodTable)
    """How to choose what to simulate, and the budget."""

    def the_plan(self) -> Plan:
        return self.plan(self.method, self.goal, self.seed)

    def check(self) -> None:
        self.the_plan()

    def run(self, session: Session) -> Findings:
        return session.solve(self.the_plan())


class Emulation(Optimization):
    """Build a model that is accurate over the whole space."""

    goal: ClassVar[Goal] = "emulate"
