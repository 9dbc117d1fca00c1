import numpy as np
import pytest

import simopt
from simopt.errors import InputError
from simopt.studies.experiment import load_experiment
from simopt_simulators.table import PRESSURE_VESSEL, TABLE

GRID = "rule;servers;rate;wait;cost\n" + "".join(
    f"{rule};{servers};0,{rate};1;{(servers - 2) ** 2 + rate + (rule == 'fifo')}\n"
    for rule in ("fifo", "lifo")
    for servers in (1, 2, 3)
    for rate in (1, 2, 3)
)


def from_file(path, **parameters):
    return TABLE.with_parameters({"file": str(path), **parameters})


def test_the_vessels_are_looked_up_and_nothing_is_made_up():
    assert PRESSURE_VESSEL({"height": 26500, "diameter": 1348, "thickness": 14}, None) == {"cost": 51000}
    with pytest.raises(InputError, match=r"holds no result.*nearest point is \{'height': 26500"):
        PRESSURE_VESSEL({"height": 26500, "diameter": 1350, "thickness": 14}, None)
    assert PRESSURE_VESSEL.with_parameters({}).variables["height"] == {"low": 1200, "high": 53500}


def test_a_full_grid_can_be_optimised_without_leaving_it(write):
    table = from_file(write("grid.csv", GRID), inputs=["rule", "Servers", "rate"], outputs=["cost", "wait"])
    assert table({"rule": "lifo", "servers": 2, "rate": 0.1 + 0.2}, None) == {"cost": 3, "wait": 1}
    result = simopt.optimize(table, method="random", budget=18)
    assert (result.x, result.mean) == ({"rule": "lifo", "servers": 2, "rate": 0.1}, 1)
    assert (result.x, result.mean) == table.optimum(**table.parameters)
    assert result.history["error"].isna().all()


def test_repeated_rows_are_drawn_from(write):
    table, rng = from_file(write("t.csv", "x,y\n1,10\n1,20\n2,5\n")), np.random.default_rng(0)
    assert not table.deterministic
    assert {table({"x": 1}, rng)["y"] for _ in range(30)} == {10, 20}
    assert table.true_mean({"x": 1}, **table.parameters) == {"y": 15}


def test_the_file_is_found_beside_the_experiment_and_counts_by_its_contents(write):
    experiment = write(
        "study/e.toml",
        """
        simulator = { name = "table", parameters = { file = "t.csv" } }
        method = { name = "random", budget = 3 }
        """,
    )
    identities = []
    for last in (5, 50):
        write("study/t.csv", f"x,y\n1,10\n2,20\n3,{last}\n")
        identities.append(load_experiment(experiment).study.runs()[0].identity())
    assert identities[0] != identities[1]


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"file": ""}, "Name the table"),
        ({"outputs": 3}, "list of column names"),
        ({"inputs": "y"}, "apart from"),
    ],
)
def test_mistakes_are_explained(write, parameters, message):
    with pytest.raises(InputError, match=message):
        from_file(write("t.csv", "x,y\n1,2\n"), **parameters)
