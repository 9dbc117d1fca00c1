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
