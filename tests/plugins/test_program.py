import json
import os
import pickle
import shutil
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import simopt
from simopt import InputError, RunError, integer_seed
from simopt.checking.checks import run_checks
from simopt.engine.lock import claim
from simopt.plugins.fingerprint import describe
from simopt.plugins.placeholders import escape, fill
from simopt.problem.options import validated
from simopt.runs.keeping.workspace import Execution
from simopt.studies.experiment import load_experiment
from simopt.studies.running import run_experiment
from simopt.studies.schema import ProblemTables

PYTHON = sys.executable
X = {"a": 0.1, "n": 3}
SEED = integer_seed(np.random.default_rng(7))


def program(folder, script="", arguments=("{a}", "{n}"), variables=None, **keys):
    (folder / "model.py").write_text(f"import json, os, sys\n{script}\n")
    simulator = {"command": [PYTHON, "model.py", *arguments], **keys}
    variables = variables or {"a": [0, 1], "n": {"low": 1, "high": 5, "type": "integer"}}
    tables = validated(ProblemTables, {"simulator": simulator, "variables": variables}, folder)
    return tables.arguments().simulator


def call(simulator, x=X):
    return simulator(x, np.random.default_rng(7))


def test_values_and_the_seed_go_by_argument(tmp_path):
    script = f"assert sys.argv[1:] == ['--a=0.1', '003', '{SEED}', 'true', '5']; print(2.5)"
    simulator = program(
        tmp_path, script, ["--a={a}", "{n:03d}", "{seed}", "{fast}", 5], parameters={"fast": True}
    )
    assert call(pickle.loads(pickle.dumps(simulator))) == 2.5


def test_values_and_the_seed_go_by_standard_input(tmp_path):
    simulator = program(tmp_path, "print(json.dumps(json.load(sys.stdin)))", [], parameters={"x": 4})
    assert simulator.function(X, np.random.default_rng(7), x=4) == {**X, "x": 4, "seed": SEED}


def test_a_template_goes_in_and_a_file_comes_out(tmp_path):
    (tmp_path / "input.template").write_text('{"a": {a}, "n": {n}}', encoding="utf-16")
    (tmp_path / "out.json").write_text('{"stale": 1}')
    simulator = program(
        tmp_path,
        "open(sys.argv[2], 'w').write(open(sys.argv[1]).read()); print(99)",
        ["in/put.json", "out.json"],
        templates={"in/put.json": "input.template"},
        output_file="out.json",
    )
    assert call(simulator) == X
    assert (tmp_path / "out.json").read_text() == '{"stale": 1}'


def test_files_beside_the_experiment_reach_a_program_that_runs_elsewhere(tmp_path):
    folder = tmp_path / "my {study}"
    (folder / "data").mkdir(parents=True)
    for name, number in {"one.txt": 1, "two.txt": 20, "data/three.txt": 300}.items():
        (folder / name).write_text(str(number))
    script = "print(sum(int(open(name).read()) for name in [sys.argv[1], sys.argv[2][7:], 'data/three.txt']))"
    assert call(program(folder, script, ["one.txt", "--file=two.txt"], files=["data"])) == 321


@pytest.mark.skipif(os.name != "posix", reason="uses a #! line")
def test_an_executable_beside_the_experiment(tmp_path):
    script = tmp_path / "run me"
    script.write_text("#!/bin/sh\necho cost=$2\n")
    command = ["./run me", "{a}", "{n}"]
    with pytest.raises(InputError, match="not executable"):
        program(tmp_path, command=command)
    script.chmod(0o755)
    assert call(program(tmp_path, command=command)) == {"cost": 3}
    script.write_text("echo 1\n")
    with pytest.raises(RunError, match="could not start"):
        call(program(tmp_path, command=command))


def test_each_replication_has_an_empty_folder_that_is_removed(tmp_path):
    log = tmp_path / "folders"
    script = (
        f"print(len(os.listdir())); open('litter', 'w'); print(os.getcwd(), file=open({str(log)!r}, 'a'))"
    )
    simulator = program(tmp_path, script)
    assert [call(simulator), call(simulator)] == [0, 0]
    folders = set(log.read_text().splitlines())
    assert len(folders) == 2
    assert not any(Path(folder).exists() for folder in folders)


def test_a_value_stays_one_word_of_text(tmp_path):
    text = "a b; echo $(echo c) * {seed}"
    simulator = program(
        tmp_path, f"print(int(sys.argv[1:] == [{text!r}]))", ["{c}"], {"c": {"choices": [text]}}
    )
    assert call(simulator, {"c": text}) == 1


@pytest.mark.parametrize(
    ("script", "keys", "message"),
    [
        (
            "sys.stderr.buffer.write(b'log \\xe9\\n' * 99999); sys.exit('no licence')",
            {},
            "status 1: no licence",
        ),
        ("print(1); sys.exit(3)", {}, "exit status 3"),
        ("os.kill(os.getpid(), 9)", {}, "signal 9"),
        ("print('all done')", {}, "no result in its standard output.* which ends 'all done"),
        ("print(1)", {"output_file": "out.txt"}, "wrote no out.txt"),
    ],
)
def test_a_failure_says_what_happened(tmp_path, script, keys, message):
    with pytest.raises(RunError, match=message) as caught:
        call(program(tmp_path, script, **keys))
    assert "model.py 0.1 3" in str(caught.value)
    assert len(str(caught.value)) < 6000


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"command": "python model.py"}, r'list of words: \["python", "model.py"\]'),
        ({"command": []}, "at least 1 item"),
        ({"command": ["python model.py"]}, "an item of its own"),
        ({"command": ["./absent"]}, "neither in .* nor on the PATH"),
        ({"command": [PYTHON, "modle.py"]}, "no file .*modle.py"),
        ({"arguments": ["{a}", "{n}", "{sead}"]}, "Did you mean 'seed'"),
        ({"arguments": ["{a}"]}, "'n' has no placeholder"),
        ({"arguments": ["{a:d}", "{n}"]}, "cannot write the value"),
        ({"parameters": {"seed": 1}}, "two values called 'seed'"),
        ({"output_file": "../out.txt"}, "inside the replication's own folder"),
        ({"templates": {"in.txt": "absent.txt"}}, "does not exist"),
        ({"files": ["model.py"], "output_file": "model.py"}, "twice"),
        ({"patterns": {"cost": "cost: (.*"}}, "patterns.cost: .* not a regular expression"),
        ({"patterns": {"cost": "cost: .*"}}, "exactly one pair .* has 0"),
        ({"patterns": {"cost": "cost (EUR): (.*)"}}, "exactly one pair .* has 2"),
        ({"patterns": {"cost": "\bcost: (.*)"}}, "single quotes"),
        ({"patterns": {"cost": "(.*)"}, "rows": "last"}, "one or the other"),
        ({"rows": "lats"}, "Did you mean 'last'"),
        ({"rows": {"cost": "meen"}}, "rows.cost: .* Did you mean 'mean'"),
        ({"vectorized": True}, "one replication at a time"),
        ({"name": "routing"}, "exactly one"),
        ({"command": None, "name": "routing", "output_file": "a"}, "belong to a command"),
    ],
)
def test_mistakes_show_before_any_simulation(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        program(tmp_path, **keys)


@pytest.mark.parametrize("edited", ["helper.py", "input.template", "data.csv", "extra/table.csv"])
def test_the_identity_follows_content_and_not_location(tmp_path, edited):
    def identity(folder):
        keys = {"templates": {"in.txt": "input.template"}, "files": ["extra"]}
        return describe(program(folder, "import helper", ["data.csv"], **keys).function)

    first, second = tmp_path / "first", tmp_path / "second"
    (first / "extra").mkdir(parents=True)
    for name in ["helper.py", "input.template", "data.csv", "extra/table.csv"]:
        (first / name).write_text("1")
    shutil.copytree(first, second)
    assert identity(first) == identity(second)
    (second / edited).write_text("2")
    assert identity(first) != identity(second)


def test_a_script_edited_during_the_run_is_refused(tmp_path):
    simulator = program(tmp_path, "print(1)")
    os.utime(tmp_path / "model.py", (0, 0))
    assert call(simulator) == 1
    (tmp_path / "model.py").write_text("print(2)")
    with pytest.raises(RunError, match="changed during the run"):
        call(simulator)


def test_only_placeholders_are_filled():
    values = {"a": 1 / 3, "batch size": 2, "list": [1, "b"]}
    text = '{a:.2f} {batch size} {list} {{a}} {"k": {"n": 1}} { a } {}'
    assert fill(text, values) == '0.33 2 [1, "b"] {a} {"k": {"n": 1}} { a } {}'
    assert float(fill("{a}", values)) == 1 / 3
    assert fill(escape("{a} {b}"), values) == "{a} {b}"


def test_a_run_records_failures_and_timeouts_and_goes_on(tmp_path):
    (tmp_path / "model.py").write_text(
        "import sys, time\nn = int(sys.argv[1])\ntime.sleep(60 * (n == 2))\n"
        "print(n if n != 3 else sys.exit('out of memory'))"
    )
    (tmp_path / "study.toml").write_text(
        f"""
        [simulator]
        command = {json.dumps([PYTHON, "model.py", "{n}"])}
        deterministic = true
        timeout = 3
        [variables]
        n = {{ low = 1, high = 4, type = "integer" }}
        [method]
        name = "random"
        budget = 20
        """
    )
    result = run_experiment(load_experiment(tmp_path / "study.toml"), None, Execution(isolate=True))
    errors = result.history.set_index("n")["error"]
    assert result.x == {"n": 1}
    assert "timeout" in errors[2]
    assert "out of memory" in errors[3]


def test_a_program_that_uses_no_reading_key_keeps_its_identity(tmp_path):
    """The digest is the one that release 0.1.0 stores for these files."""
    (tmp_path / "data").mkdir()
    for name, text in {"model": "#!/bin/sh\n", "in.txt": "{a}", "data/empty": "", "data/b": "1"}.items():
        (tmp_path / name).write_text(text)
    (tmp_path / "model").chmod(0o755)
    keys = {
        "command": ["./model", "{n}"],
        "templates": {"in": "in.txt"},
        "files": ["data"],
        "output_file": "o",
    }
    assert describe(program(tmp_path, **keys).function) == "ef76dc4e7d902a04ec1aaf35d3f4672b"
    others = [
        {"patterns": {"cost": "a(.*)"}},
        {"patterns": {"cost": "b(.*)"}},
        {"rows": "sum"},
        {"decimal": ","},
    ]
    assert len({describe(program(tmp_path, **keys, **other).function) for other in [{}, *others]}) == 5


def test_an_output_file_left_by_an_earlier_run_is_not_the_result(tmp_path):
    (tmp_path / "case").mkdir()
    (tmp_path / "case/out.txt").write_text("1")
    keys = {"files": ["case"], "output_file": "case/out.txt"}
    assert call(program(tmp_path, "open('case/out.txt', 'w').write('2')", **keys)) == 2
    with pytest.raises(RunError, match=r"wrote no case/out\.txt"):
        call(program(tmp_path, **keys))


@pytest.mark.parametrize("listed", ["runs", "runs/old", "runs/old/run.lock", "link"])
def test_a_lock_among_the_files_is_kept_and_not_copied(tmp_path, listed):
    folder = tmp_path / "runs/old"
    folder.mkdir(parents=True)
    (folder / "run.sqlite").write_text("stored")
    count = "print(sum('run.lock' in names for _, _, names in os.walk('.')))"
    rival = "import sqlite3, sys; sqlite3.connect(sys.argv[1], timeout=0).execute('BEGIN EXCLUSIVE')"
    with closing(claim(folder)):
        os.link(folder / "run.lock", tmp_path / "link")
        assert call(program(tmp_path, count, files=[listed])) == 0
        tried = subprocess.run(
            [PYTHON, "-S", "-c", rival, folder / "run.lock"], capture_output=True, text=True
        )
    assert "locked" in tried.stderr


STUDY = """
    [simulator]
    command = {command}
    deterministic = true
    {keys}
    [variables]
    n = {{ low = 1, high = 9, type = "integer" }}
    [objective]
    minimize = "cost"
    [method]
    name = "random"
    budget = {budget}
    """


def study(write, script, keys="", budget=3):
    write("model.py", script)
    command = json.dumps([PYTHON, "-S", "model.py", "{n}"])
    return write("study.toml", STUDY.format(command=command, keys=keys, budget=budget))


def test_a_run_resumes_inside_a_folder_that_it_lists(write, tmp_path):
    write("data/table.txt", "7")
    script = "import os; print('cost:', sum(len(names) for _, _, names in os.walk('.')))"
    for out, budget in [("first", 2), ("second", 2), ("first", 3)]:
        experiment = load_experiment(study(write, script, 'files = ["data"]', budget))
        assert list(run_experiment(experiment, tmp_path / "data/runs" / out).history["cost"]) == [1] * budget
    with pytest.raises(InputError, match="the run itself writes to"):
        run_experiment(experiment, tmp_path / "data")


def test_a_misspelt_objective_stops_the_run_at_once(write):
    with pytest.raises(InputError, match="Did you mean 'cots'"):
        run_experiment(load_experiment(study(write, "print('cots=3')")), None)


@pytest.mark.parametrize(("after", "status"), [("done", "ok"), ("cost: 9", "warning")])
def test_check_shows_the_line_of_each_value(write, after, status):
    path = study(
        write,
        f"print('start\\ncost = 1.5D+01\\nwaited 2 min\\n{after}')",
        "patterns.wait = 'waited (.*) min'",
    )
    (plan,) = load_experiment(path).study.runs()
    finding = run_checks(plan.simulator, plan.problem)["lines read"]
    assert finding.status == status
    assert finding.detail.splitlines() == [
        "    cost = 15.0  from line 2 ('cost = 1.5D+01')",
        "    wait = 2.0   from line 3 ('waited 2 min')",
    ]


def test_on_windows_a_command_is_quoted_its_way_and_a_batch_file_gets_no_commands(tmp_path, monkeypatch):
    monkeypatch.setattr("simopt.plugins.program_process._WINDOWS", True)
    monkeypatch.setattr("simopt.plugins.program_files._WINDOWS", True)
    for name in ("model.exe", "run.bat"):
        (tmp_path / name).touch(0o755)
    monkeypatch.setattr("subprocess.call", lambda *_, **__: 0xC0000005)
    with pytest.raises(RunError, match=r'0xC0000005\.\nCommand: \S*model\.exe "two words"'):
        call(program(tmp_path, command=["./model", "two words"]))
    with pytest.raises(RunError, match="batch file"):
        call(program(tmp_path, command=["./run.bat", "R&D"]))


@pytest.mark.parametrize("printed", ["cost = 0.0\\nFinal cost: 41.5", "Total cost: 41.5\\n0"])
def test_a_run_warns_of_a_doubtful_reading_until_a_pattern_settles_it(printed, tmp_path):
    def run(**keys):
        simulator = program(tmp_path, f"print('{printed}')", **keys)
        space = {"a": (0.0, 1.0), "n": simopt.Integer(1, 5)}
        return simopt.optimize(simulator, space, method="evaluate", scenarios=[X], replications=2)

    doubted, settled = run(), run(patterns={"cost": r"l cost: (\S+)"})
    assert doubted.mean == 0
    assert "misread in 2 of the replications" in doubted.warnings[0]
    assert "cost: 41.5" in doubted.warnings[0]
    assert settled.mean == 41.5
    assert not any("misread" in warning for warning in settled.warnings)
