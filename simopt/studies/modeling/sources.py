"""Where a study's data come from: a file, or a simulator run on a design."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

from pydantic import Field

from simopt.errors import InputError, RunError, located
from simopt.plugins.fingerprint import digest
from simopt.problem.options import ExistingPath, Options
from simopt.problem.space import Point
from simopt.problem.variables import Array, Categorical
from simopt.runs.plan import problem_identity
from simopt.runs.sampler import Sampler
from simopt.studies.modeling.dataset import Dataset
from simopt.studies.modeling.table_data import TableData, read_data, read_points
from simopt.studies.schema import ProblemTables
from simopt.studies.tasks import Task
from simopt.tables import numeric_columns

_POINTS_PER_TASK = 10


class DataTable(Options):
    file: ExistingPath
    """A table of results. Repeated rows are replications."""
    output: str | None = None
    """The column to model."""
    inputs: tuple[str, ...] = ()
    """The columns that it depends on; by default all others that hold numbers and are no bookkeeping."""
    test_file: ExistingPath | None = None
    """A second table with the same columns, on which the models are scored."""
    drop_missing: bool = False
    """Leave out rows with a missing value."""
    encoding: str | None = None
    """The code page of a file that is not Unicode."""
    delimiter: str | None = None
    """One character, "tab" or "space"."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    sheet: str | None = None
    """The sheet of a workbook."""
    header_row: int | None = Field(None, ge=0)
    """The line that holds the names; 0 if there is none."""

    @cached_property
    def data(self) -> TableData:
        return read_data(text=False, **self.model_dump(exclude={"test_file"}))

    @property
    def label(self) -> str:
        return self.file.stem

    def dataset(self) -> Dataset:
        return self.data.dataset()

    def test_dataset(self) -> Dataset | None:
        if self.test_file is None:
            return None
        reading = self.model_dump(include={"encoding", "delimiter", "decimal"})
        table, X = read_points(self.data, self.test_file, **reading)
        y = numeric_columns(table, [self.data.output])[:, 0]
        return Dataset.of_rows(self.data.inputs.features, X, y)


class SimulatorSource(Sampler):
    """A simulator, set up to be run on designs."""

    @property
    def label(self) -> str:
        return self.simulator.name

    @cached_property
    def identity(self) -> str:
        return digest(problem_identity(self.simulator, self.problem))

    @cached_property
    def names(self) -> list[str]:
        """The names of the features that a model sees."""
        names = []
        for name, variable in self.problem.space.variables.items():
            if isinstance(variable, Categorical):
                names += [f"{name}={choice}" for choice in variable.choices]
            else:
                names.append(f"ln({name})" if variable.log else name)
        return names

    def tasks(self, points: Sequence[Point], calls: int, seed: int, macro: int) -> list[Task]:
        parts = [
            (points[start : start + _POINTS_PER_TASK], calls, seed, macro, start == 0)
            for start in range(0, len(points), _POINTS_PER_TASK)
        ]
        return [Task([self.identity, *part], self._simulate, part) for part in parts]

    def dataset(self, points: Sequence[Point], values: Sequence[Array]) -> Dataset:
        return Dataset(self.names, self.problem.space.encode(points), list(values))

    def _simulate(self, points: Sequence[Point], calls: int, seed: int, macro: int, first: bool) -> list[Any]:
        """The values of the successful calls at each point."""
        try:
            samples = self.simulate(points, calls, seed, macro, "search")
        except RunError:
            # Every call failed. In the first task that means a broken simulator; later, a region that fails.
            if first:
                raise
            return [[] for _ in points]
        return [sample.values for sample in samples]


Source = DataTable | SimulatorSource


class SourceTables(ProblemTables):
    data: DataTable | None = None
    """A table of results, in place of a simulator."""

    def source(self) -> Source:
        if (self.simulator is None) == (self.data is None):
            raise InputError("Give either [simulator] or [data].")
        for key in ("output_constraints", "baseline"):
            if getattr(self.objective, key):
                raise InputError(f"objective.{key} has no meaning for a model. Remove it.")
        if self.data is not None:
            if self.model_fields_set & {"variables", "objective"}:
                raise InputError(
                    "[data] names its own inputs and output. Remove [variables] and [objective]."
                )
            with located("data"):
                self.data.dataset()
                self.data.test_dataset()
            return self.data
        arguments = self.arguments()
        assert arguments.simulator
        # Common random numbers would put the same noise at every point, which no model here expects.
        problem = replace(arguments.problem(), common_random_numbers=False)
        return SimulatorSource(arguments.simulator, problem, arguments.timeout, arguments.retries)
