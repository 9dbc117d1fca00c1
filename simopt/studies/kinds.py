"""The kinds of study that an experiment file can ask for."""

from simopt.runs.plan import Plan
from simopt.studies.comparison.study import Comparison
from simopt.studies.modeling.model_comparison import ModelComparison
from simopt.studies.modeling.sensitivity import Sensitivity
from simopt.studies.single import Emulation, Optimization
from simopt.studies.study import Study

KINDS: dict[str, type[Study]] = {
    "optimize": Optimization,
    "emulate": Emulation,
    "compare": Comparison,
    "models": ModelComparison,
    "sensitivity": Sensitivity,
}


def plans_in(study: Study) -> list[Plan]:
    """One for each problem on which the study runs a method."""
    plans = [study.the_plan()] if isinstance(study, Optimization) else []
    if isinstance(study, Comparison):
        plans = [next(iter(contest.plans.values())) for contest in study.contests()]
    return [plan for plan in plans if plan.simulator]
