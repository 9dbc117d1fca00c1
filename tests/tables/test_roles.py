import warnings

import numpy as np
import pandas as pd
import pytest

from simopt import InputError, SimoptWarning
from simopt.studies.modeling.table_data import read_data
from simopt.tables import read_table
from simopt.tables.roles import assign_roles


def results(n=30, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"beds": rng.integers(2, 12, n), "load": rng.random(n).round(3)})
    return table.assign(cost=(5 * table.beds + 40 * table.load**2 + rng.normal(size=n)).round(2))


def replicated():
    rng = np.random.default_rng(0)
    rows = [(beds, load) for beds in (2, 4, 6) for load in (0.5, 0.9) for _ in range(4)]
    table = pd.DataFrame(rows, columns=["beds", "load"])
    return table.assign(cost=table.beds + rng.normal(size=len(table)))


def read(path, output, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        data = read_data(path, output, **options)
    return data, " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    "extra",
    [
        {"StdOrder": np.random.default_rng(1).permutation(30) + 1, "PtType": 1, "Blocks": [1, 2] * 15},
        {"RunId": range(30), "iteration": [0, 1, 2] * 10, "Step": 500},
        {"random-seed": np.random.default_rng(1).integers(10**9, size=30), "Rep #": [1, 2] * 15},
        {"elapsed_s": np.random.default_rng(1).random(30), "timestamp": 1.7e9 + np.arange(30) ** 2},
        {"job_id": range(100, 130), "status": "ok", "comment": [f"try {i}" for i in range(30)]},
    ],
    ids=lambda extra: next(iter(extra)),
)
def test_bookkeeping_is_left_out_without_doubt(extra):
    roles = assign_roles(results().assign(**extra), "cost")
    assert (roles.inputs, list(roles.left_out), roles.doubts) == (["beds", "load"], list(extra), [])


@pytest.mark.parametrize(
    ("name", "values"), [("iterations", [10, 100, 1000]), ("step", [0.1, 0.2, 0.5]), ("order", [20, 40, 80])]
)
def test_a_setting_with_the_name_of_a_counter_stays(name, values):
    table = results()
    table.insert(0, name, values * 10)
    assert assign_roles(table, "cost").inputs == [name, "beds", "load"]


@pytest.mark.parametrize(
    ("table", "position", "name", "values"),
    [
        (results(), 3, "z", lambda t, rng: rng.normal(size=len(t))),
        (results(), 2, "z", lambda t, rng: t.load / t.beds + 0.01 * rng.normal(size=len(t))),
        (results(), 0, "cost_sd", lambda t, rng: rng.random(len(t))),
        (replicated(), 2, "z", lambda t, rng: rng.lognormal(0, 1, len(t)) + 5),
    ],
    ids=["after the output", "follows from the inputs", "by its name", "scatters in replications"],
)
def test_a_likely_response_is_named_with_the_flag_that_leaves_it_out(table, position, name, values):
    table = table.copy()
    table.insert(position, name, values(table, np.random.default_rng(3)))
    (doubt,) = assign_roles(table, "cost").doubts
    assert repr(name) in doubt
    assert "--inputs beds,load." in doubt


def test_independent_inputs_and_mixtures_raise_no_doubt():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        X = rng.dirichlet([1] * 4, 25) if seed % 4 == 0 else rng.random((25, 4))
        table = pd.DataFrame(X, columns=["a", "b", "c", "d"]).assign(y=X @ [1, 2, 3, 4])
        assert assign_roles(table, "y").doubts == []


def test_text_is_an_input_if_it_repeats_and_says_something_new():
    table = replicated()
    table.insert(0, "rule", ["fifo", "lifo"] * 12)
    table.insert(0, "ward", table.beds.map({2: "small", 4: "medium", 6: "large"}))
    roles = assign_roles(table, "cost")
    assert (roles.inputs, roles.left_out) == (["rule", "beds", "load"], {"ward": "follows from beds"})
    assert "--inputs beds,load,rule" in assign_roles(table, "cost", text=False).doubts[0]


def netlogo(header, rows):
    lines = [
        ["BehaviorSpace results (NetLogo 6.4.0)", "Table version 2.0"],
        ["Fire.nlogo"],
        ["experiment"],
        ["03/01/2024 10:00:00:000 +0100"],
        ["min-pxcor", "max-pxcor", "min-pycor", "max-pycor"],
        [-125, 125, -125, 125],
        header,
        *rows,
    ]
    return "".join(",".join(f'"{cell}"' for cell in line) + "\n" for line in lines)


def test_behaviorspace_gives_the_last_step_of_each_run_by_its_varied_parameters(write):
    header = ["[run number]", "density", "wind?", "size", "random-seed", "[step]", "count trees", "burned"]
    runs = list(enumerate(((d, w) for d in (50, 60, 70) for w in ("true", "false")), 1))
    rows = [[n, d, w, 9, n * 7, step, 99 - step, d * step] for step in range(4) for n, (d, w) in runs]
    path = write("t.csv", netlogo(header, rows))
    data, said = read(path, "burned")
    assert (data.inputs.names, data.y.tolist()) == (["density", "wind?"], [150, 150, 180, 180, 210, 210])
    assert "18 of 24 rows come before the last [step]" in said
    assert len(read(path, "burned", inputs=["density,[step]"])[0].y) == 24


def test_behaviorspace_statistics_are_read_and_its_spreadsheet_is_refused(write):
    rows = [[d, step, d * step, 1] for d in (50, 60, 70) for step in range(3)]
    path = write("t.csv", netlogo(["density", "[step]", "(mean) burned", "(std) burned"], rows))
    data, _ = read(path, "(mean) burned")
    assert (data.inputs.names, data.y.tolist()) == (["density"], [100, 120, 140])
    with pytest.raises(InputError, match="table output"):
        read_table(write("s.csv", netlogo(["[run number]", 1, 2], [["density", 50, 60], ["[steps]", 9, 9]])))


@pytest.mark.parametrize(("output", "column"), [("obj_fn", 2), ("nln_ineq_con_1", 3)])
def test_dakota_lists_variables_before_responses(write, output, column):
    values = np.random.default_rng(0).random((8, 5)).round(4)
    rows = "".join(
        f"{i:<8} NO_ID " + "".join(f"{v:>14} " for v in row) + "\n" for i, row in enumerate(values, 1)
    )
    data, said = read(write("t.dat", "%eval_id interface x1 x2 obj_fn nln_ineq_con_1 mass \n" + rows), output)
    assert (data.inputs.names, data.y.tolist(), said) == (["x1", "x2"], values[:, column].tolist(), "")


@pytest.mark.parametrize("replications", [True, False])
def test_jaamsim_has_means_and_half_widths_beside_its_replications(write, replications):
    header = "[Staff].Value\t[Queue].AverageQueueTime/1[min]\t\t[Sink].NumberAdded\t"
    lines = ["Scenario\t" + "Replication\t" * replications + header]
    for scenario, staff in enumerate((2, 5, 3, 8, 6), 1):
        runs = [f"{scenario}\t{r}\t{staff}\t{9 / staff + r:.2f}\t\t{90 + staff + r}\t" for r in (1, 2, 3)]
        mean = (
            f"{scenario}\t" + "\t" * replications + f"{staff}\t{9 / staff + 2:.2f}\t2.48\t{92 + staff}\t2.48"
        )
        lines += [*runs * replications, mean]
    data, _ = read(write("t.dat", "\n".join(lines)), "[Sink].NumberAdded")
    assert (data.inputs.names, len(data.y)) == (["[Staff].Value"], 15 if replications else 5)


def test_mesa_repeats_a_run_for_each_agent_and_step(write):
    rows = "".join(
        f"{run},{run % 2},{step},{10 * (run // 2 + 1)},{run + step / 10},{agent},{agent * run}\n"
        for run in range(6)
        for step in (0, 5)
        for agent in range(3)
    )
    path = write("t.csv", "RunId,iteration,Step,n,Gini,AgentID,Wealth\n" + rows)
    data, _ = read(path, "Gini", inputs=["n"])
    assert data.y.tolist() == [run + 0.5 for run in range(6)]


def test_optuna_marks_its_parameters_and_unfinished_trials(write):
    table = results().rename(columns={"beds": "params_beds", "load": "params_load", "cost": "value"})
    table = table.assign(user_attrs_wait=range(30), state=["PRUNED", *["COMPLETE"] * 29])
    data, said = read(write("t.csv", table.to_csv(index_label="number")), "value")
    assert (data.inputs.names, len(data.y)) == (["params_beds", "params_load"], 29)
    assert "did not complete" in said


@pytest.mark.parametrize(
    "closing",
    [
        lambda t: t.agg(["mean", "std"]).rename(index=str.title),
        lambda t: t.describe(),
        lambda t: t.agg(["min", "max"]),
        lambda t: t.agg(["sum"]).set_axis([""]),
    ],
    ids=["mean and std", "describe", "min and max", "an unlabelled sum"],
)
def test_summary_rows_are_left_out_aloud(write, closing):
    table = results().rename(index=lambda i: f"run {i}")
    with pytest.warns(SimoptWarning, match="line 32: .* left out as a summary"):
        found = read_table(write("t.csv", pd.concat([table, closing(table)]).to_csv(index_label="name")))
    assert found.cost.tolist() == table.cost.tolist()


def test_a_choice_called_max_is_data(write):
    assert (
        len(read_table(write("t.csv", "rule,a,y\nmin,1,4\nmean,2,6\nmax,3,5\nmin,7,1\nmean,2,2\nmax,4,9\n")))
        == 6
    )


@pytest.mark.parametrize("mark", ["#", "# ", "//", "% "])
def test_a_row_that_is_commented_out_is_no_data(write, mark):
    with pytest.warns(SimoptWarning, match="line 3: .* commented out"):
        table = read_table(write("t.csv", f"a,y\n1,4\n{mark}2,900\n3,5\n4,6\n"))
    assert table.to_dict("list") == {"a": [1, 3, 4], "y": [4, 5, 6]}


@pytest.mark.parametrize("index", [True, False])
@pytest.mark.filterwarnings("ignore:.*was read as column numbers")
def test_the_column_numbers_of_pandas_are_a_header(write, index):
    values = results().to_numpy()
    table = read_table(write("t.csv", pd.DataFrame(values).to_csv(index=index)))
    assert (list(table), table.to_numpy().tolist()) == (["x1", "x2", "y"], values.tolist())


@pytest.mark.parametrize("count", [10, 70])
@pytest.mark.parametrize("layout", ["XRy", "yXR", "RXy", "yRX", "RySX", "XRyS"])
def test_the_inputs_are_told_from_many_results_wherever_they_stand(layout, count):
    rng = np.random.default_rng(0)
    X = rng.random((60, 3))
    R = np.exp(X @ rng.normal(0, 1.5, (3, count + 1)) + rng.normal(0, 0.05, (60, count + 1)))
    outputs = pd.DataFrame(R).add_prefix("k").add_suffix("q")
    parts = {
        "X": pd.DataFrame(X, columns=["beds", "load", "rate"]),
        "y": outputs.iloc[:, :1].set_axis(["y"], axis=1),
        "R": outputs.iloc[:, 1:-3],
        "S": outputs.iloc[:, -3:],
    }
    (doubt,) = assign_roles(pd.concat([parts[key] for key in layout], axis=1), "y").doubts
    assert doubt.endswith("--inputs beds,load,rate.")


def test_any_units_under_the_named_output_are_passed_over(write):
    data, _ = read(write("t.csv", "beds,y\npatients,per day\n2,4\n5,6\n3,9\n"), "y")
    assert (data.inputs.names, data.y.tolist()) == (["beds"], [4, 6, 9])
