"""Worker processes on this machine, replaced when they hang or die."""

import contextlib
import math
import selectors
import time
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

from simopt.engine.process import WorkerProcess
from simopt.engine.workers import Batcher, Lost
from simopt.errors import RunError

_MANY = 100
_NEVER_BLOCKS = 3000
"""Bytes that fit any socket's buffer. More, sent to a worker that is itself sending, could stall both."""
_PATIENCE = 0.25
"""How often to look at a silent worker: a child of its own can keep its socket open after it has died."""


class Pool:
    def __init__(self, packed_job: bytes, size: int, timeout: float | None = None) -> None:
        self._packed_job, self._size, self._timeout = packed_job, size, timeout
        self._workers: list[WorkerProcess] = []
        self._selector = selectors.DefaultSelector()
        self._batcher = Batcher()
        self.cancelled = False
        """Set from another thread to make `run` give up."""

    def run(self, items: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        waiting = deque(range(len(items)))
        finished: list[tuple[int, Any]] = []
        while not self.cancelled:
            # Hand out work before the caller stores results, so that no worker waits for the disk.
            self._dispatch(items, waiting)
            yield from finished
            if not waiting and not any(worker.assigned for worker in self._workers):
                return
            finished = self._collect(waiting)
        raise RunError("The run was stopped.")

    def _dispatch(self, items: Sequence[Any], waiting: deque[int]) -> None:
        busy = sum(bool(worker.assigned) for worker in self._workers)
        while len(self._workers) < min(self._size, busy + len(waiting)):
            worker = WorkerProcess(self._packed_job)
            self._workers.append(worker)
            self._selector.register(worker.channel.socket, selectors.EVENT_READ, worker)
        for worker in self._workers:
            if waiting and worker.ready and not worker.assigned:
                worker.heard_at = time.monotonic()
                worker.stint = (0, worker.heard_at)
                self._send(worker, items, waiting)
        for worker in self._workers:
            # A batch in hand keeps a worker busy while the caller waits for the disk. Slow items gain nothing
            # by it, and the last ones are better left to whoever is free first.
            size = self._batcher.size(len(waiting), self._size)
            worthwhile = 0.001 < self._batcher.seconds_each < 1 and len(waiting) > 2 * size * self._size
            if worthwhile and 0 < len(worker.assigned) <= size:
                self._send(worker, items, waiting, most_bytes=_NEVER_BLOCKS)

    def _send(
        self, worker: WorkerProcess, items: Sequence[Any], waiting: deque[int], most_bytes: float = math.inf
    ) -> None:
        positions = list(islice(waiting, self._batcher.size(len(waiting), self._size)))
        with contextlib.suppress(ConnectionError):  # it has died, through no fault of these items
            if worker.channel.send([items[position] for position in positions], most_bytes):
                worker.assigned.extend(waiting.popleft() for _ in positions)

    def _collect(self, waiting: deque[int]) -> list[tuple[int, Any]]:
        finished: list[tuple[int, Any]] = []
        patience = min(_PATIENCE, (self._timeout or _PATIENCE) / 4)
        if all(len(worker.assigned) > _MANY for worker in self._workers):
            time.sleep(0.001)  # being woken for each cheap result would cost more than the result did
        speaking = [key.data for key, _ in self._selector.select(patience)]
        for worker in list(self._workers):
            silence = time.monotonic() - worker.heard_at
            try:
                if worker in speaking:
                    finished += self._listen(worker)
                elif silence > patience and not worker.is_alive() and not self._selector.select(0):
                    raise EOFError
                elif self._timeout and worker.assigned and silence > self._timeout:
                    self._retire(worker)
                    lost = Lost("timeout", f"No result within the timeout of {self._timeout:g} s.", silence)
                    finished += _blame(worker, lost, waiting)
            except EOFError:
                ending = self._retire(worker, grace=1.0)
                if not worker.ready:
                    raise RunError(
                        f"A worker process ended with {ending} while loading the simulator."
                    ) from None
                lost = Lost("crashed", f"The worker process ended with {ending}.", silence)
                finished += _blame(worker, lost, waiting)
        return finished

    def _listen(self, worker: WorkerProcess) -> list[tuple[int, Any]]:
        messages = worker.channel.receive()
        worker.heard_at = time.monotonic()
        if messages and not worker.ready:
            if (failure := messages.pop(0)) is not None:
                raise RunError(
                    f"A worker cannot load the simulator ({failure}). "
                    "Install what it imports wherever the workers run."
                )
            worker.ready = True
        finished = [(worker.assigned.popleft(), message) for message in messages]
        if finished:
            done, since = worker.stint = (worker.stint[0] + len(finished), worker.stint[1])
            self._batcher.timed(done, worker.heard_at - since)
        return finished

    def _retire(self, worker: WorkerProcess, grace: float = 0.0) -> str:
        self._workers.remove(worker)
        with contextlib.suppress(KeyError):
            self._selector.unregister(worker.channel.socket)
        return worker.stop(grace)

    def close(self) -> None:
        for worker in list(self._workers):
            # An idle worker gets a moment to flush what the simulator printed or wrote.
            self._retire(worker, grace=2.0 if worker.ready and not worker.assigned else 0.0)
        self._selector.close()


def _blame(worker: WorkerProcess, lost: Lost, waiting: deque[int]) -> list[tuple[int, Any]]:
    """The running item is lost; the rest of its batch never started, and goes back in line."""
    if not worker.assigned:
        return []
    culprit = worker.assigned.popleft()
    waiting.extendleft(reversed(worker.assigned))
    return [(culprit, lost)]
