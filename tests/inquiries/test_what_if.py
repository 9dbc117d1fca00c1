"""The truth is a closed form: the mean wait is demand / staff, and a single day's is gamma about it."""

import html
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import simopt

PLANS = {"today": {"staff": 2}, "three": {"staff": 3}, "five": {"staff": 5}}
CONDITIONS = {"usual": {}, "winter": {"demand": 12}}


def desk(x, rng, demand=6, wage=10):
    assert list(x) == ["staff"]
    return {"wait": demand / x["staff"] * rng.gamma(16, 1 / 16), "paid": wage * x["staff"] + rng.normal()}


def study(**more):
    return simopt.what_if(desk, **{"plans": PLANS, "conditions": CONDITIONS} | more)


def truth(table):
    return table.condition.map({"usual": 6, "winter": 12}) / table.plan.map(
        {"today": 2, "three": 3, "five": 5}
    )


@pytest.fixture(autouse=True)
def no_pages(request, monkeypatch):
    if not {"cli", "page"} & {*request.fixturenames, *request.node.name.split("_")}:
        monkeypatch.setattr("simopt.report.write_report", lambda result: None)


def test_every_cell_meets_the_same_days_and_changes_are_paired_with_the_first_plan():
    result = study()
    days = result.history.query("purpose != 'check'")
    assert list(result.outputs) == [
        "plan",
        "condition",
        "output",
        "mean",
        "low",
        "high",
        "change",
        "change_low",
        "change_high",
    ]
    assert days.groupby(["plan", "condition"]).seed.agg(tuple).nunique() == 1
    waits = result.outputs.query("output == 'wait'")
    assert truth(waits).between(waits.low, waits.high).all()
    winter = days.query("condition == 'winter'").pivot(index="seed", columns="plan", values="wait")
    row = waits.set_index(["plan", "condition"]).loc["three", "winter"]
    paired = stats.ttest_rel(winter.three, winter.today).confidence_interval()
    assert (len(winter), row.change) == (50, pytest.approx((winter.three - winter.today).mean()))
    assert [row.change_low, row.change_high] == pytest.approx(list(paired), abs=0.05)
    assert (result.x, result.verdict, len(result.limits)) == (None, None, 0)


def test_it_says_which_plans_hold_everywhere_and_where_the_others_break():
    result = study(output_constraints=["wait <= 2.7"])
    assert list(result.limits) == [
        "plan",
        "condition",
        "limit",
        "estimate",
        "low",
        "high",
        "verdict",
        "replications",
    ]
    assert result.limits.verdict.tolist() == np.where(truth(result.limits) <= 2.7, "met", "broken").tolist()
    said = [each.text for each in result.findings if each.code in ("answer", "limits")]
    assert said == [
        'The plan "five" meets the limit in both conditions.',
        '"today" breaks the limit on wait in "usual" and "winter".',
        '"three" breaks the limit on wait in "winter".',
    ]


def test_each_cell_stops_at_its_own_precision():
    result = study(precision={"wait": 0.1, "paid": "5%"})
    waits = result.outputs.query("output == 'wait'").reset_index()
    needed = (1.96 * truth(waits) / 4 / 0.1) ** 2
    assert (waits.high - waits.low).max() <= 0.2
    assert (result.stop_reason, result.warnings) == ("precise", [])
    assert 0.8 < result.replications_used / needed.sum() < 1.3
    assert result.tables["cells"].replications.rank().equals(needed.rank().rename("replications"))


def test_a_budget_is_a_cap_and_the_cells_left_short_are_named():
    result = study(precision={"wait": 0.1}, budget=900)
    (warning,) = result.warnings
    assert result.replications_used == 900
    assert '"today" in "winter"' in warning
    assert '"five" in "usual"' not in warning


def test_a_formula_takes_each_conditions_own_parameters():
    result = study(conditions={"usual": {}, "dear": {"wage": 20}}, output_constraints=["wage * staff <= 50"])
    assert result.limits.estimate.tolist() == [20, 40, 30, 60, 50, 100]


def test_many_plans_that_only_just_break_a_limit_are_seldom_said_to_hold():
    def edge(x, rng):
        return {"wait": 5.001 + rng.normal(size=8)[x["k"]]}

    plans = {str(k): {"k": k} for k in range(8)}
    results = [
        simopt.what_if(edge, plans, output_constraints=["wait <= 5"], budget=80, seed=s) for s in range(60)
    ]
    assert sum(bool(each.summary["holding"]) for each in results) <= 3
    assert any("it may be luck" in text for each in results for text in each.warnings)


def test_plans_may_be_empty_or_alike_or_hold_lists_and_text():
    assert simopt.what_if(lambda x, rng: len(x), {"as is": {}}, deterministic=True).outputs[
        "mean"
    ].tolist() == [0]
    plans = {"a": {"rota": [1, 2], "rule": "fifo"}, "b": {"rota": [3, 2], "rule": "007"}}
    result = simopt.what_if(
        lambda x, rng: x["rota"].sum() + len(x["rule"]), plans | {"c": plans["a"]}, deterministic=True
    )
    assert result.outputs.change.tolist() == [0, 1, 0]


@pytest.mark.parametrize("form", ["file", "column", "index"])
def test_plans_may_be_a_table_whose_names_stay_as_typed(form, write):
    frame = pd.DataFrame({"plan": ["007", "1.10"], "staff": [2, 3], "notes": ["as now", "one more"]})
    plans = {
        "file": write("plans.csv", frame.to_csv(index=False, sep=";")),
        "column": frame,
        "index": frame.set_index("plan"),
    }
    expected = study(plans={"007": {"staff": 2}, "1.10": {"staff": 3}}, budget=20)
    assert study(plans=plans[form], budget=20).outputs.equals(expected.outputs)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ({"plans": {}}, "Give each plan a name"),
        ({"plans": {"staff": 3}}, "Give each plan a name"),
        ({"plans": {"a": {"staff": 2}, "b": {}}}, "'b' has no value for 'staff'"),
        ({"conditions": {"winter": {"demnad": 9}}}, "winter.*Did you mean 'demand'"),
        ({"plans": {"a": {"demand": 2}}}, "both by the plans and by a condition"),
        ({"precision": {"wiat": 1}}, "Did you mean 'wait'"),
        ({"precision": {"wait": "0.5 min"}}, "half-width above 0"),
        ({"precision": 0.5}, "must map outputs"),
        ({"budget": 11}, "at least 12"),
    ],
)
def test_a_mistake_is_refused_with_its_remedy(mistake, message):
    with pytest.raises(simopt.InputError, match=message):
        study(**mistake)


def test_cells_that_fail_and_values_that_are_missing_are_told_of():
    def fragile(x, rng, demand=6):
        if demand > 4 * x["staff"]:
            raise OverflowError("the queue explodes")
        return {"wait": rng.exponential(), "longest": np.inf if rng.random() < 0.2 else 1.0}

    with pytest.warns(simopt.SimoptWarning, match="failed"):
        result = simopt.what_if(fragile, PLANS, conditions=CONDITIONS, output_constraints=["wait <= 9"])
    said = {each.code: each.text for each in result.findings}
    assert said["empty_cells"] == 'There is no result for "today" in "winter".'
    assert "longest" in said["missing_values"]
    assert result.summary["holding"] == ["three", "five"]


def test_it_resumes_becomes_more_precise_and_loads(tmp_path):
    first = study(precision={"wait": 0.5}, out=tmp_path)
    assert study(precision={"wait": 0.5}, out=tmp_path, n_jobs=2).history.equals(first.history)
    finer = study(precision={"wait": 0.2}, out=tmp_path)
    assert finer.history.head(len(first.history)).equals(first.history)
    assert (finer.warnings, finer.tables["cells"].precise.all()) == ([], True)
    pd.testing.assert_frame_equal(simopt.load(tmp_path).outputs, finer.outputs)
    with pytest.raises(simopt.InputError, match=r"Changed: .*conditions"):
        study(conditions={"usual": {}, "winter": {"demand": [13]}}, out=tmp_path)


def test_settling_adds_only_to_the_undecided_cells_and_their_first_plan(tmp_path):
    first = study(output_constraints=["wait <= 2.1"], budget=120, out=tmp_path)
    settled = simopt.settle(tmp_path, budget=3000, simulator=desk)
    grown = settled.tables["cells"].replications > first.tables["cells"].replications
    assert first.limits.verdict.tolist() == ["broken", "broken", "undecided", "broken", "met", "broken"]
    assert (grown.tolist(), settled.limits.verdict[2]) == ([True, False, True, False, False, False], "met")
    assert settled.limits.high[4] == pytest.approx(first.limits.high[4], rel=0.02)


def test_a_callback_ends_it_with_what_it_has():
    result = study(precision={"wait": 0.001}, callback=lambda progress: progress.replications_used >= 200)
    assert (result.stop_reason, result.replications_used < 300) == ("asked to finish", True)
    assert "precision" in [each.code for each in result.findings]


def test_the_page_has_every_cell_in_words(tmp_path):
    plans = {f"<b>{k}": {"staff": k} for k in range(1, 41)}
    result = study(plans=plans, output_constraints=["wait <= 2.7"], budget=800, out=tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert max(len(line.split()) for line in str(result).splitlines()) <= 35
    assert "<b>" not in page
    assert "could not be drawn" not in page
    # Once in the grid and once in the list of plans; twice for the limit and for each of the two outputs.
    assert html.unescape(page).count("<b>39<") == 8


def test_a_file_runs_a_program_under_each_condition(cli, write):
    write("desk.py", "import sys\nprint('wait', float(sys.argv[2]) / int(sys.argv[1]))\n")
    write("plans.csv", "name,staff\ntoday,2\nmore,4\n")
    file = write(
        "study.toml",
        f"""
        plans = "plans.csv"
        conditions = {{ usual = {{}}, winter = {{ demand = 12 }} }}
        objective = {{ output_constraints = ["wait <= 3.5"] }}

        [simulator]
        command = ['{sys.executable}', "desk.py", "{{staff}}", "{{demand}}"]
        parameters = {{ demand = 6 }}
        deterministic = true
        """,
    )
    assert 'The plan "more" meets the limit in both conditions.' in cli("run", file, "--out", "out").stdout
    assert simopt.load("out").outputs["mean"].tolist() == [3, 6, 1.5, 3]
    assert "Change from today" in (file.parent / "out/report.html").read_text(encoding="utf-8")


def hourly(x, rng, arrivals=1.0):
    return {"queue": arrivals * np.array([1, 2, 6, 7, 8, 2]) / x["staff"] * rng.gamma(9, 1 / 9, 6)}


def test_a_profile_is_limited_made_precise_and_drawn_on_the_page_as_a_whole(tmp_path):
    result = simopt.what_if(
        hourly,
        {"one": {"staff": 1}, "two": {"staff": 2}},
        conditions={"usual": {}, "quiet": {"arrivals": 0.5}},
        output_constraints=["queue <= 5"],
        precision={"queue": 0.5, "max(queue)": 1},
        out=tmp_path,
    )
    assert '"one" breaks the limit on queue at 2 to 4 in "usual".' in str(result)
    assert "queue[" not in str(result)
    entries = result.outputs[result.outputs.output.str.startswith("queue[")]
    assert len(entries) == 24
    assert (entries.high - entries.low).max() <= 1
    page = (tmp_path / "report.html").read_text()
    assert "Entry by entry: quiet" in page
    assert "<h2>queue[" not in page


def test_the_cell_that_has_not_warmed_up_is_named():
    def filling(x, rng):
        return {"queue": 10 * (1 - np.exp(-np.arange(100) / x["slowness"])) + rng.normal(0, 0.3, 100)}

    result = simopt.what_if(filling, {"quick": {"slowness": 0.01}, "slow": {"slowness": 80}}, budget=40)
    (finding,) = (each for each in result.findings if each.code == "warm_up")
    assert finding.level == "warning"
    assert 'the plan "slow"' in finding.text


def test_a_plan_is_not_judged_on_the_random_numbers_that_chose_it():
    def model(x, rng):
        return {"y": x["k"] + rng.random()}

    searched = simopt.optimize(model, {"k": simopt.Integer(0, 2)}, budget=30)
    judged = simopt.what_if(model, {"best": searched.x}, budget=30)
    assert set(judged.history.y).isdisjoint(searched.history.y)


def test_a_table_of_plans_may_have_a_row_of_units_but_no_spreadsheet_error(write):
    with pytest.warns(simopt.SimoptWarning, match="left out|units"):
        result = simopt.what_if(hourly, write("a.csv", "plan,staff\n,people\nfew,1\nmany,3\n"), budget=4)
    assert str(result.history.groupby("plan").staff.first().to_dict()) == "{'few': 1, 'many': 3}"
    with pytest.raises(simopt.InputError, match="'many' has the spreadsheet error #DIV/0! for staff"):
        simopt.what_if(hourly, write("b.csv", "plan,staff\nfew,1\nmany,#DIV/0!\n"))
