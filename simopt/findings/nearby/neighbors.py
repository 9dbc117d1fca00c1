"""The plans one step from the answer, and a cheaper plan that may also do."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from simopt.analysis.estimates import Estimate
from simopt.analysis.verdicts import overall, replications_to_decide, typical_truth, verdict_of
from simopt.confirmation.evidence import Evidence, moved_to
from simopt.findings.nearby.compared import FEWEST_NUMBERS
from simopt.findings.nearby.prediction import predict
from simopt.findings.nearby.steps import steps_from
from simopt.findings.settings_text import changes, joined
from simopt.magnitudes import deviation
from simopt.problem.constraints import OutputConstraint
from simopt.problem.measures import Measure
from simopt.problem.question import fewest_to_show
from simopt.problem.requests import Predictor
from simopt.problem.sample import Sample
from simopt.problem.space import Point
from simopt.tables.columns import unused_names

BLOCKED = "breaks a constraint"
_FEWEST_TO_REPORT = 5
"""With fewer replications than this, a model's prediction says more than they do."""
_MOST_ROWS = 400
"""Each has a column for every number, so of more steps the table keeps the most promising."""
_MOST_RIVALS = 50
_LEAST_CHANCE = 0.2
"""Of meeting every limit, for a cheaper plan to be named."""
_SAFE_CHANCE = 0.8
_BEYOND_LUCK = 1.75
"""A predicted gain that has an interval must be so many times its half width to be named."""
_Z95 = float(ndtri(0.975))


@dataclass
class Neighbor:
    """What is known of a plan. `gain` is by how much its objective is better than that of the answer."""

    point: Point
    source: str
    replications: int = 0
    estimates: dict[Measure, Estimate] = field(default_factory=dict)
    verdicts: dict[OutputConstraint, str] = field(default_factory=dict)
    changes: dict[Measure, Estimate] = field(default_factory=dict)
    """From the centre, on like terms: paired on shared streams, or by one model at both."""
    gain: float = math.nan
    gain_interval: tuple[float, float] = (math.nan, math.nan)
    chance: float = 1.0
    to_settle: float = 0
    swapped: bool = False
    """Whether a constraint made a second variable move too."""


class Neighborhood:
    """The plans around `center`. Nothing is simulated for them: they rest on the run, or on a model of it."""

    def __init__(self, evidence: Evidence, center: Point, predictor: Predictor | None) -> None:
        self._evidence, self._center, self._space = evidence, center, evidence.problem.space
        self._answer = evidence.sample(center)
        steps, rivals = list(steps_from(self._space, center)), self._rivals()
        points = list(dict.fromkeys([center, *(point for step in steps for point in step.options), *rivals]))
        self._places = {point: place for place, point in enumerate(points)}
        self._predictions = predict(evidence, center, points, predictor, steps=True)
        self._level_errors = {measure: self._level_error(measure) for measure in evidence.measures}
        self._plans = {point: self._assess(point) for point in points[1:]}
        self.steps: list[tuple[str, Neighbor]] = []
        listed: set[Point] = set()
        for name, step, options in steps:
            plans = [self._plans[point] for point in options]
            if not (best := max(plans, key=_promise, default=None)):
                self.steps.append((name, Neighbor(step, BLOCKED)))
                continue
            best.swapped |= best.point != step
            if best.point not in listed:
                listed.add(best.point)
                self.steps.append((name, best))

    @cached_property
    def _pooled(self) -> Sample:
        return self._evidence.history.pooled(self._center)

    @cached_property
    def _levels(self) -> dict[Measure, float]:
        return {each: self._evidence.estimate(self._answer, each).mean for each in self._evidence.measures}

    def alternative(self) -> Neighbor | None:
        """Among better plans that the limits do not rule out, the one of the greatest expected gain."""
        plans = [
            plan for plan in self._plans.values() if 0 < plan.gain < math.inf and plan.chance >= _LEAST_CHANCE
        ]
        plans = [plan for plan in plans if not self._may_be_luck(plan)]
        plans = [p for p in plans if p.verdicts and "broken" not in p.verdicts.values() and p.to_settle]
        return max(plans, key=lambda plan: plan.chance * plan.gain, default=None)

    def safer(self) -> Neighbor | None:
        """Among the plans that probably meet the limits, the best."""
        plans = [p for p in self._plans.values() if p.chance >= _SAFE_CHANCE and not math.isnan(p.gain)]
        return max(plans, key=lambda plan: plan.gain, default=None)

    def _may_be_luck(self, plan: Neighbor) -> bool:
        """Among thousands of plans some met an easy seed, and among hundreds of predictions some err."""
        if plan.source == "predicted":
            return plan.gain < _BEYOND_LUCK * (plan.gain - plan.gain_interval[0])
        if self._space.dimension >= FEWEST_NUMBERS and plan.gain_interval[0] < 0:
            return True
        is_noisy = not all(map(self._evidence.is_exact, self._evidence.measures))
        return is_noisy and plan.replications < _FEWEST_TO_REPORT

    def table(self) -> list[dict[str, Any]]:
        evidence, columns, rows = self._evidence, [f"x.{name}" for name in self._space.names], []
        ours = ["variable", "change", "gain", "verdict", "source", "replications"]
        ours = unused_names(ours, [measure.text for measure in evidence.measures])
        summary, center = {"variables": self._space.describe()}, self._space.as_dict(self._center)
        ranked = sorted((plan for _, plan in self.steps), key=_promise, reverse=True)
        kept = set(map(id, ranked[:_MOST_ROWS]))
        for name, plan in (step for step in self.steps if id(step[1]) in kept):
            moved = joined(changes(center, self._space.as_dict(plan.point), summary))
            row: dict[str, Any] = {ours[0]: name, ours[1]: moved}
            row |= zip(columns, self._space.flat(plan.point).values(), strict=True)
            for measure in evidence.measures:
                found = plan.estimates.get(measure, (math.nan,) * 3)
                row |= dict(zip((measure.text + end for end in ("", ".low", ".high")), found, strict=True))
            row[ours[2]] = plan.gain
            row[f"{ours[2]}.low"], row[f"{ours[2]}.high"] = plan.gain_interval
            if evidence.limits:
                row |= {str(limit): plan.verdicts.get(limit) for limit in evidence.limits}
                row[ours[3]] = overall(plan.verdicts.values()) if plan.verdicts else None
            rows.append(row | {ours[4]: plan.source, ours[5]: plan.replications})
        return rows

    def _rivals(self) -> list[Point]:
        """Simulated points further off that look better, and miss the limits least."""
        history = self._evidence.history
        if not self._evidence.limits:
            return []
        own = history[self._center].loss
        losses = self._evidence.losses
        better = [sample for sample, loss in losses.items() if loss < own and sample.point != self._center]
        if any(self._evidence.variation(each.averaged).kind == "share" for each in self._evidence.limits):
            # A few replications without an event would make a hopeless plan look safe.
            better = [sample for sample in better if sample.count >= _FEWEST_TO_REPORT]
        return [sample.point for sample in sorted(better, key=lambda s: (s.excess, losses[s]))[:_MOST_RIVALS]]

    def _assess(self, point: Point) -> Neighbor:
        evidence, sample = self._evidence, self._evidence.sample(point)
        exact = all(map(evidence.is_exact, evidence.measures))
        predicted = self._predicted(Neighbor(point, "predicted", sample.count))
        if not (modelled := len(predicted.estimates) == len(evidence.measures)):
            predicted.source = "not known"
        if evidence.fresh(point).count or sample.count >= (
            _FEWEST_TO_REPORT if modelled and not exact else 1
        ):
            plan = Neighbor(point, "simulated", sample.count)
            plan.estimates = {measure: evidence.estimate(sample, measure) for measure in evidence.measures}
            plan.verdicts = {limit: evidence.verdict_on(limit, sample) for limit in evidence.limits}
            center = self._answer if evidence.fresh(point).count else self._pooled
            plan.changes = {m: evidence.change(center, sample, m) for m in evidence.measures}
        else:
            plan = Neighbor(point, "failed", sample.count) if sample.failures > sample.count else predicted
        if change := plan.changes.get(evidence.objective.measure):
            plan.gain, *ends = (0.0 - evidence.objective.sign * each for each in change)
            plan.gain_interval = min(ends), max(ends)
        for limit in evidence.limits:
            # The model pools a plan's replications with those around it. Alone, easy seeds look certain.
            found = plan.estimates.get(limit.measure)
            if found and not exact and not evidence.fresh(point).count:
                found = predicted.estimates.get(limit.measure, found)
            plan.chance *= _chance(limit, found, self._level_errors[limit.measure])
            # Replications that helped to choose a plan do not confirm it, however well it did in them.
            if found and not (exact and plan.source == "simulated"):
                plan.to_settle = max(plan.to_settle, self._to_decide(limit, found))
        # Like the baseline, a plan is shown at the level of the answer plus its change from there.
        for measure, found in plan.estimates.items():
            if point == evidence.problem.baseline and evidence.fresh(point).count:
                plan.estimates[measure] = evidence.beside(self._answer, sample, measure)
            elif not evidence.is_exact(measure) and self._answer.count >= _FEWEST_TO_REPORT:
                plan.estimates[measure] = moved_to(found, self._levels[measure] + plan.changes[measure].mean)
        return plan

    def _predicted(self, plan: Neighbor) -> Neighbor:
        evidence, place = self._evidence, self._places[plan.point]
        for measure, (means, stds) in self._predictions.items():
            mean, std = float(means[place]), float(stds[place])
            if math.isnan(mean):
                continue
            sides = np.hypot(_Z95 * std, self._level_errors[measure]) * [-1, 1]
            ends = np.array([mean, *(mean + sides)])
            variation = evidence.variation(measure)
            if variation.kind == "share" or measure.statistic == "probability":
                ends = np.clip(ends, 0, 1)
            elif variation.least >= 0:
                ends = np.maximum(ends, measure.exact([plan.point]))
            plan.estimates[measure] = Estimate(*ends.tolist())
            # A model that is unsure of the centre does not say how much of its error cancels.
            change, reach = mean - float(means[0]), math.nan if stds[0] else _Z95 * std
            plan.changes[measure] = Estimate(change, change - reach, change + reach)
            one_sided = Estimate(mean, *(mean + sides * ndtri(1 - evidence.rate(plan.point)) / _Z95))
            for limit in (limit for limit in evidence.limits if limit.measure == measure):
                plan.verdicts[limit] = verdict_of(limit, one_sided)
        plan.verdicts = {limit: plan.verdicts.get(limit, "undecided") for limit in evidence.limits}
        return plan

    def _level_error(self, measure: Measure) -> tuple[float, float]:
        """How far the centre's own interval reaches down and up. No prediction beside it is surer.

        A model takes the error that common random numbers give all points alike for signal, and knows
        nothing of skewness.
        """
        if self._pooled.count < 2:
            return 0.0, 0.0
        # Only the answer's own replications have pairs.
        mean, low, high = self._evidence.estimate(
            self._answer if measure.needs_today else self._pooled, measure
        )
        return mean - low, high - mean

    def _to_decide(self, limit: OutputConstraint, found: Estimate) -> float:
        """The replications that a plan would need, if its noise is like that at the centre."""
        evidence = self._evidence
        is_paired = limit.measure.needs_today
        values = evidence.values(self._answer, limit) if is_paired else self._pooled.measure(limit.measure)
        if evidence.is_exact(limit.measure) or len(values) < 2 or np.isnan(values).any():
            return 1
        sides = [side for side in (found.mean - found.low, found.high - found.mean) if math.isfinite(side)]
        predicted = typical_truth(found.mean, max(sides, default=0.0) / _Z95, limit.bound)
        if limit.measure.level is not None:
            shifted = values - limit.measure.estimate(values) + predicted
            beyond = shifted > limit.bound if limit.upper else shifted < limit.bound
            return replications_to_decide(limit, float(beyond.mean()), None, evidence.next_rate)
        if evidence.variation(limit.measure).kind == "share":
            return replications_to_decide(limit, float(np.clip(predicted, 0, 1)), None, evidence.next_rate)
        count = replications_to_decide(limit, predicted, deviation(values), evidence.next_rate)
        fewest = fewest_to_show(limit, evidence.next_rate) if limit.measure.tail_level else 0
        return max(count, fewest, _FEWEST_TO_REPORT) * (1 + is_paired)


def _promise(plan: Neighbor) -> tuple[bool, bool, float]:
    return plan.source != BLOCKED, plan.chance > 0.5, 0.0 if math.isnan(plan.gain) else plan.gain


def _chance(limit: OutputConstraint, found: Estimate | None, level_error: tuple[float, float]) -> float:
    """Roughly, that the limit holds; zero if nothing is known.

    A plan that seems to miss gets no more benefit of the doubt than the centre, however little is known.
    """
    if found is None:
        return 0.0
    miss = limit.miss(found.mean)
    reach = found.mean - found.low if (miss > 0) == limit.upper else found.high - found.mean
    if miss > 0 and (own := level_error[not limit.upper]):
        reach = min(reach, own)
    return float(ndtr(-miss * _Z95 / reach)) if reach > 0 else float(miss <= 0)
