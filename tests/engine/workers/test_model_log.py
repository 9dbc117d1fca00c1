import os
import subprocess
import sys

import pytest

import simopt
from simopt.engine.drive import Resources
from simopt.engine.workers.model_log import ModelLog


def talk(_):
    print("from Python", flush=True)
    os.write(1, b"from compiled code\n")
    subprocess.run([sys.executable, "-S", "-c", "print('from a program')"], check=True)


@pytest.mark.parametrize("isolate", [False, True])
def test_what_a_model_prints_goes_to_the_log_and_the_caller_keeps_its_output(
    isolate, tmp_path, capfd, caplog
):
    with Resources(isolate=isolate, log=tmp_path / "model.log").workers(talk) as workers:
        for _ in workers.run([0]):
            print("the caller")
    assert (tmp_path / "model.log").read_text().splitlines() == [
        "from Python",
        "from compiled code",
        "from a program",
    ]
    assert capfd.readouterr().out == "the caller\n"
    assert str(tmp_path / "model.log") in caplog.text


def test_without_a_folder_the_model_prints_where_the_caller_does(capsys):
    simopt.optimize(lambda x, rng: print("hello") or rng.normal(), {"a": (0, 1)}, method="random", budget=20)
    assert capsys.readouterr().out == "hello\n" * 20


def test_a_silent_model_leaves_no_log(tmp_path):
    with Resources(log=tmp_path / "model.log").workers(abs) as workers:
        assert list(workers.run([-1])) == [(0, 1)]
    assert list(tmp_path.iterdir()) == []


def test_a_stream_that_the_model_kept_works_after_the_run(tmp_path, capsys):
    with Resources(log=tmp_path / "model.log").workers(lambda _: sys.stdout) as workers:
        ((_, kept),) = workers.run([0])
    kept.write("later")
    assert capsys.readouterr().out == "later"


def test_a_large_log_keeps_its_end(tmp_path, monkeypatch):
    for name, value in {"_LARGEST": 100, "_KEPT": 10, "_SECONDS_BETWEEN_TRIMS": -1}.items():
        monkeypatch.setattr(f"simopt.engine.workers.model_log.{name}", value)
    ModelLog(tmp_path / "model.log").add(b"x" * 200 + b"last words")
    assert (tmp_path / "model.log").read_text() == "[simopt] Earlier output was dropped.\nlast words"
