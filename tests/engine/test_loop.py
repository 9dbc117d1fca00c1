import random
import sqlite3

import numpy as np
import pytest

from simopt import Answer, InputError, Request, RunError, Simulator
from simopt.engine.drive import Resources, drive
from simopt.engine.loop import DIVERGED, Run
from simopt.engine.store import Store
from simopt.engine.streams import Streams
from simopt.problem.definition import Problem
from simopt.problem.space import Space

A, B = (0.25,), (0.75,)
TENTHS = [(i / 10,) for i in range(10)]


def draw(x, rng):
    return rng.random()


def run(simulator, *steps, budget=100, common=True, store=None, retries=0, constraints=(), seed=1, macro=0):
    def strategy(problem, history, rng):
        yield from steps
        return Answer(None, "done")

    problem = Problem(Space({"x": (0, 1)}, constraints), budget)
    started = Run(problem, strategy, Streams(seed, macro, common), store, retries)
    drive(started, simulator if isinstance(simulator, Simulator) else Simulator(simulator), Resources())
    return started


def test_common_random_numbers_give_every_point_the_same_draws():
    history = run(draw, [Request(A, 8), Request(B, 8)]).history
    assert history[A].values.tolist() == history[B].values.tolist()
    assert len(set(history[A].values)) == 8


def test_independent_sampling_gives_every_point_its_own():
    history = run(draw, [Request(A, 8), Request(B, 8)], common=False).history
    assert len({*history[A].values, *history[B].values}) == 16


def test_a_draw_depends_on_its_address_and_not_on_the_order_of_asking():
    at_once = run(draw, [Request(A, 4)]).history[A].values
    piecemeal = run(draw, [Request(B, 3), Request(A, 1), Request(A, 1)], [Request(A, 2)]).history[A].values
    assert piecemeal.tolist() == at_once.tolist()
    assert run(draw, [Request(A, 1, first_stream=3)]).history[A].values[0] == at_once[3]


def test_purposes_seeds_and_macro_replications_share_nothing():
    values = [
        run(draw, [Request(A, 5, purpose)], seed=seed, macro=macro).history.sample(purpose, A).values
        for purpose in ("search", "confirm")
        for seed, macro in [(1, 0), (2, 0), (1, 1), (2**32 + 1, 0)]
    ]
    assert len(np.unique(values)) == 40


def test_spawned_streams_repeat_from_call_to_call():
    history = run(lambda x, rng: rng.spawn(3)[2].random(), [Request(A, 3), Request(B, 3)]).history
    assert history[A].values.tolist() == history[B].values.tolist()


def test_the_global_generators_are_seeded_per_replication_and_then_given_back():
    random.seed(5)
    np.random.seed(5)
    history = run(lambda x, rng: random.random() + np.random.random(), [Request(A, 4), Request(B, 4)]).history
    assert history[A].values.tolist() == history[B].values.tolist()
    assert len(set(history[A].values)) == 4
    assert (random.random(), np.random.random()) == (
        random.Random(5).random(),
        np.random.RandomState(5).rand(),
    )


def test_the_budget_cuts_a_request_fairly():
    history = run(draw, [Request(A, 50), Request(B, 50)], budget=11).history
    assert (history[A].count, history[B].count, history.remaining) == (6, 5, 0)


def test_a_method_cannot_ask_past_the_budget_or_outside_the_constraints():
    with pytest.raises(RunError, match="budget is spent"):
        run(draw, [Request(A, 5)], [Request(A, 1)], budget=5)
    with pytest.raises(RunError, match="breaks a constraint"):
        run(draw, [Request(B)], constraints=["x < 0.5"])


def test_a_vectorised_simulator_gets_one_call_per_point_and_gives_the_same_values():
    sizes = []

    def many(x, rngs):
        sizes.append(len(rngs))
        return {"value": [rng.random() for rng in rngs], "gradient": np.ones((len(rngs), 1))}

    steps = [Request(A, 7), Request(B, 3)]
    history = run(Simulator(many, vectorized=True), steps).history
    assert sizes == [7, 3]
    assert history[A].values.tolist() == run(draw, steps).history[A].values.tolist()
    assert history[B].gradients.tolist() == [[1.0]] * 3


def test_failures_are_counted_by_kind_and_the_run_goes_on():
    def fragile(x, rng):
        if x["x"] < 0.15:
            raise SystemExit(3)
        return float("nan") if x["x"] > 0.75 else 1.0

    finished = run(fragile, [Request(point, 10) for point in TENTHS])
    assert finished.faults == {"raised": 20, "not finite": 20}
    assert finished.history.failed_points == [(0.0,), (0.1,), (0.8,), (0.9,)]


def test_a_retry_uses_the_same_seed_and_costs_budget():
    calls = []

    def flaky(x, rng):
        calls.append(x)
        return 1 / 0 if len(calls) == 2 else rng.random()

    history = run(flaky, [Request(A, 4)], retries=2).history
    assert history[A].values.tolist() == run(draw, [Request(A, 4)]).history[A].values.tolist()
    assert (history.spent, history[A].failures) == (5, 0)


def test_a_simulator_that_always_fails_stops_early_with_its_own_traceback():
    calls = []

    def broken(x, rng):
        calls.append(x)
        return x["sped"]

    with pytest.raises(RunError, match=r"(?s)in broken.*KeyError: 'sped'") as caught:
        run(broken, [Request(point, 10) for point in TENTHS])
    assert len(calls) == 8
    assert "replicate.py" not in str(caught.value)


@pytest.mark.parametrize(
    ("returned", "message"),
    [(None, "NoneType"), ("3.2", "str"), ([1, 2], "list"), ({"a": 1, "b": 2}, "which one")],
)
def test_a_result_of_the_wrong_kind_is_explained_at_the_first_call(returned, message):
    with pytest.raises(InputError, match=message):
        run(lambda x, rng: returned, [Request(A, 50)])


def test_an_interrupted_run_resumes_without_repeating_a_replication(tmp_path):
    calls = []

    def interrupted_once(x, rng):
        calls.append(x)
        if len(calls) == 7:
            raise KeyboardInterrupt
        return rng.random()

    steps = [Request(A, 4)], [Request(B, 6)]
    with Store(tmp_path / "run.sqlite") as store, pytest.raises(KeyboardInterrupt):
        run(interrupted_once, *steps, store=store)
    with Store(tmp_path / "run.sqlite") as store:
        assert store.count() == 6
        resumed = run(interrupted_once, *steps, store=store)
    assert len(calls) == 11
    assert resumed.history[B].values.tolist() == run(draw, *steps).history[B].values.tolist()


def test_a_method_that_decides_differently_on_resuming_keeps_what_was_stored_and_says_so():
    with Store() as store:
        run(draw, [Request(A, 4)], store=store, budget=6)
        second = run(draw, [Request(B, 4)], store=store, budget=6)
        assert (second.history[A].count, second.history[B].count, store.count()) == (4, 2, 6)
        assert second.answer.warnings == [DIVERGED]


def test_a_full_disk_is_explained_and_the_run_resumes(tmp_path):
    steps = [Request(A, 2000)]
    store = Store(tmp_path / "run.sqlite")
    store._connection.execute("PRAGMA max_page_count = 12")
    with pytest.raises(RunError, match="disk may be full"), store:
        run(draw, steps, store=store, budget=2000)
    with Store(tmp_path / "run.sqlite") as store:
        assert 0 < store.count() < 2000
        resumed = run(draw, steps, store=store, budget=2000)
    assert resumed.history[A].values.tolist() == run(draw, steps, budget=2000).history[A].values.tolist()


def _newer(path):
    with sqlite3.connect(path) as connection:
        connection.execute("PRAGMA user_version = 99")
    connection.close()


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (_newer, "newer simopt"),
        (lambda path: path.write_bytes(b"not a database" * 100), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:-9000]), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:-8192] + b"\xff" * 8192), "damaged"),
    ],
)
def test_a_damaged_or_newer_store_is_refused_and_left_alone(tmp_path, harm, message):
    path = tmp_path / "run.sqlite"
    with Store(path) as store:
        run(draw, [Request(A, 500)], store=store, budget=500)
    harm(path)
    before = path.read_bytes()
    with pytest.raises(InputError, match=message):
        Store(path)
    assert path.read_bytes() == before
