"""Run given scenarios, and compare them."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic import Field

from simopt.analysis.estimates import Variation, change, estimate_at
from simopt.analysis.intervals import cautious_interval, t_interval
from simopt.analysis.selection import is_often_tied, welch_interval
from simopt.analysis.tails import Tail, feared_skewness
from simopt.magnitudes import deviation
from simopt.methods.base import EVERY_NEED, confirm, top_up
from simopt.methods.selection.feasibility import verdicts
from simopt.methods.selection.scenarios import OverScenarios, Scenarios, describe, settings, unusable
from simopt.problem.definition import Problem
from simopt.problem.history import History
from simopt.problem.measures import Measure
from simopt.problem.requests import Answer, Steps
from simopt.problem.sample import Sample
from simopt.problem.variables import Array

_DEFAULT_REPLICATIONS = 10
_ALL_PAIRS_UP_TO = 20
_FEWEST_TO_PAIR = 4
_HINT_OF_A_TAIL, _PROOF_OF_A_TAIL = 0.6, 1.3
"""L-skewness times √n, which has a standard deviation of 0.5 for normal values."""


class Evaluate(OverScenarios):
    """Run given scenarios or a design, with intervals for every output and paired differences."""

    name = "evaluate"
    handles = EVERY_NEED | {"a quantile objective", "a cvar or a function of means"}

    replications: int | None = Field(None, ge=1)
    """Replications of each scenario. By default the budget shared evenly, or 10 if there is no budget."""

    def default_budget(self, problem: Problem) -> int:
        return _shares(problem, self.scenario_count(problem)) * self._each(problem, _DEFAULT_REPLICATIONS)

    def minimum_budget(self, problem: Problem) -> int:
        return self.scenario_count(problem) * self._each(problem, 1)

    def _each(self, problem: Problem, default: int) -> int:
        return 1 if problem.deterministic else self.replications or default

    def run(self, problem: Problem, history: History, rng: np.random.Generator) -> Steps[Answer]:
        scenarios = self.listed(problem, rng)
        each = self._each(problem, max(problem.budget // _shares(problem, len(scenarios)), 1))
        if history.remaining:
            yield from top_up(history, scenarios.values(), each)
        complete = all(history[point].attempts >= each for point in scenarios.values())
        samples = {label: history[point] for label, point in scenarios.items() if history[point].count}
        feasible = [label for label, sample in samples.items() if sample.excess == 0]
        if not feasible:
            found = verdicts(history, list(samples.values()))
            unsettled = [label for label, verdict in zip(samples, found, strict=True) if verdict != "broken"]
            feasible = sorted(unsettled, key=lambda label: samples[label].excess)[:1]
        best = min(feasible, key=lambda label: samples[label].loss, default=None)
        answer = Answer(None, "no feasible point", warnings=unusable(history, scenarios))
        measures = _measures(history)
        answer.tables = {"scenarios": list(_outputs(history, scenarios, measures))}
        if differences := list(_differences(problem, samples, best, measures)):
            answer.tables["differences"] = differences
        if best is None:
            return answer
        winner = samples[best]
        answer.point, answer.estimate = winner.point, winner.estimate
        answer.stop_reason = "all scenarios run" if complete else "budget"
        answer.details = {"scenario": best, "scenarios": len(scenarios)}
        if winner.count > 1 and not problem.deterministic:
            # The winner was picked on these same replications. Intervals that hold for all scenarios at once
            # hold for whichever is picked.
            objective = history.problem.objectives[0].measure
            found_there = estimate_at(winner, objective, measures[objective], 1 - 0.05 / len(samples))
            answer.interval = found_there.interval
        history.recommend(winner.point, winner.estimate)
        if problem.baseline not in (None, winner.point) and history.remaining >= _FEWEST_TO_PAIR:
            yield from confirm(history, winner.point, max(2 * each, _FEWEST_TO_PAIR))
        return answer


def _shares(problem: Problem, scenarios: int) -> int:
    """A baseline is compared with the winner on fresh replications, which takes two shares more."""
    return scenarios + 2 * (problem.baseline is not None and not problem.deterministic)


def _measures(history: History) -> dict[Measure, Variation]:
    """Every output, then each objective and limit that is not one."""
    problem = history.problem
    names = [name for sample in history.samples for name in sample.output_names]
    stated = [problem.objectives[0].measure, *(limit.measure for limit in problem.output_constraints)]
    measures = dict.fromkeys([*map(Measure.of_output, dict.fromkeys(names)), *stated])
    return {measure: Variation.of(history, measure) for measure in measures}


def _outputs(
    history: History, scenarios: Scenarios, measures: dict[Measure, Variation]
) -> Iterator[dict[str, Any]]:
    problem = history.problem
    for label, point in scenarios.items():
        sample = history[point]
        row = {"scenario": label, **settings(problem.space, point), "failures": sample.failures}
        for measure in _given(sample, measures) or [problem.objectives[0].measure]:
            yield row | {"output": measure.text} | describe(sample, measure, measures[measure])


def _given(sample: Sample, measures: dict[Measure, Variation]) -> list[Measure]:
    names = set(sample.output_names)
    return [measure for measure in measures if names and names.issuperset(measure.formula.outputs)]


def _differences(
    problem: Problem, samples: dict[str, Sample], best: str | None, measures: dict[Measure, Variation]
) -> Iterator[dict[str, Any]]:
    """Each later scenario minus each earlier one; among many, each minus the first and minus the best."""
    if len(samples) <= _ALL_PAIRS_UP_TO:
        pairs = list(itertools.combinations(samples, 2))
    else:
        first = next(iter(samples))
        pairs = [(first, label) for label in samples if label != first]
        if best is not None and best != first:
            pairs += [(best, label) for label in samples if label not in (first, best)]
    for versus, label in pairs:
        for measure in _given(samples[label], measures):
            if row := _difference(problem, samples[label], samples[versus], measure, measures[measure]):
                yield {"scenario": label, "versus": versus, "output": measure.text} | row


def _difference(
    problem: Problem, sample: Sample, versus: Sample, measure: Measure, variation: Variation
) -> dict[str, Any]:
    ours, theirs = sample.measure(measure), versus.measure(measure)
    our_streams, their_streams = sample.streams[np.isfinite(ours)], versus.streams[np.isfinite(theirs)]
    ours, theirs = ours[np.isfinite(ours)], theirs[np.isfinite(theirs)]
    if not len(ours) or not len(theirs):
        return {}
    mean = float(ours.mean() - theirs.mean())
    if problem.deterministic or (count := min(len(ours), len(theirs))) < 2:
        end = mean if problem.deterministic else math.nan
        return {"mean": mean, "low": end, "high": end, "paired": False}
    streams, here, there = np.intersect1d(our_streams, their_streams, return_indices=True)
    paired = problem.common_random_numbers and bool(len(streams) > 1 and streams[0] >= 0)
    differences = ours[here] - theirs[there] if paired else ours[:count] - theirs[:count]
    if measure.level or measure.composite or variation.kind != "noisy":
        mean, low, high = change(versus, sample, measure, variation)
    elif not _is_plain(ours, theirs, differences):
        mean, low, high = change(versus, sample, measure, variation)
        # The differences may look less skewed than they are, as one plan's values do.
        feared = feared_skewness(-differences, Tail()), feared_skewness(differences, Tail())
        lower, higher = cautious_interval(differences, feared=feared)
        low, high = min(low, lower), max(high, higher)
    elif paired:
        mean, (low, high) = float(differences.mean()), t_interval(differences)
    else:
        low, high = welch_interval(ours, theirs)
    return {"mean": mean, "low": low, "high": high, "paired": paired and not measure.level}


def _is_plain(ours: Array, theirs: Array, differences: Array) -> bool:
    """Whether a t interval will do: few values are tied, and the differences show no long tail."""
    if any(map(is_often_tied, (ours, theirs, differences))):
        return False
    # An amount that is never negative, yet varies by half of its size, is seldom symmetric.
    is_suspect = any(each.min() >= 0 and deviation(each) > each.mean() / 2 for each in (ours, theirs))
    tail = Tail.of(differences)
    return abs(tail.l_skewness) * math.sqrt(tail.weight) < (
        _HINT_OF_A_TAIL if is_suspect else _PROOF_OF_A_TAIL
    )
