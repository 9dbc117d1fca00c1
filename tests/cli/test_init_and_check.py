import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import simopt


def test_the_new_model_passes_every_check(cli):
    assert "simopt run experiment.toml" in cli("init").stdout
    checked = cli("check", "experiment.toml", "--replications", 4)
    assert checked.exit_code == 0
    assert [line.split()[0] for line in checked.stdout.splitlines()[3:] if line[0] != " "] == ["ok"] * 7
    assert "budget of 200" in " ".join(checked.stdout.split())


def test_the_new_study_prices_a_plan_against_todays(cli):
    cli("init")
    assert cli("run", "experiment.toml", "--out", "out").exit_code == 0
    result = simopt.load("out")
    x = result.x or result.closest
    assert result.outputs["mean"].iloc[0] == pytest.approx(x["agents"] * (12 + 8 * x["speed"] ** 2))
    assert result.outputs["baseline"].iloc[0] == pytest.approx(6 * (12 + 8 * 1.3**2))
    assert result.outputs["change"].iloc[0] < 0


def test_check_fails_on_an_unseeded_generator(cli):
    cli("init")
    model = Path("model.py")
    model.write_text(
        "import numpy\n" + model.read_text().replace("rng.spawn", "numpy.random.default_rng().spawn")
    )
    checked = cli("check", "experiment.toml", "--replications", 3)
    assert checked.exit_code == 1
    assert "failed same seed" in " ".join(checked.stdout.split())
    assert "unseeded" in checked.stdout
    assert "keeps" not in checked.stdout


def test_check_tries_each_problem_of_a_comparison(cli, write):
    write("both.toml", 'study = "compare"\n[methods.random]\nbudget = 50\n[problems.camel]\n[problems.b2]')
    checked = cli("check", "both.toml")
    assert checked.exit_code == 0
    assert checked.stdout.count("Deterministic, as declared") == 2


@pytest.mark.parametrize("flags", [[], ["--plugin"]])
def test_init_writes_nothing_if_any_file_exists(cli, flags):
    Path("desk").mkdir()
    Path("desk/experiment.toml").write_text("mine")
    refused = cli("init", "desk", *flags)
    assert refused.exit_code == 2
    assert "experiment.toml exists" in refused.output
    assert [path.read_text() for path in Path("desk").iterdir()] == ["mine"]


@pytest.mark.parametrize("folder", ["routing", "simulators", "simopt-kriging", "模型"])
def test_a_plugin_needs_a_name_of_its_own(cli, folder):
    assert cli("init", "--plugin", folder).exit_code == 2
    assert not Path(folder).exists()


def test_a_folder_that_is_a_file_is_refused(cli):
    Path("desk").touch()
    assert "Cannot write" in cli("init", "desk").output


def add_distribution(site, name, source):
    (site / f"{name}.py").write_text(source)
    about = site / f"{name}-1.0.dist-info"
    about.mkdir()
    (about / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
    (about / "entry_points.txt").write_text(f"[simopt]\n{name} = {name}\n")


def test_the_new_plugin_installs_and_runs_beside_a_broken_and_a_duplicate_one(cli, tmp_path):
    site = tmp_path / "site"

    def python(*arguments):
        environment = {**os.environ, "PYTHONPATH": str(site)}
        done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, env=environment)
        assert done.returncode == 0, done.stderr
        return done

    assert cli("init", "--plugin", "Help Desk").exit_code == 0
    offline = [
        "--no-deps",
        "--no-build-isolation",
        "--no-index",
        "--no-compile",
        "--disable-pip-version-check",
    ]
    python("-m", "pip", "install", *offline, "--target", site, "./Help Desk")
    add_distribution(site, "broken", "import a_missing_library")
    add_distribution(site, "twin", "from simopt_help_desk import simopt_simulators")
    command = ["-m", "simopt"]

    listed = python(*command, "list")
    assert ["help-desk", "simopt-help-desk"] in [line.split()[:2] for line in listed.stdout.splitlines()]
    assert "'broken' from broken is broken (ModuleNotFoundError" in listed.stderr
    assert "'twin' from twin repeats the name 'help-desk'" in listed.stderr

    experiment = Path("Help Desk/experiment.toml")
    experiment.write_text(
        experiment.read_text().replace("budget = 200", "budget = 60").replace("auto", "random")
    )
    python(*command, "run", experiment, "--out", "out")
    summary = json.loads(Path("out/summary.json").read_text())
    assert summary["replications_used"] <= 60
    assert summary["best"]["x"].keys() == {"agents", "speed"}

    its_test = Path("Help Desk/tests/test_simulator.py").read_text()
    python("-c", f"{its_test}\ntest_the_installed_simulator_keeps_the_contract()")


def test_a_check_shows_only_the_end_of_what_a_model_prints(cli, write):
    write("talker.py", "def cost(x, rng):\n    print('arrival')\n    return x['a'] + rng.normal()\n")
    write(
        "e.toml",
        'simulator.python = "talker.py:cost"\nvariables.a = { low = 0, high = 1 }\nmethod.budget = 20',
    )
    assert cli("check", "e.toml").stdout.count("arrival") == 10
