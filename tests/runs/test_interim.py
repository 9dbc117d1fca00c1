"""The best so far of a concurrent run, from a fit to the results that the method has yet to see."""

import sys
from itertools import count
from pathlib import Path

import numpy as np
import pytest

sys.path.append(str(Path(__file__).parents[2] / "benchmarks"))

from virtual_clock import Clock, drive_virtually, run_times

import simopt
from simopt import tuning
from simopt.engine.store import Store
from simopt.methods.auto import Auto
from simopt.methods.auto.interim import interim_incumbent
from simopt.problem.history import History, Incumbent
from simopt.problem.simulator import Simulator
from simopt.runs.defining.arguments import RunArguments
from simopt.runs.watching.so_far import InterimFits, SoFar
from simopt.surrogates.observations import SeedBlocks

SQUARE = {"a": (0.0, 1.0), "b": (0.0, 1.0)}


def bowl(x, rng):
    return {"y": (x["a"] - 0.3) ** 2 + (x["b"] - 0.6) ** 2 + rng.normal(0, 0.02), "z": x["a"] + rng.normal()}


def planned(function=bowl, space=SQUARE, **arguments):
    arguments = {"output": "y", "budget": 90, "concurrency": 16} | arguments
    return RunArguments(Simulator(function), space, **arguments).plan(Auto())


def on_a_grid(simulate, **arguments):
    history = History(planned(**arguments).problem)
    for a, b, stream in np.ndindex(6, 6, 2):
        x = {"a": a / 5, "b": b / 5}
        history.add("search", (a / 5, b / 5), stream, simulate(x, np.random.default_rng([a, b, stream])))
    return history


def test_the_fit_finds_the_optimum_between_the_points_and_leaves_the_history_alone():
    history = on_a_grid(bowl)
    _, point, estimate = interim_incumbent(history, [0])
    assert (*point, estimate) == pytest.approx((0.3, 0.6, 0.0), abs=0.04)
    assert not history.incumbents


@pytest.mark.parametrize("result", [None, {"y": 1e9}], ids=["failure", "penalty"])
def test_the_fit_keeps_out_of_where_the_simulator_does_not_work(result):
    history = on_a_grid(lambda x, rng: bowl(x, rng) if x["a"] > 0.5 else result)
    a, b = interim_incumbent(history, [0]).point
    assert 0.5 < a < 0.7
    assert b == pytest.approx(0.6, abs=0.15)


def test_the_fit_keeps_to_the_constraints():
    a, b = interim_incumbent(on_a_grid(bowl, constraints=["a >= b"]), [0]).point
    assert b <= a == pytest.approx(0.45, abs=0.08)


@pytest.mark.parametrize(
    "simulate",
    [lambda x, rng: {"y": x["a"]}, lambda x, rng: {"y": float(rng.random() < x["a"])}],
    ids=["no noise", "events"],
)
def test_some_outputs_get_no_fit(simulate):
    assert interim_incumbent(on_a_grid(simulate), [0]) is None


def test_results_out_of_order_stay_in_their_block():
    history = History(planned().problem)
    for point, stream in [((0.0, 0.0), 0), ((0.0, 0.0), 1), ((1.0, 1.0), 1)]:
        history.add("search", point, stream, {"y": 1.0})
    assert [(each.block, each.count) for each in SeedBlocks(history, [0]).observations] == [(0, 2), (0, 1)]


def watched(plan, look):
    """Runs on the simulated clock, with `look(so_far, live)` between results."""
    store = Store()
    run, so_far = plan.begin(store, None), SoFar(plan.problem, store)
    store.on_add = so_far.add
    drive_virtually(
        run, plan.simulator, 16, run_times(1, 0), Clock(lambda: 0), lambda: look(so_far, run.history)
    )
    return run.answer.point, run.history.incumbents, [(r, o.outputs) for r, o in store.records()]


def test_fits_are_shown_until_the_method_catches_up_and_change_no_decision():
    shown = []

    def look(so_far, live):
        if fits := so_far.wants_fit(live) and so_far.history.searched % 4 == 0:
            so_far.fit(live)
        if plans := so_far.confirming(live):
            assert so_far.best(live)[0] in plans
        elif live.incumbents:
            is_methods = so_far.best(live) == live.incumbents[-1][1:]
            assert is_methods or live.searched < so_far.history.searched
            shown.append((fits, is_methods))

    plan = planned(constraints=["a + b <= 1.5"])
    assert watched(plan, look) == watched(plan, lambda *_: None)
    assert {(True, False), (False, True)} <= set(shown)
    assert (True, True) not in shown


@pytest.mark.parametrize(
    ("arguments", "wanted"),
    [
        ({}, True),
        ({"concurrency": 1}, False),
        ({"output_constraints": ["z <= 2"]}, False),
        ({"space": SQUARE | {f"c{i}": (0.0, 1.0) for i in range(19)}}, False),
        ({"space": SQUARE | {f"c{i}": (0.0, 1.0) for i in range(10)}, "budget": 1000}, False),
    ],
    ids=["plain", "one worker", "limit", "large", "local"],
)
def test_which_runs_want_a_fit(arguments, wanted):
    plan, store = planned(**arguments), Store()
    run, so_far = plan.begin(store, None), SoFar(plan.problem, store)
    so_far.history.add("search", run.take()[0].point, 0, {"y": 0.0, "z": 0.0})
    assert so_far.wants_fit(run.history) == wanted


@pytest.mark.parametrize("cost", [0.01, 0.5])
def test_fits_take_their_share_of_the_time(cost):
    class Slow:
        now = spent = 0.0

        def wants_fit(self, live):
            return True

        def fit(self, live):
            self.now, self.spent = self.now + cost, self.spent + cost

    slow = Slow()
    fit_if_due = InterimFits(slow, lambda: slow.now)
    while slow.now < 100:
        slow.now += 0.02
        fit_if_due(None)
        assert slow.now > 0.9 or not slow.spent
    assert slow.spent / slow.now == pytest.approx(tuning.INTERIM_SHARE, rel=0.1)


@pytest.mark.filterwarnings("ignore::simopt.SimoptWarning")
def test_the_callback_and_ctrl_c_get_the_fit_and_a_fit_that_fails_ends_no_run(monkeypatch, caplog):
    def stop_at_the_second_fit(progress):
        if progress.x == {"a": 2 / 8, "b": 0.5}:
            raise KeyboardInterrupt

    def fit(*_):
        return Incumbent(0, (next(fits) / 8, 0.5), -1.0)

    fits, arguments = count(1), {"output": "y", "budget": 40, "concurrency": 8}
    monkeypatch.setattr(tuning, "INTERIM_SHARE", 1e9)
    monkeypatch.setattr("simopt.runs.watching.so_far.interim_incumbent", fit)
    with pytest.raises(KeyboardInterrupt) as caught:
        simopt.optimize(bowl, SQUARE, callback=stop_at_the_second_fit, **arguments)
    assert caught.value.result.x == {"a": 3 / 8, "b": 0.5}

    monkeypatch.setattr("simopt.runs.watching.so_far.interim_incumbent", lambda *_: 1 / 0)
    result = simopt.optimize(bowl, SQUARE, callback=lambda progress: None, **arguments)
    assert result.summary == simopt.optimize(bowl, SQUARE, **arguments).summary
    assert caplog.text.count("ZeroDivisionError") == 1
