"""Spends fresh replications on the plans that a method proposes, for as long as a question is open.

The questions are whether a plan meets its limits, whether a better plan does too, and whether it beats the
baseline. Every step is on seeds that no plan has had, so no replication both chooses a plan and confirms it.
"""

import math
from functools import partial

import numpy as np

from simopt import tuning
from simopt.confirmation.conditions import OverConditions, evidence_of
from simopt.confirmation.error_rates import early_rate
from simopt.confirmation.placement import placed
from simopt.confirmation.power import Horizon
from simopt.confirmation.proposals import Proposal, with_proposals
from simopt.confirmation.reserve import needs_today
from simopt.problem.history import History
from simopt.problem.requests import Answer, Request, Steps
from simopt.problem.space import Point

_FIRST_LOOKS_OVER_CASES = 3
"""A first look only finds the cases that decide a limit, so no plan is given up before it has had more."""


def confirmed(steps: Steps[Answer], history: History) -> Steps[Answer]:
    """A method's `steps`, with each of its proposals confirmed."""
    steps = with_proposals(steps, history)
    while True:
        try:
            step = next(steps)
        except StopIteration as stop:
            return stop.value
        yield from Confirmer(history, step).run() if isinstance(step, Proposal) else [step]


class Confirmer:
    """It reads `history.remaining` anew for every step, so a time limit may change the budget meanwhile."""

    def __init__(self, history: History, proposal: Proposal) -> None:
        self._history, self._proposal = history, proposal
        self._until = history.spent + proposal.calls
        self._evidence = evidence_of(history)
        self._tried: list[Point] = []
        inputs = history.problem.inputs
        self._first_look, self._first_pairs = (
            max(each * len(inputs.weights), inputs.fewest) for each in (tuning.FIRST_LOOK, tuning.FIRST_PAIRS)
        )

    @property
    def _left(self) -> int:
        # Retries may have taken more than was asked for.
        return int(max(min(self._history.remaining, self._until - self._history.spent), 0))

    @property
    def _pairs_all(self) -> bool:
        """Whether each replication of the plans needs one of the baseline, as for a limit against today."""
        return needs_today(problem := self._history.problem) and problem.baseline not in self._proposal.plans

    @property
    def _left_for_each(self) -> float:
        return self._left / (len(self._proposal.plans) + self._pairs_all)

    def run(self) -> Steps[None]:
        proposal, history = self._proposal, self._history
        if proposal.next_plan:
            yield from self._choose_plan()
        while True:
            history.confirming = proposal.plans
            if not (requests := self._next_look()):
                break
            yield requests
            self._evidence = evidence_of(history)
            if proposal.next_plan and not proposal.each and self._is_done_with(proposal.plans[0]):
                yield from self._choose_plan()
        if proposal.next_plan and [best := self._best_plan()] != proposal.plans:
            proposal.plans, proposal.next_plan = [best], None
            yield from self.run()
        proposal.settled = self._left > len(proposal.plans) and not proposal.each

    def _next_look(self) -> list[Request]:
        """The plans' next replications, and the baseline's on the same seeds. None if nothing is open."""
        history, plans, baseline = self._history, self._proposal.plans, self._history.problem.baseline
        samples = [history.sample("confirm", point) for point in plans]
        if not (samples := [s for s in samples if s.count or s.failures < self._first_look]):
            return []  # The simulator fails there.
        used = [history.sample("confirm", point) for each in history.confirmations for point in each.sizes]
        today = history.sample("baseline", baseline) if baseline else None
        first = max((sample.next_stream for sample in [*used, today] if sample), default=0)
        streams = min(samples, key=lambda sample: sample.count).streams
        unpaired = streams[streams >= today.next_stream].tolist() if today else []

        pairs = self._missing_pairs()
        more = {s.point: max(self._wanted(s.point, pairs > 0) - s.attempts, 0) for s in samples}
        pairs = min(pairs, self._left, (self._left + len(samples) * len(unpaired)) // (len(samples) + 1))
        more = {point: max(count, pairs - len(unpaired)) for point, count in more.items()}
        wanted, workers = np.array(list(more.values()), float), history.problem.concurrency
        if self._pairs_all:
            behind = min(len(unpaired), self._left)
            *counts, beside = _within(np.append(wanted, wanted.max()), self._left - behind, workers)
            pairs = behind + beside
        else:
            counts = _within(wanted, self._left - pairs, workers)
        requests = [Request(point, n, "confirm", first) for point, n in zip(more, counts, strict=True) if n]
        if baseline and pairs:
            requests += [Request(baseline, 1, "baseline", stream) for stream in unpaired[:pairs]]
            requests += [Request(baseline, max(pairs - len(unpaired), 0), "baseline", first)]
        if isinstance(evidence := self._evidence, OverConditions):
            return placed(evidence, requests, first, len(self._looks(plans[0])))
        return requests

    def _wanted(self, plan: Point, pairing: bool) -> float:
        """The replications that `plan` should have after the next step."""
        proposal, had = self._proposal, self._history.sample("confirm", plan).attempts
        if proposal.each:
            return proposal.each
        # While the gain is open, what is left is shared with the baseline.
        least = max(proposal.least, self._first_look) if not pairing or len(proposal.plans) > 1 else 0
        if self._early_verdict(plan) != "undecided":
            return least
        return max(least, next((count for count in self._looks(plan) if count > 1.1 * had), math.inf))

    def _looks(self, plan: Point) -> list[int]:
        """The sizes at which a confirmation may stop early, if it could have all the calls that are left."""
        last = self._history.sample("confirm", plan).attempts + self._left_for_each
        count = int(math.log(max(last / self._first_look, 1), tuning.LOOK_GROWTH))
        return [round(last / tuning.LOOK_GROWTH**k) for k in range(count, 0, -1)]

    def _early_verdict(self, plan: Point) -> str:
        evidence, sample = self._evidence, self._history.sample("confirm", plan)
        if not (evidence.limits and sample.count):
            return "undecided" if evidence.limits else "met"
        if plan in self._history.confirmations[-1].sizes:
            return evidence.early_verdict(sample, len(self._looks(plan)))
        return evidence.verdict(sample)

    def _missing_pairs(self) -> int:
        """How many more replications the baseline should have on the plans' seeds."""
        history, proposal, evidence = self._history, self._proposal, self._evidence
        if (
            (baseline := history.problem.baseline) is None
            or baseline in proposal.plans
            or not proposal.paired
        ):
            return 0
        today, ours = (
            history.sample("baseline", baseline),
            history.sample("confirm", plan := proposal.plans[0]),
        )
        samples = [history.sample("confirm", point) for point in proposal.plans]
        pairs = min(len(np.intersect1d(today.streams, sample.streams)) for sample in samples)
        if proposal.each:
            return max(proposal.each - pairs - today.failures - ours.failures, 0)
        if len(proposal.plans) > 1:
            return self._left * (proposal.least == math.inf)
        if not today.count or not ours.count:
            affordable = min(int(tuning.PAIRED_SHARE * self._left), tuning.MOST_FIRST_PAIRS)
            return 0 if today.attempts >= self._first_pairs else max(affordable, self._first_pairs)
        objective, rate = evidence.objective, early_rate(evidence.gain_rate(plan))
        low, high = sorted(
            objective.sign * end for end in evidence.change(today, ours, objective.measure, rate)[1:]
        )
        if low < high and low <= 0 <= high:
            # A limit that is still open comes first.
            most = ours.attempts // 4 if self._early_verdict(plan) == "undecided" else math.inf
            return int(max(min(2 * pairs, most), self._first_pairs, pairs) - pairs)
        if low > 0 and evidence.verdict(today) == "undecided":  # The extra cost may be the price of a limit.
            return max(2 * self._first_pairs - today.attempts, 0)
        return 0 if today.next_stream == 0 else max(self._first_pairs - pairs - today.failures, 0)

    def _is_done_with(self, plan: Point) -> bool:
        """Whether `plan` is settled, or unlikely to be shown to meet the limits in what is left."""
        sample, evidence = self._history.sample("confirm", plan), self._evidence
        if self._early_verdict(plan) != "undecided" or not sample.count:
            return True
        if self._tried:  # A third plan would need so wide a margin that it could not be worth its cost.
            return False
        if self._history.problem.inputs and sample.count < _FIRST_LOOKS_OVER_CASES * self._first_look:
            return False
        horizon = Horizon(
            evidence, sample, sample.count + self._left // (1 + self._pairs_all), evidence.rate(plan)
        )
        is_due = sample.count >= tuning.EARLIEST_FUTILITY * horizon.count
        return is_due and horizon.chance() < tuning.FUTILE * self._proposal.powers[1]

    def _choose_plan(self) -> Steps[None]:
        """Go on to the method's next plan, if it has one that the calls left could confirm."""
        proposal, history, evidence = self._proposal, self._history, self._evidence
        assert proposal.next_plan
        current = proposal.plans[0]
        had_its_turn = current in history.confirmations[-1].sizes
        if had_its_turn and self._left < 2 * self._first_look:
            return
        met = self._best_met()
        count = proposal.each or max(self._left - self._first_pairs * bool(history.problem.baseline), 2)
        if needs_today(history.problem) and not proposal.each:
            count = max(self._left // 2, 2)
        horizon = Horizon(evidence, history.pooled(current), count, evidence.next_rate)
        # With a plan to fall back on, a long shot costs nothing.
        power = tuning.LONG_SHOT_POWER if met else proposal.powers[had_its_turn]
        plan = yield from proposal.next_plan(partial(horizon.margin, power), met)
        if plan is not None and plan not in (current, *self._tried):
            self._tried += [current] * had_its_turn
            proposal.plans = [plan]
        elif met and plan is None and not had_its_turn:
            proposal.plans = [met]

    def _best_met(self) -> Point | None:
        """Of the plans shown to meet the limits, the latest, unless an earlier one is plainly better."""
        evidence, best, worst_loss = self._evidence, None, math.inf
        plans = dict.fromkeys(point for each in self._history.confirmations for point in each.sizes)
        for sample in (self._history.sample("confirm", point) for point in plans):
            if sample.count and evidence.verdict(sample) == "met":
                ends = evidence.estimate(sample, evidence.objective.measure).interval
                low, high = sorted(evidence.objective.sign * end for end in ends)
                if low <= worst_loss:
                    best, worst_loss = sample.point, high
        return best

    def _best_plan(self) -> Point:
        """One that is shown to meet the limits, or else the latest that is not shown to break them."""
        plans = [*self._proposal.plans, *reversed(self._tried)]
        hopeful = (p for p in plans if self._evidence.verdict(self._evidence.sample(p)) != "broken")
        return self._best_met() or next(hopeful, plans[0])


def _within(wanted: np.ndarray, calls: int, workers: int) -> list[int]:
    """`wanted`, in whole rounds of the workers, and cut to one level until `calls` pay for it."""
    wanted = wanted.clip(0, calls)
    if total := wanted.sum():
        wanted = np.ceil(wanted * workers * math.ceil(total / workers) / total - 1e-9)
    ordered = np.sort(wanted)
    level = ((calls - np.cumsum(ordered) + ordered) // np.arange(len(ordered), 0, -1)).max()
    return np.minimum(wanted, level).astype(int).tolist()
