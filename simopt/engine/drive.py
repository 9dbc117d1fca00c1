"""Joins a run to workers: ask, simulate, tell, until the method has its answer."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from simopt.engine.loop import Run
from simopt.engine.packing import pack
from simopt.engine.records import Outcome, Replication
from simopt.engine.replicate import Replicator, ResultReader
from simopt.engine.workers import InProcess, Job, Lost, Workers, one_thread
from simopt.errors import InputError
from simopt.problem.definition import whole_number
from simopt.problem.simulator import Simulator
from simopt.problem.space import Point

Progress = Callable[[int, int], None]
"""Told how many units of work are finished, and of how many at most."""

MAX_JOBS = 1024
_MOST_PER_VECTORIZED_CALL = 1000


@dataclass(frozen=True)
class Resources:
    """Where work runs. No choice here changes a result."""

    n_jobs: int = 1
    scheduler: str | None = None
    isolate: bool = False
    """Use a worker process even for one job, so that a crash cannot end the run."""

    def __post_init__(self) -> None:
        if whole_number("The number of jobs", self.n_jobs, -1, MAX_JOBS) == 0:
            raise InputError("The number of jobs cannot be 0. Give 1 or more, or -1 for every core.")

    @contextmanager
    def workers(self, job: Job, timeout: float | None = None) -> Iterator[Workers]:
        workers = self._start(job, timeout)
        try:
            with one_thread():
                yield workers
        finally:
            workers.close()

    def _start(self, job: Job, timeout: float | None) -> Workers:
        if self.scheduler is not None:
            from simopt.engine.cluster import Cluster

            return Cluster(pack(job, same_machine=False), self.scheduler, timeout)
        if self.n_jobs == 1 and timeout is None and not self.isolate:
            return InProcess(job)
        from joblib import cpu_count

        from simopt.engine.pool import Pool

        return Pool(
            pack(job, same_machine=True), cpu_count() if self.n_jobs == -1 else int(self.n_jobs), timeout
        )


def drive(
    run: Run,
    simulator: Simulator | None,
    resources: Resources,
    timeout: float | None = None,
    progress: Progress | None = None,
) -> None:
    if simulator is None:  # a method that works from a table alone
        run.ask()
        return
    with resources.workers(Replicator(simulator, ResultReader.of(run.problem)), timeout) as workers:
        while replications := run.ask():
            groups = _by_point(replications) if simulator.vectorized else [[each] for each in replications]
            calls = [(group[0].point, [each.entropy for each in group]) for group in groups]
            for position, result in workers.run(calls):
                group = groups[position]
                if isinstance(result, Lost):
                    result = [(None, result.seconds, result.fault, result.message)] * len(group)
                for replication, outcome in zip(group, result, strict=True):
                    run.tell(replication.id, Outcome(*outcome))
                if progress:
                    progress(run.finished_calls, run.problem.budget)


def _by_point(replications: list[Replication]) -> list[list[Replication]]:
    """The calls of a vectorised simulator. They must not depend on the number of workers."""
    groups: dict[Point, list[Replication]] = {}
    for replication in replications:
        groups.setdefault(replication.point, []).append(replication)
    size = _MOST_PER_VECTORIZED_CALL
    return [group[i : i + size] for group in groups.values() for i in range(0, len(group), size)]
