"""Worker processes on this machine, replaced when they hang, die or go bad."""

import contextlib
import math
import selectors
import socket
import time
from collections import deque
from itertools import islice

from simopt.engine.forks import close_in_forks
from simopt.engine.workers import Batcher, EndedWhileLoading, Failed, Lost, Refusal
from simopt.engine.workers.channel import Recall
from simopt.engine.workers.dispatcher import Dispatcher
from simopt.engine.workers.model_log import ModelLog
from simopt.engine.workers.process import Launcher, WorkerProcess, dismiss
from simopt.engine.workers.triage import LONGEST_STREAK, Triage
from simopt.errors import RunError

_MANY = 100
"""With more items than this in every worker's hands, results are collected in bulk."""
_NEVER_BLOCKS = 3000
"""Bytes that fit any socket's buffer. More, sent to a worker that is itself sending, could stall both."""
_PATIENCE = 0.25
"""How often to look at a silent worker: a child of its own can keep its socket open after it has died."""
_OVERDUE = 0.1
"""Seconds after which the rest of a batch is taken from its worker, if another has nothing to do."""
_CONTROL = -1
"""The key of an item that is run only to test a worker."""


class Pool(Dispatcher):
    """Up to `size` processes, each started when there is work for it."""

    def __init__(self, packed_job: bytes, size: int, timeout: float | None, log: ModelLog) -> None:
        super().__init__()
        self.count, self._timeout, self.log = size, timeout, log
        self._launcher = Launcher(packed_job, self.log.path)
        self._workers: list[WorkerProcess] = []
        self._batcher, self._triage = Batcher(), Triage()
        self._second_tries: deque[int] = deque()
        """Items on which a used worker was lost. Only a new worker can settle them."""
        self._patience = min(_PATIENCE, (timeout or math.inf) / 4)
        self._inspected_at = 0.0
        self._selector = selectors.DefaultSelector()
        self._wake_sender, self._wake_receiver = socket.socketpair()
        for end in (self._wake_sender, self._wake_receiver):
            end.setblocking(False)
            close_in_forks(end)
        self._selector.register(self._wake_receiver, selectors.EVENT_READ)

    def _wake(self) -> None:
        with contextlib.suppress(OSError):  # it has been woken often enough, or has closed
            self._wake_sender.send(b".")

    def _dispatch(self) -> None:
        now = time.monotonic()
        if not self._waiting and sum(bool(worker.assigned) for worker in self._workers) < self.count:
            for worker in [each for each in self._workers if now - each.sent_at > _OVERDUE]:
                self._recall(worker)
        for worker in [each for each in self._workers if each.idle and not each.recalling]:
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
        self._grow()
        # A batch in hand keeps a worker busy while this thread waits for its turn. Slow items gain nothing by
        # it, and the last ones are better left to whoever is free first.
        for worker in self._workers if 0.001 < self._batcher.seconds_each < _OVERDUE else ():
            size = self._batcher.size(len(self._waiting), self.count)
            worthwhile = len(self._waiting) > 2 * size * self.count and 0 < len(worker.assigned) <= size
            if worthwhile and not (worker.health.held or worker.recalling):
                self._send(worker, most_bytes=_NEVER_BLOCKS)

    def _grow(self) -> None:
        if len(self._workers) == self.count:
            return
        needed = sum(bool(worker.assigned) for worker in self._workers) + len(self._waiting)
        if self._second_tries:
            used = sum(bool(worker.assigned or worker.health.calls) for worker in self._workers)
            needed = max(needed, used) + len(self._second_tries)
        needed = min(needed, self.count, sum(w.ready for w in self._workers) + self._launcher.most_loading)
        while len(self._workers) < needed and not self._closed:
            try:
                worker = self._launcher.start()
            except OSError as error:
                raise RunError(
                    f"Cannot start worker {len(self._workers) + 1} of {self.count} ({error.strerror}). "
                    "Run again with fewer jobs to resume, or raise the system's limits (ulimit)."
                ) from None
            self._workers.append(worker)
            self._selector.register(worker.channel.socket, selectors.EVENT_READ, worker)

    def _send(self, worker: WorkerProcess, most_bytes: float = math.inf) -> None:
        keys = list(islice(self._waiting, self._batcher.size(len(self._waiting), self.count)))
        with contextlib.suppress(ConnectionError):  # it has died, through no fault of these items
            if worker.channel.send([self._items[key] for key in keys], most_bytes):
                worker.assigned.extend(self._waiting.popleft() for _ in keys)
                worker.sent_at = time.monotonic()

    def _recall(self, worker: WorkerProcess) -> None:
        """Put back in line all that a worker holds beyond the item that it may be running."""
        if len(worker.assigned) < 2:
            return
        with contextlib.suppress(ConnectionError, EOFError):  # its end is dealt with in `_wait`
            worker.channel.send(Recall())
            worker.recalling = True
            # Whatever it finished before it could see the recall is in the socket by now.
            while worker.recalling and self._has_spoken(worker):
                self._listen(worker)
            self._put_back(worker, keep=1)

    def _has_spoken(self, worker: WorkerProcess) -> bool:
        return any(key.data is worker for key, _ in self._selector.select(0))

    def _put_back(self, worker: WorkerProcess, keep: int) -> None:
        while len(worker.assigned) > keep:
            if (key := worker.assigned.pop()) != _CONTROL:
                self._waiting.appendleft(key)

    def _take_back(self) -> None:
        for worker in list(self._workers):
            self._recall(worker)
        self._waiting.extendleft(self._second_tries)
        self._second_tries.clear()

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

    def _wait(self) -> None:
        if self._workers and all(len(worker.assigned) > _MANY for worker in self._workers):
            time.sleep(0.001)  # being woken for each cheap result would cost more than the result did
        events = self._selector.select(min(self._patience, _OVERDUE) if self._items else None)
        now, speaking = time.monotonic(), {key.data for key, _ in events}
        for worker in (key.data for key, _ in events):
            if worker is None:
                self._wake_receiver.recv(4096)
                continue
            try:
                self._listen(worker)
            except EOFError:
                self._note_end(worker)
        if now - self._inspected_at > self._patience / 2:
            self._inspected_at = now
            for worker in [each for each in self._workers if each not in speaking]:
                self._inspect(worker, now - worker.heard_at)
            self.log.trim()

    def _inspect(self, worker: WorkerProcess, silence: float) -> None:
        ended = silence > self._patience and not worker.process.is_alive()
        late = self._timeout and worker.assigned and silence > self._timeout
        # This thread may have been kept waiting, and the worker may have answered meanwhile.
        if not (ended or late) or self._has_spoken(worker):
            return
        if ended:
            self._note_end(worker)
        else:
            message = f"No result within the timeout of {self._timeout:g} s."
            self._lose(worker, Lost("timeout", message, silence))

    def _note_end(self, worker: WorkerProcess) -> None:
        silence = time.monotonic() - worker.heard_at
        ending = self._stop(worker, grace=1.0)
        if not worker.ready:
            raise EndedWhileLoading(
                f"A worker process ended with {ending} while loading the simulator."
            ) from None
        self._lose(worker, Lost("crashed", f"The worker process ended with {ending}.", silence))

    def _listen(self, worker: WorkerProcess) -> None:
        messages = worker.channel.receive()
        worker.heard_at = time.monotonic()
        if messages and type(messages[-1]) is Refusal:
            raise messages[-1].error
        if messages and not worker.ready:
            worker.ready, (worker.can_go_bad, imported) = True, messages.pop(0)
            self._launcher.libraries = self._launcher.libraries or imported
        recalled = bool(messages) and type(messages[-1]) is Recall and messages.pop()
        health = worker.health
        for message in messages:
            key, failed = worker.assigned.popleft(), type(message) is Failed
            if key == _CONTROL:
                self._triage.tested(health, passed=not failed)
                if failed:
                    self._replace(worker, message)
                self._finished += health.release()
            elif not failed:
                if loss := self._triage.succeeded(health, key, self._items[key]):
                    self.log.note_replacement(loss)
                if health.held:
                    self._finished += health.release()
                self._finished.append((key, message))
            elif self._triage.failed(health, key, message):
                self._finished.append((key, message.result))
        if messages:
            done, since = worker.stint = (worker.stint[0] + len(messages), worker.stint[1])
            self._batcher.timed(done, worker.heard_at - since)
        if recalled:
            worker.recalling = False
            self._put_back(worker, keep=0)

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
        unsettled = [*reversed(worker.assigned), *(key for key, _ in worker.health.held)]
        # The last failure goes first: an earlier one is likelier to be real, and to spoil a new worker.
        self._waiting.extendleft(key for key in unsettled if key != _CONTROL)
        worker.assigned.clear()
        worker.health.held = []

    def _stop(self, worker: WorkerProcess, grace: float) -> str:
        if worker in self._workers:
            self._workers.remove(worker)
            self._selector.unregister(worker.channel.socket)
        return worker.stop(grace)

    def _release(self) -> None:
        idle = [worker for worker in self._workers if worker.idle]
        for worker in [each for each in self._workers if each not in idle]:
            self._stop(worker, grace=0.0)
        try:
            dismiss(idle, grace=2.0)  # a moment to flush what the simulator printed or wrote
        finally:
            for worker in idle:
                worker.stop()
            self._launcher.close()
        self._selector.close()
        self._wake_sender.close()
        self._wake_receiver.close()


def _is_in_doubt(worker: WorkerProcess) -> bool:
    """Whether to judge a worker before it gets more to do."""
    return worker.health.streak >= LONGEST_STREAK or any(failed.exhausted for _, failed in worker.health.held)
