"""Workers run a job here, in a pool, on an executor or on a cluster. This is what they have in common."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any, Literal, NamedTuple

from simopt.errors import RunError

Job = Callable[[Any], Any]
"""Turns an item into a result. If it has a method `failure_in(result)` that gives a `Failed` or None, and a
true `can_go_bad`, its failures are checked against the state of the process that had them. The items of such
a job begin with their point."""

WAKE_SECONDS = 1.0
"""How long a caller waits for results before it looks up."""

_BATCH_SECONDS = 0.05
_LARGEST_BATCH = 2000


class Lost(NamedTuple):
    """Stands for the result of an item that hung or took its process down."""

    fault: Literal["timeout", "crashed"]
    message: str
    seconds: float


class Failed(NamedTuple):
    """A result that is a failure, for which the item or the worker may be to blame."""

    result: Any
    kind: str
    """Equal for failures that come from the same place in the model."""
    exhausted: bool = False
    """Whether the process ran out of something, such as memory or file descriptors."""


class Refusal(NamedTuple):
    """A worker's word that it cannot run the job at all."""

    error: Exception


class CannotLoad(RunError):
    """A worker could not rebuild the job."""


class EndedWhileLoading(CannotLoad):
    """A worker process died before it was ready, by the job's doing or from outside."""


def failure_test(job: Job) -> Callable[[Any], Failed | None] | None:
    """None if the job's failures never depend on the process that runs it."""
    return getattr(job, "failure_in", None) if getattr(job, "can_go_bad", False) else None


class Workers(ABC):
    """Runs one job on many items, which may be submitted while others run."""

    @property
    @abstractmethod
    def count(self) -> int:
        """How many items could run at once at present."""

    @abstractmethod
    def submit(self, items: Mapping[int, Any]) -> None:
        """Queue items behind those that wait. Each key is a number from 0 up that no unfinished item has."""

    @abstractmethod
    def collect(self, timeout: float) -> list[tuple[int, Any]]:
        """(key, job(item) or Lost) for what has finished, or nothing after `timeout` seconds."""

    @abstractmethod
    def withdraw(self) -> list[int]:
        """Take back the items that have not started, and return their keys. The others are still due."""

    @abstractmethod
    def close(self) -> None:
        """Free the processes."""

    def run(self, items: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        """(position, job(item) or Lost) for every item, as each finishes."""
        self.submit(dict(enumerate(items)))
        left = len(items)
        while left:
            finished = self.collect(WAKE_SECONDS)
            left -= len(finished)
            yield from finished


class Batcher:
    """Sizes batches so that cheap items share a round trip and slow ones travel alone."""

    def __init__(self, seconds_per_batch: float = _BATCH_SECONDS) -> None:
        self._target = seconds_per_batch
        self._size = 1
        self.seconds_each = math.inf

    def timed(self, items: int, seconds: float) -> None:
        """Learn that so many items took so long."""
        self.seconds_each = max(seconds, 1e-9) / items
        fitting = round(self._target / self.seconds_each)
        self._size = max(1, min(fitting, 2 * self._size, _LARGEST_BATCH))

    def size(self, waiting: int, workers: int) -> int:
        """The next batch, small enough that every worker gets a share."""
        return min(self._size, math.ceil(waiting / workers))


def one_thread() -> AbstractContextManager[None]:
    """Pins BLAS, whose sums otherwise depend on the number of cores, and with them a method's decisions."""
    from simopt.kriging.threads import single_threaded  # here, so that a worker starts without scipy

    return single_threaded()
