"""Ratios of means, cvar and limits against today: their values, intervals and verdicts."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from simopt.analysis.verdicts import verdict_of
from simopt.confirmation.evidence import Evidence
from simopt.errors import InputError
from simopt.problem.constraints import parse_limits
from simopt.problem.definition import Problem
from simopt.problem.history import History
from simopt.problem.space import Space

PLAN, TODAY = (2.0,), (3.0,)


def evidence_of(limits, plan, today=None, kind=Evidence, purpose="baseline"):
    """The evidence, the plan's sample and the first limit, from a column for each output."""
    problem = Problem(Space({"x": (0, 5)}), 0, "x", baseline=TODAY)
    parsed = tuple(limit for text in limits for limit in parse_limits(text, problem.scope))
    history = History(replace(problem, output_constraints=parsed))
    for why, point, outputs in (("confirm", PLAN, plan), (purpose, TODAY, today or {})):
        for stream, row in enumerate(zip(*outputs.values(), strict=True)):
            history.add(why, point, stream, dict(zip(outputs, map(float, row), strict=True)))
    return kind(history), history.sample("confirm", PLAN), parsed[0]


def estimate(text, plan, today=None):
    evidence, sample, limit = evidence_of([f"{text} <= 0"], plan, today)
    return evidence.estimate(sample, limit.measure)


A, B = np.arange(1.0, 21), np.arange(20.0) % 4


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("mean(a) / mean(b)", 7),
        ("10 * x + mean(a) / mean(x * b)", 23.5),
        ("sqrt(mean(a ** 2) - mean(a) ** 2)", A.std()),
        ("P(a > 10 and b > 0) / P(b > 0)", 8 / 15),
        ("cvar(a, 0.9)", 19.5),
        ("cvar(a, 0.875)", (20 + 19 + 18 / 2) / 2.5),
        ("-cvar(-a, 0.9)", 1.5),
        ("a + 2 * cvar(a, 0.5)", 10.5 + 31),
        ("a / baseline(a)", 0.5),
        ("a - baseline(a + x)", 10.5 - 24),
        ("cvar(a, 0.9) - baseline(cvar(a, 0.9))", -19.5),
        ("baseline(mean(a) / mean(b))", 14),
    ],
)
def test_the_estimate_is_the_statistic_of_the_replications(text, expected):
    assert estimate(text, {"a": A, "b": B}, {"a": 2 * A, "b": B}).mean == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mean(late) / served <= 1", r"like mean\(served\)"),
        ("(wait - mean(wait)) ** 2 <= 1", r"like mean\(wait\)"),
        ("mean(late) / max(mean(served), 1) <= 1", "needs no guard"),
        ("cvar(profit, 0.1) >= 1", r"-cvar\(-profit, 0.9\)"),
        ("cvar(cost, 90) <= 1", "below 1"),
        ("P(wait > baseline(wait)) <= 0.5", "inside another"),
        ("wait <= baseline(wait, 2)", "not a statistic"),
        ("quantile(wait, 0.9) <= baseline(quantile(wait, 0.9))", "use cvar or P"),
        ("x <= baseline(x)", "write a number"),
    ],
)
def test_a_mistaken_statistic_is_refused_with_its_remedy(text, message):
    with pytest.raises(InputError, match=message):
        evidence_of([text], {})[2].require(["wait", "late", "served"])


def test_a_large_sample_has_the_interval_of_the_closed_form():
    rng, n = np.random.default_rng(0), 20_000
    served = rng.poisson(3, n)
    late, cost = rng.binomial(served, 0.2), rng.exponential(size=n)
    found = estimate("mean(late) / mean(served)", {"late": late, "served": served})
    assert found.high - found.low == pytest.approx(2 * 1.96 * math.sqrt(0.2 * 0.8 / 3 / n), rel=0.05)
    found = estimate("cvar(cost, 0.9)", {"cost": cost})
    assert found.low < 1 + math.log(10) < found.high
    assert found.high - found.low == pytest.approx(2 * 1.96 * math.sqrt(19 / n), rel=0.1)


def test_an_end_is_open_where_the_replications_cannot_give_it():
    assert estimate("cvar(a, 0.9)", {"a": A}).high == math.inf
    low, high = estimate("-cvar(-a, 0.9)", {"a": A}).interval
    assert low == -math.inf < high < math.inf
    for divisor in (1.0 * (A == 3), A - 10):
        assert estimate("mean(a) / mean(b)", {"a": A, "b": divisor}).high == math.inf
    evidence, sample, limit = evidence_of(["mean(a) / mean(b) <= 1"], {"a": 0 * A, "b": 0 * A})
    assert math.isnan(evidence.estimate(sample, limit.measure).mean)
    assert evidence.verdict(sample) == "undecided"


def skewed_days(rng, n):
    served = rng.poisson(10 * rng.gamma(2, 0.5, n))
    z = rng.normal(size=n)
    plan = {"served": served, "late": rng.binomial(served, 0.3) * (z > 1), "y": 1.05 * np.exp(z)}
    return plan, plan | {"y": np.exp(0.9 * z + math.sqrt(0.19) * rng.normal(size=n))}


@pytest.mark.parametrize(
    "limit",
    [
        f"mean(late) / mean(served) <= {0.3 * stats.norm.sf(1)}",
        f"cvar(y, 0.9) <= {1.05 * math.exp(0.5) * stats.norm.cdf(1 - stats.norm.ppf(0.9)) / 0.1}",
        "y <= 1.05 * baseline(y)",
    ],
)
def test_a_limit_that_lies_at_the_truth_is_seldom_decided(limit):
    rng = np.random.default_rng(1)
    found = [evidence_of([limit], *skewed_days(rng, 40)) for _ in range(150)]
    verdicts = [evidence.verdict(sample) for evidence, sample, _ in found]
    assert max(verdicts.count("met"), verdicts.count("broken")) <= 7


def test_a_limit_against_today_is_judged_on_pairs_with_the_sample_that_today_gives():
    class Other(Evidence):
        def today(self, sample):
            return self.history[TODAY]

    rng = np.random.default_rng(0)
    wait = rng.gamma(4, size=30)
    plan, limits = {"wait": wait + rng.normal(0, 0.05, 30)}, ["wait <= 1.05 * baseline(wait)"]
    for kind, purpose in ((Evidence, "baseline"), (Evidence, "confirm"), (Other, "search")):
        evidence, sample, limit = evidence_of(limits, plan, {"wait": wait}, kind, purpose)
        assert evidence.verdict(sample) == "met"
        moved = evidence.change(evidence.history.sample(purpose, TODAY), sample, limit.measure)
        assert moved.mean == pytest.approx((plan["wait"] - wait).mean())
    evidence, sample, _ = evidence_of(limits, plan, {"wait": rng.permutation(wait)})
    assert evidence.verdict(sample) == "undecided"


def test_pairs_that_always_agree_may_yet_differ_but_today_is_as_good_as_itself():
    days = {"wait": 5.0 * (A > 14)}
    evidence, sample, _ = evidence_of(["P(wait > 4) <= 1.05 * baseline(P(wait > 4))"], days, days)
    assert evidence.verdict(sample) == "undecided"
    evidence, _, _ = evidence_of(["wait <= baseline(wait)"], days, days)
    assert evidence.verdict(evidence.fresh(TODAY)) == "met"


@pytest.mark.parametrize("form", ["{} <= 0", "{} >= 0", "-0.9 <= {} <= 0"])
def test_among_many_limits_one_is_seldom_broken_by_luck_and_each_verdict_fits_its_interval(form):
    rng, names, broken = np.random.default_rng(2), [f"hour{i}" for i in range(24)], 0
    for _ in range(12):
        outputs = dict(zip(names, rng.normal(size=(24, 40)), strict=True))
        evidence, sample, _ = evidence_of([form.format(name) for name in names], outputs)
        verdicts = [evidence.verdict_on(limit, sample) for limit in evidence.limits]
        assert verdicts == [verdict_of(e, evidence.estimate(sample, e.measure)) for e in evidence.limits]
        broken += "broken" in verdicts
    assert broken <= 1


def test_many_limits_do_not_make_it_harder_to_show_one_met():
    outputs = {f"hour{i}": A for i in range(24)}
    many, one = (evidence_of([f"hour{i} <= 15" for i in range(count)], outputs) for count in (24, 1))
    wide, plain = (evidence.estimate(sample, limit.measure) for evidence, sample, limit in (many, one))
    assert wide.low < plain.low
    assert wide.high == plain.high
