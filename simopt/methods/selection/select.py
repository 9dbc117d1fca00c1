"""Choose the best of given scenarios.

With limits, a screening drops a scenario once a limit is broken at the 1% level, and replicates those that
are undecided and could win. It may use half of the spare budget, or all if the objective has no noise. Any
guarantee is for the choice among those that remain. Up to a quarter of the budget is kept for confirming.

- A first stage that missed a long tail understates the variance. So a scenario goes only if it also fails the
  test on the variance of all r replications.
- If a third of a scenario's values are tied, its variance allows for one more event as large as the largest.
- With skewness g, a variance has (r − 1) / (1 + 3g²/4) degrees of freedom, and h grows by 1 + 2g/√r.
- If hardly any value differs from the usual one, the procedure waits for five that do. After 100 replications
  without one it picks by the means, with a warning and no `probability_correct`.
- Failures at the selected scenario may have been its worst days, so they bring the same warning.
- OCBA's `probability_correct` treats scenarios as independent, which understates it under common seeds.
"""

import math
from functools import partial
from typing import Any

import numpy as np
from pydantic import Field

from simopt.analysis import selection
from simopt.analysis.estimates import Variation
from simopt.confirmation.proposals import propose
from simopt.confirmation.reserve import for_limits
from simopt.errors import InputError
from simopt.magnitudes import unit_of
from simopt.methods.base import EVERY_NEED, top_up
from simopt.methods.replicated import Confirming
from simopt.methods.selection.feasibility import screen, verdicts
from simopt.methods.selection.scenarios import OverScenarios, Scenarios, describe, settings, unusable
from simopt.problem.definition import Problem
from simopt.problem.history import History
from simopt.problem.pace import Pace
from simopt.problem.requests import Answer, Lagged, Request, Steps
from simopt.problem.sample import Sample
from simopt.problem.variables import Array

_MOST_SCREENED = 2_000
"""Kim and Nelson's procedure holds a variance for every pair of scenarios."""
_FEWEST_EVENTS = 5
"""Fewer values that differ from the usual one say next to nothing of how far they can differ."""
_LONGEST_WAIT = 100
"""The replications of each scenario after which Kim and Nelson's procedure stops waiting for any noise."""
_UNFINISHED = (
    "The run ended with {} scenarios still in contention, so the answer is the best mean so far and carries "
    "no guarantee. Raise budget to continue, or raise indifference."
)
_QUIET = (
    "The best scenarios gave the same result in nearly every replication, which says nothing of a rare "
    "event, so the choice carries no guarantee. Raise replications, or set deterministic to true if there is "
    "no noise."
)
_FAILING = (
    "{} replications of the selected scenario failed. They may have been its worst, so the choice carries no "
    "guarantee."
)


class Select(Confirming, OverScenarios):
    """Pick the best of given scenarios: by Kim and Nelson's procedure, or by OCBA for a fixed budget."""

    name = "select"
    uses_concurrency = True
    seed_check = "early"
    handles = EVERY_NEED

    indifference: float | None = Field(None, gt=0)
    """The smallest difference in the objective worth detecting.

    With it, Kim and Nelson's procedure runs until one scenario is left. Without, OCBA spends the budget.
    """
    confidence: float = Field(0.95, gt=0.5, lt=1)
    """The guaranteed probability of picking the best, when it leads by `indifference` or more."""
    replications: int = Field(10, ge=2)
    """Replications of every scenario in the first stage, from which variances are estimated."""

    def default_budget(self, problem: Problem) -> int | None:
        return self.scenario_count(problem) if problem.deterministic else None

    def minimum_budget(self, problem: Problem) -> int:
        return self.scenario_count(problem) * self._first_stage(problem) + self.fewest_confirmations(problem)

    def check(self, problem: Problem) -> None:
        if self.indifference is None and self.confidence != Select.model_fields["confidence"].default:
            raise InputError(
                "confidence needs indifference, the smallest difference worth detecting. Add it."
            )
        if self.indifference and (count := self.scenario_count(problem)) > _MOST_SCREENED:
            raise InputError(
                f"Kim and Nelson's procedure takes at most {_MOST_SCREENED:,} scenarios, not {count:,}. "
                "List fewer, or drop indifference to use OCBA."
            )
        super().check(problem)

    def _first_stage(self, problem: Problem) -> int:
        return 1 if problem.deterministic else self.replications

    def _reserve(self, problem: Problem, spare: int) -> int:
        """The calls for confirming. A limit may be near, and they stop once it is shown to be met."""
        reserve = self.planned_confirmations(problem, spare)
        if self.confirmations or problem.deterministic:
            return reserve
        return min(max(reserve, min(4 * for_limits(problem), problem.budget // 4)), spare)

    def run(self, problem: Problem, history: History, rng: np.random.Generator) -> Steps[Answer]:
        scenarios = self.listed(problem, rng)
        first_stage = self._first_stage(problem)
        reserve = self._reserve(problem, problem.budget - first_stage * len(scenarios))
        if history.remaining:
            yield from top_up(history, scenarios.values(), first_stage)
        samples = [history[point] for point in scenarios.values() if history[point].count]
        objective = history.problem.objectives[0].measure
        variation = Variation.of(history, objective)
        exact = variation.kind == "exact" and bool(problem.output_constraints or objective.known)
        if problem.output_constraints:
            # An objective without noise needs no replications of its own.
            spare = (history.remaining - reserve) // (1 if exact else 2)
            samples = yield from screen(history, samples, spare)
        if not samples:
            answer = Answer(None, "no feasible point")
        elif problem.deterministic or len(samples) == 1:
            answer = Answer(_leader(history, samples).point, "all scenarios run")
        elif exact:
            answer = Answer(_leader(history, samples).point, "selected")
        elif self.indifference:
            answer = yield from self._kim_nelson(history, samples, self.indifference, reserve)
        else:
            answer = yield from _ocba(history, samples, reserve)
        answer.warnings += unusable(history, scenarios)
        answer.tables["scenarios"] = _table(history, scenarios, answer)
        if answer.point is not None:
            label = next(label for label, point in scenarios.items() if point == answer.point)
            answer.details |= {"scenario": label, "scenarios": len(scenarios)}
            yield from propose(history, answer.point, reserve, self.confirmations)
        return answer

    def _kim_nelson(
        self, history: History, samples: list[Sample], indifference: float, reserve: int
    ) -> Steps[Answer]:
        """Stage r looks at the first r replications only, so a continued run retraces its stages for free."""
        sign, stage, k = history.problem.sign, self.replications, len(samples)
        h2, unit = selection.kim_nelson_h2(k, stage - 1, self.confidence), unit_of(indifference)
        left, first, is_blind = samples, None, False
        while len(left) > 1 and (yield from _reach(history, left, stage, reserve)):
            rows = [sample.values[:stage] for sample in left]
            losses, reach = sign * np.array(rows) / unit, _least_event(history, rows) / unit
            first = h2 * selection.difference_variances(losses) if first is None else first
            survivors = partial(
                selection.kim_nelson_survivors,
                losses.mean(axis=1),
                replications=stage,
                indifference=indifference / unit,
            )
            if not survivors(first).all():
                events = math.inf if reach else sum(map(selection.count_unusual, rows))
                if events >= _FEWEST_EVENTS or (is_blind := not events and stage >= _LONGEST_WAIT):
                    # A first stage that missed a tail or a rare event understates the variances.
                    later = selection.cautious_widths(losses, k, self.confidence, reach)
                    stay = survivors(np.maximum(first, later))
                    left, first = [left[i] for i in np.flatnonzero(stay)], first[np.ix_(stay, stay)]
            _leader(history, left)
            # Looking less often never weakens the guarantee, and keeps long runs linear in time.
            stage += max(1, stage // 50)
        yield from Pace(history).wait()
        details, leader = {"procedure": "kim-nelson", "scenarios_left": len(left)}, _leader(history, left)
        if len(left) > 1:
            return Answer(leader.point, "budget", details=details, warnings=[_UNFINISHED.format(len(left))])
        return _claimed(Answer(leader.point, "selected", details=details), leader, self.confidence, is_blind)


def _least_event(history: History, rows: list[Array]) -> float:
    """1 if the objective is a share, whose events have that size even while none has been seen; else 0."""
    objective = history.problem.objectives[0].measure
    return float(Variation.of_values(objective, np.concatenate(rows)).kind == "share")


def _claimed(answer: Answer, winner: Sample, probability: float, is_blind: bool) -> Answer:
    """`answer` with the probability that it is right, or with the reason why none can be given."""
    if winner.failures:
        answer.warnings.append(_FAILING.format(winner.failures))
    elif is_blind:
        answer.warnings.append(_QUIET)
    else:
        answer.details["probability_correct"] = probability
    return answer


def _reach(history: History, samples: list[Sample], count: int, reserve: int) -> Steps[bool]:
    """Get `count` successful replications of each sample. False if the budget does not allow it.

    Several workers run the next stages meanwhile, in vain for the scenarios that this one eliminates.
    """
    pace = Pace(history)
    while any(sample.count < count for sample in samples):
        pending, spare = pace.pending, history.remaining - reserve
        asked = np.array([sample.count + pending[sample.point] for sample in samples])
        if np.maximum(count - asked, 0).sum() > spare and not pending:
            return False
        levels = range(count + math.ceil(pace.lag / len(samples)), count - 1, -1)
        level = next((each for each in levels if np.maximum(each - asked, 0).sum() <= spare), 0)
        requests = [
            Request(s.point, level - n) for s, n in zip(samples, asked.tolist(), strict=True) if n < level
        ]
        if not pace.concurrent:
            yield requests
            continue
        yield pace.queued(requests)
        # Those of this stage are the ones that would bring a sample up to `count`.
        needed, due = {sample.point: count - sample.count for sample in samples}, 0
        for place, each in enumerate(history.pending, 1):
            if needed.get(each.point, 0) > 0:
                needed[each.point], due = needed[each.point] - 1, place
        yield Lagged([], len(history.pending) - due if level else 0)
    return True


def _ocba(history: History, samples: list[Sample], reserve: int) -> Steps[Answer]:
    pace = Pace(history)
    while True:
        if (spare := history.remaining - reserve) <= 0:
            yield from pace.wait()
        unit = unit_of([sample.loss for sample in samples])
        means = np.array([sample.loss for sample in samples]) / unit
        counts = np.array([sample.count for sample in samples])
        values = [sample.values for sample in samples]
        rows, reach = [each / unit for each in values], _least_event(history, values) / unit
        variances = np.array([np.var(row, ddof=1) if len(row) > 1 else np.nan for row in rows])
        # A scenario left with one successful replication is taken to be as noisy as the noisiest.
        variances[counts < 2] = variances[counts > 1].max(initial=0)
        variances += selection.unseen_variances(rows, reach)
        leader = _leader(history, samples)
        if spare <= 0:
            degrees = selection.variance_degrees(counts, selection.feared_skewnesses(rows))
            belief = selection.approximate_pcs(means, variances, counts, degrees)
            is_blind = not reach and sum(map(selection.count_unusual, rows)) < _FEWEST_EVENTS
            answer = Answer(leader.point, "budget", details={"procedure": "ocba"})
            return _claimed(answer, leader, belief, is_blind)
        extra, pending = min(spare, max(5, int(counts.sum()) // 20, pace.batch)), pace.pending
        counts += [pending[sample.point] for sample in samples]
        more = selection.allocate(selection.ocba_shares(means, variances), counts, extra)
        yield pace.lagged(Request(sample.point, int(n)) for sample, n in zip(samples, more, strict=True) if n)


def _leader(history: History, samples: list[Sample]) -> Sample:
    leader = min(samples, key=lambda sample: sample.loss)
    history.recommend(leader.point, leader.mean)
    return leader


def _table(history: History, scenarios: Scenarios, answer: Answer) -> list[dict[str, Any]]:
    problem = history.problem
    objective, samples = problem.objectives[0].measure, [history[point] for point in scenarios.values()]
    variation = Variation.of(history, objective)
    rows = [
        {"scenario": label, **settings(problem.space, point), "failures": history[point].failures}
        | describe(history[point], objective, variation)
        | {"selected": point == answer.point}
        for label, point in scenarios.items()
    ]
    if not problem.output_constraints:
        return rows
    return [row | {"limits": found} for row, found in zip(rows, verdicts(history, samples), strict=True)]
