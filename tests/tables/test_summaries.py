import warnings

import numpy as np
import pandas as pd
import pytest

import simopt
from simopt.studies.modeling.table_data import read_data


def results(seed=0, rows=20):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"beds": rng.integers(1, 6, rows), "shifts": rng.integers(1, 4, rows)})
    return table.assign(cost=(table.beds * table.shifts + rng.normal(size=rows)).round(1))


def read(table, tmp_path):
    table.to_csv(tmp_path / "t.csv", index=False)
    return read_data(tmp_path / "t.csv", "cost", ["beds", "shifts"])


@pytest.mark.parametrize("statistics", [["sum"], ["mean"], ["mean", "std"], ["std", "sum", "mean"]])
def test_a_summary_is_known_by_its_numbers(statistics, tmp_path):
    table = results()
    with pytest.warns(simopt.SimoptWarning, match="line 22: the row was left out as a summary"):
        data = read(pd.concat([table, table.agg(statistics).round(2)]), tmp_path)
    assert data.y.tolist() == table.cost.tolist()


def test_data_and_the_centre_point_of_a_design_stay(tmp_path):
    design = pd.DataFrame({"beds": [2, 2, 6, 6] * 2 + [4, 4], "shifts": [1, 3] * 4 + [2, 2]})
    tables = [design.assign(cost=design.beds + design.shifts), *(results(seed, 12) for seed in range(30))]
    with warnings.catch_warnings(action="error"):
        assert [len(read(table, tmp_path).y) for table in tables] == list(map(len, tables))


@pytest.mark.parametrize("name", ["a", "purpose"])
def test_the_repeat_that_checks_a_seed_is_no_data(name, tmp_path):
    run = simopt.optimize(
        lambda x, rng: x[name] + rng.normal(), {name: (0.0, 1.0)}, method="random", budget=20, out=tmp_path
    )
    assert (run.history.iloc[:, 2] == "check").sum() == 1
    assert len(read_data(tmp_path / "replications.csv").y) == 19
