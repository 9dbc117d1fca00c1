"""What a result says, and in how many words."""

import html
import re

import pytest

import simopt

SPACE = {"k": simopt.Integer(0, 5, label="Nurses")}


def desk(x, rng):
    return {f"wait{i}": 8 - 2 * x["k"] + 0.08 * i + rng.normal() for i in range(24)}


def select(limits, **more):
    options = {"method": "select", "scenarios": [{"k": 3}], "budget": 60, "confirmations": 20}
    return simopt.optimize(
        desk, SPACE, minimize={"cost": "100 * k"}, output_constraints=limits, **options | more
    )


@pytest.mark.parametrize("bound", [1, 4, 9])
def test_24_limits_take_few_short_lines(bound):
    result = select([f"wait{i} <= {bound}" for i in range(24)], baseline={"k": 1}, budget=80)
    lines = str(result).splitlines()
    assert max(len(line.split()) for line in lines) <= 35
    assert len(lines) <= 16
    assert len(result.limits) == 24
    assert result.verdict == {1: "broken", 4: "undecided", 9: "met"}[bound]


def test_the_limits_are_a_table_whose_verdicts_follow_from_their_intervals():
    result = select(["wait0 <= 9", "wait1 <= 1.9"], control_variates=False)
    fresh = result.history.query("purpose == 'confirm'")
    assert list(result.limits) == ["limit", "estimate", "low", "high", "verdict", "replications"]
    assert result.limits.estimate.tolist() == pytest.approx([fresh.wait0.mean(), fresh.wait1.mean()])
    assert result.limits.verdict.tolist() == ["met", "undecided"]
    assert result.limits.low[1] < 1.9 < result.limits.high[1] == result.outputs.loc["wait1", "high"]


def test_without_limits_there_is_no_verdict():
    result = select([])
    assert (result.verdict, len(result.limits)) == (None, 0)


def test_an_extra_cost_is_the_price_of_a_limit_that_today_breaks():
    said = {each.code: each.text for each in select(["wait0 <= 4"], baseline={"k": 1}).findings}
    assert said["improvement"] == (
        "Today's plan breaks the limit on wait0. The price of meeting it is 200, or 200%, more than today."
    )


def test_the_terminal_a_notebook_and_the_page_say_the_same(tmp_path):
    result = select(["wait1 <= 1.9"], baseline={"k": 5}, out=tmp_path, control_variates=False)
    page = html.unescape((tmp_path / "report.html").read_text(encoding="utf-8"))
    notebook = html.unescape(result._repr_html_())
    assert [(each.code, each.level) for each in result.findings] == [
        ("answer", "note"), ("objective", "note"), ("limits", "warning"), ("improvement", "note"),
        ("inputs", "note"), ("effort", "note"), ("next", "note"),
    ]  # fmt: skip
    for each in result.findings:
        assert each.text in str(result)
        assert each.text in notebook
        assert each.text[1:-1] in page  # It joins two of them into one sentence.
    assert re.search("<th>limit</th>.*<td>undecided</td>", notebook)
    assert simopt.load(tmp_path).findings == result.findings


def test_maximize_takes_a_named_formula_and_not_beside_output():
    result = simopt.optimize(desk, SPACE, maximize={"calm": "-wait0"}, units={"calm": "min"}, budget=30)
    assert result.x == {"k": 5}
    assert re.search(r"Calm is about [\d.]+ min", str(result))
    with pytest.raises(simopt.InputError, match="without output"):
        simopt.optimize(desk, SPACE, minimize="wait0", output="wait1", budget=30)
    with pytest.raises(simopt.InputError, match=r"call simopt\.pareto"):
        simopt.optimize(desk, SPACE, minimize=["wait0", "k"], budget=30)


def test_todays_plan_on_a_front_has_one_set_of_numbers():
    result = simopt.pareto(desk, SPACE, minimize=["k", "wait0"], baseline={"k": 2}, budget=80)
    (listed,) = (plan for plan in result.summary["front"] if plan["x"] == {"k": 2})
    assert result.summary["baseline"]["objectives"] == listed["objectives"]
    assert "baseline" not in set(result.history.purpose)


def test_a_verdict_from_a_table_allows_for_the_plans_that_it_was_picked_from():
    rows = [
        {"k": k, "wait": 5 + wiggle} for k in range(6) for wiggle in (-0.9, -0.6, -0.4, -0.1) * (1 + (k == 0))
    ]
    result = simopt.optimize(
        None, SPACE, output="k", output_constraints=["wait <= 4.85"], warm_start=rows, budget=0
    )
    (check,) = result.summary["best"]["output_constraints"]
    assert (result.x, check["alpha"]) == ({"k": 0}, pytest.approx(0.025 / 6))
    settled = simopt.settle(result, budget=30, simulator=lambda x, rng: {"wait": rng.normal(4.5, 0.3)})
    assert settled.limits.replications[0] == (settled.history.purpose == "confirm").sum() > 0
