"""Gathers the points to fit and to test on, for each problem and macro-replication of a study."""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field, PositiveInt

from simopt.designs.points import DesignName, named_design
from simopt.engine.streams import Streams, generator
from simopt.errors import InputError, RunError
from simopt.problem.definition import MAX_BUDGET
from simopt.problem.options import Options
from simopt.problem.space import Point
from simopt.problem.variables import Array
from simopt.studies.modeling.dataset import Dataset
from simopt.studies.modeling.sources import DataTable, SimulatorSource, Source
from simopt.studies.modeling.validation import Split
from simopt.studies.tasks import TaskRunner
from simopt.studies.truth import Truth

MAX_POINTS = 100_000

_LEAST_POINTS = 3


class Case(NamedTuple):
    problem: str
    replications: int
    macro: int


class _Batch(NamedTuple):
    """The points of one macro-replication. `truth` is the mean at `tests`; if None, they are simulated."""

    problem: str
    macro: int
    source: SimulatorSource
    design: list[Point]
    tests: list[Point]
    truth: list[Array] | None

    @property
    def simulated(self) -> list[Point]:
        return self.design + ([] if self.truth else self.tests)


class DesignKeys(Options):
    design: DesignName = "maximin"
    """How the points to simulate are laid out."""
    design_points: int | None = Field(None, ge=3, le=MAX_POINTS)
    """How many there are: by default ten for each variable, or every point of a table simulator."""


class Sampling(DesignKeys):
    """The keys that say which points are fitted and which are predicted."""

    seed: int = 0
    test_points: int = Field(0, ge=0, le=MAX_POINTS)
    """Random points on which the models are scored. With none, each point is predicted from the others."""
    refit: bool = False
    """Estimate the parameters anew for each point left out, which is slower and stricter."""
    replications: PositiveInt | Annotated[tuple[PositiveInt, ...], Field(min_length=1)] = 1
    """Simulator calls at each point; a list scores the models at each of these numbers."""
    average: bool = False
    """Show kriging only the mean at each point, not the scatter of its replications."""
    repeats: PositiveInt = 1
    """How often the experiment is repeated on the same points, with new noise."""
    against: Literal["truth", "replications"] = "truth"
    """Score against the true mean where the simulator knows it, or always against replications."""
    macro_replications: PositiveInt = 1
    """How often the whole comparison is made, with new points."""

    @property
    def counts(self) -> list[int]:
        """The numbers of replications at which models are scored, ascending."""
        return [self.replications] if isinstance(self.replications, int) else sorted(set(self.replications))

    @property
    def _calls(self) -> int:
        return self.counts[-1] * self.repeats

    def input_names(self, source: Source) -> list[str]:
        """The inputs that models will see. Raises InputError if these keys do not suit `source`."""
        if self.refit and (self.test_points or (isinstance(source, DataTable) and source.test_file)):
            raise InputError("refit is for leaving one point out. Remove it, or the test points.")
        if isinstance(source, SimulatorSource):
            calls = sum(map(len, self._points(source, 1))) * self._calls * self.macro_replications
            if calls > MAX_BUDGET:
                raise InputError(
                    f"This is {calls:,} simulator calls; the limit is {MAX_BUDGET:,}. Ask for fewer."
                )
            return source.names
        if self._calls > 1:
            raise InputError("replications and repeats need a simulator: a table has its own. Remove them.")
        if self.test_points and source.test_file:
            raise InputError("test_points and data.test_file both give the test points. Remove one.")
        if self.macro_replications > 1 and not (self.test_points or self.design_points):
            raise InputError(
                "Macro-replications of a whole table are all alike. Set test_points, or remove them."
            )
        return self._table_split(source, 1).dataset.names

    def splits(
        self, runner: TaskRunner, sources: Mapping[str, Source]
    ) -> tuple[dict[Case, Split], int, list[str]]:
        """The split of each case, the number of simulator calls behind them all, and warnings."""
        splits, batches = {}, []
        for label, source in sources.items():
            for macro in range(1, self.macro_replications + 1):
                if isinstance(source, SimulatorSource):
                    batches.append(self._batch(label, source, macro))
                else:
                    splits[Case(label, 1, macro)] = self._table_split(source, macro)
        tasks = [
            task for b in batches for task in b.source.tasks(b.simulated, self._calls, self.seed, b.macro)
        ]
        samples = (np.array(values) for result in runner.compute(tasks) for values in result)
        failed = 0
        for batch in batches:
            taken = dict(zip(batch.simulated, islice(samples, len(batch.simulated)), strict=True))
            whole = {point: values for point, values in taken.items() if len(values) == self._calls}
            failed += len(taken) - len(whole)
            splits |= dict(self._simulated_splits(batch, whole))
        warnings = [f"Replications failed at {failed} points, which are left out."] if failed else []
        return splits, self._calls * sum(len(batch.simulated) for batch in batches), warnings

    def _table_split(self, table: DataTable, macro: int) -> Split:
        whole = table.dataset()
        fitted, tested = self._partition(len(whole.X), macro)
        return self._split(whole.part(fitted), whole.part(tested) if len(tested) else table.test_dataset())

    def _split(self, dataset: Dataset, test: Dataset | None) -> Split:
        return Split(dataset.averaged() if self.average else dataset, test and test.averaged(), self.refit)

    def _batch(self, label: str, source: SimulatorSource, macro: int) -> _Batch:
        design, tests = self._points(source, macro)
        truth = Truth(source.simulator, source.problem, 1, self.seed)
        known = tests and self.against == "truth" and (source.simulator.points or truth.has_formula)
        means = [np.full((1, self.repeats), score.mean) for score in truth.at(tests)] if known else None
        return _Batch(label, macro, source, design, tests, means)

    def _simulated_splits(
        self, batch: _Batch, samples: Mapping[Point, Array]
    ) -> Iterator[tuple[Case, Split]]:
        def dataset(points: list[Point], count: int, least: int) -> Dataset:
            kept = [point for point in points if point in samples]
            if len(kept) < least:
                raise RunError(f"{batch.problem} failed at nearly every point. Try it with `simopt check`.")
            return batch.source.dataset(kept, [samples[p].reshape(-1, self.repeats)[:count] for p in kept])

        for count in self.counts:
            test = None
            if batch.truth:
                test = batch.source.dataset(batch.tests, batch.truth)
            elif batch.tests:
                test = dataset(batch.tests, count, 1)
            fitted = dataset(batch.design, count, _LEAST_POINTS)
            yield Case(batch.problem, count, batch.macro), self._split(fitted, test)

    def _points(self, source: SimulatorSource, macro: int) -> tuple[list[Point], list[Point]]:
        """A design, and test points that are not in it."""
        space, simulator = source.problem.space, source.simulator
        if simulator.points:
            held = [space.point(x) for x in simulator.points(**simulator.parameters)]
            held = [point for point, allowed in zip(held, space.allows(held), strict=True) if allowed]
            fitted, tested = self._partition(len(held), macro)
            return [held[i] for i in fitted], [held[i] for i in tested]
        rng = self._rng(macro)
        design = named_design(self.design, space, self.design_points or 10 * space.dimension, rng)
        if len(taken := set(design)) < _LEAST_POINTS:
            raise InputError(
                "The design has fewer than three points. Raise design_points, or widen the space."
            )
        if not self.test_points:
            return design, []
        tests = [p for p in named_design("uniform", space, self.test_points, rng) if p not in taken]
        if not tests:
            raise InputError(
                "The design leaves no point to test on. Lower design_points, or remove test_points."
            )
        return design, tests

    def _partition(self, count: int, macro: int) -> tuple[np.ndarray, np.ndarray]:
        """The positions of the points to fit and of those to test on, drawn at random."""
        tested = self.test_points
        fitted = self.design_points or max(count - tested, _LEAST_POINTS)
        if fitted + tested > count:
            raise InputError(
                f"There are {count} different points, too few to fit {fitted} and test on {tested}. "
                "Add points, or lower design_points or test_points."
            )
        order = self._rng(macro).permutation(count)
        return np.sort(order[tested : tested + fitted]), np.sort(order[:tested])

    def _rng(self, macro: int) -> np.random.Generator:
        return generator(Streams(self.seed, macro).entropy("design"))
