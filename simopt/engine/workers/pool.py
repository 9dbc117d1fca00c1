"""Worker processes on this machine, replaced when they hang, die or go bad."""

import contextlib
import math
import selectors
import time
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

from simopt.engine.workers import Batcher, CannotLoad, Failed, Lost, Refusal
from simopt.engine.workers.model_log import ModelLog
from simopt.engine.workers.process import WorkerProcess
from simopt.engine.workers.triage import LONGEST_STREAK, Triage
from simopt.errors import RunError

_MANY = 100
"""With more items than this in every worker's hands, results are collected in bulk."""
_NEVER_BLOCKS = 3000
"""Bytes that fit any socket's buffer. More, sent to a worker that is itself sending, could stall both."""
_PATIENCE = 0.25
"""How often to look at a silent worker: a child of its own can keep its socket open after it has died."""
_CONTROL = -1
"""The position of an item that is run only to test a worker."""


class Pool:
    """Up to `size` processes, each started when there is work for it."""

    def __init__(
        self, packed_job: bytes, size: int, timeout: float | None = None, log: ModelLog | None = None
    ) -> None:
        self._packed_job, self._size, self._timeout = packed_job, size, timeout
        self.log = log or ModelLog(None)
        self._workers: list[WorkerProcess] = []
        self._selector = selectors.DefaultSelector()
        self._batcher, self._triage = Batcher(), Triage()
        self._items: Sequence[Any] = ()
        self._waiting: deque[int] = deque()
        self._second_tries: deque[int] = deque()
        """Items on which a used worker was lost. Only a new worker can settle them."""
        self._finished: list[tuple[int, Any]] = []
        self.cancelled = False
        """Set from another thread to make `run` give up."""

    def run(self, items: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        """(position, result or Lost) for every item, as each is settled."""
        self._items, self._waiting = items, deque(range(len(items)))
        self._second_tries.clear()
        self._triage.begin()
        while not self.cancelled:
            # Hand out work before the caller stores results, so that no worker waits for the disk.
            self._dispatch()
            finished, self._finished = self._finished, []
            yield from finished
            busy = any(each.assigned or each.health.held for each in self._workers)
            if not (self._waiting or self._second_tries or busy):
                return
            self._collect()
            self.log.trim()
        raise RunError("The run was stopped.")

    def _dispatch(self) -> None:
        for worker in list(self._workers):
            if worker.ready and not worker.assigned:
                worker.heard_at = time.monotonic()
                worker.stint = (0, worker.heard_at)
                if worker.health.held and (not self._waiting or _is_in_doubt(worker)):
                    self._judge(worker)
                elif self._second_tries and not worker.health.calls:
                    with contextlib.suppress(ConnectionError):
                        worker.channel.send([self._items[self._second_tries[0]]])
                        worker.assigned.append(self._second_tries.popleft())
                elif self._waiting:
                    self._send(worker)
        needed = sum(bool(worker.assigned) for worker in self._workers) + len(self._waiting)
        if self._second_tries:
            used = sum(bool(worker.assigned or worker.health.calls) for worker in self._workers)
            needed = max(needed, used) + len(self._second_tries)
        while len(self._workers) < min(self._size, needed):
            worker = WorkerProcess(self._packed_job, self.log)
            self._workers.append(worker)
            self._selector.register(worker.channel.socket, selectors.EVENT_READ, worker)
        for worker in self._workers:
            # A batch in hand keeps a worker busy while the caller waits for the disk. Slow items gain nothing
            # by it, and the last ones are better left to whoever is free first.
            size = self._batcher.size(len(self._waiting), self._size)
            worthwhile = 0.001 < self._batcher.seconds_each < 1 and len(self._waiting) > 2 * size * self._size
            if worthwhile and 0 < len(worker.assigned) <= size and not worker.health.held:
                self._send(worker, most_bytes=_NEVER_BLOCKS)

    def _send(self, worker: WorkerProcess, most_bytes: float = math.inf) -> None:
        positions = list(islice(self._waiting, self._batcher.size(len(self._waiting), self._size)))
        with contextlib.suppress(ConnectionError):  # it has died, through no fault of these items
            if worker.channel.send([self._items[position] for position in positions], most_bytes):
                worker.assigned.extend(self._waiting.popleft() for _ in positions)

    def _judge(self, worker: WorkerProcess) -> None:
        match self._triage.verdict(worker.health):
            case "keep":
                self._finished += worker.health.release()
                if self._waiting:
                    self._send(worker)
            case "test":
                with contextlib.suppress(ConnectionError):
                    worker.channel.send([self._triage.control])
                    worker.assigned.append(_CONTROL)
            case "replace":
                self._replace(worker, worker.health.held[-1][1])

    def _replace(self, worker: WorkerProcess, failed: Failed) -> None:
        if self._triage.control is not None:
            self.log.note_replacement(failed.kind)
        self._retire(worker, grace=1.0)

    def _collect(self) -> None:
        patience = min(_PATIENCE, (self._timeout or _PATIENCE) / 4)
        if all(len(worker.assigned) > _MANY for worker in self._workers):
            time.sleep(0.001)  # being woken for each cheap result would cost more than the result did
        speaking = [key.data for key, _ in self._selector.select(patience)]
        for worker in list(self._workers):
            silence = time.monotonic() - worker.heard_at
            try:
                if worker in speaking:
                    self._listen(worker)
                elif silence > patience and not worker.is_alive() and not self._selector.select(0):
                    raise EOFError
                elif self._timeout and worker.assigned and silence > self._timeout:
                    message = f"No result within the timeout of {self._timeout:g} s."
                    self._lose(worker, Lost("timeout", message, silence))
            except EOFError:
                ending = self._stop(worker, grace=1.0)
                if not worker.ready:
                    raise CannotLoad(
                        f"A worker process ended with {ending} while loading the simulator."
                    ) from None
                self._lose(worker, Lost("crashed", f"The worker process ended with {ending}.", silence))

    def _listen(self, worker: WorkerProcess) -> None:
        messages = worker.channel.receive()
        worker.heard_at = time.monotonic()
        if messages and type(messages[-1]) is Refusal:
            raise messages[-1].error
        if messages and not worker.ready:
            worker.ready, worker.can_go_bad = True, messages.pop(0)
        health = worker.health
        for message in messages:
            position, failed = worker.assigned.popleft(), type(message) is Failed
            if position == _CONTROL:
                self._triage.tested(health, passed=not failed)
                if failed:
                    self._replace(worker, message)
                self._finished += health.release()
            elif not failed:
                if loss := self._triage.succeeded(health, position, self._items[position]):
                    self.log.note_replacement(loss)
                if health.held:
                    self._finished += health.release()
                self._finished.append((position, message))
            elif self._triage.failed(health, position, message):
                self._finished.append((position, message.result))
        if messages:
            done, since = worker.stint = (worker.stint[0] + len(messages), worker.stint[1])
            self._batcher.timed(done, worker.heard_at - since)

    def _lose(self, worker: WorkerProcess, lost: Lost) -> None:
        """Only the running item can be to blame; the rest of its batch never started."""
        running = worker.assigned.popleft() if worker.assigned else _CONTROL
        if running != _CONTROL:
            item = self._items[running]
            if not worker.can_go_bad or self._triage.is_real_loss(worker.health, running, item, lost):
                self._finished.append((running, lost))
            else:
                self._second_tries.append(running)
        self._retire(worker)

    def _retire(self, worker: WorkerProcess, grace: float = 0.0) -> None:
        """End a worker, and put back in line whatever it has not settled."""
        self._stop(worker, grace)
        unsettled = [*reversed(worker.assigned), *(position for position, _ in worker.health.held)]
        # The last failure goes first: an earlier one is likelier to be real, and to spoil a new worker.
        self._waiting.extendleft(position for position in unsettled if position != _CONTROL)
        worker.health.held = []

    def _stop(self, worker: WorkerProcess, grace: float) -> str:
        if worker in self._workers:
            self._workers.remove(worker)
            self._selector.unregister(worker.channel.socket)
        return worker.stop(grace)

    def close(self) -> None:
        """End every worker."""
        for worker in list(self._workers):
            # An idle worker gets a moment to flush what the simulator printed or wrote.
            self._stop(worker, grace=2.0 if worker.ready and not worker.assigned else 0.0)
        self._selector.close()


def _is_in_doubt(worker: WorkerProcess) -> bool:
    """Whether to judge a worker before it gets more to do."""
    return worker.health.streak >= LONGEST_STREAK or any(failed.exhausted for _, failed in worker.health.held)
