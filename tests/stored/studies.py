"""The studies whose files are kept here. Run this with a release's Python to store that release's files.

Neither the files of a release nor those in inputs/ ever change: a stored run knows its simulator by its text.
"""

import json
import os
import re
import runpy
import shutil
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np

import simopt
from simopt.plugins.fingerprint import describe, digest
from simopt.plugins.registry import registry

HERE = Path(__file__).parent
SPACE = {
    "rate": simopt.Real(0.5, 10, log=True),
    "nurses": simopt.Integer(1, 5),
    "rule": simopt.Categorical(["fifo", "lifo"]),
}
LIMITED = {"output": "cost", "constraints": ["rate + nurses <= 14"], "output_constraints": ["wait <= 1.5"]}
SETTINGS = {"rate": [0.7, 2.0, 5.0], "nurses": [1, 3, 4], "rule": ["fifo", "lifo", "fifo"]}
POINTS = [[0.1, 0.2], [0.5, 0.9], [0.8, 0.4]]

clinic = runpy.run_path(str(HERE / "inputs/clinic.py"), run_name="clinic")["clinic"]
hourly = runpy.run_path(str(HERE / "inputs/hourly.py"), run_name="hourly")["hourly"]


def mixed(out, budget=70):
    return simopt.optimize(clinic, SPACE, budget=budget, seed=1, out=out, **LIMITED)


def built_in(out, budget=30):
    return simopt.optimize("routing", parameters={"messages": 50}, budget=budget, seed=1, out=out)


def emulation(out, budget=40):
    return simopt.emulate("mm1", parameters={"horizon": 50}, budget=budget, seed=1, out=out)


def from_file(out, **changes):
    """Runs the experiment that the folder is named after, from a copy of the inputs beside it."""
    inputs = shutil.copytree(HERE / "inputs", out.with_name("inputs"), dirs_exist_ok=True)
    file = inputs / f"{out.name}.toml"
    for key, value in changes.items():
        file.write_text(re.sub(rf"(?m)^{key} = \d+", f"{key} = {value}", file.read_text()))
    return simopt.run(file, out=out)


RUNS = {
    "mixed": mixed,
    "built-in": built_in,
    "emulation": emulation,
    "python-file": from_file,
    "program": from_file,
}


def with_baseline(out, budget=120):
    today = {"rate": 6.0, "nurses": 5, "rule": "fifo"}
    question = {"output": "2 * nurses + rate", "output_constraints": ["wait <= 1.5"], "baseline": today}
    return simopt.optimize(clinic, SPACE, budget=budget, seed=2, out=out, **question)


def tradeoff(out, budget=80):
    aims = {"minimize": {"staff": "2 * nurses + rate", "wait": "wait"}}
    today = {"rate": 3.0, "nurses": 3, "rule": "lifo"}
    return simopt.pareto(clinic, SPACE, baseline=today, budget=budget, seed=1, out=out, **aims)


def rota(out, budget=150):
    space = {"staff": simopt.Vector(simopt.Integer(1, 9), size=12)}
    question = {"output": "sum(staff)", "output_constraints": ["wait <= 1"], "method": "local"}
    return simopt.optimize(hourly, space, budget=budget, seed=1, out=out, **question)


def timed(out, budget=40):
    return simopt.optimize(clinic, SPACE, budget=budget, time_limit="1h", seed=1, out=out, **LIMITED)


LATER_RUNS = {
    "0.2.0": {"with-baseline": with_baseline, "tradeoff": tradeoff},
    "0.3.0": {"rota": rota, "timed": timed},
}
"""By the first release that could make them."""


def runs_of(version):
    return RUNS | {
        name: run for since, runs in LATER_RUNS.items() if since <= version for name, run in runs.items()
    }


def optimizer(out, budget=60):
    space = SPACE | {"rate": simopt.Real(0.5, 6)}
    return simopt.Optimizer(space, budget=budget, seed=1, batch_size=4, output="cost", out=out)


def leave_unfinished(out):
    """Stops in a step that the model chose, with every other trial told. Returns the rest."""
    with optimizer(out) as asking:
        while (trials := asking.ask())[0].id < 30 or len({str(trial.x) for trial in trials}) < 4:
            for trial in trials:
                asking.tell(trial, clinic(trial.x, trial.rng))
        for trial in trials[::2]:
            asking.tell(trial, clinic(trial.x, trial.rng))
        return [{"id": t.id, "x": t.x, "seed": t.seed, "result": clinic(t.x, t.rng)} for t in trials[1::2]]


def krigings():
    rng = np.random.default_rng(1)
    X = rng.random((12, 2))
    y, slopes = np.exp(X[:, 0] + X[:, 1] ** 2), np.column_stack([np.ones(12), 2 * X[:, 1]])
    noisy = np.repeat(y, 4) * rng.gamma(50, 1 / 50, 48)
    return {
        "exact": simopt.Kriging(trend=1).fit(X, y),
        "lognormal": simopt.Kriging(transform="log").fit(np.repeat(X, 4, axis=0), noisy),
        "gradients": simopt.Kriging("matern52").fit(X[:5], y[:5], gradients=(y[:, None] * slopes)[:5]),
        "variogram": simopt.Kriging("spherical", estimation="variogram").fit(X, y),
    }


def predictions(model):
    if isinstance(model, simopt.Metamodel):
        return np.array([*model.predict(SETTINGS, return_std=True), *model.interval(SETTINGS)])
    return np.array([*model.predict(POINTS, return_std=True), *model.interval(POINTS)])


def fingerprints():
    return {name: digest(describe(entry.item.function)) for name, entry in registry().simulators.items()}


def tidy(folder):
    """Drops what is large and rebuilt anyway, and the one path that a store holds."""
    for name in ("report.html", "run.lock"):
        (folder / name).unlink(missing_ok=True)
    with closing(sqlite3.connect(folder / "run.sqlite", isolation_level=None)) as store:
        file = json.dumps({"path": f"{folder.name}.toml"})
        store.execute("UPDATE meta SET value = ? WHERE key = 'file' AND value != 'null'", [file])
        store.executescript("PRAGMA page_size = 1024; VACUUM")


def store_all(target):
    for name, run in (runs_of(simopt.__version__) | {"comparison": from_file, "models": from_file}).items():
        run(target / name)
    shutil.rmtree(target / "inputs")
    expected = {"waiting": leave_unfinished(target / "ask-tell"), "fingerprints": fingerprints()}
    for folder in target.iterdir():
        tidy(folder)
    for name, model in (krigings() | {"metamodel": simopt.load(target / "mixed").model}).items():
        model.save(target / f"{name}.json")
        expected[name] = predictions(model).tolist()
    (target / "expected.json").write_text(json.dumps(expected, indent=1) + "\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["CALL_LOG"] = f"{scratch}/calls"
        store_all(Path(scratch, "files"))
        shutil.copytree(Path(scratch, "files"), HERE / f"release-{simopt.__version__}")
