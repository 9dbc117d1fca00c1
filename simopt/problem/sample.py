"""The replications at one point."""

import math
from array import array
from collections.abc import Sequence
from itertools import compress
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from simopt.problem.definition import Problem
from simopt.problem.measures import Measure
from simopt.problem.outputs import GRADIENT_PREFIX, Outputs
from simopt.problem.space import Point
from simopt.problem.variables import Array

UNKNOWN_STREAM = -1
_FRESH_SEEDS = 2**40
_SAMPLES_AT_ONCE, _FEW_REPLICATIONS = 500, 8


class HistoryLike(Protocol):
    """What a sample needs of the history that holds it."""

    problem: Problem
    output: str | None
    leg: int

    @property
    def today(self) -> "Sample": ...


class Sample:
    """The replications at one `point`.

    Arrays hold the successful ones, in the order they were asked for. `failures` counts the others.
    """

    __slots__ = (
        "_history",
        "_leg",
        "_outputs",
        "_streams",
        "draws",
        "failed_streams",
        "legs",
        "next_stream",
        "point",
    )

    def __init__(self, point: Point, history: HistoryLike) -> None:
        self.point = point
        self.failed_streams = array("q")
        self.next_stream = 0
        self.legs = self._leg = 0  # How many starts of the run have added to it, and the last that did.
        self.draws: list[bytes] = []  # The `SOURCE` records of each replication.
        self._history = history
        self._streams = array("q")
        self._outputs: dict[str, array[float]] = {}

    def add(self, stream: int, outputs: Outputs | None, draws: bytes = b"") -> None:
        """Record one replication; `outputs` is None if it failed."""
        self.next_stream = max(self.next_stream, stream + 1)
        if self._leg != self._history.leg:
            self.legs, self._leg = self.legs + 1, self._history.leg
        if outputs is None:
            self.failed_streams.append(stream)
            return
        if outputs.keys() != self._outputs.keys():
            for name in outputs:
                self._outputs.setdefault(name, array("d", [math.nan]) * self.count)
        for name, column in self._outputs.items():
            column.append(outputs.get(name, math.nan))
        self._streams.append(stream)
        self.draws.append(draws)

    def joined(self, fresh: "Sample") -> "Sample":
        """A new sample with the replications of both."""
        both = Sample(self.point, self._history)
        both.failed_streams, both.draws = self.failed_streams + fresh.failed_streams, self.draws + fresh.draws
        apart = self._history.problem.inputs.stream(_FRESH_SEEDS)
        both._streams = self._streams + array("q", [stream + apart for stream in fresh._streams])
        both.next_stream = max(both._streams, default=-1) + 1
        for name in self._outputs | fresh._outputs:
            both._outputs[name] = array("d", self._given(name).tobytes() + fresh._given(name).tobytes())
        return both

    def first(self, count: int, failures: int) -> "Sample":
        """The sample as it was when it had so many successful replications, and so many failed."""
        earlier = Sample(self.point, self._history)
        earlier.failed_streams, earlier._streams = self.failed_streams[:failures], self._streams[:count]
        earlier.draws = self.draws[:count]
        earlier._outputs = {name: column[:count] for name, column in self._outputs.items()}
        return earlier

    def under(self, condition: int, history: HistoryLike) -> "Sample":
        """The replications in one condition, as a sample of `history`."""
        address, part = self._history.problem.inputs.address, Sample(self.point, history)
        kept = address(np.array(self._streams))[1] == condition
        part.failed_streams = array(
            "q", [each for each in self.failed_streams if address(each)[1] == condition]
        )
        part._streams = array("q", np.array(self._streams)[kept].tobytes())
        part._outputs = {
            name: array("d", np.array(own)[kept].tobytes()) for name, own in self._outputs.items()
        }
        part.draws = list(compress(self.draws, kept))
        return part

    @property
    def failures(self) -> int:
        """The number of failed replications."""
        return len(self.failed_streams)

    @property
    def count(self) -> int:
        """The number of successful replications."""
        return len(self._streams)

    @property
    def attempts(self) -> int:
        """The number of replications, failed ones included."""
        return len(self._streams) + self.failures

    @property
    def streams(self) -> NDArray[np.int64]:
        """Each replication's number; under common random numbers, equal numbers share their draws."""
        return np.array(self._streams)

    @property
    def seeds(self) -> NDArray[np.int64]:
        """The streams without their cases."""
        return self.streams // self._history.problem.inputs.case_count

    @property
    def output_names(self) -> list[str]:
        """The names of the outputs, without the gradient."""
        return [name for name in self._outputs if not name.startswith(GRADIENT_PREFIX)]

    @property
    def width(self) -> int:
        """The number of outputs, counting each entry."""
        return len(self._outputs)

    @property
    def declared(self) -> Array:
        """A row for each replication: how far each output with a known mean was from that mean."""
        means = self._history.problem.known_means
        columns = [self._given(name) - mean.exact([self.point]) for name, mean in means.items()]
        return np.reshape(columns, (len(means), self.count)).T

    def output(self, name: str) -> Array:
        """One output's value in each replication, NaN where it was not given.

        The text of an objective, or a limit's `output`, serves as a name too.
        """
        if name in self._outputs:
            return np.array(self._outputs[name])
        measure = self._history.problem.measures.get(name)
        return np.full(self.count, np.nan) if measure is None or measure.is_output else self.measure(measure)

    def _given(self, name: str) -> Array:
        return np.array(self._outputs[name]) if name in self._outputs else np.full(self.count, np.nan)

    def measure(self, measure: Measure) -> Array:
        """The measure's number in each replication: 0 or 1 for a probability, else its formula's value.

        For a ratio of means or a cvar it is a pseudo-value: their mean is the estimate.
        """
        if measure.is_output or measure.text in self._outputs:
            return self.output(measure.text or self._history.output or "")
        if measure.composite:
            return measure.composite.values(self.unpaired_parts(measure))
        return measure.values(self.point, self._outputs, self.count)

    def parts(self, measure: Measure) -> Array:
        """A row for each replication, and a column for each of a composite's parts."""
        return np.column_stack([self.measure(part) for part in measure.parts])

    def unpaired_parts(self, measure: Measure, today: "Sample | None" = None) -> Array:
        """`parts`, with today's estimates for the terms that name the baseline. A search goes by these."""
        parts = self.parts(measure)
        if (composite := measure.composite) and composite.needs_today:
            today = today or self._history.today
            levels = composite.center(today.parts(measure)) if today.count else math.nan
            return np.where([term.today for term in composite.terms], levels, parts)
        return parts

    def margin(self, measure: Measure) -> Array | None:
        """For a probability of one comparison, like P(wait > 4), wait - 4 in each replication; else None."""
        if measure.formula.margin is None or measure.text in self._outputs:
            return None
        return measure.values(self.point, self._outputs, self.count, margin=True)

    @property
    def values(self) -> Array:
        """The objective's number in each replication."""
        return self.output(self._history.output or "")

    @property
    def mean(self) -> float:
        """The mean of `values`; NaN if there are none."""
        return float(self.values.mean()) if self.count else math.nan

    @property
    def estimate(self) -> float:
        """The objective's statistic of `values`: their mean, unless it is a quantile."""
        return self._history.problem.objectives[0].measure.estimate(self.values)

    @property
    def variance(self) -> float:
        """The sample variance of `values`; NaN if there are fewer than two."""
        return float(self.values.var(ddof=1)) if self.count > 1 else math.nan

    @property
    def loss(self) -> float:
        """The estimate, signed so that less is better; infinite where nothing succeeded."""
        return math.inf if math.isnan(found := self.estimate) else self._history.problem.sign * found

    @property
    def excess(self) -> float:
        """By how much the means miss the output constraints, summed; zero if they meet them."""
        if not self.count:
            return math.inf
        constraints = self._history.problem.output_constraints
        total = float(sum(max(limit.excess(self.output(limit.output).mean()), 0) for limit in constraints))
        return math.inf if math.isnan(total) else total

    @property
    def gradients(self) -> Array | None:
        """A row of slopes per replication, in the user's units, NaN where not given; or None."""
        names = [GRADIENT_PREFIX + name for name in self._history.problem.space.names]
        # The simulator's slopes are those of an output, and not of a formula of it.
        if self._history.output not in self._outputs or not any(name in self._outputs for name in names):
            return None
        return np.column_stack([self.output(name) for name in names])


def measured_together(samples: Sequence[Sample], measure: Measure) -> list[Array]:
    """`sample.measure(measure)` for each, with the formula evaluated for many samples at once."""
    names, space = measure.formula.variables, measure.space
    is_formula = not (measure.is_output or measure.composite)
    if not (is_formula and names and space) or any(measure.text in s._outputs for s in samples):
        return [sample.measure(measure) for sample in samples]
    found: list[Array] = []
    for start in range(0, len(samples), _SAMPLES_AT_ONCE):
        part = samples[start : start + _SAMPLES_AT_ONCE]
        counts = [sample.count for sample in part]
        if sum(counts) > _FEW_REPLICATIONS * len(part):  # Each would need its own copy of the point.
            found += [sample.measure(measure) for sample in part]
            continue
        columns = dict(space.operands_of([s.point for s in part for _ in range(s.count)], names))
        columns |= {name: np.concatenate([s._given(name) for s in part]) for name in measure.formula.outputs}
        found += np.split(np.zeros(sum(counts)) + measure.formula(columns), np.cumsum(counts)[:-1])
    return found
