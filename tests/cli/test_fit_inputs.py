"""Inputs that are more than a column of numbers: conditional, mixed, or part of a run's own table."""

import io

import numpy as np
import pandas as pd
import pytest

import simopt
from simopt.studies.modeling.table_data import read_data

pytestmark = pytest.mark.filterwarnings("ignore::simopt.SimoptWarning")


def saved(write, **columns):
    return write("t.csv", pd.DataFrame(columns).to_csv(index=False))


def test_an_input_that_applies_to_one_choice_is_fitted_and_predicted(cli, write):
    x, hours = np.random.default_rng(0).random((2, 30))
    hired = np.arange(30) % 3 == 0
    cover, cost = np.where(hired, "agency", "own"), x + np.where(hired, 2 * hours, 5)
    saved(write, x=x, cover=cover, hours=np.where(hired, hours, np.nan), cost=cost)
    write("new.csv", "x,cover,Hours\n0.5,own,\n0.5,own,0.9\n0.5,agency,0.5\n")
    outcome = cli("fit", "t.csv", "--output", "cost", "--predict", "new.csv", "--drop-missing", "--out", "o")
    means = pd.read_csv(io.StringIO(outcome.stdout))["mean"]
    np.testing.assert_allclose(means, [5.5, 5.5, 1.5], atol=0.05)
    assert "only when cover == 'agency'" in outcome.stderr
    result = simopt.load("o")
    assert result.tables["points"].hours.isna().sum() == 20
    assert result.model.predict({"x": 0.5, "cover": "own", "hours": None}) == pytest.approx(means[0])
    write("new.csv", "x,cover,hours\n0.5,agency,\n")
    assert (
        "'hours': the value is missing"
        in cli("fit", "t.csv", "--output", "cost", "--predict", "new.csv").stderr
    )


def test_conditions_are_found_on_numbers_on_two_inputs_and_for_text(write):
    rng = np.random.default_rng(0)
    n, rule, x = rng.integers(1, 6, 60), rng.choice(["p", "q", "r"], 60), rng.random(60)
    columns = {
        "large": np.where(n > 3, rng.random(60), np.nan),
        "both": np.where((n < 3) & (rule != "r"), rng.random(60), np.nan),
        "kind": np.where(rule == "p", rng.choice(["u", "v"], 60), None),
    }
    data = read_data(saved(write, n=n, rule=rule, x=x, **columns, y=x + n), "y")
    assert (data.inputs.space.conditional, len(data.y)) == (tuple(columns), 60)
    assert (
        data.inputs.decode(data.X).isna().equals(data.table[data.inputs.names].isna().reset_index(drop=True))
    )


def test_gaps_that_nothing_explains_are_missing_values(write):
    path = saved(write, rule=["p", "q"] * 6, x=[None, None, *range(10)], y=range(12))
    with pytest.raises(simopt.InputError, match="the value is missing"):
        read_data(path, "y")


def ward(x, rng):
    if x["staff"][0] == 0:
        raise ValueError("nobody there")
    return {"cost": sum(x["staff"]) + (x["hours"] or 0) + rng.normal(0, 0.01)}


@pytest.mark.parametrize("when", ["cover == 'agency'", "cover == 'agency' and sum(staff) > 2"])
def test_a_runs_own_table_needs_no_flag(cli, when):
    space = {
        "staff": simopt.Vector(simopt.Integer(0, 4), 2),
        "order": simopt.Permutation(["a", "b"]),
        "cover": simopt.Categorical(["own", "agency"]),
        "hours": simopt.Real(0, 4, when=when),
    }
    history = simopt.optimize(ward, space, method="random", replications=1, budget=50, out="run").history
    outcome = cli("fit", "run/replications.csv", "--trend", 0, "--out", "o")
    assert f"{history.error.count()} of" in outcome.stderr
    summary = simopt.load("o").summary
    assert summary["inputs"] == ["staff[0]", "staff[1]", "order.a", "order.b", "cover", "hours"]
    assert summary["cross_validation"]["r2"] > 0.9


@pytest.mark.parametrize("word", ["auto", "None"])
def test_numbers_and_a_word_are_categories(cli, write, word):
    x, level = np.random.default_rng(0).random(24), np.arange(24) % 4
    saved(write, batch=np.array(["1", "2", "4", word])[level], x=x, y=x + 3 * level)
    write("new.csv", f"batch,x\n2.0,0.5\n{word},0.5\n")
    outcome = cli("fit", "t.csv", "--output", "y", "--predict", "new.csv", "--out", "o")
    np.testing.assert_allclose(pd.read_csv(io.StringIO(outcome.stdout))["mean"], [3.5, 9.5], atol=0.1)
    assert simopt.load("o").tables["categories"].category.tolist() == [1, 2, 4, word]


@pytest.mark.parametrize("cells", [["oops", 2], ["#REF!", "#REF!"], ["1O", "1O"]], ids=str)
def test_a_slip_among_numbers_is_no_category(write, cells):
    with pytest.raises(simopt.InputError, match="not a usable number"):
        read_data(saved(write, a=[1, 2, 4] * 4 + cells, y=range(14)), "y")
