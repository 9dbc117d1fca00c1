"""What has been observed so far, point by point."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, get_args

import numpy as np

from simopt.problem.definition import Problem
from simopt.problem.entries import grouped, split
from simopt.problem.outputs import Outputs, objective_name
from simopt.problem.requests import Pending, Purpose
from simopt.problem.sample import UNKNOWN_STREAM, Sample
from simopt.problem.space import Point


def _ends(sample: Sample, names: Sequence[str]) -> list[float]:
    values = np.concatenate([sample._given(name) for name in names])
    values = values[np.isfinite(values)]
    return [float(values.min()), float(values.max())] if len(values) else []


class Incumbent(NamedTuple):
    spent: int
    point: Point
    estimate: float


@dataclass
class Confirmation:
    """One turn of fresh replications, for a plan or for several on the same seeds."""

    sizes: dict[Point, tuple[int, int]] = field(default_factory=dict)
    """The successful and the failed replications that each plan had by its end."""
    last_stream: int = -1
    paired: set[int] = field(default_factory=set)
    """The streams on which the baseline ran meanwhile."""


class History:
    """The results of a run so far, without the confirming replications.

    `history[point]` is the `Sample` at a point, empty if it was never simulated.
    From the first result on, `problem` knows which of its texts are the names of outputs.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.output = problem.output
        self.spent, self.leg = 0, 1
        self.pending: tuple[Pending, ...] = ()
        """What `Lagged` requests have left outstanding, oldest first. It counts as spent."""
        self._most_outputs: tuple[str, ...] = ()
        self._knows_outputs = False
        self._ranges: dict[str, tuple[float, float]] | None = None
        self.incumbents: list[Incumbent] = []
        # Whether the method recommends only plans that it believes to meet the limits.
        self.judges_limits = False
        self.confirming: list[Point] = []
        self.confirmations = [Confirmation()]  # Each start of the run opens one, and so does each new plan.
        self.searched = 0
        self.block_starts: Sequence[int] | None = None  # Set by a search that interim fits can stand in for.
        self.model: Any = None
        self.model_mse: float | None = None
        self.on_model: Callable[[Any], None] | None = None
        self._samples: dict[Purpose, dict[Point, Sample]] = {kind: {} for kind in get_args(Purpose)}
        for point, outputs in problem.warm_start:
            self.add("search", point, UNKNOWN_STREAM, outputs)
        for outputs in problem.baseline_results if problem.baseline else ():
            self.add("baseline", problem.baseline or (), UNKNOWN_STREAM, outputs)

    @property
    def remaining(self) -> int:
        """The simulator calls left in the budget."""
        return self.problem.budget - self.spent

    def __contains__(self, point: Point) -> bool:
        return point in self._samples["search"]

    def __getitem__(self, point: Point) -> Sample:
        return self.sample("search", point)

    def sample(self, purpose: Purpose, point: Point) -> Sample:
        """The replications that were run at `point` for this purpose."""
        return self._samples[purpose].get(point) or Sample(point, self)

    def next_stream(self, purpose: Purpose, point: Point) -> int:
        """The first stream that is neither used nor pending at `point`."""
        later = [each.stream + 1 for each in self.pending if each[:2] == (point, purpose)]
        return max([self.sample(purpose, point).next_stream, *later])

    @property
    def samples(self) -> list[Sample]:
        """The points with at least one successful replication, oldest first."""
        return [sample for sample in self._samples["search"].values() if sample.count]

    @property
    def every_sample(self) -> list[Sample]:
        """The samples with a result, whatever their purpose; a point may have one of each."""
        return [sample for samples in self._samples.values() for sample in samples.values() if sample.count]

    @property
    def entries(self) -> dict[str, list[str]]:
        """For each output with entries, their names in order. A warm start may have only some."""
        return grouped(self._most_outputs)

    def range_of_entries(self, name: str) -> tuple[float, float]:
        """The least and the greatest value of this entry and its fellows; NaN if `name` is no entry."""
        if self._ranges is None:
            self._ranges, samples = {}, self.every_sample
            for output, names in self.entries.items():
                ends = [end for s in samples for end in _ends(s, names)] or [math.nan]
                self._ranges[output] = min(ends), max(ends)
        return self._ranges.get(split(name)[0], (math.nan, math.nan))

    def pooled(self, point: Point) -> Sample:
        """The search's replications at `point` with the confirming ones, whose streams are numbered apart."""
        fresh = self.sample("confirm", point)
        fresh = fresh if fresh.attempts else self.sample("baseline", point)
        return self[point].joined(fresh) if fresh.attempts else self[point]

    @property
    def today(self) -> Sample:
        """The fresh replications of the baseline, or else any."""
        baseline = self.problem.baseline or ()
        both = self.sample("baseline", baseline), self.sample("confirm", baseline)
        fresh = max(both, key=lambda sample: (sample.count, sample.failures))
        return fresh if fresh.attempts else self[baseline]

    @property
    def failed_points(self) -> list[Point]:
        """The points where every replication failed."""
        return [point for point, sample in self._samples["search"].items() if not sample.count]

    def best(self) -> Sample | None:
        """The sample with the best estimate among those that meet the output constraints; None if none does.

        With noise its mean is biased: the best of many means is usually better than its true value.
        """
        return min((s for s in self.samples if s.excess == 0), key=lambda sample: sample.loss, default=None)

    def recommend(self, point: Point, estimate: float) -> None:
        """Note the point that would be the answer if the run stopped now, with its estimated mean."""
        self.incumbents.append(Incumbent(self.spent, point, float(estimate)))
        self.confirming = []

    def recommend_model(self, model: Any, mse: float | None = None) -> None:
        """Note the model that would be the answer if the run stopped now, with any estimate of its error."""
        self.model, self.model_mse = model, mse
        if self.on_model:
            self.on_model(model)

    def add(
        self, purpose: Purpose, point: Point, stream: int, outputs: Outputs | None, draws: bytes = b""
    ) -> None:
        """Record one replication; `outputs` is None if it failed."""
        if not self._knows_outputs and outputs is not None:
            self._knows_outputs, self.output = True, objective_name(outputs, self.output)
            self.problem = replace(self.problem, output=self.output).given(outputs)
        if outputs and len(outputs) > len(self._most_outputs):
            self._most_outputs = tuple(outputs)
        samples, self._ranges = self._samples[purpose], None
        if point not in samples:
            samples[point] = Sample(point, self)
        samples[point].add(stream, outputs, draws)
        self.searched += purpose == "search"
        if purpose == "confirm":
            latest = self.confirmations[-1]
            if latest.sizes and point not in latest.sizes and stream > latest.last_stream:
                self.confirmations.append(latest := Confirmation())
            latest.sizes[point] = samples[point].count, samples[point].failures
            latest.last_stream = max(latest.last_stream, stream)
        elif purpose == "baseline":
            self.confirmations[-1].paired.add(stream)

    def under(self, condition: int) -> "History":
        """The replications in one of the run's conditions, for reading alone."""
        inputs = self.problem.inputs
        part = History(replace(self.problem, deterministic=inputs.deterministic and not inputs.draws))
        part.output, part._most_outputs = self.output, self._most_outputs
        for purpose, samples in self._samples.items():
            part._samples[purpose] = {point: each.under(condition, part) for point, each in samples.items()}
        return part

    def begin_leg(self) -> None:
        """Note that the run starts again, with another budget."""
        self.leg += 1
        self.confirmations.append(Confirmation())

    def is_current(self, sample: Sample) -> bool:
        """Whether the present start of the run has added to `sample`."""
        return sample._leg == self.leg
