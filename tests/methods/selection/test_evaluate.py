import numpy as np
import pandas as pd
import pytest
from scipy import stats

from simopt import Categorical, InputError, Integer

SPACE = {"servers": Integer(1, 9), "rule": Categorical(["fifo", "lifo"])}
TWO = [{"name": "today", "servers": 2, "rule": "fifo"}, {"name": "plan", "servers": 3, "rule": "lifo"}]


def shop(x, rng):
    wait = rng.exponential(6 / x["servers"])
    return {"cost": x["servers"] + wait, "wait": wait}


def table(outcome, name):
    return pd.DataFrame(outcome.answer.tables[name])


def test_needs_no_budget_and_describes_every_output(run):
    outcome = run("evaluate", shop, SPACE, output="cost", scenarios=TWO)
    rows = table(outcome, "scenarios").set_index(["scenario", "output"])
    assert len(outcome.calls) == 20
    assert len(rows) == 4
    assert rows.loc[("plan", "wait"), "mean"] == outcome.history[3, "lifo"].output("wait").mean()
    assert (rows["low"] < rows["mean"]).all()


@pytest.mark.parametrize("common", [True, False])
def test_differences_match_scipys_paired_or_independent_test(run, common):
    outcome = run("evaluate", shop, SPACE, output="cost", scenarios=TWO, common_random_numbers=common)
    plan, today = outcome.history[3, "lifo"].values, outcome.history[2, "fifo"].values
    test = stats.ttest_rel(plan, today) if common else stats.ttest_ind(plan, today, equal_var=False)
    row = table(outcome, "differences").iloc[0]
    assert (row.scenario, row.versus, row.output, row.paired) == ("plan", "today", "cost", common)
    assert (row.low, row.high) == pytest.approx(tuple(test.confidence_interval()))


@pytest.mark.parametrize(
    "noise",
    [
        lambda rng: rng.lognormal(-0.5, 1),
        lambda rng: rng.exponential(5) * (rng.random() < 0.2),
        lambda rng: 10.0 * (rng.random() < 0.1),
    ],
    ids=["lognormal", "mostly zero", "a rare fine"],
)
def test_a_difference_seldom_misses_the_truth_on_outputs_far_from_normal(run, noise):
    def model(x, rng):
        return x["servers"] * noise(rng)

    rows = [
        run("evaluate", model, SPACE, seed=seed, scenarios=TWO, replications=20).answer.tables["differences"][
            0
        ]
        for seed in range(150)
    ]
    assert np.mean([row["low"] <= 1 <= row["high"] for row in rows]) >= 0.92


def test_a_failure_does_not_shift_the_pairs(run):
    def fragile(x, rng):
        noise = rng.normal()
        return np.nan if x["servers"] == 3 and noise > 0.5 else x["servers"] + noise

    row = table(run("evaluate", fragile, SPACE, scenarios=TWO, replications=30), "differences").iloc[0]
    assert (row.low, row.high) == pytest.approx((1, 1))


def test_the_interval_of_the_best_allows_for_its_having_been_picked(run):
    intervals = [
        run(
            "evaluate",
            lambda x, rng: rng.normal(),
            SPACE,
            seed=s,
            replications=4,
            common_random_numbers=False,
        ).best["interval"]
        for s in range(40)
    ]
    assert np.mean([low < 0 < high for low, high in intervals]) >= 0.9


def test_scenarios_come_from_a_file_as_people_save_it(run, tmp_path):
    path = tmp_path / "plans.csv"
    path.write_text("Scenario;Servers; RULE\ntoday;2;fifo\nplan;3;lifo\n", encoding="utf-16")
    outcomes = [
        run("evaluate", shop, SPACE, output="cost", scenarios=s) for s in (path, TWO, pd.DataFrame(TWO))
    ]
    assert outcomes[0].answer.tables == outcomes[1].answer.tables == outcomes[2].answer.tables


def test_a_budget_is_shared_over_a_design(run):
    outcome = run("evaluate", lambda x, rng: rng.normal(), {"x": (0, 1)}, 90, design="grid", design_points=30)
    assert table(outcome, "scenarios")["x.x"].tolist() == pytest.approx(np.linspace(0, 1, 30))
    assert {sample.count for sample in outcome.history.samples} == {3}
    assert len(table(outcome, "differences")) <= 2 * 30


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scenarios": [{"server": 2, "rule": "fifo"}]}, r"scenarios\[1\].*Did you mean 'servers'"),
        ({"scenarios": [TWO[0], TWO[0]]}, r"scenarios\[2\].*repeats scenario 'today'"),
        ({"scenarios": [TWO[0], TWO[1] | {"name": "today"}]}, "is taken"),
        ({"scenarios": TWO, "constraints": ["servers <= 2"]}, r"scenarios\[2\].*breaks a constraint"),
        ({"scenarios": TWO, "design": "sobol"}, "either scenarios, or design"),
        ({"scenarios": []}, "from 1 to"),
        ({"scenarios": "absent.csv"}, "does not exist"),
        ({"scenarios": TWO, "replications": 10, "budget": 19}, "at least 20"),
    ],
)
def test_mistakes_are_named(run, options, message):
    with pytest.raises(InputError, match=message):
        run("evaluate", shop, SPACE, output="cost", **options)


def test_a_continuous_space_needs_scenarios_or_a_design(run):
    with pytest.raises(InputError, match="Give scenarios"):
        run("evaluate", shop, {"x": (0, 1)})
