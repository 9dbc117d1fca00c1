import os
import signal
import subprocess
import sys

import pytest

import simopt
from simopt.runs.keeping.folder import SUMMARY

SPACE = {"a": (0.0, 10.0), "b": simopt.Integer(1, 9)}


def shop(x, rng):
    wait = 12 / (1 + x["a"]) + 0.3 * rng.normal()
    return {"cost": (x["a"] - 3) ** 2 + x["b"] + 2 * rng.normal(), "wait": wait}


def stopped(after, study=simopt.optimize, **arguments):
    calls = []

    def model(x, rng):
        if len(calls) == after:
            raise KeyboardInterrupt
        calls.append(x)
        return shop(x, rng)

    with pytest.raises(KeyboardInterrupt) as caught:
        study(model, SPACE, **arguments)
    assert caught.type is KeyboardInterrupt
    assert caught.value.result is simopt.result_so_far()
    assert caught.value.result.replications_used == len(caught.value.result.history) == after
    assert caught.value.result.stop_reason == "interrupted"
    return caught.value.result


def before_confirming(result):
    return int((result.history.purpose == "confirm").idxmax())


def test_an_interrupt_without_a_folder_keeps_the_result_and_it_can_be_carried_on(capsys):
    result = stopped(25, output="cost", method="random", budget=100)
    rows = result.history
    assert result.interval is None
    assert rows[rows.a == result.x["a"]].cost.mean() == pytest.approx(result.mean)
    assert result.mean == pytest.approx(rows.groupby("a").cost.mean().min())
    said = capsys.readouterr().err
    assert all(part in said for part in ("so far", "not confirmed", "simopt.result_so_far()", "warm_start"))
    with pytest.warns(simopt.SimoptWarning, match="another simulator"):
        later = simopt.optimize(shop, SPACE, output="cost", method="random", budget=20, warm_start=result)
    assert later.summary["points"] > result.summary["points"]


@pytest.mark.parametrize("study", [simopt.optimize, simopt.emulate])
def test_an_interrupt_before_any_result(study):
    result = stopped(0, study, output="cost", budget=40)
    assert (result.x, result.model) == (None, None)
    assert "so far" in str(result).lower()


@pytest.mark.parametrize(
    "arguments",
    [
        {"output_constraints": ["wait <= 2"], "budget": 60},
        {"method": "random", "output_constraints": ["wait <= 2"], "budget": 200},
        {"method": "select", "scenarios": [{"a": a, "b": 1} for a in (2.0, 2.5, 3.0, 3.5)], "budget": 90},
    ],
    ids=["auto", "random", "select"],
)
def test_the_plan_being_confirmed_is_the_result_so_far(arguments, tmp_path):
    rows = (whole := simopt.optimize(shop, SPACE, output="cost", **arguments)).history
    start = before_confirming(whole)
    plan = rows.loc[start, ["a", "b"]].to_dict()
    at_once = stopped(start, output="cost", **arguments)
    assert (at_once.x, at_once.interval) == (plan, None)
    assert all(check["verdict"] != "met" for check in at_once.summary["best"].get("output_constraints", ()))
    later = stopped(start + 4, output="cost", out=tmp_path, **arguments)
    assert later.mean == pytest.approx(later.history.query("purpose == 'confirm'").cost.mean())
    assert "not confirmed in full" in later.summary["headline"]
    (tmp_path / SUMMARY).unlink()
    assert later.x == simopt.load(tmp_path).x == plan


def test_a_trade_off_keeps_the_plans_being_confirmed():
    arguments = {"minimize": ["cost", "wait"], "method": "design", "budget": 120}
    rows = (whole := simopt.pareto(shop, SPACE, **arguments)).history
    result = stopped(before_confirming(whole) + 1, simopt.pareto, **arguments)
    assert set(result.front["x.a"]) == set(rows.query("purpose == 'confirm'").a)
    assert "So far, and not confirmed" in str(result)


def test_an_emulation_keeps_its_model():
    result = stopped(50, simopt.emulate, output="wait", budget=80)
    assert result.model.predict([[3, 2]]) == pytest.approx(3, abs=0.7)
    assert "So far, and not confirmed" in str(result)


SCRIPT = """
import os, signal, sys
import simopt

calls = []

def model(x, rng):
    calls.append(x)
    if len(calls) == 4:
        os.kill(os.getpid(), getattr(signal, sys.argv[1]))
    return x["a"] + rng.normal()

signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    simopt.optimize(model, {"a": (0, 1)}, method="random", budget=50, out=sys.argv[2] or None)
except Exception:
    pass
print("went on")
"""


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize(("name", "out", "status"), [("SIGINT", "", -signal.SIGINT), ("SIGTERM", "run", 143)])
def test_a_signal_still_stops_a_script(name, out, status, tmp_path):
    ended = subprocess.run(
        [sys.executable, "-c", SCRIPT, name, out], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert (ended.returncode, ended.stdout) == (status, "")
    assert "The best plan so far" in ended.stderr
    if out:
        assert "Traceback" not in ended.stderr
        assert "it was terminated" in (tmp_path / out / "report.html").read_text(encoding="utf-8")
    else:
        assert "simopt.result_so_far()" in ended.stderr.splitlines()[-1]


def test_a_second_interrupt_does_not_lose_the_result(monkeypatch):
    from simopt.runs.keeping import summary

    def disturbed(history):
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(summary, "default_model", disturbed)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert stopped(9, output="cost", method="random", budget=50).x
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)


def test_an_interrupt_while_resuming_reports_all_that_is_stored(tmp_path):
    class Stepping(simopt.Method):
        name = "stepping"
        handles = frozenset({"discrete variables"})

        def run(self, problem, history, rng):
            for b in range(9, 0, -1):
                yield [simopt.Request((3.0, b))]
                history.recommend((3.0, b), b)
                if b == stop_at:
                    raise KeyboardInterrupt

    for stop_at in (2, 7):  # noqa: B007
        with pytest.raises(KeyboardInterrupt) as caught:
            simopt.optimize(lambda x, rng: x["b"], SPACE, method=Stepping, budget=9, out=tmp_path)
        assert caught.value.result.x["b"] == 2


def test_a_result_that_cannot_be_saved_does_not_swallow_the_interrupt(tmp_path, capsys):
    def stop(progress):
        (tmp_path / "replications.csv").mkdir()
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        simopt.optimize(shop, SPACE, output="cost", method="random", budget=20, out=tmp_path, callback=stop)
    assert "could not be saved" in capsys.readouterr().err


def test_an_interrupt_while_the_last_page_is_drawn_still_prints_the_result(tmp_path, monkeypatch, capsys):
    drawn = []

    def draw(result):
        drawn.append(result)
        if len(drawn) == 1:
            raise KeyboardInterrupt

    monkeypatch.setattr("simopt.report.write_report", draw)
    with pytest.raises(KeyboardInterrupt) as stop:
        simopt.optimize(lambda x, rng: x["a"] + rng.normal(), {"a": (0, 1)}, budget=20, out=tmp_path)
    assert stop.value.result is simopt.result_so_far()
    assert stop.value.result.stop_reason == "budget"
    assert "We recommend" in capsys.readouterr().err
