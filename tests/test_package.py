"""The wheel, installed away from the checkout."""

import ast
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import simopt

ROOT = Path(__file__).parents[1]
FOLDERS = {"simopt": "simopt", "simulators": "simopt_simulators", "experiments": "simopt_experiments"}


def files(folder):
    return {
        path.relative_to(folder) for path in folder.rglob("*") if path.is_file() and path.suffix != ".pyc"
    }


def test_the_wheel_holds_every_file_and_runs_from_an_empty_folder(tmp_path):
    source, site, empty = tmp_path / "source", tmp_path / "site", tmp_path / "empty"
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    offline = ["--no-deps", "--no-build-isolation", "--no-index", "--no-compile", "--quiet"]
    subprocess.run([sys.executable, "-m", "pip", "install", *offline, "--target", site, source], check=True)
    for folder, package in FOLDERS.items():
        assert files(site / package) == files(source / folder)

    empty.mkdir()
    (empty / "simulators.py").write_text("raise RuntimeError('a file of the user, not ours')")
    installed = {"cwd": empty, "env": os.environ | {"PYTHONPATH": str(site)}, "check": True, "text": True}
    where = [sys.executable, "-c", "import simopt; print(simopt.__file__)"]
    assert subprocess.run(where, capture_output=True, **installed).stdout.startswith(str(site))
    subprocess.run([sys.executable, "-m", "simopt", "run", "routing"], **installed)
    assert json.loads((empty / "results/runs/routing/summary.json").read_text())["best"]["interval"]


def test_every_exported_name_loads():
    assert [name for name in simopt.__all__ if not callable(getattr(simopt, name, None))] == []


def test_type_checkers_are_given_every_exported_name():
    nodes = ast.walk(ast.parse(Path(simopt.__file__).read_text(encoding="utf-8")))
    exported = [node.asname for node in nodes if isinstance(node, ast.alias) and node.asname]
    assert sorted(exported) == simopt.__all__


def test_the_command_starts_without_the_heavy_libraries():
    probe = "import sys, simopt.cli; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", probe], capture_output=True, text=True, check=True).stdout
    assert not {"numpy", "scipy", "pandas", "pydantic", "matplotlib"} & set(loaded.split())
