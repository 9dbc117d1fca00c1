"""The history as observations: the replications of one point on one block of seeds."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from simopt.problem.constraints import OutputConstraint
from simopt.problem.definition import Problem
from simopt.problem.history import History
from simopt.problem.measures import Objective
from simopt.problem.pace import Pace
from simopt.problem.requests import Lagged, Request, Steps
from simopt.problem.sample import UNKNOWN_STREAM, Sample
from simopt.problem.space import Point
from simopt.problem.variables import Array, Real, Variable
from simopt.surrogates.composites import pooled_values

INDEPENDENT = -1
"""The block of an observation that shares its seeds with no other."""
_CONFIRMING = -2

Rows = NDArray[np.intp]


def signed_outputs(problem: Problem, sample: Sample) -> Array:
    """A row per replication: each objective's loss, then the excess over each limit. Less is better."""
    losses = [each.sign * sample.measure(each.measure) for each in problem.objectives]
    excesses = [limit.excess(sample.output(limit.output)) for limit in problem.output_constraints]
    return np.column_stack([*losses, *excesses])


@dataclass(frozen=True, eq=False)
class Observation:
    """The replications of one point on one block of seeds."""

    point: Point
    """The settings."""
    unit: Array
    """The same as a row of the unit cube."""
    allowed: bool
    """Whether the point meets the input constraints, which one from a warm start need not."""
    block: int
    streams: NDArray[np.int64]
    outputs: Array
    """As from `signed_outputs`."""
    slopes: Array | None
    """Of the loss in the unit cube, a row per replication; NaN where not known."""
    margins: Sequence[Array | None] = ()
    """For each limit, as from `Sample.margin`."""
    draws: Sequence[bytes] = ()
    declared: Array = field(default_factory=lambda: np.empty((0, 0)))
    """With `draws`, as in a `Sample`. Both are empty where a replication failed."""

    @property
    def has_controls(self) -> bool:
        """Whether control variates may be applied to `outputs`."""
        return len(self.draws) == self.count and bool(any(self.draws) or self.declared.size)

    @property
    def count(self) -> int:
        """The number of successful replications."""
        return len(self.streams)

    @property
    def objectives(self) -> int:
        """How many columns of `outputs` come before those of the limits."""
        return self.outputs.shape[1] - len(self.margins)

    @cached_property
    def means(self) -> Array:
        """Measured from the first row, so that equal results keep their exact value."""
        return self.outputs[0] + (self.outputs - self.outputs[0]).mean(axis=0)

    @cached_property
    def variances(self) -> Array:
        """Of one replication; zero if there is only one."""
        with np.errstate(over="ignore"):
            return (self.outputs - self.outputs[0]).var(axis=0, ddof=min(1, self.count - 1))

    def variance(self, output: int, unit: float) -> float:
        """One of `variances` in multiples of unit², which keeps that of a tiny or huge output in range."""
        if unit == 1:
            return float(self.variances[output])
        column = self.outputs[:, output] / unit
        return float((column - column[0]).var(ddof=min(1, self.count - 1)))

    @cached_property
    def loss(self) -> float:
        """The mean objective, signed so that less is better."""
        return float(self.means[0])

    @cached_property
    def loss_range(self) -> list[tuple[float, float]]:
        """For each objective, the least and the greatest loss of a replication."""
        return [(float(column.min()), float(column.max())) for column in self.outputs.T[: self.objectives]]

    @cached_property
    def excess(self) -> float:
        """By how much the means miss the output constraints, summed."""
        return float(self.means[self.objectives :].clip(0).sum())

    def __lt__(self, other: "Observation") -> bool:
        """The feasible come first, by loss, and then the rest by how far they miss."""
        return (not self.allowed, self.excess, self.loss) < (not other.allowed, other.excess, other.loss)


class PendingObservation(NamedTuple):
    """The replications of one point on one block of seeds whose outcomes are not in the history yet."""

    point: Point
    unit: Array
    block: int
    replications: int


class SeedBlocks:
    """Simulates points on blocks of seeds, and turns the history into a surrogate's observations.

    Under common random numbers the points of one block share its seeds, so their errors are correlated.
    Results that the history already holds, from a warm start or a smaller budget, are observations too.
    If they have gaps, as results in the order of finishing do, give the first seed of each block as `starts`.
    """

    def __init__(self, history: History, starts: Sequence[int] = ()) -> None:
        self.history, self.pace = history, Pace(history)
        self._awaited: list[Point] = []
        self._observations: dict[tuple[Point, int], Observation] = {}
        self._rows: dict[tuple[Point, int], tuple[Sample, Rows]] = {}
        self._is_stale = False
        self.tried: dict[Point, Array] = {}
        """The unit row of every point simulated, failed and pending ones included."""
        samples = history.samples + [history[point] for point in history.failed_points]
        # A block of an earlier leg began wherever some point's run of consecutive seeds did.
        self._starts = sorted(starts or {int(s) for each in samples for s in _first_of_runs(each.streams)})
        self.next_stream = 0
        self.today: Point | None = None
        """A point to run on every seed, so that a limit against it is seen in pairs."""
        self.sharing = True
        """Whether points share the seeds of the open block. If not, each gets new ones."""
        self.record([sample.point for sample in samples])
        self.open_block()

    @property
    def problem(self) -> Problem:
        """That of the history, which learns the names of the outputs with the first result."""
        return self.history.problem

    @property
    def starts(self) -> Sequence[int]:
        """The first seed of each block. It grows as blocks are opened."""
        return self._starts

    @property
    def observations(self) -> list[Observation]:
        """One for each point and block with a successful replication, oldest first."""
        if self._is_stale:
            found = pooled(self.history, list(self._observations.values()), list(self._rows.values()))
            self._observations, self._is_stale = dict(zip(self._observations, found, strict=True)), False
        return list(self._observations.values())

    def confirmations(self, points: Sequence[Point]) -> list[Observation]:
        """The confirming replications of plans that had them together, as one more block."""
        samples = [sample for point in points if (sample := self.history.sample("confirm", point)).count]
        block = self.block + 1 if self.problem.common_random_numbers else INDEPENDENT
        rows = [(sample, np.arange(sample.count)) for sample in samples]
        found = [self._observe(s, self.problem.space.to_unit([s.point])[0], True, block, r) for s, r in rows]
        found = [replace(each, slopes=None) for each in found]
        return pooled(self.history, [*self.observations, *found], [*self._rows.values(), *rows])[
            len(self._rows) :
        ]

    @property
    def pending(self) -> list[PendingObservation]:
        """What a `lag` has left outstanding, oldest first."""
        streams: dict[tuple[Point, int], list[int]] = {}
        for point, purpose, stream in self.history.pending:
            if purpose == "search":
                streams.setdefault((point, bisect_right(self._starts, stream) - 1), []).append(stream)
        found = []
        for (point, block), seeds in streams.items():
            # The rest of an observation that has partly arrived is not on the first seeds of its block.
            shares = self.problem.common_random_numbers and min(seeds) == self._starts[block]
            found.append(
                PendingObservation(point, self.tried[point], block if shares else INDEPENDENT, len(seeds))
            )
        return found

    @property
    def block(self) -> int:
        """The block that `simulate` draws on."""
        return len(self._starts) - 1 if self.problem.common_random_numbers else INDEPENDENT

    @property
    def noisy(self) -> bool:
        """Whether some point has given two different results."""
        first: dict[Point, Array] = {}
        return any((o.outputs != first.setdefault(o.point, o.outputs[0])).any() for o in self.observations)

    def open_block(self) -> None:
        """Go on with seeds that no point has used."""
        self.in_block: dict[Point, int] = {}
        """How many of the open block's seeds each point has had."""
        if self.next_stream not in self._starts[-1:]:
            self._starts.append(self.next_stream)

    def simulate(self, points: Sequence[Point], replications: int, lag: int = 0) -> Steps[None]:
        """Bring `points` up to the first `replications` seeds of the open block. Use it with `yield from`.

        The latest `lag` replications of the run stay pending.
        """
        if points and self.history.remaining > 0 and not self.sharing and self.block != INDEPENDENT:
            firsts = [self.next_stream + i * replications for i in range(len(points))]
            self._starts += [first for first in firsts if first not in self._starts[-1:]]
            requests = [Request(p, replications, first_stream=s) for p, s in zip(points, firsts, strict=True)]
            yield from self.submit(requests, lag)
            self.next_stream = firsts[-1] + replications
            self.open_block()
        elif points and self.history.remaining > 0:
            first = 0 if self.problem.deterministic else self._starts[-1]
            if self.today and self.block != INDEPENDENT and self.history.remaining > 2 * replications:
                points = [self.today, *points]
            had = {point: self.in_block.get(point, 0) for point in points}
            requests = [Request(point, replications - n, first_stream=first + n) for point, n in had.items()]
            yield from self.submit(requests, lag)
            self.in_block |= dict.fromkeys(points, replications)
            if self.today and self.today in had:
                self.in_block[self.today] = max(had[self.today], replications)

    def submit(self, requests: Sequence[Request], lag: int = 0) -> Steps[None]:
        """Run `requests`, and record all that has arrived once at most `lag` replications are pending."""
        yield Lagged(requests, lag)
        self._record_arrivals([request.point for request in requests])

    def wait(self) -> Steps[None]:
        """Until nothing is pending, and all is recorded."""
        yield from self.pace.wait()
        if self._awaited:
            self._record_arrivals([])

    def _record_arrivals(self, asked: list[Point]) -> None:
        self.record(list(dict.fromkeys(self._awaited + asked)))
        pending = [each for each in self.history.pending if each.purpose == "search"]
        self._awaited = list(dict.fromkeys(each.point for each in pending))
        self.tried.update(zip(self._awaited, self.problem.space.to_unit(self._awaited), strict=True))
        self.next_stream = max([self.next_stream, *(each.stream + 1 for each in pending)])

    def points(self, rows: Array) -> list[Point]:
        """The points at `rows`. One simulated before keeps its exact values, which rounding might change."""
        known = {unit.tobytes(): point for point, unit in self.tried.items()}
        pairs = zip(rows, self.problem.space.from_unit(rows), strict=True)
        return list(dict.fromkeys(known.get(row.tobytes(), point) for row, point in pairs))

    def record(self, points: Sequence[Point]) -> None:
        """Read the history at these points again."""
        space, points = self.problem.space, [point for point in points if point in self.history]
        for point, unit, allowed in zip(points, space.to_unit(points), space.allows(points), strict=True):
            sample, self.tried[point] = self.history[point], unit
            self.next_stream = max(self.next_stream, sample.next_stream)
            if sample.count:
                self._split(sample, unit, bool(allowed))

    def record_confirmations(self) -> None:
        """Count the confirming replications of each plan as one more observation."""
        for point in (point for each in self.history.confirmations for point in each.sizes):
            if (sample := self.history.sample("confirm", point)).count:
                self.tried[point] = unit = self.problem.space.to_unit([point])[0]
                rows = np.arange(sample.count)
                self._keep(_CONFIRMING, sample, rows, self._observe(sample, unit, True, INDEPENDENT, rows))

    def _split(self, sample: Sample, unit: Array, allowed: bool) -> None:
        blocks = np.searchsorted(self._starts, sample.streams, side="right") - 1
        if not self.problem.common_random_numbers or self.problem.deterministic:
            blocks[:] = INDEPENDENT
        for block in np.unique(blocks).tolist():
            rows, known = np.flatnonzero(blocks == block), self._observations.get((sample.point, block))
            if known is None or known.count != len(rows):
                self._keep(block, sample, rows, self._observe(sample, unit, allowed, block, rows))

    def _keep(self, block: int, sample: Sample, rows: Rows, observation: Observation) -> None:
        self._observations[sample.point, block], self._rows[sample.point, block] = observation, (sample, rows)
        self._is_stale = True

    def _observe(self, sample: Sample, unit: Array, allowed: bool, block: int, rows: Rows) -> Observation:
        problem, slopes = self.problem, sample.gradients
        if slopes is not None:
            stretches = list(map(_stretch, problem.space.variables.values(), sample.point))
            slopes = slopes[rows] * (problem.sign * np.array(stretches))
        (found,) = observations_of(problem, sample, unit, allowed, [(block, rows)])
        return replace(found, slopes=slopes)


def observations_of(
    problem: Problem, sample: Sample, unit: Array, allowed: bool, parts: Iterable[tuple[int, Rows]]
) -> Iterator[Observation]:
    """One for each part of the sample, which is a block and its rows."""
    streams, outputs, declared = sample.streams, signed_outputs(problem, sample), sample.declared
    margins = [sample.margin(limit.averaged) for limit in problem.output_constraints]
    for block, rows in parts:
        own = [None if each is None else each[rows] for each in margins]
        controls = () if sample.failures else ([sample.draws[i] for i in rows], declared[rows])
        yield Observation(
            sample.point, unit, allowed, block, streams[rows], outputs[rows], None, own, *controls
        )


def pooled(
    history: History, observed: list[Observation], places: list[tuple[Sample, Rows]]
) -> list[Observation]:
    """Each ratio of means or cvar gets the values that all these replications together make best."""
    problem = history.problem
    sources: list[Objective | OutputConstraint] = [*problem.objectives, *problem.output_constraints]
    if not any(source.measure.composite for source in sources):
        return observed
    outputs, unit = [o.outputs.copy() for o in observed], np.array([o.unit for o in observed])
    for k, source in enumerate(sources):
        if source.measure.composite:
            found = pooled_values(history, source.measure, places, unit)
            found = [source.sign * v if isinstance(source, Objective) else source.excess(v) for v in found]
            # Where it is not defined, as when nobody is ever served, a plan counts as the worst.
            worst = max([0.0, *(each.mean() for each in found if np.isfinite(each).all())])
            for columns, values in zip(outputs, found, strict=True):
                columns[:, k] = values if np.isfinite(values).all() else worst or 1.0
    return [replace(each, outputs=columns) for each, columns in zip(observed, outputs, strict=True)]


def _stretch(variable: Variable, value: Any) -> float:
    """How fast the variable's value grows with its place in the unit interval."""
    if not isinstance(variable, Real):
        return np.nan
    nudge = 1e-6 * (value if variable.log else variable.high - variable.low or 1)
    return float(nudge / np.ptp(variable.to_unit([value, value + nudge])))


def _first_of_runs(streams: NDArray[np.int64]) -> NDArray[np.int64]:
    known = np.unique(streams[streams != UNKNOWN_STREAM])
    return known[np.diff(known, prepend=-2) > 1]
