"""Runs an experiment file in its folder."""

from pathlib import Path

from simopt.engine.drive import Progress, Resources
from simopt.runs.result import Result
from simopt.runs.session import Session
from simopt.studies.experiment import Experiment

RUNS = Path("results", "runs")


def run_experiment(
    experiment: Experiment,
    out: Path | None,
    n_jobs: int = 1,
    *,
    scheduler: str | None = None,
    progress: Progress | None = None,
    isolate: bool = False,
    accept_changed_source: bool = False,
) -> Result:
    about = {
        "study": experiment.kind,
        "name": experiment.name,
        "description": experiment.study.description,
        "seed": experiment.study.seed,
        "quick": experiment.quick,
        "experiment": experiment.text,
    }
    resources = Resources(n_jobs, scheduler, isolate)
    file = {"path": str(experiment.path)}
    with Session(out, about, resources, progress, accept_changed_source, file) as session:
        return session.conduct(experiment.study.run)
