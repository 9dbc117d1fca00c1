"""A thread that keeps workers fed, and watches over them, while its caller decides or stores."""

import threading
from abc import abstractmethod
from collections import deque
from collections.abc import Mapping, Sequence
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

from simopt.engine.workers import WAKE_SECONDS, Workers
from simopt.errors import RunError

_LONGEST_JOIN = 10.0


class Dispatcher(Workers):
    """The private methods of a subclass run on the thread, except `_wake` and `_release`.

    The two threads share only queues, so Ctrl-C, which may hit the caller anywhere, leaves no lock held.
    """

    count = 0

    def __init__(self) -> None:
        self._items: dict[int, Any] = {}
        """Those without a result, by key."""
        self._waiting: deque[int] = deque()
        self._finished: list[tuple[int, Any]] = []
        self._closed = False
        self._orders: deque[dict[int, Any] | SimpleQueue[list[int]]] = deque()
        """Items to queue, or where to put the keys of a withdrawal."""
        self._results: SimpleQueue[list[tuple[int, Any]]] = SimpleQueue()
        self._error: BaseException | None = None
        self._thread = threading.Thread(target=self._serve, name="simopt-dispatcher", daemon=True)

    @abstractmethod
    def _dispatch(self) -> None:
        """Hand what is `_waiting` to free workers."""

    @abstractmethod
    def _wait(self) -> None:
        """Wait for news or for `_wake`, and add what is settled to `_finished`."""

    @abstractmethod
    def _wake(self) -> None:
        """End the present or the next `_wait`."""

    @abstractmethod
    def _release(self) -> None:
        """Free the workers, once the thread has ended."""

    def _take_back(self) -> None:
        """Return to `_waiting` what the workers hold and have not started."""

    def _requeue(self, keys: Sequence[int]) -> None:
        """At the head of the line, in this order."""
        self._waiting.extendleft(reversed(keys))

    def submit(self, items: Mapping[int, Any]) -> None:
        """Queue items. They start as workers come free, whatever the caller does meanwhile."""
        self._orders.append(dict(items))
        if self._thread.ident is None:
            self._thread.start()
        self._wake()

    def collect(self, timeout: float) -> list[tuple[int, Any]]:
        """What has finished. An error of the thread is raised once all results have been given."""
        error, finished = self._error, []
        with suppress(Empty):
            finished += self._results.get(error is None, max(timeout, 0))
            while True:
                finished += self._results.get_nowait()
        if error and not finished:
            raise error
        return finished

    def withdraw(self) -> list[int]:
        reply: SimpleQueue[list[int]] = SimpleQueue()
        self._orders.append(reply)
        self._wake()
        while self._thread.is_alive() or not reply.empty():
            with suppress(Empty):
                return reply.get(timeout=WAKE_SECONDS)
        self._orders.remove(reply)
        return []

    def close(self) -> None:
        """End the thread, then the workers. A `collect` in another thread gives up."""
        if self._closed:
            return
        self._closed = True
        self._wake()
        try:
            if self._thread.is_alive():
                self._thread.join(_LONGEST_JOIN)
        finally:
            self._release()

    def _serve(self) -> None:
        error: BaseException = RunError("The run was stopped.")
        try:
            while not self._closed:
                self._obey()
                self._dispatch()
                self._publish()
                self._wait()
        except BaseException as raised:
            error = raised
        self._publish()
        self._error = error
        self._results.put([])

    def _obey(self) -> None:
        while self._orders:
            order = self._orders[0]
            if isinstance(order, dict):
                self._items.update(order)
                self._waiting.extend(order)
            else:
                self._take_back()
                keys, self._waiting = list(self._waiting), deque()
                for key in keys:
                    del self._items[key]
                order.put(keys)
            self._orders.popleft()

    def _publish(self) -> None:
        if self._finished:
            finished, self._finished = self._finished, []
            for key, _ in finished:
                del self._items[key]
            self._results.put(finished)
