"""The confirmer, with a method that only proposes, so that what it spends and claims is its own doing."""

import numpy as np
import pytest

import simopt
from simopt.confirmation.error_rates import early_rate, error_rate
from simopt.confirmation.evidence import Evidence
from simopt.confirmation.proposals import Proposal
from simopt.engine.drive import Resources, drive
from simopt.methods.base import EVERY_NEED, confirm
from simopt.problem.simulator import Simulator
from simopt.runs.defining.arguments import RunArguments

SPACE = {"k": simopt.Integer(0, 9)}


class Proposer(simopt.Method):
    """Proposes `plans` in turn: a dearer one after a failure, and a cheaper one after a success."""

    name = "proposer"
    handles = EVERY_NEED

    plans: tuple[int, ...] = (5,)
    pilot: int = 0

    def run(self, problem, history, rng):
        yield [simopt.Request((9,), self.pilot)]

        def next_plan(margin, met):
            yield []
            tried = [k for k in self.plans if history.sample("confirm", (k,)).attempts]
            fitting = [k for k in self.plans if k not in tried and (met is None or k < met[0])]
            return (fitting[0],) if fitting else None

        yield (proposal := Proposal([(self.plans[0],)], history.remaining, least=0, next_plan=next_plan))
        return simopt.Answer(proposal.plans[0], "budget")


def confirmed(model, seed=0, budget=200, plans=(5,), pilot=0, limits=("wait <= 5",), output="k", **question):
    arguments = RunArguments(
        Simulator(model),
        SPACE,
        budget=budget,
        seed=seed,
        output=output,
        output_constraints=limits,
        **question,
    )
    plan = arguments.plan(Proposer(plans=plans, pilot=pilot))
    drive(run := plan.begin(), plan.simulator, Resources())
    evidence = Evidence(run.history)
    return run, evidence.verdict(evidence.sample(run.answer.point))


def counts(run, purpose="confirm"):
    return {k: n for k in range(10) if (n := run.history.sample(purpose, (k,)).attempts)}


def sloped(x, rng):
    """The limit is met from k = 4 on, and only just there."""
    return {"wait": 8.9 - x["k"] + rng.normal(), "cost": x["k"] + rng.normal()}


def test_the_rates_of_all_confirmations_and_their_early_looks_add_up_to_5_percent():
    assert 1.25 * sum(map(error_rate, range(10_000))) == pytest.approx(0.05, rel=1e-3)
    # For a normal mean with a known variance, by the law of a random walk.
    from scipy.stats import norm

    sizes = np.round(10_000 / 1.7 ** np.arange(12, -1, -1))
    steps = np.random.default_rng(0).normal(size=(400_000, 13)) * np.sqrt(np.diff(sizes, prepend=0))
    z = steps.cumsum(axis=1) / np.sqrt(sizes)
    crossed = (z[:, :-1] > norm.isf(early_rate(0.025, 12))).any(axis=1) | (z[:, -1] > norm.isf(0.025))
    assert 0.025 < crossed.mean() < 1.25 * 0.025


def test_a_plain_question_takes_few_replications_and_the_run_says_why_it_stopped():
    run, verdict = confirmed(sloped, plans=(7,), budget=5000)
    assert (verdict, run.answer.stop_reason) == ("met", "settled")
    assert run.history.spent <= 20


def test_what_is_saved_goes_to_a_cheaper_plan_at_the_same_error_rate():
    run, verdict = confirmed(sloped, plans=(8, 6, 5))
    assert (run.answer.point, verdict, Evidence(run.history).rate((5,))) == ((5,), "met", 0.025)


def test_a_cheaper_plan_that_breaks_the_limit_leaves_the_met_one_as_the_answer():
    run, verdict = confirmed(sloped, plans=(6, 2))
    assert (run.answer.point, verdict, set(counts(run))) == ((6,), "met", {2, 6})


def test_a_fallback_runs_on_other_seeds_and_is_judged_more_strictly():
    run, verdict = confirmed(sloped, plans=(2, 6))
    first, second = (run.history.sample("confirm", (k,)).streams for k in (2, 6))
    assert (run.answer.point, verdict, Evidence(run.history).rate((6,))) == ((6,), "met", 0.0075)
    assert first.max() < second.min()


def test_the_baseline_takes_few_where_the_gain_is_plain_and_many_where_it_is_not():
    def noisy(x, rng):
        return {"cost": 0.02 * x["k"] ** 3 + rng.normal(size=10)[x["k"]], "wait": rng.normal()}

    plain, _ = confirmed(sloped, plans=(4,), output="cost", baseline={"k": 9})
    close, _ = confirmed(noisy, plans=(2,), output="cost", baseline={"k": 3}, budget=1000)
    assert counts(plain, "baseline") == {9: 8}
    ours, today = close.history.sample("confirm", (2,)), close.history.sample("baseline", (3,))
    assert today.count > 50
    assert set(today.streams) <= set(ours.streams)


@pytest.mark.parametrize(
    "noise",
    [
        lambda rng: rng.normal(1, 0.3),
        lambda rng: rng.lognormal(-0.5, 1),
        lambda rng: rng.exponential(5) * (rng.random() < 0.2),
    ],
    ids=["normal", "lognormal", "mostly zero"],
)
def test_a_barely_broken_limit_is_seldom_met_over_all_looks_and_a_fallback(noise):
    def model(x, rng):
        return {"wait": 5.001 * noise(rng)}

    met = sum(confirmed(model, seed, 100, (5, 6), pilot=30)[1] == "met" for seed in range(200))
    assert met <= 0.05 * 200


@pytest.mark.parametrize("limit", ["wait <= 20", "P(wait > 20) <= 0.05", "quantile(wait, 0.95) <= 20"])
def test_a_limit_is_not_met_by_the_replications_that_happened_not_to_fail(limit):
    def explodes(x, rng):
        return {"wait": wait if (wait := rng.exponential(10)) < 15 else np.inf}

    assert confirmed(explodes, limits=[limit], budget=400)[1] == "undecided"


def test_a_share_that_holds_even_if_every_failure_counts_against_it_is_met():
    def flaky(x, rng):
        return {"wait": rng.exponential(2) if rng.random() > 0.05 else np.nan}

    assert confirmed(flaky, limits=["P(wait > 20) <= 0.3"])[1] == "met"


@pytest.mark.parametrize("bound", [5, 5e-6])
def test_an_amount_that_was_always_zero_could_be_of_any_size(bound):
    assert confirmed(lambda x, rng: {"loss": 0.0}, limits=[f"loss <= {bound}"])[1] == "undecided"


def test_a_method_that_calls_confirm_gets_every_call_that_it_gave():
    class Plain(simopt.Method):
        name = "plain"
        handles = EVERY_NEED

        def run(self, problem, history, rng):
            yield [simopt.Request((7,), 2)]
            yield from confirm(history, (7,), 50)
            assert history.remaining == 8
            return simopt.Answer((7,), "budget")

    result = simopt.optimize(
        sloped,
        SPACE,
        method=Plain,
        budget=60,
        output="k",
        output_constraints=["wait <= 5"],
        baseline={"k": 9},
    )
    assert result.history.purpose.value_counts().to_dict() == {
        "confirm": 42,
        "baseline": 8,
        "search": 2,
        "check": 1,
    }
    assert (result.verdict, result.improvement.mean) == ("met", 2)


def test_retries_that_overspend_a_confirmation_end_it():
    class Brief(simopt.Method):
        name = "brief"
        handles = EVERY_NEED

        def run(self, problem, history, rng):
            yield [simopt.Request((9,), 2)]
            yield from confirm(history, (7,), 8)
            return simopt.Answer((7,), "budget")

    def fragile(x, rng):
        return np.nan if x["k"] == 7 and rng.random() < 0.5 else x["k"] + rng.normal()

    with pytest.warns(simopt.SimoptWarning, match="failed"):
        result = simopt.optimize(fragile, SPACE, method=Brief, budget=60, baseline={"k": 9}, retries=1)
    assert (result.x, result.stop_reason) == ({"k": 7}, "budget")
