"""Asks a Dask scheduler which workers take work. `Client.nthreads` also counts those that do not."""

import logging
import time
from collections import Counter
from types import SimpleNamespace
from typing import Any, NamedTuple

_SILENT_SECONDS = 10.0
"""A worker counts as frozen once its last heartbeat is so much older than another's. Dask spaces heartbeats
by a second more for every 200 workers."""


class Survey(NamedTuple):
    """The workers, by address, and a run's tasks, by key."""

    threads: Counter[str]
    """0 for a worker that is paused, retiring, closing or frozen."""
    silence: dict[str, float]
    """The seconds since each worker's last heartbeat."""
    frozen: set[str]
    unstarted: set[str]

    def is_stuck(self, key: str, address: str, overdue: float) -> bool:
        """Whether a task that should have started `overdue` seconds ago is not moving."""
        # Only a later heartbeat can tell that it has not started.
        return address in self.frozen or (key in self.unstarted and overdue > self.silence[address])


def survey(client: Any, keys: list[str]) -> Survey:
    """The state of the workers, and of the tasks with these keys."""

    def simopt_survey(dask_scheduler: Any) -> Any:
        """Being local, it travels by value, so the scheduler needs no simopt."""
        log = logging.getLogger("distributed.worker")  # It would note this call twice a second.
        if not any(hasattr(each, "is_simopts") for each in log.filters):
            log.addFilter(
                SimpleNamespace(is_simopts=True, filter=lambda r: "simopt_survey" not in str(r.args))
            )
        now, workers = time.time(), dask_scheduler.workers
        executing = {task.key for worker in workers.values() for task in worker.executing}
        tasks = [dask_scheduler.tasks[key] for key in set(keys) - executing if key in dask_scheduler.tasks]
        return (
            {at: each.nthreads if each.status.name == "running" else 0 for at, each in workers.items()},
            {at: now - each.last_seen for at, each in workers.items()},
            [task.key for task in tasks if task.state not in ("memory", "erred")],
        )

    threads, silence, unstarted = client.run_on_scheduler(simopt_survey)
    # Against the others, since all seem silent after the scheduler itself has been held up.
    longest = min(silence.values(), default=0.0) + _SILENT_SECONDS + len(silence) / 200
    frozen = {address for address, seconds in silence.items() if seconds > longest}
    return Survey(Counter(threads | dict.fromkeys(frozen, 0)), silence, frozen, set(unstarted))
