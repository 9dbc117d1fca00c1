"""Runs with a time limit, on an injected clock. A replication takes about a second of it."""

from datetime import timedelta

import numpy as np
import pytest

import simopt
from simopt.errors import InputError, SimoptWarning
from simopt.methods.base import confirm
from simopt.problem.durations import seconds_of

pytestmark = pytest.mark.usefixtures("no_pages")

SPACE = {"a": (0.0, 1.0), "b": (0.0, 1.0)}
SCENARIOS = [{"a": a / 5, "b": 0.3} for a in range(6)]
BASELINE = {"a": 0.5, "b": 0.5}


def true_mean(x):
    return (x["a"] - 0.8) ** 2 + (x["b"] - 0.3) ** 2


def bowl(x, rng):
    return {"y": true_mean(x) + rng.normal(0, 0.05), "w": x["a"] + rng.normal(0, 0.1)}


def optimize(workers=1, **keys):
    return simopt.optimize(bowl, SPACE, **{"output": "y", "n_jobs": workers, "concurrency": workers, **keys})


def count(result, purpose):
    return int((result.history["purpose"] == purpose).sum())


def assert_on_time(world, result, limit):
    assert 0.8 * limit <= world.now <= limit + world.longest + world.deciding
    assert result.replications_used == len(result.history)
    given_up = len(world.finished) - result.replications_used
    assert 0 <= given_up <= result.summary.get("concurrency", 1) // 2
    assert result.summary["time_used"] == pytest.approx(world.now)


def dear_optimum(point):
    return 0.2 + 4 * point[0] ** 4


def cheap_optimum(point):
    return 0.3 + 4 * (1 - point[0]) ** 2


@pytest.mark.parametrize(
    ("workers", "limit", "cost", "deciding"),
    [
        (1, 100, dear_optimum, 0),
        (1, 80, cheap_optimum, 0),
        (1, 200, None, 5),
        (8, 20, None, 0),
        (32, 18, dear_optimum, 0),
    ],
)
def test_a_run_fills_its_time_and_ends_confirmed(world, workers, limit, cost, deciding):
    world.cost, world.deciding = cost or world.cost, deciding
    result = optimize(workers, time_limit=limit)
    assert_on_time(world, result, limit)
    assert result.stop_reason == "time limit"
    assert true_mean(result.x) < 0.02
    fresh = result.history[result.history["purpose"] == "confirm"]
    assert 5 <= len(fresh) <= 0.4 * result.replications_used
    assert result.mean == pytest.approx(fresh["y"].mean())
    assert f"used {result.replications_used} replications and stopped because its time was up" in str(result)


@pytest.mark.parametrize("method", ["random", "pso", "annealing", "lok", "select"])
def test_other_methods_do_too(world, method):
    options = {"scenarios": SCENARIOS} if method == "select" else {}
    result = optimize(time_limit=200, method=method, baseline=BASELINE, **options)
    assert_on_time(world, result, 200)
    assert result.summary["improvement"]["pairs"] == 8 < count(result, "confirm")
    assert result.improvement.low > 0


def test_a_trade_off_confirms_each_plan(world):
    result = simopt.pareto(bowl, SPACE, minimize=["y", "w"], time_limit=20, n_jobs=8, concurrency=8)
    assert_on_time(world, result, 20)
    assert min(plan["confirmations"] for plan in result.summary["front"]) >= 2


@pytest.mark.parametrize("method", ["auto", "smse"])
def test_an_emulation_ends_with_its_model(world, method):
    result = simopt.emulate(bowl, SPACE, output="y", time_limit="1min", method=method)
    assert_on_time(world, result, 60)
    assert result.model.predict([{"a": 0.4, "b": 0.6}])[0] == pytest.approx(0.25, abs=0.1)


def test_a_method_of_fixed_size_is_started_again_if_time_is_left(world):
    world.cost = lambda point: 3.0 if len(world.finished) < 30 else 1.0
    result = optimize(time_limit=300, method="evaluate", scenarios=SCENARIOS)
    assert_on_time(world, result, 300)
    assert np.ptp(result.history.groupby("a").size()) <= 1


def test_a_vectorized_call_is_sized_to_fit(world):
    def many(x, generators):
        return [bowl(x, rng)["y"] for rng in generators]

    world.sigma = 0.0
    result = simopt.optimize(many, SPACE, vectorized=True, time_limit=300, n_jobs=4, method="random")
    assert 240 <= world.now <= 301
    assert result.interval


def test_a_simulator_that_slows_down_late_still_gets_a_confirmed_answer(world):
    world.cost = lambda point: 1.0 if world.now < 200 else 5.0
    result = optimize(time_limit=300, method="es")
    assert_on_time(world, result, 300)
    assert count(result, "confirm") >= 3


@pytest.mark.parametrize("method", ["auto", "es"])
def test_one_slow_replication_of_the_search_does_not_stand_in_the_way_of_confirming(world, method):
    slow = [1000.0]
    world.cost = lambda point: slow.pop() if slow and world.now > 12 else 1.0
    result = optimize(4, time_limit=30, method=method)
    assert world.longest > 100
    assert 24 <= world.now <= 33
    assert result.stop_reason == "time limit"
    assert result.summary["best"]["confirmations"] >= 2


def test_a_slow_confirming_replication_is_awaited(world):
    slow = [1000.0]
    world.cost = lambda point: slow.pop() if slow and world.now > 48 else 1.0
    result = optimize(4, time_limit=50, method="random")
    assert world.now > world.longest > 100
    assert result.replications_used == len(world.finished)


def test_a_budget_that_fits_gives_the_run_that_it_gives_alone(world):
    alone, limited = optimize(budget=40), optimize(budget=40, time_limit=400)
    assert limited.history.equals(alone.history)
    assert (limited.x, limited.interval, limited.stop_reason) == (alone.x, alone.interval, "budget")


def test_a_budget_far_too_large_is_planned_anew(world):
    result = optimize(budget=50_000, time_limit=80)
    assert_on_time(world, result, 80)
    assert true_mean(result.x) < 0.02
    assert result.interval


def test_given_confirmations_are_kept(world):
    assert count(optimize(time_limit=200, method="random", confirmations=7), "confirm") == 7


def test_progress_counts_the_time_down(world):
    seen = []
    optimize(time_limit=100, method="random", callback=lambda p: seen.append((world.now, p)))
    assert all(progress.time_left == pytest.approx(max(100 - now, 0)) for now, progress in seen)
    assert 70 < seen[len(seen) // 2][1].budget < 130


def test_a_limit_too_short_says_so_and_a_longer_one_carries_on(world, tmp_path):
    world.sigma = 0.0
    with pytest.warns(SimoptWarning, match="too short"):
        short = optimize(time_limit=1.5, out=tmp_path)
    assert (short.stop_reason, short.interval, short.replications_used) == ("too little time", None, 2)
    assert "A replication takes about 1 s. Nothing is lost" in " ".join(short.warnings)
    assert simopt.load(tmp_path).stop_reason == "too little time"
    with pytest.raises(InputError, match="already used 2 s"):
        optimize(time_limit=1.8, out=tmp_path)
    longer = optimize(time_limit=40, out=tmp_path)
    assert_on_time(world, longer, 40)
    assert longer.history["y"][:2].equals(short.history["y"])
    assert longer.interval


def test_a_limit_that_deciding_used_up_does_not_blame_the_simulator(world):
    world.deciding = 30
    with pytest.warns(SimoptWarning, match="too short"):
        result = optimize(time_limit=33)
    assert "or to the method's deciding" in " ".join(result.warnings)


def test_a_selection_that_could_not_try_every_scenario_claims_no_probability(world):
    result = optimize(time_limit=9, method="select", scenarios=SCENARIOS)
    assert "probability_correct" not in result.summary["details"]
    assert "needs at least 62 replications" in " ".join(result.warnings)


@pytest.mark.parametrize(("workers", "limit", "method"), [(1, 40, "auto"), (1, 150, "es"), (8, 25, "random")])
def test_a_killed_run_resumes_from_what_the_clock_decided(world, tmp_path, workers, limit, method):
    def run():
        return optimize(workers, time_limit=limit, method=method, baseline=BASELINE, out=tmp_path)

    for share in (0.03, 0.3, 0.6, 0.9, 0.98):
        world.kill_at = share * limit
        with pytest.raises(world.Killed):
            run()
    world.kill_at = np.inf
    result = run()
    assert result.interval
    assert not any("not the ones" in warning for warning in result.warnings)
    repeats = len(world.finished) - len(set(world.finished))
    assert repeats == count(result, "check")  # No other was run twice.
    assert 0.8 * limit <= result.summary["time_used"] <= limit + world.longest

    world.finished, world.deciding = [], 100
    again = run()
    assert not world.finished
    assert again.summary == result.summary


class Fixed(simopt.Method):
    """Takes no notice of the budget."""

    name = "fixed"

    def run(self, problem, history, rng):
        for _ in range(10_000):
            yield (simopt.Request(point, 2) for point in problem.space.from_unit(rng.random((1, 2))))
        return simopt.Answer(history.best().point, "done")


class Brittle(simopt.Method):
    name = "brittle"

    def run(self, problem, history, rng):
        points = problem.space.from_unit(rng.random((10_000, 2)))
        yield [simopt.Request(point) for point in points]
        best = min(points, key=lambda point: history[point].values[0])
        yield from confirm(history, best, 10)
        return simopt.Answer(best, "done")


class Unconfirming(simopt.Method):
    name = "unconfirming"

    def run(self, problem, history, rng):
        while history.remaining:
            yield [simopt.Request(point) for point in problem.space.from_unit(rng.random((1, 2)))]
        return simopt.Answer(history.best().point, "budget")


class Fickle(simopt.Method):
    name = "fickle"

    def run(self, problem, history, rng):
        yield [simopt.Request((0.8, 0.3), 10_000), simopt.Request((0.7, 0.3), 10_000)]
        yield from confirm(history, (0.8, 0.3), 10)
        yield from confirm(history, (0.7, 0.3), 10)
        return simopt.Answer((0.7, 0.3), "budget")


@pytest.mark.parametrize(
    ("method", "said"),
    [(Fixed, "went on asking"), (Brittle, "IndexError"), (Unconfirming, None), (Fickle, None)],
)
def test_a_method_that_knows_nothing_of_deadlines_ends_on_time_and_confirmed(world, method, said):
    result = optimize(time_limit=100, method=method)
    assert_on_time(world, result, 100)
    assert result.summary["best"]["confirmations"] >= 2
    early = [warning for warning in result.warnings if "ended early" in warning]
    assert said in early[0] if said else not early


def test_a_method_with_an_option_of_that_name_keeps_it(world):
    class Own(simopt.Method):
        name = "own"
        time_limit: str = ""

        def run(self, problem, history, rng):
            yield [simopt.Request((0.5, 0.5), history.remaining)]
            return simopt.Answer((0.5, 0.5), self.time_limit)

    result = optimize(budget=20, time_limit="soon", method=Own)
    assert (result.stop_reason, result.replications_used) == ("soon", 20)


@pytest.mark.parametrize(
    ("given", "seconds"),
    [(90, 90), ("2.5", 2.5), ("8h", 28800), ("90min", 5400), ("1 H 30 m", 5400), (timedelta(days=2), 172800)],
)
def test_a_time_is_read(given, seconds):
    assert seconds_of("time_limit", given) == seconds


@pytest.mark.parametrize(
    "given", [0, -1, True, float("nan"), 10**400, "", "8 weeks", "1h30", "8:00", "-1h", [1]]
)
def test_a_bad_time_is_refused(given):
    with pytest.raises(InputError, match="time_limit must be a number of seconds"):
        optimize(time_limit=given)


STUDY = """
    simulator.name = "routing"
    [method]
    name = "random"
"""


def test_a_file_and_the_command_line_take_it(world, cli, write, tmp_path):
    write("timed.toml", STUDY + 'time_limit = "1min"')
    assert "time was up" in cli("run", "timed.toml", "--out", "a").stdout
    assert 48 <= simopt.load(tmp_path / "a").summary["time_used"] <= 60 + world.longest
    write("open.toml", STUDY)
    assert cli("run", "open.toml", "--time-limit", "07:00").stderr.startswith("Error: The time limit must")
    short = cli("run", "open.toml", "--out", "b", "--time-limit", "0.1s")
    assert short.exit_code == 1
    assert "used 1 replication and" in short.stdout
    assert cli("replay", "b", 1).exit_code == 0
    assert "no time left" in cli("finish", "b").stderr


def test_a_comparison_refuses_it(cli, write):
    write("c.toml", 'study = "compare"\nsimulator.name = "routing"\nmethods.random = { time_limit = 5 }')
    assert "Give budget, not time_limit" in cli("run", "c.toml").stderr
    assert "takes no time limit" in cli("run", "c.toml", "--time-limit", "5").stderr
