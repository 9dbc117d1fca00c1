"""Workers that give way to others if they turn out unable to run the job."""

from collections.abc import Callable, Mapping
from typing import Any

from simopt.engine.workers import CannotLoad, Workers
from simopt.engine.workers.in_process import Occupied


class WithFallback(Workers):
    """Moves every unfinished item, once, to the workers that `instead(error)` returns."""

    def __init__(self, workers: Workers, instead: Callable[[Exception], Workers]) -> None:
        self._workers = workers
        self._instead: Callable[[Exception], Workers] | None = instead
        self._unfinished: dict[int, Any] = {}

    @property
    def count(self) -> int:
        return self._workers.count

    def submit(self, items: Mapping[int, Any]) -> None:
        self._unfinished.update(items)
        self._workers.submit(items)

    def collect(self, timeout: float) -> list[tuple[int, Any]]:
        try:
            finished = self._workers.collect(timeout)
        except (CannotLoad, Occupied) as error:
            if self._instead is None:
                raise
            others, self._instead = self._instead(error), None
            self._workers.close()
            self._workers = others
            others.submit(self._unfinished)
            return []
        for key, _ in finished:
            del self._unfinished[key]
        return finished

    def withdraw(self) -> list[int]:
        keys = self._workers.withdraw()
        for key in keys:
            del self._unfinished[key]
        return keys

    def close(self) -> None:
        self._workers.close()
