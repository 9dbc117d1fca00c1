import json

import pandas as pd
import pytest

from simopt.studies.experiment import load_experiment, packaged_experiments

STUDY = """\
seed = 1

[simulator]
name = "routing"
parameters = { messages = 50 }

[variables]
p1 = { low = 35, high = 80 }
p2 = { low = 35, high = 80 }

[objective]
minimize = "cost"

[method]
name = "auto"
budget = 220
"""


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


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("budget", "budgte", "Unknown key 'budgte'. Did you mean 'budget'?"),
        ("[method]", "[methd]", "Did you mean 'method'?"),
        ("minimize", "minimise", "objective: Unknown key 'minimise'. Did you mean 'minimize'?"),
        ('"routing"', '"ruoting"', "simulator.name: Unknown simulator 'ruoting'. Did you mean 'routing'?"),
        ('"auto"', '"atuo"', "Did you mean 'auto'?"),
        ("messages", "mesages", "Did you mean 'messages'?"),
        ("p2 =", "p3 =", "'p3'"),
        ("p2 = { low = 35, high = 80 }", "", "variables.p2 is missing"),
        ("p1 = { low = 35", "p1 = { low = 90", "variables.p1: low (90) is above high (80)"),
        ("p1 = { low = 35", "p1 = { low = nan", "variables.p1: low must be a finite number"),
        ("220", "2", "budget of 2 is too small"),
        ("220", '"many"', "method.budget: This must be a valid integer"),
        ("220", "true", "budget must be a number"),
        ("220", "220_000_000_000", "budget must be a whole number from 0 to 20,000,000"),
        ("budget = 220", "", "budget is missing"),
        ("seed = 1", "seed = -1", "seed: This must be greater"),
        ("seed = 1", 'study = "optimise"', "Did you mean 'optimize'?"),
        ('name = "routing"', 'name = "routing"\npython = "m.py:f"', "exactly one"),
        ('"auto"', "“auto”", "straight quotes"),
        ("budget = 220", 'budget = 220\nwarm_start = "none.csv"', "method.warm_start"),
        ("seed = 1", "seed = 1 #" + "x" * 5_000_000, "limit"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_gets_one_message_and_nothing_is_run(cli, write, tmp_path, old, new, message):
    write("study.toml", STUDY.replace(old, new))
    outcome = cli("run", "study.toml")
    assert outcome.exit_code == 2
    assert message in outcome.stderr
    assert "study.toml" in outcome.stderr
    assert len(outcome.stderr.splitlines()) == 1
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_a_file_saved_on_windows_is_the_same_study(write, tmp_path, encoding):
    (tmp_path / "windows.toml").write_bytes(STUDY.replace("\n", "\r\n").encode(encoding))
    plain, windows = load_experiment(write("plain.toml", STUDY)), load_experiment(tmp_path / "windows.toml")
    assert windows.study == plain.study


def test_an_unknown_experiment_gets_the_nearest(cli):
    assert "Did you mean 'routing'?" in cli("run", "ruoting").stderr


@pytest.mark.parametrize("quick", [False, True])
@pytest.mark.parametrize("name", packaged_experiments())
def test_every_packaged_experiment_is_valid_and_described(name, quick):
    assert load_experiment(name, quick).study.description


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
