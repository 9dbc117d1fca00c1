"""The choice among a few finalists, on fresh seeds that they share.

The best of many sample means owes part of its lead to chance, so only new replications compare them.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import stdtrit

from simopt.problem.history import History
from simopt.problem.requests import Request, Steps
from simopt.problem.space import Point
from simopt.problem.variables import Array
from simopt.surrogates.observations import signed_outputs


class RunOff:
    """Uses the streams from `first_stream` on, which must be new to every finalist."""

    def __init__(self, history: History, first_stream: int) -> None:
        self._history, self._first = history, first_stream

    def simulate(self, finalists: Sequence[Point], budget: int) -> Steps[None]:
        if each := budget // len(finalists):
            yield [Request(point, each, first_stream=self._first) for point in finalists]

    def results(self, point: Point) -> dict[int, Array]:
        """The fresh replications there by stream, as rows of `signed_outputs`."""
        sample = self._history[point]
        rows = zip(sample.streams.tolist(), signed_outputs(self._history.problem, sample), strict=True)
        return {stream: row for stream, row in rows if stream >= self._first}

    def winner(
        self,
        ranked: Sequence[Point],
        confidence: float = 0.5,
        least_error: Callable[[Point, Point], float] = lambda *_: 0.0,
    ) -> Point:
        """The first finalist, unless a paired test prefers a later one that meets the limits as safely.

        At a `confidence` of 0.5 the best mean wins. `least_error` is a floor on the test's standard error.
        """
        results = {point: found for point in ranked if (found := self.results(point))}
        winner, *rivals = list(results) or ranked[:1]
        for rival in rivals:
            if not (streams := sorted(results[winner].keys() & results[rival].keys())):
                continue
            held, new = (np.array([results[point][s] for s in streams]) for point in (winner, rival))
            gains, count = held[:, 0] - new[:, 0], len(streams)
            error = max(gains.std(ddof=min(count - 1, 1)) / np.sqrt(count), least_error(winner, rival))
            needed = stdtrit(count - 1, confidence) * error if count > 1 else np.inf
            as_safe = (new[:, 1:].mean(axis=0) <= held[:, 1:].mean(axis=0).clip(max=0)).all()
            if as_safe and gains.mean() > (needed if confidence > 0.5 else 0):
                winner = rival
        return winner
