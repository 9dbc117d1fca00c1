import os
import subprocess
import sys
from textwrap import dedent

import pytest

# Tests run side by side, and on matrices this small more threads only get in each other's way.
for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(_name, "1")


@pytest.fixture
def write(tmp_path):
    """Writes a file into the test's folder."""

    def write(name, text):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(dedent(text), encoding="utf-8")
        return path

    return write


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs the command in this process, in the test's folder."""
    from typer.testing import CliRunner

    from simopt.cli.app import app

    monkeypatch.chdir(tmp_path)
    return lambda *arguments: CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def launch(tmp_path):
    """Starts the command as a real process, in the test's folder."""
    started = []

    def launch(*arguments, **options):
        command = [sys.executable, "-m", "simopt", *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen(command, cwd=tmp_path, **pipes, **options))
        return started[-1]

    yield launch
    for process in started:
        with process:
            process.kill()
