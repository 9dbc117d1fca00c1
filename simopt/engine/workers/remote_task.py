"""The task that a Dask worker, an executor or a backend of joblib runs.

It hands its batch to a worker process of our own. Timeouts, crashes and the global random generators then
behave as in the pool, even among threads, and a faulty simulator cannot take the host of the task down.
"""

import os
import pickle
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from simopt.engine.workers import WAKE_SECONDS
from simopt.engine.workers.model_log import ModelLog
from simopt.engine.workers.pool import Pool
from simopt.errors import RunError, SimoptError

TASK_NAME = "simopt-simulate"

Unfit = tuple[str, str]
"""A host's Python, and what it has in place of the caller's simopt."""

_IDLE_SECONDS = 30.0
"""After this a process ends by itself, since its run may have been killed or cannot reach it."""
_LOOK_EVERY = 0.1
_OVERDUE = 1.0
"""Seconds after which a batch returns what it has, so that other workers can share the rest."""

_lock = threading.Lock()
_slots: list["_Slot"] = []


class Order(NamedTuple):
    """What every task of a run is told."""

    run: str
    timeout: float | None
    flag: str | None = None
    """A file that the run deletes when it ends, in a temporary folder that only its own machine has."""


def remote_call() -> Callable[..., Any]:
    """A function that calls one of this module by name, or returns `Unfit`.

    Being local, it travels by value. So the scheduler needs no simopt, and a worker can say that it has none.
    """

    def call(version: str, name: str, *arguments: Any) -> Any:
        import sys
        from importlib import import_module

        try:
            if (found := import_module("simopt").__version__) != version:
                return sys.executable, f"simopt {found}"
            module = import_module("simopt.engine.workers.remote_task")
        except (ImportError, AttributeError) as error:
            return sys.executable, f"no simopt that it can use ({error})"
        return getattr(module, name)(*arguments)

    return call


def work(batch: bytes, packed_job: bytes | None) -> bytes | None:
    """Pickled: the results by position or an error, their seconds, and what the model printed.

    None if it was given no job, and no process here has it.
    """
    order, items = pickle.loads(batch)
    with _lock:
        if slot := next((each for each in _slots if each.run == order.run and each.idle_since), None):
            slot.idle_since = None
    if slot is None:
        if packed_job is None:
            return None
        slot = _Slot(order, packed_job)
    started = time.monotonic()
    try:
        results, printed = _results(slot.pool, items), slot.pool.log.take()
    except BaseException as error:
        slot.close()
        if isinstance(error, SimoptError):  # returned, or Dask would log it with a traceback
            return pickle.dumps((error, 0.0, b""))
        raise
    slot.idle_since = time.monotonic()
    return pickle.dumps((results, time.monotonic() - started, printed))


def _results(pool: Pool, items: list[Any]) -> dict[int, Any]:
    results: dict[int, Any] = {}
    due, deadline = len(items), time.monotonic() + _OVERDUE
    pool.submit(dict(enumerate(items)))
    while len(results) < due:
        results.update(pool.collect(WAKE_SECONDS))
        if time.monotonic() > deadline:
            if _is_cancelled():
                raise RunError("Dask cancelled the task.")
            if results:
                due -= len(pool.withdraw())
    return results


def _is_cancelled() -> bool:
    """Dask lets a task run on when its client has gone, which would keep the thread from a resumed run."""
    with suppress(AttributeError, KeyError, ValueError):  # this is no Dask worker
        worker = sys.modules["distributed"].get_worker()
        return bool(worker.state.tasks[worker.get_current_task()].state == "cancelled")
    return False


def end_run(run: str) -> None:
    """End the processes of a run, idle or not."""
    for slot in [each for each in _slots.copy() if each.run == run]:
        slot.close()


class _Slot:
    """A worker process, which is kept from one task of its run to the next."""

    def __init__(self, order: Order, packed_job: bytes) -> None:
        self.run = order.run
        self.idle_since: float | None = None
        self._flag = order.flag if order.flag and os.path.exists(order.flag) else None
        folder = self._flag and os.path.dirname(self._flag)
        with tempfile.NamedTemporaryFile(prefix="simopt-", suffix=".log", dir=folder, delete=False) as file:
            self._log = Path(file.name)
        self.pool = Pool(packed_job, 1, order.timeout, ModelLog(self._log))
        self._closing = threading.Lock()
        _slots.append(self)
        # Not a daemon, so that a host which exits lets the model clean up first.
        threading.Thread(target=self._expire, name="simopt-slot", daemon=False).start()

    def _expire(self) -> None:
        while self in _slots and (self._flag is None or os.path.exists(self._flag)):
            time.sleep(_LOOK_EVERY)
            exiting = not threading.main_thread().is_alive()
            with _lock:
                if self.idle_since and (exiting or time.monotonic() - self.idle_since > _IDLE_SECONDS):
                    self.idle_since = None  # so that no task takes it now
                    break
            if exiting and self._flag is None:  # A worker that closes must not wait for a long replication.
                break
        self.close()

    def close(self) -> None:
        with _lock, suppress(ValueError):
            _slots.remove(self)
        with self._closing:
            self.pool.close()
            self._log.unlink(missing_ok=True)
