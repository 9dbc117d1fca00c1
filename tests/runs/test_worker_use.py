"""The warning of idle workers, and the share of time that they were busy."""

import json
import warnings
from types import SimpleNamespace

import pytest

import simopt
from simopt.engine.usage import Usage
from simopt.engine.workers.in_process import InProcess
from simopt.runs.watching.worker_use import worker_summary

SPACE = {"a": (0.0, 1.0)}


def cost(x, rng):
    return (x["a"] - 0.3) ** 2 + rng.normal(0, 0.1)


class OneByOne(simopt.Method):
    name = "one-by-one"

    def run(self, problem, history, rng):
        for step in range(8):
            yield [simopt.Request((step / 10,), 2)]
        return simopt.Answer((0.0,), "done")


@pytest.fixture
def warned(monkeypatch):
    """The warnings of a run in this process, which claims `workers(calls)`, each with the calls before it."""

    def warned(workers, study=simopt.optimize, **options):
        calls, found = [], []
        monkeypatch.setattr(InProcess, "count", property(lambda _: workers(len(calls))))
        with warnings.catch_warnings():
            warnings.simplefilter("always")
            warnings.showwarning = lambda message, *_: found.append((len(calls), str(message)))
            result = study(lambda x, rng: calls.append(x) or cost(x, rng), SPACE, **{"budget": 60} | options)
        assert not any("workers" in each for each in result.warnings)
        return [each for each in found if "workers" in each[1]]

    return warned


def test_the_flag_is_given_before_anything_is_simulated(warned):
    ((calls, message),) = warned(lambda _: 16)
    assert calls == 0
    assert "--concurrency 16 (in Python, concurrency=16)" in message


@pytest.mark.parametrize(
    ("workers", "options"),
    [
        (2, {}),
        (16, {"concurrency": 16}),
        (16, {"batch_size": 8}),
        (100, {"concurrency": 60}),
        (16, {"method": "evaluate", "design_points": 10, "replications": 4}),
    ],
)
def test_a_plan_that_feeds_its_workers_gets_no_warning(warned, workers, options):
    assert warned(lambda _: workers, **options) == []


def test_a_plan_for_several_workers_that_has_one_is_told_how_to_start_them(warned):
    ((calls, message),) = warned(lambda _: 1, concurrency=8)
    assert calls == 0
    assert "add --jobs 8 (in Python, n_jobs=8)" in message
    assert warned(lambda _: 1) == warned(lambda _: 2, concurrency=8) == []


def test_a_growing_cluster_is_warned_of_at_each_doubling(warned):
    found = warned(lambda calls: min(calls, 25), method="random")
    assert [message.split()[2] for _, message in found] == ["5", "10", "20"]


def test_other_methods_are_judged_by_their_steps(warned):
    ((_, message),) = warned(lambda _: 8, method=OneByOne)
    assert "only 2 of them" in message
    assert "If it can plan for more" in message
    ((_, message),) = warned(lambda _: 32, simopt.emulate, method="smse", deterministic=True, budget=12)
    assert "Use fewer workers, or the method auto" in message


def test_a_worker_counts_only_while_it_is_there(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr("simopt.engine.usage.time", SimpleNamespace(monotonic=lambda: clock.now))
    usage = Usage()
    usage.count(2)
    clock.now = 100.0
    usage.handed_out([], 0, 2)
    for clock.now, workers in [(110.0, 2), (110.0, 6), (115.0, 6), (115.0, 0), (200.0, 0)]:
        usage.count(workers)
    usage.busy_seconds = 40.0
    first = worker_summary(None, usage)
    assert first == {"count": 6, "busy": 0.8, "busy_seconds": 40, "worker_seconds": 2 * 10 + 6 * 5}
    usage.busy_seconds = 10.0
    assert worker_summary(first, usage)["busy"] == 0.5


def test_the_command_the_summary_and_the_page_give_the_share(cli, write, tmp_path):
    write("model.py", "import time\ndef cost(x, rng):\n    time.sleep(0.05)\n    return rng.random()\n")
    write(
        "study.toml",
        """
        simulator.python = "model.py:cost"
        variables.a = { low = 0, high = 1 }
        method = { name = "evaluate", scenarios = [{ a = 0.5 }], replications = 12 }
        """,
    )
    printed = cli("run", "study.toml", "--out", "out", "--jobs", 3).stdout
    workers = json.loads((tmp_path / "out/summary.json").read_text())["workers"]
    assert 12 * 0.05 <= workers["busy_seconds"] < workers["worker_seconds"]
    share = f"3, busy {workers['busy']:.0%} of the time"
    assert f"Workers: {share}." in printed
    assert share in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert simopt.run("study.toml", out="out").summary["workers"] == workers
