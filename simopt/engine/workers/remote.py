"""What a cluster and an executor have in common: both run batches as tasks, on hosts that are not ours."""

import pickle
import signal
import sys
import threading
import uuid
from collections import Counter

from simopt.engine.workers import Batcher, EndedWhileLoading, Lost
from simopt.engine.workers.dispatcher import Dispatcher
from simopt.engine.workers.model_log import ModelLog
from simopt.engine.workers.process import ending
from simopt.engine.workers.remote_task import Order, Unfit
from simopt.errors import InputError
from simopt.version import VERSION

_BATCH_SECONDS = 0.2
_MOST_DEATHS = 4
"""A replication is given up once so many hosts have gone while they ran it."""
_TERMINATED = ending(-signal.SIGTERM)
"""A queueing system ends a job by signalling all its processes, and ours may go before their host."""


class Remote(Dispatcher):
    """Makes the batches and reads the replies. A subclass carries them."""

    def __init__(
        self, packed_job: bytes, timeout: float | None, log: ModelLog, flag: str | None = None
    ) -> None:
        super().__init__()
        self._packed_job, self._order, self._log = packed_job, Order(uuid.uuid4().hex, timeout, flag), log
        self._batcher = Batcher(_BATCH_SECONDS)
        self._task_seconds = 0.0
        self._deaths: Counter[int] = Counter()
        self._news = threading.Event()

    def _wake(self) -> None:
        self._news.set()

    def _next_batch(self) -> list[int]:
        size = self._batcher.size(len(self._waiting), max(self.count, 1))
        return [self._waiting.popleft() for _ in range(size)]

    def _pickled(self, keys: list[int]) -> bytes:
        return pickle.dumps((self._order, [self._items[key] for key in keys]))

    def _receive(self, keys: list[int], reply: bytes | Unfit, host: str) -> None:
        if not isinstance(reply, bytes):
            python, found = reply
            raise InputError(
                f"{host} has {found}, and this run needs simopt {VERSION} there. "
                f"Install that for its Python, {python}, restart the workers and run again to resume."
            )
        results, seconds, printed = pickle.loads(reply)
        if isinstance(results, EndedWhileLoading) and self._deaths[keys[0]] < _MOST_DEATHS - 1:
            self._lose(keys)
            return
        if isinstance(results, Exception):
            raise results
        for position, result in list(results.items()):
            if isinstance(result, Lost) and _TERMINATED in result.message:
                self._deaths[keys[position]] += 1
                if self._deaths[keys[position]] < _MOST_DEATHS:
                    del results[position]
        self._finished += [(keys[position], result) for position, result in results.items()]
        self._requeue([key for i, key in enumerate(keys) if i not in results])
        self._batcher.timed(len(results) or 1, seconds)
        self._task_seconds = (seconds + (self._task_seconds or seconds)) / 2
        if self._log.path:
            self._log.add(printed)
        elif printed:
            sys.stdout.write(printed.decode(errors="replace"))

    def _lose(self, keys: list[int]) -> None:
        """The host of these items has gone."""
        self._deaths.update(keys)
        for key in reversed(keys):
            if self._deaths[key] < _MOST_DEATHS:
                self._waiting.appendleft(key)
            else:
                lost = Lost("crashed", "Every worker that was given this replication died.", 0.0)
                self._finished.append((key, lost))
