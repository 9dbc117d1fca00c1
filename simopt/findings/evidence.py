"""What the replications of a run say about any one point, as rows for its summary."""

import math
from functools import cached_property
from typing import Any

from simopt.analysis.estimates import Estimate, Variation, change, estimate_at
from simopt.analysis.verdicts import replications_to_settle, verdict
from simopt.findings.wording import label_of, unit_of
from simopt.problem.constraints import OutputConstraint
from simopt.problem.history import History, Sample, measured_together
from simopt.problem.measures import Measure
from simopt.problem.space import Point


def moved_to(found: Estimate, mean: float) -> Estimate:
    """`found` with another estimate of the same thing, if its interval holds that."""
    return found._replace(mean=mean) if found.low <= mean <= found.high else found


class Evidence:
    """Estimates and verdicts from `history`, with limits judged at the error rate `alpha`."""

    def __init__(self, history: History, alpha: float) -> None:
        self.history, self.problem, self.alpha = history, history.problem, alpha
        self.objective = self.problem.objectives[0]
        self.limits = self.problem.output_constraints
        self.measures = list(dict.fromkeys([self.objective.measure, *(each.measure for each in self.limits)]))
        self._variations: dict[Measure, Variation] = {}

    @cached_property
    def losses(self) -> dict[Sample, float]:
        """`Sample.loss` for each sample of the search."""
        samples, measure = self.history.samples, self.objective.measure
        pairs = zip(samples, measured_together(samples, measure), strict=True)
        return {sample: self.objective.sign * measure.estimate(values) for sample, values in pairs}

    def variation(self, measure: Measure) -> Variation:
        if measure not in self._variations:
            self._variations[measure] = Variation.of(self.history, measure)
        return self._variations[measure]

    def is_exact(self, measure: Measure) -> bool:
        return self.variation(measure).kind == "exact"

    def sample(self, point: Point) -> Sample:
        """The confirming replications at `point`, or if it has none, those of the search."""
        fresh = self.history.sample("confirm", point)
        return fresh if fresh.count else self.history[point]

    def estimate(self, sample: Sample, measure: Measure, level: float = 0.95) -> Estimate:
        variation = self.variation(measure)
        found = estimate_at(sample, measure, variation, level)
        # What has never been negative, such as a wait, is taken not to be. An open end stays open.
        if variation.least >= 0 and math.isfinite(found.low):
            return found._replace(low=max(found.low, float(measure.exact([sample.point])[0])))
        return found

    def beside(self, answer: Sample | None, sample: Sample, measure: Measure) -> Estimate:
        """The estimate for `sample`, at the level of `answer` plus the paired change between them.

        Plain means over different streams would not differ by that change, or even in its direction.
        """
        found = self.estimate(sample, measure)
        if answer is None or answer.point == sample.point or set(answer.streams) == set(sample.streams):
            return found
        return moved_to(
            found, self.estimate(answer, measure).mean + self.change(answer, sample, measure).mean
        )

    def change(self, before: Sample, after: Sample, measure: Measure) -> Estimate:
        if before.point == after.point:
            return Estimate(0.0, 0.0, 0.0)
        return change(before, after, measure, self.variation(measure))

    def check(self, sample: Sample, limit: OutputConstraint, answer: Sample | None = None) -> dict[str, Any]:
        """How `sample` stands against `limit`."""
        found = self.beside(answer, sample, limit.measure)
        known = float(limit.averaged.exact([sample.point])[0])
        judged = (limit, sample.output(limit.output), self.alpha, self.variation(limit.averaged), known)
        decision = verdict(*judged)
        return {
            "constraint": str(limit),
            "mean": found.mean,
            "interval": found.interval,
            "certain": decision == "met" and all(limit.miss(end) <= 0 for end in found.interval),
            "verdict": decision,
            "measure": limit.measure.text,
            "label": label_of(limit.measure, self.problem),
            "unit": unit_of(limit.measure, self.problem),
            "bound": limit.bound,
            "upper": limit.upper,
            "miss": max(limit.miss(found.mean), 0.0),
            "exact": self.is_exact(limit.measure),
            "one_sided": self.estimate(sample, limit.measure, 1 - 2 * self.alpha).interval,
            "alpha": self.alpha,
            "replications": sample.count,
            "to_settle": replications_to_settle(*judged),
        }

    def describe(self, sample: Sample, answer: Sample | None = None) -> dict[str, Any]:
        """The settings, the objective and each limit at the sample's point, `beside` any `answer`."""
        found = self.beside(answer, sample, self.objective.measure)
        summary: dict[str, Any] = {
            "x": self.problem.space.as_dict(sample.point),
            "mean": None if math.isnan(found.mean) else found.mean,
            "interval": found.interval if any(map(math.isfinite, found.interval)) else None,
            "exact": self.is_exact(self.objective.measure),
            "replications": sample.count,
        }
        if self.limits:
            summary["output_constraints"] = [
                self.check(sample, each, answer) for each in self.limits if sample.count
            ]
        return summary

    def outputs(self, sample: Sample, baseline: Sample | None) -> list[dict[str, Any]]:
        """A row for the objective, each limited measure and each other output, against any baseline."""
        rows = []
        outputs = map(Measure.of_output, sample.output_names)
        for measure in dict.fromkeys([*self.measures, *outputs]) if sample.count else ():
            row = {"output": measure.text, **self.estimate(sample, measure)._asdict()}
            if baseline is not None:
                today, moved = self.beside(sample, baseline, measure), self.change(baseline, sample, measure)
                row |= dict(zip(("baseline", "baseline_low", "baseline_high"), today, strict=True))
                row |= dict(zip(("change", "change_low", "change_high"), moved, strict=True))
            wording = {"label": label_of(measure, self.problem), "unit": unit_of(measure, self.problem)}
            rows.append(row | {"statistic": measure.statistic, "exact": self.is_exact(measure)} | wording)
        return rows
