import itertools

import moocore
import numpy as np
import pytest

import simopt

MODEL = """
    import simopt

    def means(x):
        return {"wait": 12 / x["tills"] + 6 / x["packers"]}

    def run(x, rng):
        return {"wait": means(x)["wait"] * rng.gamma(9, 1 / 9)}

    shop = simopt.Simulator(run, true_mean=means)
"""
QUESTION = """
    [variables]
    tills = { low = 1, high = 6, type = "integer" }
    packers = { low = 1, high = 6, type = "integer" }

    [objective]
    minimize = { cost = "3 * tills + 2 * packers", delay = "wait" }

    [method]
    budget = 50
"""


def test_a_comparison_scores_fronts_by_the_true_hypervolume_they_miss(write, tmp_path):
    write("model.py", MODEL)
    head = 'study = "compare"\nmacro_replications = 2\n[simulator]\npython = "model.py:shop"\n'
    result = simopt.run(
        write("c.toml", f"{head}{QUESTION}[methods.auto]\n[methods.design]\n"), out=tmp_path / "c"
    )
    truth = moocore.filter_dominated(
        np.array([(3 * a + 2 * b, 12 / a + 6 / b) for a, b in itertools.product(range(1, 7), repeat=2)])
    )
    reference = result.tables["problems"].loc[0, ["reference.cost", "reference.delay"]].to_numpy(float)
    assert reference == pytest.approx([32.5, 19.5])
    for run in result.tables["runs"].itertuples():
        plans = result.tables["fronts"].query("method == @run.method and macro == @run.macro")
        a, b = plans["x.tills"], plans["x.packers"]
        volume = moocore.hypervolume(np.c_[3 * a + 2 * b, 12 / a + 6 / b], ref=reference)
        assert run.missed_hypervolume == pytest.approx(1 - volume / moocore.hypervolume(truth, ref=reference))
    assert "missed share of the hypervolume" in result.summary["headline"]
    assert "hypervolume missed" in (tmp_path / "c" / "report.html").read_text(encoding="utf-8")


def test_a_file_with_a_program_is_checked_run_and_replayed(write, cli, tmp_path):
    write("shop.sh", 'echo "wait = $((120 / $1 + 60 / $2))"\necho "other = 1"\n')
    command = 'command = ["sh", "shop.sh", "{tills}", "{packers}"]\ndeterministic = true\n'
    write("shop.toml", f"[simulator]\n{command}{QUESTION.replace('50', '14')}")
    assert "The objectives are 3 * tills + 2 * packers; wait" in " ".join(
        cli("check", "shop.toml").stdout.split()
    )
    assert "plans to choose from" in cli("run", "shop.toml", "--out", "out").stdout
    front = simopt.load(tmp_path / "out").front
    assert (front["delay"] == 120 // front["x.tills"] + 60 // front["x.packers"]).all()
    assert cli("replay", "out", 3).exit_code == 0
