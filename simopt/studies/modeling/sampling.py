"""Gathers the points to fit and to test on, for each problem and macro-replication of a study."""

from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from simopt.designs.points import named_design
from simopt.engine.streams import Streams, generator
from simopt.errors import InputError, RunError
from simopt.problem.definition import MAX_BUDGET
from simopt.problem.space import Point
from simopt.problem.variables import Array
from simopt.studies.modeling.dataset import Dataset
from simopt.studies.modeling.sources import DataTable, DesignKeys, SimulatorSource
from simopt.studies.modeling.validation import Split
from simopt.studies.tasks import TaskRunner
from simopt.studies.truth import Truth

_LEAST_POINTS = 3


class Case(NamedTuple):
    problem: str
    replications: int
    macro: int


class _Batch(NamedTuple):
    """The points of one macro-replication. `truth` is the mean at `tests`, which are simulated without it."""

    problem: str
    macro: int
    source: SimulatorSource
    design: list[Point]
    tests: list[Point]
    truth: list[Array] | None

    @property
    def simulated(self) -> list[Point]:
        return self.design + ([] if self.truth else self.tests)


@dataclass(frozen=True)
class Sampling:
    keys: DesignKeys
    seed: int
    replications: tuple[int, ...]
    refit: bool
    _: KW_ONLY
    test_points: int = 0
    repeats: int = 1
    average: bool = False
    use_truth: bool = True
    macro_replications: int = 1

    @property
    def _calls(self) -> int:
        return max(self.replications) * self.repeats

    def check(self, source: DataTable | SimulatorSource) -> list[str]:
        """The names of the inputs that models will see."""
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
        if self.macro_replications > 1 and not (self.test_points or self.keys.design_points):
            raise InputError(
                "Macro-replications of a whole table are all alike. Set test_points, or remove them."
            )
        return self._table_split(source, 1).dataset.names

    def splits(
        self, runner: TaskRunner, sources: Mapping[str, DataTable | SimulatorSource]
    ) -> tuple[dict[Case, Split], int, list[str]]:
        """Also the number of simulator calls behind them, and warnings."""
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
        known = tests and self.use_truth and (source.simulator.points or truth.has_formula)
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

        for count in self.replications:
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
        design = named_design(self.keys.design, space, self.keys.design_points or 10 * space.dimension, rng)
        if len(taken := set(design)) < _LEAST_POINTS:
            raise InputError(
                "The design has fewer than three points. Raise design_points, or widen the space."
            )
        if not self.test_points:
            return design, []
        if not (
            tests := [p for p in named_design("uniform", space, self.test_points, rng) if p not in taken]
        ):
            raise InputError(
                "The design leaves no point to test on. Lower design_points, or remove test_points."
            )
        return design, tests

    def _partition(self, count: int, macro: int) -> tuple[np.ndarray, np.ndarray]:
        """The positions of the points to fit and of those to test on, drawn at random."""
        tested = self.test_points
        fitted = self.keys.design_points or max(count - tested, _LEAST_POINTS)
        if fitted + tested > count:
            raise InputError(
                f"There are {count} different points, too few to fit {fitted} and test on {tested}. "
                "Add points, or lower design_points or test_points."
            )
        order = self._rng(macro).permutation(count)
        return np.sort(order[tested : tested + fitted]), np.sort(order[:tested])

    def _rng(self, macro: int) -> np.random.Generator:
        return generator(Streams(self.seed, macro).entropy("design"))
