"""The simplest kind of workers: the caller's own process."""

import os
import random
import threading
from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np

from simopt.engine.packing.surroundings import return_to, working_folder
from simopt.engine.workers import Failed, Job, Workers, failure_test
from simopt.engine.workers.model_log import CallerOutput, ModelLog
from simopt.errors import RunError

_turn = threading.RLock()
"""Held for each item: the global generators, the folder and the output belong to the whole process."""
_open: list["InProcess"] = []
_LONGEST_WAIT = 5.0
"""Seconds to wait for another thread's item, which may be slow or may itself be waiting for this thread."""
_SUSPICIOUS_STREAK = 20
"""Failures in a row after which an item that once succeeded is repeated, to test the process."""
_SUSPICIOUS_RELAPSES = 6
"""Fewer suffice where they come at points that have worked before."""


def _forget_other_threads() -> None:
    """A forked child has none of the threads that may hold the turn."""
    global _turn
    _turn = threading.RLock()
    _open.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_other_threads)


class Occupied(Exception):
    """Another thread keeps this process busy with a study of its own."""


class ProcessGoneBad(RunError):
    """The last `failures` results are the fault of this process, which cannot be replaced as a worker can."""

    def __init__(self, message: str, failures: int = 0) -> None:
        super().__init__(message)
        self.failures = failures


class InProcess(Workers):
    """Runs a job here, and leaves the caller's generators, folder and output as they were.

    Unless it is `patient`, it raises `Occupied` when it has long waited for its turn.
    """

    count = 1

    def __init__(self, job: Job, log: ModelLog, patient: bool = False) -> None:
        self._job, self._log, self._wait = job, log, -1 if patient else _LONGEST_WAIT
        self._output = CallerOutput(log.path) if log.path else None
        self._failure_in = failure_test(job)
        self._waiting: deque[tuple[int, Any]] = deque()
        self._control: Any = None
        self._streak = self._relapses = 0
        self._working_points: set[Any] = set()
        self._thread = threading.get_ident()
        # While another thread's study runs, the caller's own state is the one which that study found.
        earlier = _open[:]
        shared = earlier and all(other._thread != self._thread for other in earlier)
        self._generators: Any = (
            earlier[0]._generators if shared else (random.getstate(), np.random.get_state())
        )
        self._folder: str | None = earlier[0]._folder if shared else working_folder()
        _open.append(self)

    def submit(self, items: Mapping[int, Any]) -> None:
        """Nothing runs until `collect`."""
        self._waiting.extend(items.items())

    def collect(self, timeout: float) -> list[tuple[int, Any]]:
        """Run the next item to its end, however long it takes, unless `timeout` is 0."""
        if timeout <= 0 or not self._waiting:
            return []
        key, item = self._waiting.popleft()
        result = self._call(item)
        if self._failure_in:
            self._watch(item, self._failure_in(result))
        return [(key, result)]

    def withdraw(self) -> list[int]:
        """Take back every item that has no result yet."""
        waiting, self._waiting = self._waiting, deque()
        return [key for key, _ in waiting]

    def _call(self, item: Any) -> Any:
        turn = _turn
        if not turn.acquire(timeout=self._wait):
            raise Occupied
        try:
            if self._output is None:
                return self._job(item)
            self._log.trim()
            with self._output.diverted():
                return self._job(item)
        finally:
            return_to(self._folder)
            turn.release()

    def _watch(self, item: Any, failed: Failed | None) -> None:
        assert self._failure_in
        if failed is None:
            self._control, self._streak, self._relapses = item, 0, 0
            self._working_points.add(item[0])
            return
        self._relapses += item[0] in self._working_points
        suspicious = self._streak >= _SUSPICIOUS_STREAK or self._relapses >= _SUSPICIOUS_RELAPSES
        if self._control is None or not (failed.exhausted or suspicious):
            self._streak += 1
        elif self._failure_in(self._call(self._control)):
            raise ProcessGoneBad(
                f"The simulator now fails a replication that succeeded before ({failed.kind}), so it "
                "keeps or leaks something between calls. These failures were not stored. Mend that, or start "
                "Python again and give n_jobs=2 or a timeout: workers are replaced when they go bad.",
                self._streak,
            )
        else:
            self._streak = self._relapses = 0

    def close(self) -> None:
        """Give the caller's generators back, unless another thread is using them and will do so later."""
        if self._output:
            self._output.close()
        if self in _open:
            _open.remove(self)
        if _turn.acquire(blocking=False):
            random.setstate(self._generators[0])
            np.random.set_state(self._generators[1])
            _turn.release()
