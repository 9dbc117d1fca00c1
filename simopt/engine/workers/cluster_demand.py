"""Shows an adaptive cluster how many workers a run could use."""

import math
import uuid
from typing import Any

from simopt.engine.workers.remote_task import TASK_NAME

_MOST_PLACEHOLDERS = 2000
_NO_WORKER_HAS = {"simopt-placeholder": 1}


class Demand:
    """An adaptive cluster grows only for the tasks that its scheduler has, and a run's items wait elsewhere.

    So placeholders stand for them: tasks that no worker can run, with the name of the real ones, by which the
    scheduler estimates their duration.
    """

    def __init__(self, client: Any) -> None:
        from dask import config
        from dask.utils import parse_timedelta

        self._client = client
        self._placeholders: list[Any] = []
        self._target = parse_timedelta(config.get("distributed.adaptive.target-duration"))
        self._unknown = parse_timedelta(config.get("distributed.scheduler.unknown-task-duration"))

    def state(self, running: int, waiting: int, seconds_each: float) -> None:
        """Ask for a thread for each task. `seconds_each` is 0 if it is not known."""
        # Dask wants a thread for each `target` seconds of work. It cannot see that more steps will follow.
        tasks_per_thread = max(1.0, self._target / max(seconds_each, self._unknown))
        wanted = math.ceil((running + waiting) * tasks_per_thread) - running
        wanted = min(wanted, max(_MOST_PLACEHOLDERS, 2 * running))
        while len(self._placeholders) > wanted:
            self._placeholders.pop().release()
        if keys := [f"{TASK_NAME}-{uuid.uuid4().hex}" for _ in range(wanted - len(self._placeholders))]:
            self._placeholders += self._client.map(len, [""] * len(keys), key=keys, resources=_NO_WORKER_HAS)
