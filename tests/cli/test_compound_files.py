"""Vectors, orders and conditions in experiment files and programs."""

import json
import sys

import pandas as pd
import pytest

import simopt
from simopt.errors import InputError
from simopt.plugins.placeholders import fill
from simopt.studies.experiment import load_experiment

VARIABLES = """
[variables]
staff = { low = 0, high = 6, type = "integer", size = 3, total = 9 }
order = { order = ["cut", "weld"] }
level = { low = 1, high = 5, when = "order[0] == 'cut'" }
"""
PROGRAM = """
import json, sys
x = json.load(sys.stdin)
assert json.loads(sys.argv[1]) == x["staff"] and sum(x["staff"]) == 9
assert (sys.argv[4] == "null") == (x["level"] is None) == (sys.argv[3] == "weld")
print("staff =", x["staff"])
print(10 * int(sys.argv[2]) + x["order"].index("cut"))
"""


def with_program(write, *words):
    write("model.py", PROGRAM)
    command = json.dumps([sys.executable, "-S", "model.py", *words])
    method = '[method]\nname = "random"\nbudget = 6'
    return write("a.toml", f"[simulator]\ncommand = {command}\ndeterministic = true\n{VARIABLES}{method}")


def test_a_program_gets_lists_entries_and_null(cli, write, tmp_path):
    with_program(write, "{staff}", "{staff[2]}", "{order[0]}", "{level:.2f}", "{order}")
    assert cli("run", "a.toml", "--out", "run").exit_code == 0
    table = pd.read_csv(tmp_path / "run" / "replications.csv")
    assert table["value"].tolist() == (10 * table["staff[2]"] + table["order.cut"]).tolist()
    assert table["level"].isna().tolist() == (table["order.cut"] == 1).tolist()
    staff = table.filter(like="staff").iloc[1].tolist()
    assert f"staff = {staff}" in cli("replay", "run", "2").stdout


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["{staff[3]}"], "beyond the end of staff. Use an index from 0 to 2"),
        (["{staf[0]}"], "names no variable or parameter. Did you mean 'staff'"),
        (["{level[0]}"], "level is not a list"),
        (["{staff[0]}", "{staff[-1]}", "{order}", "{level}"], r"'staff\[1\]' has no placeholder"),
        (["{staff}", "{order}", "{level:d}"], "cannot write the value"),
    ],
)
def test_a_wrong_placeholder_is_refused_before_the_run(write, words, message):
    with pytest.raises(InputError, match=message):
        load_experiment(with_program(write, *words)).study.runs()


def test_a_format_applies_to_each_entry_and_a_script_keeps_its_own_indices():
    text = "{shares:.2f} {shares[-1]:.1f} {{shares[0]}} {row[0]}"
    assert fill(text, {"shares": [0.25, 0.7]}) == "[0.25, 0.70] 0.7 {shares[0]} {row[0]}"


@pytest.mark.parametrize("aim", ['"cost"', '["cost", "wait"]'])
def test_a_comparison_has_a_column_for_each_number(write, aim):
    write(
        "shop.py",
        "def shop(x, rng):\n    return {'cost': x['staff'][0], 'wait': x['staff'][1] + (x['level'] or 0)}",
    )
    text = f'[simulator]\npython = "shop.py:shop"\ndeterministic = true\n{VARIABLES}'
    text += f"[objective]\nminimize = {aim}"
    methods = f"[method]\nbudget = 12\n[methods.{'design' if 'wait' in aim else 'random'}]"
    result = simopt.run(write("a.toml", f'study = "compare"\nmacro_replications = 2\n{text}\n{methods}'))
    table, true = (
        (result.tables["runs"], "true_mean") if aim == '"cost"' else (result.tables["fronts"], "true.cost")
    )
    assert table[true].tolist() == table["x.staff[0]"].tolist()
    assert (table.filter(like="x.staff").sum(axis=1) == 9).all()
