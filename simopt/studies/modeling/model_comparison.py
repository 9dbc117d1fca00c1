"""A grid of models, scored on points that they have not seen."""

from contextlib import nullcontext
from typing import Any

from pydantic import Field

from simopt.errors import InputError, located
from simopt.runs.result import Result
from simopt.studies.modeling.candidates import GridModel, check_models, expand
from simopt.studies.modeling.ranking import Pairing, check_pairings, rank_models
from simopt.studies.modeling.sampling import Case, Sampling
from simopt.studies.modeling.sources import Source, SourceTables
from simopt.studies.modeling.validation import Measure
from simopt.studies.schema import FileTable
from simopt.studies.study import TaskStudy
from simopt.studies.tasks import TaskRunner

MAX_SCORES = 1_000_000


class ModelComparison(TaskStudy, SourceTables, Sampling, FileTable):
    """Compare a grid of models on test points, or by leaving one point out."""

    problems: dict[str, SourceTables] = Field(default_factory=dict)
    """For several problems: a label for each, with its own simulator, variables and objective, or data."""
    models: dict[str, dict[str, Any]]
    """A label and the keys of a model. Lists of values give every combination."""
    measure: Measure = "rmse"
    """The error by which models are ranked."""
    comparisons: dict[str, Pairing] = Field(default_factory=dict)
    """A label for each paired t test between two sets of models."""

    def check(self) -> None:
        candidates, sources = self._candidates(), self._sources()
        scores = len(sources) * len(self.counts) * self.macro_replications * len(candidates)
        if scores > MAX_SCORES:
            raise InputError(f"This is {scores:,} scores, and the limit is {MAX_SCORES:,}. Shorten a list.")
        for label, source in sources.items():
            with located(f"problems.{label}") if self.problems else nullcontext():
                check_models(candidates, self.input_names(source))
        cases = [Case(label, count, 1) for label in sources for count in self.counts]
        check_pairings(self.comparisons, cases, candidates)

    def compute(self, runner: TaskRunner) -> Result:
        splits, calls, warnings = self.splits(runner, self._sources())
        result = rank_models(runner, splits, self._candidates(), self.measure, self.comparisons)
        result.summary |= {"replications_used": calls, "macro_replications": self.macro_replications}
        result.warnings.extend(warnings)
        return result

    def _candidates(self) -> list[GridModel]:
        if not self.models:
            raise InputError(
                'models is empty. Add a table such as [models.kriging] with kernel = "gaussian".'
            )
        return expand(self.models, self._folder)

    def _sources(self) -> dict[str, Source]:
        if not self.problems:
            source = self.source()
            return {source.label: source}
        if shared := sorted(self.model_fields_set & SourceTables.model_fields.keys()):
            raise InputError(f"With [problems], each has its own {shared[0]}. Move [{shared[0]}] into them.")
        sources = {}
        for label, tables in self.problems.items():
            with located(f"problems.{label}"):
                sources[label] = tables.source()
        return sources
