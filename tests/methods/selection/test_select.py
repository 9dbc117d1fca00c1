import numpy as np
import pytest

from simopt import InputError, Integer

FIVE = {"i": Integer(0, 4)}


def slippage(x, rng):
    """The least favourable case: one scenario leads all others by exactly 1."""
    return (x["i"] != 3) + rng.normal(0, 1 + x["i"] / 4)


def test_kim_nelson_keeps_its_promise_in_the_least_favorable_case(run):
    options = {"indifference": 1.0, "confidence": 0.9, "confirmations": 2, "common_random_numbers": False}
    answers = [run("select", slippage, FIVE, 5000, seed, **options).answer for seed in range(150)]
    assert {answer.stop_reason for answer in answers} == {"selected"}
    assert np.mean([answer.point == (3,) for answer in answers]) >= 0.9


def test_common_random_numbers_shorten_the_procedure(run):
    spent = [
        run("select", slippage, FIVE, 50_000, indifference=0.3, common_random_numbers=common).history.spent
        for common in (True, False)
    ]
    assert spent[0] < spent[1] / 2


def test_a_budget_that_ends_first_withdraws_the_guarantee(run):
    answer = run(
        "select", lambda x, rng: rng.normal(), FIVE, 80, indifference=0.01, common_random_numbers=False
    ).answer
    assert answer.stop_reason == "budget"
    assert "probability_correct" not in answer.details
    assert "no guarantee" in answer.warnings[0]


def test_ocba_spends_on_the_contenders_and_so_beats_equal_shares(run):
    def graded(x, rng):
        return [0, 0.3, 3, 3, 4, 4, 5, 5, 6, 6][x["i"]] + rng.normal()

    ten, independent = {"i": Integer(0, 9)}, {"common_random_numbers": False}
    ocba = [
        run("select", graded, ten, 152, s, replications=4, confirmations=2, **independent) for s in range(50)
    ]
    equal = [run("evaluate", graded, ten, 150, seed, **independent) for seed in range(50)]
    assert np.mean([o.history[(0,)].count + o.history[(1,)].count for o in ocba]) > 90
    assert sum(o.answer.point == (0,) for o in ocba) > sum(e.answer.point == (0,) for e in equal)


def test_a_scenario_that_always_fails_is_left_out_by_name(run):
    scenarios = [{"name": "broken", "i": 0}, {"name": "fine", "i": 3}, {"name": "worse", "i": 4}]
    outcome = run(
        "select",
        lambda x, rng: slippage(x, rng) / x["i"] ** 0.1 if x["i"] else np.nan,
        FIVE,
        500,
        scenarios=scenarios,
        indifference=0.5,
    )
    assert outcome.answer.details["scenario"] == "fine"
    assert "broken" in outcome.answer.warnings[0]


def test_confidence_alone_is_not_silently_ignored(run):
    with pytest.raises(InputError, match="needs indifference"):
        run("select", slippage, FIVE, 500, confidence=0.99)


TWO = {"i": Integer(0, 1)}
AWKWARD = {
    "probability": (lambda i, rng: rng.exponential((10, 6)[i]), 0.05, {"output": "P(y > 25)"}),
    "share": (lambda i, rng: rng.random() < (0.07, 0.02)[i], 0.05, {"common_random_numbers": False}),
    "mostly zero": (lambda i, rng: (rng.random() < (0.2, 0.05)[i]) * rng.exponential(10), 1.5, {}),
    "alike at first": (lambda i, rng: 10 if i else 9 + 40 * (rng.random() < 0.05), 1, {}),
    "alike on most days": (lambda i, rng: rng.normal() + (0 if i else 10 * (rng.random() < 0.2) - 1), 1, {}),
    "skewed": (lambda i, rng: rng.normal(1, 0.2) if i else 1.5 * rng.lognormal(-0.5, 1), 0.5, {}),
    "maximised": (lambda i, rng: rng.random() < (0.02, 0.07)[i], 0.05, {"maximize": True}),
}
"""Scenario 1 leads by the number given, or more."""


def wrong_claims(answers):
    return sum(each.point != (1,) and each.details.get("probability_correct", 0) >= 0.95 for each in answers)


@pytest.mark.parametrize("kind", AWKWARD)
@pytest.mark.parametrize("procedure", ["kim-nelson", "ocba"])
def test_95_percent_is_seldom_claimed_for_the_wrong_scenario(run, kind, procedure):
    draw, lead, options = AWKWARD[kind]
    options = options | (
        {"budget": 4000, "indifference": lead} if procedure == "kim-nelson" else {"budget": 40}
    )

    def model(x, rng):
        return {"y": float(draw(x["i"], rng))}

    answers = [run("select", model, TWO, seed=s, confirmations=2, **options).answer for s in range(20)]
    assert wrong_claims(answers) <= 3
    if procedure == "kim-nelson":
        assert sum("probability_correct" in each.details for each in answers) >= 18


@pytest.mark.parametrize("options", [{"indifference": 0.5}, {}], ids=["kim-nelson", "ocba"])
def test_a_winner_that_fails_on_its_bad_days_carries_no_guarantee(run, options):
    def model(x, rng):
        wait = rng.exponential(1.5)
        return 1.0 if x["i"] else wait if wait < 1.2 else np.nan

    answer = run("select", model, TWO, 200, **options).answer
    assert answer.point == (0,)
    assert "probability_correct" not in answer.details
    assert "may have been its worst" in answer.warnings[0]


@pytest.mark.parametrize("options", [{"indifference": 0.5}, {}], ids=["kim-nelson", "ocba"])
def test_results_that_never_varied_carry_no_guarantee(run, options):
    answer = run("select", lambda x, rng: 5.0 - x["i"], TWO, 300, **options).answer
    assert answer.point == (1,)
    assert "probability_correct" not in answer.details
    assert "set deterministic" in answer.warnings[0]
