"""What must hold of every result, on small problems drawn at random, in which features meet.

A seed draws a question with a known truth, runs it, and takes up to two further steps. A feature joins by an
entry in `VARIABLES`, `NOISES`, `FAILURES`, `LIMITS` or `STEPS`, or by a line in `draw`. A promise joins as a
function under `@always`. To try other seeds: SIMOPT_SEEDS=100:400 pytest tests/test_properties.py
"""

import itertools
import os
from dataclasses import dataclass, replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest

import simopt
from simopt.runs.timing.deadline import Deadline

pytestmark = pytest.mark.filterwarnings("ignore::simopt.SimoptWarning")

SEEDS = range(*map(int, os.environ.get("SIMOPT_SEEDS", "0:30").split(":")))

# The model. Every variable adds to one effort from 0 to 1, which costs money and shortens the wait.

VARIABLES = {
    "rate": (simopt.Real(0.1, 10, log=True), lambda rate: (np.log10(rate) + 1) / 2, 3.0),
    "rule": (simopt.Categorical(["007", "fast", "1.10"]), ["007", "1.10", "fast"].index, "1.10"),
    "extra": (simopt.Integer(1, 3, when="staff >= 4"), lambda extra: (extra or 0) / 3, 2),
    "mix": (simopt.Vector((0.0, 1.0), size=3, total=1), lambda mix: mix[0], [0.5, 0.25, 0.25]),
    "order": (simopt.Permutation(["a", "b", "c"]), lambda order: list(order).index("a") / 2, ["b", "a", "c"]),
}
"""Beside `staff`: the variable, its effort, and today's value."""
NOISES = {
    "none": lambda rng, size: np.ones(size),
    "mild": lambda rng, size: rng.gamma(16, 1 / 16, size),
    "skewed": lambda rng, size: rng.lognormal(-0.32, 0.8, size),
    "mostly zero": lambda rng, size: rng.exponential(2.5, size) * (rng.random(size) < 0.4),
}
"""Factors on the wait, with a mean of 1."""
FAILURES = {
    "never": lambda effort, noise, luck: False,
    "at random": lambda effort, noise, luck: luck < 0.05 and noise != 1,
    "in a region": lambda effort, noise, luck: effort < 0.25,
    "on bad days": lambda effort, noise, luck: noise > 1.6,
}
LIMITS = {
    "wait <= {}": lambda waits, bound: waits.mean() > 2 * bound,
    "P(wait > {}) <= 0.25": lambda waits, bound: (waits > bound).mean() > 0.6,
    "quantile(wait, 0.7) <= {}": lambda waits, bound: (waits > bound).mean() > 0.65,
    "20 - wait >= 20 - {}": lambda waits, bound: waits.mean() > 2 * bound,
}
"""Each with the test of whether a plan's true waits plainly break it."""


def effort_of(x):
    parts = [min(VARIABLES[name][1](value), 1) for name, value in x.items() if name != "staff"]
    return 0.7 * (x["staff"] - 1) / 5 + 0.3 * (np.mean(parts) if parts else 0.5)


def mean_wait(x):
    return 0.5 + 9 * (1 - min(effort_of(x), 1)) ** 2


def desk(x, rng, noise, failure):
    effort, (factor, other) = effort_of(x), NOISES[noise](rng, 2)
    if FAILURES[failure](effort, factor, rng.random()):
        raise ValueError("the queue exploded")
    return {"cost": 10 * effort + other, "wait": mean_wait(x) * factor}


# The question, and what is done with it.


@dataclass(frozen=True)
class Study:
    """A call, and what came of it."""

    function: object
    keywords: dict
    limits: list
    """Pairs of a key of `LIMITS` and a bound."""
    folder: Path | None
    most: int = 0
    """The replications that the budgets so far allow."""
    result: simopt.Result | None = None
    chosen_on: frozenset = frozenset()
    """The seeds of a warm start."""

    def run(self, simulator=desk, **changes):
        keywords = self.keywords | changes
        texts = [text.format(bound) for text, bound in self.limits]
        result = self.function(simulator, output_constraints=texts, out=self.folder, **keywords)
        return replace(self, keywords=keywords, result=result, most=keywords["budget"])


def pick(rng, options):
    return list(options)[rng.integers(len(options))]


def draw_limits(rng):
    texts = rng.choice(list(LIMITS), pick(rng, [0, 1, 1, 1, 2]), replace=False).tolist()
    return [(text, pick(rng, [0.2, 1.5, 2.5, 2.5, 4, 4, 12])) for text in texts]


def draw(rng, folder):
    names = rng.choice(list(VARIABLES), rng.integers(3), replace=False).tolist()
    noise, failure = pick(rng, NOISES), pick(rng, [*FAILURES, "never", "never"])
    keywords = {
        "space": {"staff": simopt.Integer(1, 6)} | {name: VARIABLES[name][0] for name in names},
        "parameters": {"noise": noise, "failure": failure},
        "deterministic": noise == "none" and rng.random() < 0.8,
        "seed": int(rng.integers(1000)),
        "concurrency": pick(rng, [1, 1, 4]),
        "common_random_numbers": pick(rng, [None, None, False]),
        "constraints": pick(rng, [[], [], ["staff != 3"], ["staff <= 5"]]),
        "retries": pick(rng, [0, 0, 1]),
    }
    keywords["budget"] = int(rng.integers(20, 30) if keywords["deterministic"] else rng.integers(80, 140))
    if rng.random() < 0.5:
        keywords["baseline"] = {"staff": pick(rng, [4, 5, 8])} | {name: VARIABLES[name][2] for name in names}
    if rng.random() < 0.2:
        calls = rng.integers(5, keywords["budget"])
        keywords["callback"] = lambda progress: progress.replications_used >= calls
    cost, delay = pick(rng, ["cost", "3 * staff"]), pick(rng, ["wait", "P(wait > 2)", "quantile(wait, 0.8)"])
    if rng.random() < 0.3:
        keywords |= {"minimize": [cost, delay], "method": pick(rng, ["auto", "auto", "design"])}
        return Study(simopt.pareto, keywords, draw_limits(rng), folder)
    method = pick(rng, ["auto", "auto", "auto", "local", "select", "evaluate", "random"])
    keywords |= {"method": method} | ({"design_points": 4} if method in ("select", "evaluate") else {})
    aims = [
        {"minimize": cost},
        {"minimize": cost},
        {"maximize": "20 - cost - wait"},
        {"minimize": "P(wait > 2)"},
    ]
    return Study(simopt.optimize, keywords | pick(rng, aims), draw_limits(rng), folder)


class Killed(BaseException):
    """Like SIGKILL, it lets nothing save the result so far."""


def killed_and_resumed(study, rng, folder):
    """The same call in another folder, stopped after a drawn number of replications, and made again."""
    calls, last = itertools.count(1), rng.integers(1, study.result.replications_used)
    record, stop = Deadline._record, pick(rng, [Killed, KeyboardInterrupt])

    def record_or_stop(*arguments):
        if next(calls) == last:
            raise stop
        return record(*arguments)

    again = replace(study, folder=folder)
    with patch.object(Deadline, "_record", record_or_stop), pytest.raises(stop):
        again.run()
    return again.run()


def raised(study, rng):
    budget = max(study.most, study.result.summary["budget"]) + pick(rng, [1, 40])
    return study.run(budget=budget, callback=None)


def settled(study, rng):
    budget, before = pick(rng, [3, 30, 200]), study.result
    source = study.folder if study.folder and rng.random() < 0.5 else before
    after = simopt.settle(source, budget=budget, simulator=desk)
    assert after.history.seed[: len(before.history)].tolist() == before.history.seed.tolist()
    assert "search" not in set(after.history.purpose[len(before.history) :])
    return replace(study, result=after, most=before.replications_used + budget)


def asked_anew(study, rng):
    earlier, folder = study.result, study.folder and study.folder.with_name(f"{study.folder.name}-anew")
    if not earlier.replications_used:
        return study
    source = pick(rng, [earlier, study.folder or earlier, earlier.history])
    anew = replace(study, limits=draw_limits(rng), folder=folder, chosen_on=frozenset(earlier.history.seed))
    budget = pick(rng, [0, 60]) if study.keywords["method"] == "auto" else study.keywords["budget"]
    return anew.run(warm_start=source, budget=budget, callback=None)


STEPS = [raised, settled, settled, asked_anew]

# What must always hold.

PROMISES = []
always = PROMISES.append


def plans_of(result):
    summary = result.summary
    return summary.get("front") or [plan for plan in [summary["best"] or summary.get("closest")] if plan]


@always
def the_budget_is_kept(study, result):
    assert len(result.history) == result.replications_used <= study.most


@always
def no_simulated_point_breaks_a_constraint(study, result):
    rows = result.history.query("purpose not in ('baseline', 'check')")
    assert all(rows.eval(text).all() for text in ["1 <= staff <= 6", *study.keywords["constraints"]])
    if "extra" in rows:
        assert (rows.extra.notna() == (rows.staff >= 4)).all()
    if len(shares := rows.filter(like="mix[").T):
        assert np.allclose(shares.sum().astype(float), 1)


@always
def no_seed_both_chose_and_confirms_a_plan(study, result):
    history = result.history
    fresh = history[history.purpose == "confirm"]
    assert not set(fresh.seed) & {*history.seed[history.purpose == "search"], *study.chosen_on}
    assert not fresh[fresh.error.isna()].duplicated(["seed", *history.loc[:, "staff":]]).any()


@always
def verdicts_agree_with_the_intervals_shown(study, result):
    failed = result.history.error.notna().any() or "warm_start" in study.keywords
    for plan in plans_of(result):
        for check in plan.get("output_constraints", ()):
            low, high = check["interval"] or (None, None)
            low, high = -np.inf if low is None else low, np.inf if high is None else high
            sign = 1 if check["upper"] else -1
            least, most = sorted(sign * (end - check["bound"]) for end in (low, high))
            assert low <= check["mean"] <= high, check
            shown = "met" if most <= 0 else "broken" if least > 0 else "undecided"
            # Failures may withhold a verdict, and a quantile is judged by the share of values beyond it.
            may_wait = failed or check["measure"].startswith("quantile") or low == high
            assert check["verdict"] == shown or (may_wait and check["verdict"] == "undecided"), check


@always
def the_verdict_is_that_of_all_limits(study, result):
    verdicts, has_answer = set(result.limits.verdict), bool(result.x or result.summary.get("front"))
    assert (result.verdict is None) == (not study.limits)
    assert (result.verdict == "met") == (has_answer and verdicts == {"met"})
    assert not (has_answer and "broken" in verdicts)


@always
def a_plan_has_one_set_of_numbers(study, result):
    columns, limits = ["estimate", "low", "high"], result.limits.dropna(subset="estimate")
    checks = [check for plan in plans_of(result) for check in plan.get("output_constraints", ())]
    assert limits.estimate.tolist() == [check["mean"] for check in checks]
    assert limits.verdict.tolist() == [check["verdict"] for check in checks]
    if result.summary.get("front"):
        assert_same(result.tables["front"].filter(regex="^(?!x[.])"), result.front.filter(regex="^(?!x[.])"))
        for (_, row), check in zip(limits.iterrows(), checks, strict=True):
            if (text := check["measure"]) in result.front:
                assert_same(result.front.loc[row.plan, [text, f"{text}.low", f"{text}.high"]], row[columns])
        if checks:
            assert_same(result.tables["limits"][columns], limits[columns])
    elif result.front is None and len(outputs := result.outputs[["mean", "low", "high"]]):
        assert_same(result.tables["outputs"][["mean", "low", "high"]], outputs)
        assert_same(outputs.loc[[check["measure"] for check in checks]], limits[columns])
        if result.interval:
            assert_same(outputs.iloc[0], [result.mean, *result.interval])
        if result.improvement and "change" in result.outputs:
            assert abs(result.outputs.change.iloc[0]) == pytest.approx(abs(result.improvement.mean))


def assert_same(first, second):
    """An open end may be written as infinite or as missing."""
    first, second = (np.array(each, float) for each in (first, second))
    np.testing.assert_allclose(*(np.where(np.isinf(each), np.nan, each) for each in (first, second)))


@always
def probabilities_stay_in_range(study, result):
    tables = [table.filter(regex=r"^P\(.*\)(\.low|\.high)?$") for table in result.tables.values()]
    tables.append(result.limits.loc[result.limits.limit.str.startswith("P("), ["estimate", "low", "high"]])
    outputs = result.outputs
    tables.append(
        outputs.loc[[str(name).startswith("P(") for name in outputs.index]].filter(
            regex="^(mean|low|high|base)"
        )
    )
    values = np.concatenate([table.to_numpy(float).ravel() for table in tables])
    values = np.append(values, result.summary["details"].get("probability_correct", 0))
    assert not (np.isfinite(values) & ((values < 0) | (values > 1))).any(), tables


@always
def a_stored_result_loads_equal(study, result):
    if study.folder:
        assert_equal_results(simopt.load(study.folder), result)


def assert_equal_results(first, second):
    assert (first.x, first.verdict, first.stop_reason) == (second.x, second.verdict, second.stop_reason)
    assert (str(first), list(first.tables)) == (str(second), list(second.tables))
    for name in ("limits", "outputs", "history", *["front"] * (second.front is not None)):
        pd.testing.assert_frame_equal(getattr(first, name), getattr(second, name), obj=name)


@always
def no_printed_line_is_over_35_words_or_shows_a_missing_number(study, result):
    lines = [line.split() for line in str(result).splitlines()]
    assert 0 < max(map(len, lines)) <= 35
    assert not {"nan", "None", "inf"} & {word.strip(".,%()") for line in lines for word in line}, str(result)


@always
def a_plainly_broken_plan_is_never_met(study, result):
    factors = NOISES[study.keywords["parameters"]["noise"]](np.random.default_rng(0), 4000)
    for plan in plans_of(result):
        for check, (text, bound) in zip(plan.get("output_constraints", ()), study.limits, strict=False):
            assert not (check["verdict"] == "met" and LIMITS[text](mean_wait(plan["x"]) * factors, bound))


@always
def exact_answers_are_true(study, result):
    if study.keywords["deterministic"] and result.x and "wait" in result.outputs.index:
        assert result.outputs.loc["wait", "mean"] == pytest.approx(mean_wait(result.x))


def check(study):
    for promise in PROMISES:
        promise(study, study.result)


@pytest.mark.parametrize("seed", SEEDS)
def test_every_promise_holds_after_every_step(seed, tmp_path, monkeypatch):
    monkeypatch.setattr("simopt.report.write_report", lambda result: "")  # Drawing takes most of the time.
    rng = np.random.default_rng(seed)
    study = draw(rng, tmp_path / "run" if rng.random() < 0.7 else None)
    print(study)
    try:
        check(study := study.run())
    except simopt.RunError as error:
        if "all failed" in str(error) and study.keywords["parameters"]["failure"] != "never":
            pytest.xfail("Under common random numbers, one bad first seed stops the run.")
        raise
    # When a request to finish takes effect is a matter of timing.
    if rng.random() < 0.35 and "callback" not in study.keywords:
        assert_equal_results(killed_and_resumed(study, rng, tmp_path / "killed").result, study.result)
    for step in (pick(rng, STEPS) for _ in range(rng.integers(1, 3))):
        print(step.__name__)
        check(study := step(study, rng))
