import io
import json
import re

import numpy as np
import pandas as pd
import pytest

import simopt

POINTS = np.random.default_rng(0).uniform(1, 5, (12, 2)).round(2)
PLANE = "Run,a,b,note,y\n" + "".join(
    f"{i},{a},{b},row {i},{3 * a - 2 * b:.2f}\n" for i, (a, b) in enumerate(POINTS, 1)
)


RULES = "rule,x,y\n" + "".join(
    f"{rule},{x},{x * x + shift}\n"
    for rule, shift in (("fifo", 0), ("=edd", 6), ("lifo", 3))
    for x in (0, 0.5, 1, 2, 2.5, 3)
)


@pytest.fixture
def pageless(monkeypatch):
    """Drawing the page takes far longer than the fit."""
    monkeypatch.setattr("simopt.report.write_report", lambda result: result.folder)


def csv(outcome):
    assert outcome.exit_code == 0, outcome.stderr
    return pd.read_csv(io.StringIO(outcome.stdout))


def test_a_fit_prints_its_summary_and_writes_a_folder(cli, write, tmp_path):
    write("plane.csv", PLANE)
    outcome = cli("fit", "plane.csv", "--output", " Y")
    assert outcome.stdout.startswith("Modelled y from 12 rows")
    assert "Not used: Run, note" in outcome.stdout
    folder = tmp_path / "results/runs/plane-fit"
    assert "Modelled y from 12 rows" in (folder / "report.html").read_text(encoding="utf-8")
    result = simopt.load(folder)
    np.testing.assert_allclose(result.tables["sensitivities"]["mean_slope"], [3, -2], atol=1e-2)
    np.testing.assert_allclose(result.tables["columns"]["max"][:2], POINTS.max(axis=0))
    assert simopt.Kriging.load(folder / "model.json").predict([[2, 2]]) == pytest.approx(2, abs=1e-2)


def test_text_is_a_categorical_input_in_the_fit_its_predictions_and_its_saved_model(cli, write):
    write("t.csv", RULES)
    write("new.csv", "x,Rule\n1.5,LIFO\n1.5,=edd\n")
    predicted = csv(
        cli("fit", "t.csv", "--output", "y", "--predict", "new.csv", "--diagnostics", "--out", "o")
    )
    np.testing.assert_allclose(predicted["mean"], [5.25, 8.25], atol=0.05)
    saved = simopt.Metamodel.load("o/model.json").predict({"rule": ["lifo", "=edd"], "x": 1.5})
    np.testing.assert_allclose(saved, predicted["mean"], rtol=1e-6)
    tables = simopt.load("o").tables
    assert tables["points"]["rule"].unique().tolist() == ["fifo", "=edd", "lifo"]
    assert tables["sensitivities"]["effect"][0] == pytest.approx(6, abs=0.01)
    # The shifts have a variance of 6, and x² on 0 to 3 one of 7.2.
    np.testing.assert_allclose(tables["sobol"]["total"], [6 / 13.2, 7.2 / 13.2], atol=0.02)
    assert "linear" in tables["errors"]["model"].tolist()


@pytest.mark.usefixtures("pageless")
class TestWithoutThePage:
    def test_standard_output_holds_only_the_predictions(self, cli, write):
        write("plane.csv", PLANE)
        write("new.csv", "B;name;A;mean;y\n2;=x;2,5;0;3,5\n3;far;9;0;22\n")
        outcome = cli("fit", "plane.csv", "--output", "y", "--trend", "1", "--predict", "new.csv")
        table = csv(outcome)
        assert list(table) == ["B", "name", "A", "mean", "y", "_mean", "std", "low", "high"]
        assert table["name"][0] == "'=x"
        np.testing.assert_allclose(table["_mean"], [3.5, 21], atol=1e-6)
        assert "1 of 2 predictions lie outside the range of the data" in outcome.stderr
        assert "2 new rows with a known y: rmse 0.7071" in outcome.stderr

    def test_other_columns_come_out_as_typed(self, cli, write):
        write("plane.csv", PLANE)
        typed = ["007,5%,12345678901234567890,NA,1.50", '08,7.5%,12345678901234567891,"1,234",1e3']
        write("new.csv", "site,share,account,note,price,a,b\n" + "".join(f"{row},2,3\n" for row in typed))
        lines = cli("fit", "plane.csv", "--output", "y", "--trend", "1", "--predict", "new.csv").stdout
        assert [line.split(",2,3,")[0] for line in lines.splitlines()[1:]] == typed

    def test_a_runs_own_choices_are_categories(self, cli, write):
        rows = "".join(f"{x},{kind},{x + 5 * len(kind)}\n" for x in (1, 4, 2) for kind in ("1.1", "1.10"))
        write("run/replications.csv", "x,kind,cost\n" + rows)
        variables = {"x": {}, "kind": {"choices": ["1.1", "1.10"]}}
        write(
            "run/summary.json", json.dumps({"replications_used": 6, "variables": variables, "output": "cost"})
        )
        write("new.csv", "x,kind\n2,1.10\n2,1.1\n")
        table = csv(cli("fit", "run/replications.csv", "--nugget", 0, "--predict", "new.csv"))
        np.testing.assert_allclose(table["mean"], [22, 17], atol=0.01)

    def test_categories_that_are_spelled_nearly_alike_are_named(self, cli, write):
        write("t.csv", RULES.replace("fifo,0,", "FIFO.,0,"))
        assert "'FIFO.' and 'fifo' count as two" in cli("fit", "t.csv", "--output", "y", "--trend", 0).stderr

    def test_an_unseen_category_is_refused(self, cli, write):
        write("t.csv", RULES)
        write("new.csv", "x,rule\n1,fifo\n1,fifa\n")
        said = cli("fit", "t.csv", "--output", "y", "--predict", "new.csv").stderr
        assert "line 3, column 'rule': the data have no category 'fifa'. Did you mean 'fifo'?" in said

    def test_repeated_rows_are_replications(self, cli, write):
        x = np.repeat(np.linspace(0, 3, 8), 20)
        y = np.sin(x) + np.random.default_rng(1).normal(0, 0.3, len(x))
        write("noisy.csv", pd.DataFrame({"x": x, "y": y}).to_csv())
        write("new.txt", "0.5\n1.5\n2.5\n")
        outcome = cli("fit", "noisy.csv", "--output", "y", "--predict", "new.txt", "--level", "0.999")
        table = csv(outcome)
        assert "160 rows at 8 points" in outcome.stderr
        assert np.sin(table["x"]).between(table["low"], table["high"]).all()
        assert (table["std"] < 0.15).all()

    def test_lius_layout_is_predicted_and_explained(self, cli, write, tmp_path):
        write("liu.txt", "3 1 1\n0 1\n1 3\n3 2\n2\n")
        options = "--kernel", "exponential", "--influence-sd", 2, "--variance", 1, "--nugget", 0
        prediction = csv(cli("fit", "liu.txt", *options, "--explain", "--out", "o"))["mean"]
        x, y = np.array([0, 1, 3]), np.array([1, 3, 2])
        matrix = np.block([[np.exp(-abs(x - x[:, None]) / 2), np.ones((3, 1))], [np.ones(3), 0]])
        right = np.append(np.exp(-abs(x - 2) / 2), 1)
        solution = np.linalg.solve(matrix, right)
        tables = {name: table.iloc[:, 1:].to_numpy() for name, table in simopt.load("o").tables.items()}
        np.testing.assert_allclose(prediction, solution[:3] @ y)
        np.testing.assert_allclose(tables["matrix"], matrix)
        np.testing.assert_allclose(tables["right_hand_side"][0], right)
        np.testing.assert_allclose([*tables["weights"][0], *tables["multipliers"][0]], solution)
        np.testing.assert_allclose(tables["dual_coefficients"][:, 0], np.linalg.solve(matrix, [*y, 0]))
        csv(cli("fit", "liu.txt", *options, "--out", "o"))
        assert not (tmp_path / "o/tables/weights.csv").exists()

    def test_a_runs_replications_are_read_by_its_summary(self, cli, write, tmp_path):
        rows = "".join(f"{i},{x},{x * x},{-x}\n" for i, x in enumerate([1, 4, 2, 6, 5, 3]))
        write("run/replications.csv", "id,x,cost,wait\n" + rows)
        summary = {"study": "optimize", "replications_used": 6, "variables": {"x": {}}, "output": "cost"}
        write("run/summary.json", json.dumps(summary))
        assert "Not used: id, wait" in cli("fit", "run/replications.csv").stdout
        assert "would overwrite" in cli("fit", "run/replications.csv", "--out", "run").stderr
        assert json.loads((tmp_path / "run/summary.json").read_text()) == summary

    def test_doubts_are_spoken(self, cli, write):
        rows = "".join(f"{x},{rule},{x + k}\n" for x in (1, 3, 2, 5) for k, rule in enumerate("pq"))
        write("t.csv", "x,rule,y\n" + rows + "7,p,\n")
        warnings = cli("fit", "t.csv", "--output", "y", "--drop-missing").stderr
        assert "line 10, column 'y': the value is missing. Incomplete rows left out: 1" in warnings
        write("two.csv", pd.read_csv(io.StringIO(PLANE)).eval("wait = y / 7").to_csv(index=False))
        assert re.search("'wait' .* --inputs a,b", cli("fit", "two.csv", "--output", "y").stderr)
        write(
            "noise.csv",
            pd.DataFrame(np.random.default_rng(2).normal(size=(25, 2))).to_csv(header=False, index=False),
        )
        assert "predicts unseen points poorly" in cli("fit", "noise.csv").stderr

    def test_a_known_noise_variance_is_used_and_is_no_input(self, cli, write):
        write("t.csv", "x,y,v\n0,0,0\n1.1,1,0\n2,9,1e6\n3,3,0\n4,4,0\n")
        table = csv(cli("fit", "t.csv", "--output", "y", "--noise-variance", "v", "--predict", "t.csv"))
        np.testing.assert_allclose(table["mean"], [0, 1, 2, 3, 4], atol=0.2)

    def test_a_constant_output_and_a_constant_input(self, cli, write):
        write("t.csv", "x,c,y\n0,1,7\n1.5,1,7\n2,1,7\n4,1,7\n")
        outcome = cli("fit", "t.csv", "--output", "y", "--predict", "t.csv", "--diagnostics")
        np.testing.assert_allclose(csv(outcome)["mean"], 7)
        assert "No input changes y" in outcome.stderr


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        (PLANE, "", "--output: Run, a, b, note, y"),
        (PLANE, "--output yy", "Did you mean 'y'"),
        (PLANE, "--output y --inputs a,note", "line 2, column 'note': 'row 1' is not a usable number"),
        (PLANE, "--output y --inputs a,y", "cannot also be an input"),
        (PLANE, "--output y --kernel gauss", "Did you mean 'gaussian'"),
        (PLANE, "--output y --trend 4", "15 terms"),
        (PLANE, "--output y --length-scale x", "--length-scale takes numbers"),
        (PLANE, "--output y --level 95", "like 0.95"),
        (PLANE, "--output y --predict absent.csv", "absent.csv does not exist"),
        ("x,y,z\n1,1,7\n2,0,1\n3,4,2\n", "--output y --transform log", "Warning: .* 'z' stands after"),
        (RULES, "--output y --trend 1", "'rule' is text. Use --trend 0"),
        ("k,y\n" + "".join(f"k{i // 2},{i}\n" for i in range(300)), "--output y --inputs k", "limit is 100"),
        ("x,y\n1,1\n2,\n3,4\n", "--output y", "line 3, column 'y': the value is missing.*--drop-missing"),
        ("x,y\n1,1\n2,0\n3,4\n", "--output y --transform log", "line 3: y is not positive"),
        ("x,y\n1,1\n1,2\n", "--output y", "one location"),
        ("name,y\na,1\nb,2\n", "--output y", "no column of numbers"),
    ],
    ids=lambda value: value[:12],
)
def test_a_mistake_gets_one_message_and_writes_nothing(cli, write, tmp_path, text, arguments, message):
    write("t.csv", text)
    outcome = cli("fit", "t.csv", *arguments.split())
    assert (outcome.exit_code, outcome.stdout) == (2, "")
    assert re.search(message, outcome.stderr)
    assert not (tmp_path / "results").exists()
