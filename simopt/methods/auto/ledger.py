"""The history as observations: the replications of one point on one block of seeds.

Under common random numbers, the points simulated in one block share its seeds, so their errors are
correlated, and those of different blocks are not.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simopt.problem.history import UNKNOWN_STREAM, History, Sample
from simopt.problem.requests import Request, Steps
from simopt.problem.space import Point
from simopt.problem.variables import Array, Real, Variable

INDEPENDENT = -1
"""The block of an observation that shares its seeds with no other."""


@dataclass(frozen=True, eq=False)
class Observation:
    """Column 0 of `outputs` is the loss; column k is the excess over the kth output constraint."""

    point: Point
    unit: Array
    allowed: bool
    """Whether the point meets the input constraints, which one from a warm start need not."""
    block: int
    streams: NDArray[np.int64]
    outputs: Array
    means: Array
    variances: Array
    """Of one replication; zero if there is only one."""
    slopes: Array | None
    """Of the loss in the unit cube, a row per replication; NaN where not known."""

    @property
    def count(self) -> int:
        return len(self.streams)

    @property
    def loss(self) -> float:
        return float(self.means[0])

    @cached_property
    def excess(self) -> float:
        """By how much the means miss the output constraints, summed."""
        return float(self.means[1:].clip(0).sum())

    def __lt__(self, other: "Observation") -> bool:
        """The feasible come first, by loss, and then the rest by how far they miss."""
        return (not self.allowed, self.excess, self.loss) < (not other.allowed, other.excess, other.loss)


class Ledger:
    def __init__(self, history: History) -> None:
        self.history, self.problem = history, history.problem
        self._entries: dict[tuple[Point, int], Observation] = {}
        self._tallies: dict[Point, tuple[Array, int, int]] = {}
        samples = history.samples + [history[point] for point in history.failed_points]
        # A block of an earlier leg began wherever some point's run of consecutive seeds did.
        self._starts = sorted({int(s) for sample in samples for s in _first_of_runs(sample.streams)})
        self._fresh = max((sample.next_stream for sample in samples), default=0)
        self.in_block: dict[Point, int] = {}
        """How many of the open block's seeds each point has had."""
        self._record(samples)

    @property
    def observations(self) -> list[Observation]:
        return list(self._entries.values())

    @property
    def block(self) -> int:
        """The block that `simulate` draws on."""
        return len(self._starts) - 1 if self.problem.common_random_numbers else INDEPENDENT

    @property
    def noisy(self) -> bool:
        """Whether some point has given two different results."""
        first: dict[Point, Array] = {}
        return any(
            (each.outputs != first.setdefault(each.point, each.outputs[0])).any()
            for each in self._entries.values()
        )

    def attempts(self) -> tuple[Array, Array, Array]:
        """Every point tried, as unit rows, with its numbers of attempts and of failures."""
        unit, attempts, failures = zip(*self._tallies.values(), strict=True)
        return np.array(unit), np.array(attempts, dtype=float), np.array(failures, dtype=float)

    def open_block(self) -> None:
        """Go on with seeds that no point has used."""
        self.in_block = {}
        if self._fresh not in self._starts[-1:]:
            self._starts.append(self._fresh)

    def simulate(self, points: Sequence[Point], replications: int) -> Steps[None]:
        """Bring `points` up to the first `replications` seeds of the open block."""
        if points and self.history.remaining > 0:
            first = 0 if self.problem.deterministic else self._starts[-1]
            had = [self.in_block.get(point, 0) for point in points]
            yield [
                Request(p, replications - n, first_stream=first + n) for p, n in zip(points, had, strict=True)
            ]
            self.in_block |= dict.fromkeys(points, replications)
            self._fresh = max(self._fresh, self._starts[-1] + replications)
            self._record([self.history[point] for point in points if point in self.history])

    def _record(self, samples: Sequence[Sample]) -> None:
        if not samples:
            return
        space, points = self.problem.space, [sample.point for sample in samples]
        for sample, unit, allowed in zip(samples, space.to_unit(points), space.allows(points), strict=True):
            self._tallies[sample.point] = unit, sample.attempts, sample.failures
            if sample.count:
                self._split(sample, unit, bool(allowed))

    def _split(self, sample: Sample, unit: Array, allowed: bool) -> None:
        problem, streams = self.problem, sample.streams
        excesses = [limit.excess(sample.output(limit.output)) for limit in problem.output_constraints]
        outputs = np.column_stack([problem.sign * sample.values, *excesses])
        slopes = self._slopes(sample)
        blocks = np.searchsorted(self._starts, streams, side="right") - 1
        if not problem.common_random_numbers or problem.deterministic:
            blocks[:] = INDEPENDENT
        for block in np.unique(blocks).tolist():
            rows = np.flatnonzero(blocks == block)
            known = self._entries.get((sample.point, block))
            if known is None or known.count != len(rows):
                kept = outputs[rows]
                # Measured from the first row, equal results have a variance of exactly zero.
                variances = (kept - kept[0]).var(axis=0, ddof=min(1, len(rows) - 1))
                self._entries[sample.point, block] = Observation(
                    *(sample.point, unit, allowed, block, streams[rows]),
                    *(kept, kept[0] + (kept - kept[0]).mean(axis=0), variances),
                    None if slopes is None else slopes[rows],
                )

    def _slopes(self, sample: Sample) -> Array | None:
        if (gradients := sample.gradients) is None:
            return None
        variables = self.problem.space.variables.values()
        return self.problem.sign * gradients * np.array(list(map(_stretch, variables, sample.point)))


def _stretch(variable: Variable, value: Any) -> float:
    """How fast the variable's value grows with its place in the unit interval."""
    if not isinstance(variable, Real):
        return np.nan
    nudge = 1e-6 * (value if variable.log else variable.high - variable.low or 1)
    return float(nudge / np.ptp(variable.to_unit([value, value + nudge])))


def _first_of_runs(streams: NDArray[np.int64]) -> NDArray[np.int64]:
    known = np.unique(streams[streams != UNKNOWN_STREAM])
    return known[np.diff(known, prepend=-2) > 1]
