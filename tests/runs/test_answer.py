import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import simopt

SPACE = {"n": simopt.Integer(1, 8, label="Nurses"), "beds": simopt.Integer(1, 5)}
TODAY = {"n": 10, "beds": 5}


@pytest.fixture(autouse=True)
def no_pages(monkeypatch):
    monkeypatch.setattr("simopt.report.write_report", lambda result: None)


def true_wait(n, beds):
    return 6 / n + 1 / beds


def ward(x, rng):
    return {"wait": true_wait(**x) * rng.gamma(16, 1 / 16), "rent": 20.0 * x["beds"]}


class Fixed(simopt.Method):
    """Simulates every plan but one, and then confirms a given one with the rest of the budget."""

    name = "fixed"
    handles = frozenset({"discrete variables", "constraints", "output constraints", "a quantile objective"})
    pick: tuple[int, int] = (4, 3)
    each: int = 6

    def run(self, problem, history, rng):
        points = [point for point in problem.space.all_points() if point != (5, 3) and point not in history]
        yield [simopt.Request(point, 1 if problem.deterministic else self.each) for point in points]
        if not problem.deterministic:
            yield [simopt.Request(self.pick, history.remaining, "confirm")]
        return simopt.Answer(self.pick, "budget")


def solve(simulator=ward, **changes):
    arguments = {"output": "50 * n + 20 * beds", "output_constraints": ["wait <= 2.2"], "budget": 334}
    return simopt.optimize(simulator, SPACE, **arguments | {"method": Fixed} | changes)


def test_the_baseline_shares_the_confirming_streams_and_the_budget(tmp_path):
    question = {"output": "wait", "baseline": TODAY, "constraints": ["n <= 8"], "out": tmp_path}
    result = solve(**question)
    ours, theirs = (result.history.query("purpose == @p") for p in ("confirm", "baseline"))
    # One of the hundred repeats a seed, and the baseline stops once the change is plain.
    assert (result.replications_used, len(ours), ours.seed.tolist()[:8]) == (334, 91, theirs.seed.tolist())
    gains = theirs.wait.to_numpy() - ours.wait.to_numpy()[:8]
    paired = stats.ttest_1samp(gains, 0).confidence_interval()
    assert result.improvement.mean == pytest.approx(gains.mean())
    assert result.improvement.low <= paired.low + 1e-9 < paired.high - 1e-9 <= result.improvement.high < 0
    assert "Today's plan is better: here wait is" in repr(result)
    assert result.outputs.loc["rent", ["mean", "low", "baseline", "change_high"]].tolist() == [
        60,
        60,
        100,
        -40,
    ]

    loaded = simopt.load(tmp_path)
    assert loaded.improvement == result.improvement
    pd.testing.assert_frame_equal(loaded.outputs, result.outputs)
    pd.testing.assert_frame_equal(loaded.tables["neighbors"], result.tables["neighbors"])
    counts = solve(**question, budget=355).history.purpose.value_counts()
    assert (counts["confirm"], counts["baseline"]) == (112, 8)
    with pytest.raises(simopt.InputError, match="Changed: baseline"):
        solve(**question | {"baseline": None}, budget=400)


def test_a_known_cost_is_exact_and_each_limit_has_its_verdict():
    limits = ["wait <= 2.2", "P(wait > 3.5) <= 0.02"]
    result = solve(output_constraints=limits, baseline=TODAY, labels={"wait": "Wait"}, units={"wait": "min"})
    assert (result.interval, result.improvement) == ((260, 260), (340, 340, 340))
    assert (result.verdict, result.limits.verdict.tolist()) == ("undecided", ["met", "undecided"])
    assert str(result).splitlines()[:2] == ["We recommend Nurses = 4 and beds = 3.", "The objective is 260."]
    assert result.warnings == [
        "The plan seems to meet both limits, but that is not certain for the limit on chance of Wait over "
        "3.5 min."
    ]
    # 0.98 ** 243 is the first below 0.0075, the error rate of a second try.
    assert result.summary["best"]["output_constraints"][1]["to_settle"] == 243 - 91


def test_settings_that_seem_to_miss_a_limit_are_not_called_best():
    mean = solve().outputs.loc["wait", "mean"]
    result = solve(output_constraints=[f"wait <= {mean - 0.01}"])
    assert result.x is not None
    assert "We recommend" not in repr(result)
    assert "The plan seems to miss the limit on wait" in repr(result)


def test_the_neighbours_hold_the_truth_and_a_cheaper_one_is_named():
    result = solve()
    table = result.tables["neighbors"].set_index("change")
    assert table.source.to_dict() == {
        "n = 3": "simulated", "n = 5": "predicted", "beds = 2": "simulated", "beds = 4": "simulated"
    }  # fmt: skip
    assert table.gain.tolist() == [50, -50, 20, -20]
    truth = true_wait(table["x.n"], table["x.beds"])
    assert truth.between(table["wait.low"], table["wait.high"]).all()
    assert true_wait(**result.summary["alternative"]["x"]) < 2.4
    assert "A cheaper plan may also do" in repr(result)


def test_under_a_fixed_total_the_neighbours_are_swaps():
    table = solve(constraints=["n + beds == 7"]).tables["neighbors"]
    assert table.change.tolist() == ["n = 3, beds = 4", "n = 5, beds = 2"]


def test_a_method_may_bring_its_own_predictions_and_error_rate():
    class Modelled(Fixed):
        def run(self, problem, history, rng):
            answer = yield from super().run(problem, history, rng)
            answer.predictor = lambda points: {"wait": (np.full(len(points), 7.0), np.ones(len(points)))}
            answer.alpha = 1e-12
            return answer

    result = solve(method=Modelled)
    assert result.tables["neighbors"].query("source == 'predicted'").wait.tolist() == [7]
    assert result.summary["best"]["output_constraints"][0]["verdict"] == "undecided"


def test_with_no_feasible_plan_the_closest_says_what_to_loosen():
    result = solve(method="evaluate", output_constraints=["wait <= 0.5"], budget=400, baseline=TODAY)
    assert (result.x, result.improvement, result.closest) == (None, None, {"n": 8, "beds": 5})
    assert result.summary["closest"]["output_constraints"][0]["miss"] == pytest.approx(0.45, abs=0.2)
    assert "allow Nurses above its upper bound of 8, or beds above its upper bound of 5" in repr(result)
    assert result.outputs.loc["rent", "baseline"] == 100


def test_a_deterministic_run_spends_one_call_on_the_baseline():
    result = solve(lambda x, rng: {"wait": true_wait(**x)}, output="wait", deterministic=True, baseline=TODAY)
    assert result.history.purpose.value_counts().to_dict() == {"search": 39, "baseline": 1}
    assert result.improvement == pytest.approx([0.8 - true_wait(4, 3)] * 3)


def test_an_open_end_is_null_in_the_summary_and_infinite_in_the_result(tmp_path):
    result = solve(output="quantile(wait, 0.95)", baseline={"n": 1, "beds": 1}, budget=290, out=tmp_path)
    assert json.loads((tmp_path / "summary.json").read_text())["best"]["interval"][1] is None
    assert (
        result.interval[0] < true_wait(4, 3) * stats.gamma.ppf(0.95, 16) / 16 < result.interval[1] == math.inf
    )
    assert "The plan is not shown to be better than today" in repr(result)


def test_an_unfinished_run_keeps_its_question(tmp_path):
    question = {"output": "n + wait", "output_constraints": ["0 <= P(wait > 3) <= 0.5"], "baseline": TODAY}
    with simopt.Optimizer(SPACE, method=Fixed, budget=334, out=tmp_path, **question) as optimizer:
        for trial in optimizer.ask():
            optimizer.tell(trial, ward(trial.x, trial.rng))
    result = simopt.load(tmp_path)
    assert (result.x, result.summary["baseline"]["x"]) == ({"n": 3, "beds": 5}, TODAY)


def test_a_method_with_an_option_called_baseline_keeps_it():
    class Own(Fixed):
        baseline: float = 0

        def run(self, problem, history, rng):
            assert (self.baseline, problem.baseline) == (2.5, None)
            return (yield from super().run(problem, history, rng))

    assert solve(method=Own, baseline=2.5).improvement is None


def test_the_headline_shows_the_digits_that_matter():
    plans = [{"a": 1550.123}, {"a": 1550.9}]
    result = simopt.optimize(
        lambda x, rng: 1e7 + x["a"],
        {"a": (1550, 1551)},
        method="evaluate",
        scenarios=plans,
        deterministic=True,
    )
    assert "a = 1550.123.\nValue is 10,001,550.123." in repr(result)


def test_select_finds_the_cheapest_scenario_within_a_limit():
    plans = [{"n": n, "beds": 4} for n in range(1, 9)]
    for seed in range(5):
        result = solve(method="select", scenarios=plans, output_constraints=["wait <= 2"], seed=seed)
        assert result.x == {"n": 4, "beds": 4}
    verdicts = result.tables["scenarios"].limits.tolist()
    assert (verdicts[:2], verdicts[2] != "met", verdicts[4:]) == (["broken"] * 2, True, ["met"] * 4)


def test_a_gain_that_never_varied_is_certain_only_if_noise_cancels_everywhere():
    def gain(wait):
        question = {"output": "wait", "output_constraints": [], "baseline": {"n": 5, "beds": 3}}
        return solve(lambda x, rng: {"wait": wait(x["n"], rng.normal())}, **question).improvement

    assert gain(lambda n, noise: n + noise) == pytest.approx((1, 1, 1))
    mean, low, high = gain(lambda n, noise: max(n + noise, 0.5 if n > 3 else n))
    assert low < mean == pytest.approx(1)
    assert mean < high


@pytest.mark.filterwarnings("error")
def test_outputs_that_no_limit_uses_may_be_missing_or_infinite():
    result = solve(lambda x, rng: ward(x, rng) | {"gap": math.nan, "worst": math.inf}, baseline=TODAY)
    assert result.outputs.loc[["gap", "worst"], ["mean", "change"]].isna().all(axis=None)


def test_plans_on_other_streams_are_shown_at_the_level_of_the_answer():
    class Uneven(Fixed):
        def run(self, problem, history, rng):
            yield [simopt.Request(point, 6) for point in problem.space.all_points() if point != (5, 3)]
            yield [simopt.Request(self.pick, 30, "confirm", 0), simopt.Request((4, 4), 8, "baseline", 0)]
            return simopt.Answer(self.pick, "budget")

    for seed in range(2):
        result = solve(method=Uneven, baseline={"n": 4, "beds": 4}, seed=seed)
        wait = result.outputs.loc["wait"]
        assert wait["mean"] - wait.baseline == pytest.approx(wait.change)
        assert result.summary["baseline"]["output_constraints"][0]["mean"] == wait.baseline
        waits = result.tables["neighbors"].set_index("change").wait
        assert waits["n = 3"] > waits["beds = 2"] > wait["mean"] > waits["beds = 4"] > waits["n = 5"]


def test_the_interval_of_an_output_that_was_never_negative_stops_at_zero():
    def skewed(x, rng):
        return {"wait": rng.exponential(), "gap": rng.exponential() - 0.5}

    outputs = solve(skewed, budget=238).outputs
    assert outputs.loc["wait", "low"] == 0
    assert outputs.loc["gap", "low"] < -0.5
    assert solve(skewed, output="quantile(wait, 0.1)", budget=238).interval[0] == -math.inf


def test_a_far_plan_is_not_named_for_a_few_replications_without_an_event():
    def day(x, rng):
        return {"late": float(rng.random() < 0.6 ** x["n"])}

    for seed in range(3):
        result = solve(day, output_constraints=["late <= 0.1"], pick=(6, 1), each=1, budget=60, seed=seed)
        assert result.summary.get("alternative", {"x": result.x})["x"]["n"] >= 5


def test_an_estimate_on_the_limit_by_chance_does_not_call_for_endless_replications():
    mean = solve().outputs.loc["wait", "mean"]
    (check,) = solve(output_constraints=[f"wait <= {mean + 1e-6}"]).summary["best"]["output_constraints"]
    # The truth is typically 0.67 standard errors away, and must come to be 2.43 away.
    assert check["to_settle"] == pytest.approx(check["replications"] * ((2.43 / 0.67) ** 2 - 1), rel=0.3)


def test_a_better_baseline_that_meets_the_limits_is_said_to():
    result = solve(pick=(7, 5), baseline={"n": 6, "beds": 5})
    assert (
        "Today's plan is better: here the objective is 50, or 12%, more, and today's plan meets the limit."
        in repr(result)
    )


def test_a_quantile_is_predicted_from_an_answer_that_the_search_never_simulated():
    def heavy(x, rng):
        return {"wait": true_wait(**x) * rng.exponential()}

    class Sparse(Fixed):
        def run(self, problem, history, rng):
            yield [simopt.Request((n, beds), 2) for n in range(1, 9) for beds in (1, 2, 4, 5) if n != 4]
            yield [simopt.Request(self.pick, history.remaining, "confirm")]
            return simopt.Answer(self.pick, "budget")

    table = solve(heavy, method=Sparse, output="quantile(wait, 0.9)", output_constraints=[]).tables[
        "neighbors"
    ]
    truth = true_wait(table["x.n"], table["x.beds"]) * math.log(10)
    assert truth.between(table["quantile(wait, 0.9).low"], table["quantile(wait, 0.9).high"]).all()
    assert table["quantile(wait, 0.9)"].tolist() == pytest.approx(truth.tolist(), rel=0.35)
