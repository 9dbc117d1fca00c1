"""The parts of a study of many runs. Each is computed once, by any worker, and its result is stored."""

import json
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from simopt.engine.workers import Lost
from simopt.errors import RunError, SimoptError
from simopt.plugins.fingerprint import digest
from simopt.runs.keeping.workspace import Workspace

Row = dict[str, Any]

_KEY_FORMAT = "0.1.0"  # Stored results are found by it, so it does not follow the version.


class Task(NamedTuple):
    """A call that returns JSON. `key` is JSON of all that decides the result, which is stored under it."""

    key: Any
    function: Callable[..., Any]
    args: tuple[Any, ...] = ()


class TaskRunner:
    """Keeps results in the store's table `cells`, so that a study resumes where it stopped."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace

    def compute(self, tasks: Sequence[Task]) -> list[Any]:
        """Each task's result, from the store where it is there and otherwise from the workers."""
        workspace = self._workspace
        workspace.record()
        keys = [digest([_KEY_FORMAT, task.key]) for task in tasks]
        first_with_key = dict(zip(reversed(keys), reversed(tasks), strict=True))
        missing = [key for key in dict.fromkeys(keys) if not workspace.store.cell(key)[0]]
        job = partial(_call, [first_with_key[key] for key in missing])
        with workspace.execution.workers(job) as workers:
            for done, (position, result) in enumerate(workers.run(range(len(missing))), 1):
                if isinstance(result, Lost):
                    raise RunError(
                        f"{result.message} Finished parts are stored: run the same command to resume."
                    )
                if isinstance(result, SimoptError):
                    raise result
                workspace.store.add_cell(missing[position], result)
                if workspace.progress:
                    workspace.progress(len(tasks) - len(missing) + done, len(tasks))
        return [workspace.store.cell(key)[1] for key in keys]


def _call(tasks: list[Task], position: int) -> str | SimoptError:
    _, function, args = tasks[position]
    try:
        return json.dumps(function(*args), default=_from_numpy)
    except SimoptError as error:
        return error


def _from_numpy(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"A task's result must be JSON, which {type(value).__name__} is not.")
