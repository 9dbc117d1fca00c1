"""Workers on a dask.distributed cluster.

Each Dask task hands its batch to a worker process of our own. Timeouts, crashes and the global random
generators then behave as on one machine, and a faulty simulator cannot take a Dask worker down.
"""

import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from simopt.engine.workers import Batcher, Lost
from simopt.engine.workers.model_log import ModelLog
from simopt.engine.workers.pool import Pool
from simopt.errors import InputError, RunError

_CONNECT_SECONDS = 10
_BATCH_SECONDS = 0.2
_IDLE_SECONDS = 30.0
_COUNT_WORKERS_EVERY = 2.0
_LEAST_IN_FLIGHT = 64
"""An adaptive cluster grows only for the tasks that it has been given."""


class Cluster:
    """The workers of a scheduler, given by its address, its cluster object or a client, which stays open."""

    def __init__(self, packed_job: bytes, scheduler: Any, timeout: float | None, log: ModelLog) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                "A scheduler needs Dask, which is simopt's extra 'cluster': pip install distributed"
            ) from None
        self._borrowed = isinstance(scheduler, distributed.Client)
        if self._borrowed and scheduler.status != "running":
            raise InputError("The Dask client is closed. Give one that is connected.")
        try:
            self._client = (
                scheduler
                if self._borrowed
                else distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
            )
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"No Dask scheduler answers at {scheduler!r} ({error}). "
                "Start one with `dask scheduler` and give the address that it prints."
            ) from None
        # As a task, the job travels once to each worker, and the scheduler can supply it again after a loss.
        self._task = (uuid.uuid4().hex, self._client.submit(bytes, packed_job), timeout)
        self._batcher, self._log = Batcher(_BATCH_SECONDS), log
        self._threads, self._counted_at = 1, -_COUNT_WORKERS_EVERY

    def _capacity(self) -> int:
        """Workers come and go under a queueing system, so they are counted again now and then."""
        if time.monotonic() - self._counted_at > _COUNT_WORKERS_EVERY:
            self._threads, self._counted_at = max(1, sum(self._client.nthreads().values())), time.monotonic()
        return self._threads

    def run(self, items: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        """(position, result or Lost) for every item, as each batch finishes."""
        from concurrent.futures import CancelledError

        from distributed import as_completed

        flying: dict[Any, range] = {}
        arrivals = as_completed(loop=self._client.loop)
        sent = 0
        try:
            while sent < len(items) or flying:
                while sent < len(items) and len(flying) < max(2 * self._capacity(), _LEAST_IN_FLIGHT):
                    batch = range(sent, sent + self._batcher.size(len(items) - sent, self._capacity()))
                    future = self._client.submit(
                        _work, *self._task, _Parcel(items[sent : batch.stop]), pure=False
                    )
                    flying[future], sent = batch, batch.stop
                    arrivals.add(future)
                future = next(arrivals)
                batch = flying.pop(future)
                yield from zip(batch, self._results(future, len(batch)), strict=True)
        except (CancelledError, OSError) as error:
            raise RunError(
                f"The connection to the scheduler was lost ({type(error).__name__}); the store is safe. "
                "Start the scheduler and run the same command again to resume."
            ) from None

    def _results(self, future: Any, count: int) -> list[Any]:
        from distributed import KilledWorker

        try:
            results, seconds, printed = future.result()
        except KilledWorker:
            return [Lost("crashed", "Every Dask worker that was given this replication died.", 0.0)] * count
        self._batcher.timed(count, seconds)
        if self._log.path:
            self._log.add(printed)
        elif printed:
            sys.stdout.write(printed.decode(errors="replace"))
        return results

    def close(self) -> None:
        """End our processes on the cluster, and disconnect."""
        try:
            if self._client.status == "running":
                self._client.run(_end_run, self._task[0], on_error="ignore")
        except OSError:
            pass  # the scheduler has gone; idle processes end by themselves
        finally:
            if not self._borrowed:
                self._client.close()


class _Parcel:
    """Keeps Dask from reading the tuples in a batch as tasks."""

    def __init__(self, items: Sequence[Any]) -> None:
        self.items = items


# What follows runs inside the Dask workers.

_lock = threading.Lock()
_idle: dict[Pool, tuple[str, threading.Timer]] = {}
_busy: dict[Pool, str] = {}


def _work(
    run: str, packed_job: bytes, timeout: float | None, parcel: _Parcel
) -> tuple[list[Any], float, bytes]:
    """The results, the seconds that they took, and what the model printed."""
    with _lock:
        pool = next((pool for pool, (owner, _) in _idle.items() if owner == run), None)
        if pool:
            _idle.pop(pool)[1].cancel()
        if pool is None:
            with tempfile.NamedTemporaryFile(prefix="simopt-", suffix=".log", delete=False) as file:
                pool = Pool(packed_job, 1, timeout, ModelLog(Path(file.name)))
        _busy[pool] = run
    started = time.monotonic()
    try:
        results, printed = dict(pool.run(parcel.items)), pool.log.take()
    except BaseException:
        _busy.pop(pool, None)
        _close(pool)
        raise
    # The timer covers a client that was killed and never says goodbye.
    timer = threading.Timer(_IDLE_SECONDS, _close_idle, [pool])
    timer.daemon = True
    with _lock:
        del _busy[pool]
        _idle[pool] = run, timer
    timer.start()
    return [results[position] for position in range(len(results))], time.monotonic() - started, printed


def _close(pool: Pool) -> None:
    pool.close()
    if pool.log.path:
        pool.log.path.unlink(missing_ok=True)


def _close_idle(pool: Pool) -> None:
    with _lock:
        entry = _idle.pop(pool, None)
    if entry:
        entry[1].cancel()
        _close(pool)


def _end_run(run: str) -> None:
    with _lock:
        idle = [pool for pool, (owner, _) in _idle.items() if owner == run]
        for pool in (pool for pool, owner in _busy.items() if owner == run):
            pool.cancelled = True
    for pool in idle:
        _close_idle(pool)
