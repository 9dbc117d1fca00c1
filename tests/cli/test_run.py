import json

import pandas as pd
import pytest


def test_the_packaged_routing_study_finds_the_optimum(cli, tmp_path):
    from simopt.plugins.registry import registry

    outcome = cli("run", "routing")
    folder = tmp_path / "results/runs/routing"
    summary = json.loads((folder / "summary.json").read_text())
    assert outcome.exit_code == 0
    assert "95% interval" in outcome.stdout
    assert "routing: " in outcome.stderr
    assert len(pd.read_csv(folder / "replications.csv")) == summary["replications_used"] <= 220
    assert registry().simulator("routing").true_mean(summary["best"]["x"])["cost"] < 33.08 + 0.3
    assert (folder / "report.html").is_file()


def test_list_says_where_each_thing_came_from(cli):
    lines = [line.split()[:2] for line in cli("list").stdout.splitlines()]
    for name in ("routing", "auto", "ask", "routing-lok"):
        assert [name, "simopt-kriging"] in lines


FRAGILE = """
import os

def cost(x, rng):
    noise = rng.normal()
    if x["a"] > 0.8:
        FAULT
    return x["a"] + noise
"""


@pytest.fixture
def fragile(write):
    write(
        "study/study.toml",
        """
        simulator.python = "model.py:cost"
        variables.a = { low = 0, high = 1 }
        method = { name = "evaluate", scenarios = [{ a = 0.9 }, { a = 0.5 }, { a = 0.1 }], replications = 2 }
        """,
    )
    return lambda fault, text=FRAGILE: write("study/model.py", text.replace("FAULT", fault))


def test_a_simulator_that_kills_its_process_does_not_end_the_run(fragile, cli, tmp_path):
    fragile("os._exit(7)")
    outcome = cli("run", "study/study.toml", "--out", "out")
    rows = pd.read_csv(tmp_path / "out/replications.csv")
    assert outcome.exit_code == 0
    assert "2 of the replications failed (2 crashed)" in outcome.stdout
    assert rows.error.dropna().tolist() == ["The worker process ended with exit status 7."] * 2


def test_a_failure_is_replayed_with_its_seed_and_then_with_the_fix(fragile, cli, tmp_path):
    fragile("raise ValueError(noise)")
    cli("run", "study/study.toml", "--out", "out")
    rows = pd.read_csv(tmp_path / "out/replications.csv")
    replayed = cli("replay", "out")
    assert replayed.exit_code == 1
    assert rows.error[0] in replayed.stderr
    assert "model.py" in replayed.stderr
    fragile("pass")
    assert repr(0.9 + float(rows.error[0].split()[-1])) in cli("replay", "out", 1).stdout
    assert "no replication 99" in cli("replay", "out", 99).stderr


def test_a_run_that_failed_from_the_start_can_be_mended_and_run_in_the_same_folder(fragile, cli):
    fragile("return x['typo']", FRAGILE.replace("0.8", "0"))
    failed = cli("run", "study/study.toml")
    assert failed.exit_code == 1
    assert "KeyError: 'typo'" in failed.stderr
    fragile("pass")
    assert cli("run", "study/study.toml").exit_code == 0
    fragile("noise = 0")
    changed = cli("run", "study/study.toml")
    assert changed.exit_code == 2
    assert "Changed: simulator source" in changed.stderr


@pytest.mark.parametrize("command", ["run", "check", "fit", "replay"])
def test_a_missing_argument_is_named(command, cli):
    outcome = cli(command)
    assert (outcome.exit_code, "Missing argument" in outcome.stderr) == (2, True)
