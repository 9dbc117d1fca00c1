"""A run folder of each released format. The files never change: every later release must open them."""

import shutil
from pathlib import Path

import pytest

import simopt

SPACE = {
    "rate": simopt.Real(0.1, 10, log=True),
    "servers": simopt.Integer(1, 4),
    "rule": simopt.Categorical(["fifo", "=lifo"]),
}
RUN = {"method": "evaluate", "design_points": 8, "replications": 3, "seed": 7, "output": "cost"}


def cost(x, rng):
    if x["rate"] > 6:
        return float("nan")
    return {"cost": x["rate"] + x["servers"] + rng.normal(0, 0.1), "wait": 1 / x["servers"]}


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(Path(__file__).with_name("run-format-1"), tmp_path / "run"))


def test_format_1_opens_whole(folder):
    import pandas as pd

    result, written = simopt.load(folder), pd.read_csv(folder / "replications.csv")
    history = result.history
    assert (result.replications_used, len(history), history.error.notna().sum()) == (24, 24, 3)
    assert history.seed.tolist() == written.seed.tolist()
    assert history.cost.tolist() == pytest.approx(written.cost.tolist(), nan_ok=True)
    assert set(result.tables["scenarios"]["x.rule"]) == {"fifo", "=lifo"}
    means = history.dropna(subset="cost").groupby(list(SPACE), as_index=False).cost.mean()
    assert result.mean == pytest.approx(means.cost.min())
    assert result.model.predict(means) == pytest.approx(means.cost, abs=0.2)


@pytest.mark.filterwarnings("ignore::simopt.SimoptWarning")
def test_format_1_resumes_without_simulating_again(folder):
    stored = simopt.load(folder)
    resumed = simopt.optimize(
        lambda x, rng: pytest.fail("simulated"), SPACE, out=folder, accept_changed_source=True, **RUN
    )
    assert (resumed.x, resumed.mean) == (pytest.approx(stored.x), pytest.approx(stored.mean))


def test_format_1_streams_are_still_the_same(folder):
    with pytest.warns(simopt.SimoptWarning):
        fresh = simopt.optimize(cost, SPACE, **RUN)
    assert fresh.history.seed.tolist() == simopt.load(folder).history.seed.tolist()
