import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import simopt
from simopt.plugins.python_file import load_simulator
from simopt.runs.defining.arguments import RunArguments, as_simulator
from simopt.runs.defining.warm_start import read_warm_start

QUICK = {"method": "random", "budget": 24, "replications": 2, "confirmations": 2}
SPACE = {"a": (0.0, 10.0)}
RELEASED = Path(__file__).parents[1] / "stored" / "release-0.1.0"


def shop(x, rng, demand=3, b=0.0):
    return {"wait": rng.random(), "cost": (x["a"] - demand) ** 2 + 20 * x.get("b", b) + rng.normal()}


def depot(x, rng, demand=3):
    return {"cost": x["a"] + rng.normal()}


@pytest.fixture(autouse=True)
def pageless(monkeypatch):
    monkeypatch.setattr("simopt.report.write_report", lambda result: None)


def start(given, simulator=shop, space=SPACE, output="cost", **parameters):
    found = as_simulator(simulator, space, parameters)
    problem, warnings = read_warm_start(given, RunArguments(found, space, output=output).problem(), found)
    return problem.warm_start, " ".join(warnings)


@pytest.fixture(params=["result", "stored result", "folder", "file"])
def earlier(request, tmp_path):
    def run(space=SPACE, **parameters):
        out = None if request.param == "result" else tmp_path / "run"
        result = simopt.optimize(shop, space, output="cost", parameters=parameters, out=out, **QUICK)
        return {"folder": out, "file": out and out / "replications.csv"}.get(request.param, result)

    return run


def test_another_simulator_or_parameter_is_named(earlier):
    given = earlier(demand=5)
    assert start(given, demand=5.0, b=0)[1] == ""
    assert start(given, space={"a": (-5.0, 20.0)}, output="wait", demand=5)[1] == ""
    assert "(demand was 5, now 3)" in start(given)[1]
    assert "(b was 0.0, now 2)" in start(given, demand=5, b=2)[1]
    assert "another simulator (was shop, now depot)" in start(given, depot, demand=5)[1]
    assert "another version of the simulator shop" in start(given, simopt.Simulator(depot, name="shop"))[1]
    assert start(given, None)[1] == ""


MODEL = """
import simopt
DEMAND = 3
def plain(x, rng):
    return {"cost": (x["a"] - DEMAND) ** 2 + rng.normal()}
def other(x, rng):
    return {"cost": x["a"]}
wrapped = simopt.Simulator(plain)
"""


@pytest.mark.parametrize("name", ["plain", "wrapped"])
@pytest.mark.parametrize("order", [1, -1], ids=["file first", "python first"])
def test_a_function_is_the_same_from_an_experiment_file_and_from_python(name, order, tmp_path):
    def both(name, text=MODEL):
        (path := tmp_path / "model.py").write_text(text)
        exec(compile(text, path, "exec"), members := {"__file__": str(path), "__name__": "model"})
        return [load_simulator(f"model.py:{name}", tmp_path), members[name]][::order]

    first, second = both(name)
    given = simopt.optimize(first, SPACE, output="cost", **QUICK)
    assert start(given, second)[1] == ""
    assert "another simulator" in start(given, both("other")[1])[1]
    assert "another " in start(given, both(name, MODEL.replace("= 3", "= 4"))[1])[1]


def test_a_dropped_variable_is_named(earlier):
    assert "'b', which took" in start(earlier(SPACE | {"b": (0.0, 1.0)}))[1]


def test_a_variable_of_one_value_may_become_a_parameter(earlier):
    given = earlier(SPACE | {"b": simopt.Categorical([0.5])})
    assert start(given, b=0.5)[1] == ""
    assert "'b', which was 0.5" in start(given)[1]


@pytest.mark.parametrize("name", ["wait", "step", "c"])
def test_a_new_variable_is_not_taken_from_another_column(name):
    given = simopt.optimize(shop, SPACE, output="cost", **QUICK)
    with pytest.raises(simopt.InputError, match=f"had no variable '{name}'"):
        start(given, space=SPACE | {name: (0.0, 99.0)})


def test_the_warning_reaches_the_result():
    first = simopt.optimize(shop, SPACE, output="cost", **QUICK)
    second = simopt.optimize(shop, SPACE, parameters={"demand": 8}, warm_start=first, **QUICK)
    assert any("demand was 3, now 8" in warning for warning in second.warnings)


def test_a_released_folder_is_compared_by_its_store(tmp_path):
    folder = shutil.copytree(RELEASED / "built-in", tmp_path / "run")
    summary = simopt.load(folder).summary
    same = {"space": summary["variables"], "output": summary["output"]}
    assert "simulator" not in start(folder, summary["simulator"], **same)[1]
    assert "another version" in start(folder, simopt.Simulator(depot, name=summary["simulator"]), **same)[1]


def test_in_a_bare_table_a_setting_is_told_from_a_second_output():
    history = simopt.optimize(shop, SPACE | {"b": (0.0, 1.0)}, output="cost", **QUICK).history
    assert "no variables: 'b'." in start(history)[1]
    assert start(history, space=SPACE | {"b": (0.0, 1.0)})[1] == ""
    table = pd.DataFrame({"a": [1, 1, 2, 2], "site": ["n", "s"] * 2, "cost": [1, 5, 2, 7]})
    assert "no variables: 'site'." in start(table)[1]


def test_an_output_named_like_a_variable_is_not_that_variable():
    first = simopt.optimize(lambda x, rng: {"a": -1.0}, SPACE, output="a", **QUICK)
    assert {outputs["a"] for _, outputs in start(first, None, output="a")[0]} == {-1.0}


@pytest.mark.parametrize(
    "choices",
    [
        ["1.1", "1.10"],
        ["2 shifts", "3 shifts"],
        [True, False],
        ["true", "True"],
        ["007", "7", "5%"],
        ["NA", "none", "", "-"],
        ["1,234", "1,5", "=a", 'say "b"'],
        [1, 2.5, "auto"],
        ["mean", "#1", "Total"],
    ],
    ids=str,
)
def test_a_run_reads_back_its_own_choices(tmp_path, choices):
    space = {"kind": simopt.Categorical(choices), **SPACE}
    first = simopt.optimize(depot, space, out=tmp_path, **QUICK | {"budget": 50})
    rows, said = start(tmp_path / "replications.csv", depot, space)
    assert (rows, said) == (start(first, depot, space)[0], "")
    assert {repr(point[0]) for point, _ in rows} == set(map(repr, choices))


def test_a_dropped_choice_is_not_taken_for_one_that_is_spelled_like_it(tmp_path):
    first = simopt.optimize(depot, {"kind": simopt.Categorical(["m", "M"]), **SPACE}, out=tmp_path, **QUICK)
    rows, said = start(tmp_path / "replications.csv", depot, {"kind": simopt.Categorical(["M"]), **SPACE})
    assert len(rows) == (first.history.kind == "M").sum() < len(first.history)
    assert "outside the space" in said


def test_a_space_that_does_not_break_is_a_space(write):
    rows, _ = start(write("t.csv", "k,cost\n2\xa0shifts,1\n"), None, {"k": simopt.Categorical(["2 shifts"])})
    assert rows[0][0] == ("2 shifts",)


def test_choices_survive_a_spreadsheet(write):
    space = {"on": simopt.Categorical([True, False]), "size": simopt.Categorical([2, 2.5])}
    rows, said = start(write("t.csv", "On;size;cost\nTRUE;2,00;1\nfalse;2,50;2\nmaybe;2;3\n"), None, space)
    assert [point for point, _ in rows] == [(True, 2), (False, 2.5)]
    assert "line 4: on: Unknown choice 'maybe'" in said


def test_a_difference_is_told_before_anything_is_simulated():
    def interrupted(x, rng):
        raise KeyboardInterrupt

    earlier = simopt.optimize(shop, SPACE, output="cost", **QUICK)
    with pytest.warns(simopt.SimoptWarning, match="another simulator"), pytest.raises(KeyboardInterrupt):
        simopt.optimize(interrupted, SPACE, output="cost", warm_start=earlier, **QUICK)


@pytest.fixture(params=["file", "frame", "frame read from the file"])
def saved(request, tmp_path):
    """A table in each of the forms that must be read alike."""

    def saved(columns):
        frame = pd.DataFrame(columns)
        frame.to_csv(path := tmp_path / "t.csv", index=False)
        return {"file": path, "frame": frame}.get(request.param, pd.read_csv(path))

    return saved


@pytest.mark.parametrize(
    ("name", "done", "unfinished"),
    [
        ("trial_status", "COMPLETED", "RUNNING"),
        ("trial_status", "COMPLETED", "EARLY_STOPPED"),
        ("Status", "ok", "abandoned"),
        ("state", "TrialState.COMPLETE", "TrialState.PRUNED"),
    ],
)
def test_a_trial_that_did_not_end_is_left_out_aloud(saved, name, done, unfinished):
    given = saved({"a": [1, None, 3, 4], "cost": [5, None, -9, None], name: [done, *[unfinished] * 3]})
    rows, said = start(given)
    assert rows == (((1.0,), {"cost": 5.0}),)
    assert "3 of 4 rows are trials that did not complete" in said


def test_a_running_trial_is_known_whatever_a_finished_one_is_called(saved):
    rows, _ = start(saved({"a": [1, 2], "cost": [5, None], "status": ["fertig", "running"]}))
    assert rows == (((1.0,), {"cost": 5.0}),)


def test_a_failure_stays_one_whatever_its_cell_holds(saved):
    status = ["done", "failed", "failed", "done", "done"]
    rows, said = start(saved({"a": range(5), "cost": [5, 0, "crash", None, np.inf], "status": status}))
    assert rows == (((0.0,), {"cost": 5.0}), ((1.0,), None), ((2.0,), None), ((4.0,), None))
    assert "1 of 5 rows of the warm start lack 'cost'" in said
    assert "3 of 4 rows of the warm start have no result or are marked as failed" in said


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (pd.DataFrame(), "no rows of data"),
        (pd.DataFrame([[1, 2, 3]], columns=["a", "a", "cost"]), "two columns"),
    ],
)
def test_a_frame_that_cannot_be_read_is_refused(table, message):
    with pytest.raises(simopt.InputError, match=message):
        start(table)


def test_a_row_with_some_outputs_is_no_failure_and_one_with_none_is_named(saved):
    given = saved({"a": [1, 2, 3], "cost": [5, 6, None], "wait": [1, None, None]})
    rows, said = start(given, output="cost + wait")
    assert rows == (((1.0,), {"cost": 5.0, "wait": 1.0}), ((3.0,), None))
    assert "1 of 3 rows of the warm start lack 'wait'" in said
    assert "count as failures" in said


def test_the_state_of_a_simulated_machine_is_not_that_of_a_trial(saved):
    assert len(start(saved({"a": [1, 2], "cost": [5, 6], "state": ["running", "stopped"]}))[0]) == 2


def patchy(x, rng):
    if x["a"] > 8:
        raise ValueError
    return {
        "cost": x["a"],
        "wait": 1.0 if x["a"] < 4 else np.nan,
        "status": "ok" if x["a"] < 2 else "stopped",
    }


@pytest.mark.filterwarnings("ignore::simopt.SimoptWarning")
def test_a_run_tells_its_failures_from_outputs_that_it_did_not_need():
    first = simopt.optimize(patchy, SPACE, output="cost", **QUICK | {"budget": 60})
    a = first.history.query("purpose != 'check'").a
    for given in (first, first.history):
        rows, _ = start(given, patchy, output="wait")
        assert [(point[0], outputs is None) for point, outputs in rows] == [
            (v, v > 8) for v in a if not 4 <= v <= 8
        ]
        rows, _ = start(given, patchy, output="2 * a")
        assert [outputs for _, outputs in rows] == [None if v > 8 else {} for v in a]
    assert simopt.optimize(patchy, SPACE, output="2 * a", warm_start=first, budget=20).x["a"] < 1


def test_units_formats_and_summaries_are_cleaned_alike(saved):
    table = {
        "run": [None, "first", "second", "third", "Total"],
        "A": ["nurses", "1", " 2 ", "3", "6"],
        "rule": [None, "FIFO", "lifo ", "fifo", None],
        "cost": ["per day", "$1,200.50", "$900.00", "$100.00", "$2,200.50"],
    }
    rows, said = start(saved(table), None, SPACE | {"rule": simopt.Categorical(["fifo", "lifo"])})
    assert [(*point, outputs["cost"]) for point, outputs in rows] == [
        (1, "fifo", 1200.5),
        (2, "lifo", 900),
        (3, "fifo", 100),
    ]
    assert "'Total' was left out as a summary" in said


def test_a_frame_may_hold_its_variables_or_its_summaries_in_the_index():
    table = pd.DataFrame({"a": [1.0, 2.0, 4.0], "cost": [0.1 + 0.2, 1.234, 7e-30]})
    plain = tuple(((a,), {"cost": cost}) for a, cost in table.to_numpy().tolist())
    for given in (table, table.set_index("a"), pd.concat([table, table.describe()])):
        assert start(given)[0] == plain


def test_a_choice_may_be_named_like_a_summary_or_a_comment(saved):
    space = {"rule": simopt.Categorical(["first", "#x", "mean"]), **SPACE}
    given = saved({"rule": ["first", "first", "#x", "first", "mean"], "a": [1, 2, 3, 4, 9], "cost": 1})
    assert len(start(given, None, space)[0]) == 5


def test_true_and_false_are_outputs_of_one_and_nought(saved):
    rows, _ = start(saved({"a": [1, 2], "late": [True, False]}), None, output="late")
    assert [outputs for _, outputs in rows] == [{"late": 1.0}, {"late": 0.0}]


def with_constraint(given, space, *constraints):
    problem, said = read_warm_start(given, RunArguments(None, space, constraints=constraints).problem())
    return np.array([point for point, _ in problem.warm_start]), " ".join(said)


@pytest.mark.parametrize("form", ["%.2f", "%.6f", "%.4g", "single"])
@pytest.mark.parametrize("stated", ["total", "equation"])
def test_rounded_shares_are_put_back_on_their_total(form, stated):
    exact = np.random.default_rng(1).dirichlet(np.ones(5), 60)
    shares = exact.astype(np.float32) if form == "single" else np.char.mod(form, exact).astype(float)
    table = pd.DataFrame(np.vstack([shares, [0.2, 0.2, 0.2, 0.2, 0.15]])).add_prefix("v[").add_suffix("]")
    space = {"v": simopt.Vector((0, 1), 5, total=1 if stated == "total" else None)}
    points, said = with_constraint(table.assign(y=1.0), space, *["sum(v) == 1"] * (stated == "equation"))
    np.testing.assert_allclose(points.sum(axis=1), 1, atol=1e-9)
    np.testing.assert_allclose(points, exact, atol=0.011 if form == "%.2f" else 1e-4)
    assert said.startswith("1 rows of the warm start lie outside")


def test_only_fine_rounding_carries_a_row_across_a_bound_or_a_constraint():
    table = pd.DataFrame({"a": [0.666667, 0.500001, 0.66668, 0.1], "b": [0.1, 0.5, 0.1, 0.123456], "y": 1.0})
    points, _ = with_constraint(table, {"a": (0, 2 / 3), "b": (0, 1)}, "a + b <= 1")
    np.testing.assert_allclose(points, [[2 / 3, 0.1], [0.5, 0.5], [0.1, 0.123456]], atol=1e-6)
    grid = pd.DataFrame({"a": [0.4, 0.5, 0.6, 0.7], "y": 1.0})
    assert with_constraint(grid, {"a": (0.42, 1)}, "a < 0.7")[0].tolist() == [[0.5], [0.6]]


def staffing(x, rng, wage=5):
    return {"wait": 12 / x["n"] * rng.gamma(25, 1 / 25), "extra": rng.exponential()}


STAFFING = {"space": {"n": simopt.Integer(1, 8)}, "output": "wage * n + extra", "baseline": {"n": 10}}


def test_a_new_question_takes_the_baseline_from_the_earlier_run_though_it_lies_outside_the_space():
    first = simopt.optimize(staffing, budget=100, output_constraints=["wait <= 2.8"], **STAFFING)
    again = simopt.optimize(
        staffing, budget=60, output_constraints=["wait <= 3.7"], warm_start=first, **STAFFING
    )
    assert (again.x, again.verdict, again.warnings) == ({"n": 4}, "met", [])
    assert again.improvement.low < 30 < again.improvement.high
    assert "baseline" not in set(again.history.purpose)


def test_other_prices_need_no_simulator():
    first = simopt.optimize(staffing, budget=100, output_constraints=["wait <= 2.8"], **STAFFING)
    dearer = {"parameters": {"wage": 7}, "output_constraints": ["wait <= 2.8"], "warm_start": first}
    again = simopt.optimize(None, budget=0, **STAFFING, **dearer)
    assert again.x == first.x == {"n": 5}
    assert again.improvement.low < 35 < again.improvement.high
