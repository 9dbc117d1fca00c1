"""Vectors, orders and conditions in a run's sentences, tables and warm starts."""

import numpy as np
import pandas as pd
import pytest

import simopt
from simopt.errors import InputError
from simopt.findings.nearby.steps import steps_from
from simopt.findings.settings_text import changes, settings_text
from simopt.problem.space import Space

SPACE = {
    "staff": simopt.Vector(simopt.Integer(0, 6), size=4, total=10),
    "order": simopt.Permutation(["cut", "weld", "paint"]),
    "rule": simopt.Categorical(["reorder", "fixed"]),
    "level": simopt.Integer(0, 8, when="rule == 'reorder'"),
}
TODAY = {"staff": [1, 2, 3, 4], "order": ["weld", "cut", "paint"], "rule": "fixed", "level": None}


def works(x, rng):
    return float(x["staff"] @ [1, 2, 3, 5] + 4 * x["order"].index("paint") + (x["level"] or 0))


def run(space=SPACE, **arguments):
    return simopt.optimize(works, space, **{"method": "random", "deterministic": True} | arguments)


@pytest.fixture(scope="module")
def first():
    return run(budget=30, baseline=TODAY)


def test_the_steps_keep_totals_and_orders_and_skip_what_is_inactive():
    space = Space(SPACE)
    steps = list(steps_from(space, space.point(TODAY)))
    plans = [space.as_dict(point) for step in steps for point in step.options]
    assert all(sum(plan["staff"]) == 10 for plan in plans)
    assert len({tuple(plan["staff"]) for plan in plans}) == 1 + 4 * 3
    assert [changes(TODAY, plan, {"variables": space.describe()}) for plan in plans[-3:]] == [
        ["rule = reorder", "level = 4"],
        ["cut before weld in order"],
        ["paint before cut in order"],
    ]
    assert "level" not in [step.name for step in steps]


def test_a_step_that_switches_a_variable_off_finds_the_plan_that_was_simulated():
    space = Space(SPACE)
    steps = steps_from(space, space.point(TODAY | {"rule": "reorder", "level": 7}))
    assert next(step.point for step in steps if step.name == "rule") == space.point(TODAY)


def test_the_neighbours_of_a_week_cost_no_replication_and_have_exact_gains():
    space = {"staff": simopt.Vector(simopt.Integer(0, 20), size=168, total=1680)}
    wage, today = np.arange(168) % 7 + 1.0, {"staff": [10] * 168}
    arguments = {"output": "wage @ staff", "parameters": {"wage": wage.tolist()}, "deterministic": True}
    result = simopt.optimize(
        lambda x, rng, wage: {"wait": 1.0}, space, method="evaluate", scenarios=[today], **arguments
    )
    table = result.tables["neighbors"]
    rotas = table.filter(like="x.staff").to_numpy()
    assert result.replications_used == 1
    assert len(table) >= 168
    assert (np.sort(rotas - 10)[:, [0, 1, -2, -1]] == [-1, 0, 0, 1]).all()
    assert table["gain"].tolist() == ((10 - rotas) @ wage).tolist()
    assert "and 160 more]" in str(result)
    assert result.tables["plan"]["value"].tolist() == today["staff"]


def test_many_settings_and_bounds_take_a_few_words():
    x = {f"v{j}": 1.0 for j in range(100)}
    assert settings_text(x).endswith("v7 = 1, and 92 more")
    assert settings_text(x, whole=True).endswith("v98 = 1, v99 = 1")
    space = dict.fromkeys(x, (0, 1))
    result = simopt.optimize(lambda x, rng: 1.0, space, method="evaluate", scenarios=[x], deterministic=True)
    assert result.warnings == [
        "On the upper bound, beyond which a better value may lie: v0, v1, v2, v3, v4, v5, and 94 more."
    ]


def test_the_tables_hold_what_the_simulator_got(first):
    history = first.history
    assert history["level"].isna().tolist() == (history["rule"] == "fixed").tolist()
    assert 0 < history["level"].isna().sum() < len(history)
    plan = first.tables["plan"].set_index("variable")
    assert plan["value"].tolist()[:7] == [*first.x["staff"], *first.x["order"]]
    assert plan["baseline"]["order[0]"] == "weld"


@pytest.mark.parametrize("form", ["result", "file", "lists", "file of lists"])
def test_a_warm_start_gives_the_same_best_plan(first, form, tmp_path):
    space, table = Space(SPACE), first.history
    if "lists" in form:
        rows = table[list(space.names)].to_dict("records")
        table = pd.DataFrame([space.as_dict(space.point(row)) for row in rows]).assign(value=table["value"])
    table.to_csv(tmp_path / "earlier.csv", index=False)
    given = first if form == "result" else tmp_path / "earlier.csv" if "file" in form else table
    again = run(method="auto", budget=0, warm_start=given, output="value")
    assert again.summary["points"] == len(first.history.drop_duplicates(list(space.names)))
    assert (
        again.mean == first.history["value"].min() == works(space.for_simulator(space.point(again.x)), None)
    )
    assert not [warning for warning in again.warnings if "warm start" in warning]


def test_a_warm_start_of_another_size_is_named(first):
    def sized(size):
        return SPACE | {"staff": simopt.Vector(simopt.Integer(0, 6), size=size)}

    with pytest.raises(InputError, match=r"no variable 'staff\[4\]'"):
        run(sized(5), budget=1, warm_start=first)
    with pytest.warns(simopt.SimoptWarning, match=r"this one lacks: 'staff\[3\]'"):
        run(sized(3), method="auto", budget=0, warm_start=first)
    with pytest.raises(InputError, match="row 0, column 'staff': There are 3 values, but size is 4"):
        run(budget=1, warm_start=pd.DataFrame([TODAY | {"staff": [5, 4, 1], "value": 1.0}]))
