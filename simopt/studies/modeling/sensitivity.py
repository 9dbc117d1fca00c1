"""Which inputs matter, by kriging and by the regressions that it is judged against."""

from typing import Any

from pydantic import Field, PositiveInt

from simopt.errors import InputError, located, unknown
from simopt.runs.findings import Findings
from simopt.runs.session import Session
from simopt.studies.modeling.appraisal import appraise_models, default_candidates
from simopt.studies.modeling.candidates import expand
from simopt.studies.modeling.sampling import Sampling
from simopt.studies.modeling.subject import Bench, DesignKeys, Subject
from simopt.studies.schema import FileTable
from simopt.studies.study import Study


class Sensitivity(Study, Subject, DesignKeys, FileTable):
    """Find which inputs matter, and how far the models that say so can be trusted."""

    models: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """As in a models study; the first leads. By default kriging and the regression baselines."""
    replications: PositiveInt = 1
    """Simulator calls at each point."""
    refit: bool = False
    """Fit anew for each point left out, and take the slopes at that point from that fit."""
    diagnostics: bool = False
    """Make the White, RESET and J tests of the regressions."""
    anova: dict[str, tuple[str, ...]] = Field(default_factory=dict)
    """A label and the models for each analysis of variance of relative errors; by default one of all."""

    def check(self) -> None:
        names = self._sampling().check(self.source())
        candidates = expand(self.models, self._folder)
        for candidate in candidates:
            with located(f"models.{candidate.family}"):
                candidate.keys.check(names)
        if candidates and candidates[0].keys.type == "given":
            raise InputError(
                "The first of the models leads the study, so it cannot be given. Put another first."
            )
        known = [candidate.name for candidate in candidates]
        for label, models in self.anova.items():
            with located(f"anova.{label}"):
                if strangers := [model for model in models if model not in known]:
                    raise unknown("model", strangers[0], known)
                if len(set(models)) < 2:
                    raise InputError("Name at least two different models.")

    def run(self, session: Session) -> Findings:
        source = self.source()
        trials, calls, warnings = self._sampling().trials(session, {source.label: source})
        (trial,) = trials.values()
        candidates = expand(self.models, self._folder) or default_candidates(trial.dataset)
        if isinstance(source, Bench):
            space = None if source.simulator.points else source.problem.space
            output = source.problem.output or "output"
        else:
            space, output = None, source.data.output
        findings = appraise_models(session, trial, candidates, space, output, self.anova, self.diagnostics)
        findings.summary["replications_used"] = calls
        findings.warnings += warnings
        return findings

    def _sampling(self) -> Sampling:
        return Sampling(self, self.seed, (self.replications,), self.refit)
