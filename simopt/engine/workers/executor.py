"""Workers on a `concurrent.futures.Executor`."""

import tempfile
import time
from concurrent.futures import Executor, Future
from pathlib import Path
from typing import Any

from joblib import wrap_non_picklable_objects

from simopt.engine.workers.model_log import ModelLog
from simopt.engine.workers.remote import Remote
from simopt.engine.workers.remote_task import remote_call
from simopt.errors import InputError, RunError
from simopt.version import VERSION

_SMALL_JOB = 100_000
"""Bytes up to which the job goes with every task. A larger one goes only when a host has lacked it."""
_FAREWELL_SECONDS = 5.0


class OnExecutor(Remote):
    """Keeps `size` tasks on an executor, which stays open."""

    def __init__(
        self, packed_job: bytes, executor: Executor, size: int, timeout: float | None, log: ModelLog
    ) -> None:
        try:
            # An executor may fork at its first task, which is unsafe once our thread runs beside the caller.
            executor.submit(int)
        except RuntimeError as error:
            raise InputError(f"The executor takes no tasks ({error}). Give one that is running.") from None
        # An executor can neither stop a task nor reach each of its workers, so they watch this file.
        self._folder = tempfile.TemporaryDirectory(prefix="simopt-", ignore_cleanup_errors=True)
        self._flag = Path(self._folder.name, "running")
        self._flag.touch()
        super().__init__(packed_job, timeout, log, str(self._flag))
        self._executor, self.count = executor, size
        self._call = wrap_non_picklable_objects(remote_call(), keep_wrapper=False)
        self._tasks: dict[Future[Any], list[int]] = {}
        self._lacking_job = size

    def _dispatch(self) -> None:
        while self._waiting and len(self._tasks) < self.count:
            job = self._packed_job if self._lacking_job or len(self._packed_job) <= _SMALL_JOB else None
            self._lacking_job = max(self._lacking_job - 1, 0)
            keys = self._next_batch()
            try:
                future = self._executor.submit(self._call, VERSION, "work", self._pickled(keys), job)
            except Exception as error:
                raise _broken(error) from error
            self._tasks[future] = keys
            future.add_done_callback(lambda _: self._wake())

    def _wait(self) -> None:
        self._news.wait()
        self._news.clear()
        for future in [each for each in self._tasks if each.done()]:
            keys = self._tasks.pop(future)
            try:
                reply = future.result()
            except BaseException as error:  # Ctrl-C may have reached its workers too
                raise _broken(error) from error
            if reply is None:
                self._lacking_job += 1
                self._requeue(keys)
            else:
                self._receive(keys, reply, "A worker of the executor")

    def _take_back(self) -> None:
        for future in reversed(list(self._tasks)):
            if future.cancel():
                self._requeue(self._tasks.pop(future))

    def _release(self) -> None:
        """End our processes on this machine. Each deletes its log from the folder as it goes."""
        self._take_back()
        with self._folder:
            self._flag.unlink(missing_ok=True)
            deadline = time.monotonic() + _FAREWELL_SECONDS
            while any(self._flag.parent.glob("*.log")) and time.monotonic() < deadline:
                time.sleep(0.01)


def _broken(error: BaseException) -> RunError:
    cause = f"{type(error).__name__}: {error}".rstrip(":. ")
    return RunError(
        f"The executor or joblib backend failed ({cause}); the store is safe. "
        "Check that its workers can start, and run again with a new one to resume."
    )
