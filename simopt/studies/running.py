"""Runs an experiment file in its folder."""

from pathlib import Path

from simopt.plugins.program_files import running_in
from simopt.runs.result import Result
from simopt.runs.workspace import Execution, Workspace
from simopt.studies.experiment import Experiment

RUNS = Path("results", "runs")


def run_experiment(
    experiment: Experiment, out: str | Path | None, execution: Execution | None = None
) -> Result:
    about = {
        "study": experiment.kind,
        "name": experiment.name,
        "description": experiment.study.description,
        "seed": experiment.study.seed,
        "quick": experiment.quick,
        "experiment": experiment.text,
    }
    file = {"path": str(experiment.path)}
    with Workspace(out, about, execution or Execution(), experiment.name, file) as workspace, running_in(out):
        return experiment.study.run(workspace)
