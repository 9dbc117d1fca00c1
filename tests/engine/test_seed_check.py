"""Every noisy run repeats a replication, within its budget, and says so if the result differs."""

import itertools
import time

import numpy as np
import pandas as pd
import pytest

import simopt
from simopt.runs.defining.arguments import RunArguments, make_method

LINE = {"a": (0.0, 10.0)}
SAID = "The same seed did not give the same result"
SCENARIOS = [{"a": 1.0}, {"a": 3.0}]


@pytest.fixture(autouse=True)
def no_pages(monkeypatch):
    monkeypatch.setattr("simopt.report.write_report", lambda result: None)


def bowl(x, rng):
    return (x["a"] - 3) ** 2 + rng.normal()


def own_generator():
    own = np.random.default_rng(1)
    return lambda x, rng: bowl(x, own)


def run(function, budget=20, **arguments):
    return simopt.optimize(function, LINE, budget=budget, **{"method": "random"} | arguments)


def checks(result):
    return result.history.query("purpose == 'check'")


@pytest.mark.parametrize("sound", [True, False])
@pytest.mark.parametrize(
    "options",
    [{"method": name} for name in ("auto", "random", "pso")] + [{"method": "select", "scenarios": SCENARIOS}],
    ids=lambda options: options["method"],
)
def test_an_early_repeat_is_within_the_budget_and_ends_common_random_numbers(options, sound):
    model, calls = bowl if sound else own_generator(), []
    result = run(lambda x, rng: calls.append(x) or model(x, rng), 40, **options)
    history, (repeat,) = result.history, checks(result).itertuples()
    assert len(calls) == len(history) == result.replications_used == 40
    assert (repeat.step, repeat.a, repeat.seed) == (2, history.a[0], history.seed[0])
    assert (result.summary["same_seed"], result.summary["common_random_numbers"]) == (sound, sound)
    assert [i for i, text in enumerate(result.warnings) if SAID in text] == ([] if sound else [0])
    later = history.query("step > 2 and purpose == 'search'")
    assert sound or later.seed.is_unique
    assert result.interval[0] < result.mean < result.interval[1]


def test_a_method_is_told_that_its_numbers_are_not_common_and_never_sees_the_repeat():
    seen = []

    class Steps(simopt.Method):
        name, seed_check = "steps", "early"

        def run(self, problem, history, rng):
            while history.remaining:
                counted = sum(sample.count for sample in history.samples)
                seen.append((problem.common_random_numbers, history.problem.common_random_numbers, counted))
                yield [simopt.Request((1.0,), 3)]
            return simopt.Answer((1.0,), "budget")

    run(own_generator(), 13, method=Steps)
    assert seen == [(True, True, 0), (True, True, 3), (False, False, 6), (False, False, 9)]


def test_an_emulation_is_checked():
    assert SAID in simopt.emulate(own_generator(), LINE, budget=30).warnings[0]


@pytest.mark.parametrize("name", ["auto", "random"])
def test_the_smallest_budgets_still_give_the_confirmations_asked_for(name):
    method = make_method(name, "optimize", {"confirmations": 4})
    least = method.minimum_budget(RunArguments(None, LINE, budget=20).plan(method).problem)
    for budget, model in itertools.product(range(least, least + 3), (bowl, own_generator())):
        result = run(model, budget, method=name, confirmations=4)
        assert len(result.history) == result.replications_used <= budget
        assert result.summary["best"]["confirmations"] == 4
        assert len(checks(result)) == (budget > least)


@pytest.mark.parametrize(("budget", "confirmed", "checked"), [(12, 5, 1), (13, 6, 1), (10, 4, 0)])
def test_a_method_that_counts_on_its_budget_gets_all_of_it(budget, confirmed, checked):
    class Exact(simopt.Method):
        name = "exact"

        def run(self, problem, history, rng):
            for spent in (0, 3):
                assert history.remaining == budget - spent
                yield [simopt.Request((1.0,), 3)]
            yield [simopt.Request((1.0,), 6, "confirm")]
            assert history.remaining == max(budget - 12, 0)
            return simopt.Answer((1.0,), "budget")

    result = run(own_generator(), budget, method=Exact)
    assert (result.summary["best"]["confirmations"], len(checks(result))) == (confirmed, checked)
    assert (result.replications_used, result.summary["same_seed"]) == (budget, False if checked else None)


def test_a_fixed_design_is_checked_only_with_a_spare_call():
    fixed = {"method": "evaluate", "scenarios": SCENARIOS, "replications": 5}
    exact, spare = run(own_generator(), None, **fixed), run(own_generator(), 11, **fixed)
    assert (exact.replications_used, exact.summary["same_seed"]) == (10, None)
    pd.testing.assert_frame_equal(spare.history[:10], exact.history)
    assert SAID in spare.warnings[0]


@pytest.mark.parametrize(
    ("arguments", "same"),
    [({}, True), ({"output_constraints": ["clock >= 0"]}, False), ({"output": "cost + clock"}, False)],
)
def test_only_the_outputs_in_use_must_repeat(arguments, same):
    rounding = itertools.count()

    def model(x, rng):
        return {"cost": bowl(x, rng) * (1 + 1e-14 * next(rounding)), "clock": time.perf_counter() - started}

    started = time.perf_counter()
    assert run(model, **{"output": "cost"} | arguments).summary["same_seed"] == same


def test_a_rare_result_is_the_one_repeated():
    calls = itertools.count()
    assert SAID in run(lambda x, rng: next(calls) == 4).warnings[0]


@pytest.mark.parametrize(("budget", "repeats"), [(20, 1), (45, 2), (200, 4)])
def test_counts_are_repeated_more_often_where_the_budget_allows(budget, repeats):
    result = run(lambda x, rng: rng.poisson(50), budget)
    assert (len(checks(result)), len(result.history), result.summary["same_seed"]) == (repeats, budget, True)
    assert len(checks(run(bowl, budget))) == 1


def test_a_repeat_that_fails_is_a_failure_and_no_finding():
    calls = itertools.count()
    with pytest.warns(simopt.SimoptWarning):
        result = run(lambda x, rng: np.nan if next(calls) == 10 else bowl(x, rng))
    assert (checks(result).error.notna().tolist(), result.summary["same_seed"]) == ([True], None)


def test_a_deterministic_run_repeats_nothing():
    assert checks(run(lambda x, rng: x["a"], deterministic=True)).empty


def test_workers_change_no_result_and_hide_no_state():
    pd.testing.assert_frame_equal(run(bowl, n_jobs=2).history, run(bowl).history)
    assert SAID in run(own_generator(), n_jobs=2).warnings[0]


def tell_all(folder, model, restart, budget=40, **arguments):
    """With `restart`, each trial is told by a new optimiser."""
    while True:
        with simopt.Optimizer(LINE, budget=budget, method="random", out=folder, **arguments) as optimizer:
            while trials := optimizer.ask():
                optimizer.tell(trials[-1].id, model(trials[-1].x, trials[-1].rng))
                if restart:
                    break
            else:
                return optimizer.result()


def test_a_failed_check_resumes_as_an_unbroken_run_and_is_remembered_in_a_longer_one(tmp_path):
    unbroken, broken = tell_all(None, own_generator(), False), tell_all(tmp_path, own_generator(), True)
    pd.testing.assert_frame_equal(broken.history, unbroken.history)
    assert broken.warnings == unbroken.warnings == simopt.load(tmp_path).warnings
    assert "trial.seed" in broken.warnings[0]
    longer = tell_all(tmp_path, own_generator(), False, budget=70)
    assert (len(checks(longer)), longer.warnings[0]) == (1, broken.warnings[0])
    assert longer.history[40:].query("purpose == 'search'").seed.is_unique


def test_a_run_too_small_to_check_is_checked_when_it_grows(tmp_path):
    assert checks(run(bowl, 4, out=tmp_path)).empty
    assert run(bowl, 30, out=tmp_path).summary["same_seed"]


def test_a_simulation_elsewhere_that_takes_no_seed_is_not_asked_to_repeat():
    assert checks(tell_all(None, own_generator(), False, common_random_numbers=False)).empty


def test_a_warm_start_leaves_the_repeat_out():
    first = run(bowl)
    arguments = RunArguments(None, LINE, budget=20, warm_start=first)
    assert len(arguments.plan(make_method("random", "optimize", {})).problem.warm_start) == 19


def test_a_comparison_says_it_once_and_first_and_keeps_its_budgets(write, tmp_path):
    write("kept.py", "seen = []\ndef cost(x, rng):\n    seen.append(rng.random())\n    return sum(seen)\n")
    text = """
        study = "compare"
        macro_replications = 2
        scoring_replications = 2
        simulator = { python = "kept.py:cost" }
        variables = { a = [0.0, 1.0] }
        method = { budget = 12 }
        methods = { random = {}, other = { name = "random", replications = 2 } }
        """
    result = simopt.run(write("compare.toml", text), out=tmp_path / "out")
    assert [i for i, warning in enumerate(result.warnings) if SAID in warning] == [0]
    assert result.tables["runs"].replications.tolist() == [12] * 4
