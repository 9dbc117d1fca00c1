"""Stops a run whose first replications all fail, and shows why."""

from collections.abc import Mapping

from simopt.engine.records import Outcome, Replication
from simopt.errors import InputError, RunError
from simopt.problem.space import Point, Space

# A simulator may fail in part of the space, so a few failures prove nothing.
_POINTS_TO_GIVE_UP = 8
_CALLS_TO_GIVE_UP = 20
_POINTS_OF_A_WHOLE_STEP = 3


class Watchdog:
    def __init__(self, space: Space) -> None:
        self.satisfied = False
        self._space = space
        self._failures: list[tuple[Replication, Outcome]] = []
        self._points: set[Point] = set()

    def watch(self, results: Mapping[int, tuple[Replication, Outcome]], latest: Outcome) -> None:
        """Failures count in the order asked for: they often return sooner than a success does."""
        if latest.outputs is not None:
            self.satisfied = True
            return
        if latest.fault == "bad result":
            raise InputError(latest.error)
        while found := results.get(len(self._failures) + 1):
            self._failures.append(found)
            self._points.add(found[0].point)
        first_tries = sum(replication.retry_of is None for replication, _ in self._failures)
        if len(self._points) >= _POINTS_TO_GIVE_UP or first_tries >= _CALLS_TO_GIVE_UP:
            raise self._verdict()

    def end_of_step(self) -> None:
        if not self.satisfied and len(self._points) >= _POINTS_OF_A_WHOLE_STEP:
            raise self._verdict()

    def end_of_run(self) -> None:
        if not self.satisfied and self._failures:
            raise self._verdict()

    def _verdict(self) -> RunError:
        replication, outcome = self._failures[0]
        is_one_seed = len(self._failures) > 1 and len({each.seed for each, _ in self._failures}) == 1
        luck = "They shared their random numbers, so if it fails only now and then, try another seed. "
        return RunError(
            f"The first {len(self._failures)} replications all failed, so the run stopped. Mend the "
            "simulator and run again. If it works in only a part of the space, give a point there as start. "
            f"{luck * is_one_seed}The first was at {self._space.as_dict(replication.point)} with seed "
            f"{replication.seed}:\n{(outcome.traceback or outcome.error or '').rstrip()}"
        )
