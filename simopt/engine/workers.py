"""What every kind of workers has in common, and the simplest kind: this process."""

import math
import random
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

Job = Callable[[Any], Any]

_BATCH_SECONDS = 0.05
_LARGEST_BATCH = 2000


class Lost(NamedTuple):
    """Stands for the result of an item that hung or took its process down."""

    fault: Literal["timeout", "crashed"]
    message: str
    seconds: float


class Workers(Protocol):
    def run(self, items: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        """(position, job(item) or Lost) for every item, as each finishes."""

    def close(self) -> None: ...


class InProcess:
    def __init__(self, job: Job) -> None:
        self._job = job
        # Replications reseed the global generators, which belong to the caller's program.
        self._global_states = random.getstate(), np.random.get_state()

    def run(self, items: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        return enumerate(map(self._job, items))

    def close(self) -> None:
        random.setstate(self._global_states[0])
        np.random.set_state(self._global_states[1])


class Batcher:
    """Sizes batches so that cheap items share a round trip and slow ones travel alone."""

    def __init__(self, seconds_per_batch: float = _BATCH_SECONDS) -> None:
        self._target = seconds_per_batch
        self._size = 1
        self.seconds_each = math.inf

    def timed(self, items: int, seconds: float) -> None:
        self.seconds_each = max(seconds, 1e-9) / items
        fitting = round(self._target / self.seconds_each)
        self._size = max(1, min(fitting, 2 * self._size, _LARGEST_BATCH))

    def size(self, waiting: int, workers: int) -> int:
        return min(self._size, math.ceil(waiting / workers))


def one_thread() -> AbstractContextManager[Any]:
    """Pins BLAS, whose sums otherwise depend on the number of cores, and with them a method's decisions."""
    return _thread_pools().limit(limits=1)


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (its own BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
