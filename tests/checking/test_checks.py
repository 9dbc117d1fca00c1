import random
import re
import time

import numpy as np
import pytest

from simopt import InputError, Integer, integer_seed
from simopt.testing import assert_simulator, check_simulator

SPACE = {"a": (0.0, 1.0)}


def statuses(simulator, space=SPACE, **options):
    """Every finding that is not ok."""
    report = check_simulator(simulator, space, **options)
    return {finding.name: finding.status for finding in report.findings if finding.status != "ok"}


def sound(x, rng):
    return {"cost": x["a"] + rng.normal(), "served": np.int64(3)}


def test_a_sound_simulator_passes_and_its_outputs_are_listed():
    report = check_simulator(sound, SPACE, output="cost")
    assert report.passed
    assert report["outputs"].message == "cost (float), served (int64). The objective is cost."
    assert "nearly all the noise" in report["common numbers"].message
    assert_simulator(sound, SPACE, output="cost", strict=True)


@pytest.mark.parametrize(
    "name", ["routing", "mm1", "mm1-cycles", "inventory", "camel", "wang3", "pressure-vessel"]
)
def test_the_built_in_simulators_pass(name):
    assert_simulator(name, strict=True)


def test_a_generator_seeded_from_rng_passes():
    assert statuses(lambda x, rng: random.Random(integer_seed(rng)).random()) == {}


@pytest.mark.parametrize(
    ("draw", "module"),
    [(random.random, "random"), (np.random.rand, "numpy.random"), (np.random.randn, "numpy.random")],
)
def test_a_global_generator_works_but_is_reported(draw, module):
    before = random.getstate()
    report = check_simulator(lambda x, rng: draw(), SPACE)
    assert report.passed
    assert report["global generators"].status == "warning"
    assert f"the global {module}." in report["global generators"].message
    assert random.getstate() == before
    with pytest.raises(AssertionError, match="global generators"):
        assert_simulator(lambda x, rng: draw(), SPACE, strict=True)


def test_an_unseeded_generator_fails():
    def unseeded(x, rng):
        return np.random.default_rng().normal()

    assert statuses(unseeded) == {"same seed": "failed"}
    assert not check_simulator(unseeded, SPACE)
    with pytest.raises(AssertionError, match="unseeded"):
        assert_simulator(unseeded, SPACE)


def test_a_new_process_shows_that_state_is_kept_between_calls():
    shared = np.random.default_rng(1)
    finding = check_simulator(lambda x, rng: shared.normal(), SPACE, isolate=True)["same seed"]
    assert finding.status == "failed"
    assert "keeps something between calls" in finding.message
    assert "unseeded" not in finding.message


def test_only_a_warning_if_an_output_that_is_not_used_fails_to_repeat():
    def timed(x, rng):
        return {"cost": rng.normal(), "clock": time.perf_counter()}

    assert statuses(timed, output="cost") == {"same seed": "warning"}


def test_seeds_must_matter_exactly_when_the_simulator_is_random():
    def fixed_seed(x, rng):
        return np.random.default_rng(42).normal(x["a"])

    assert statuses(fixed_seed) == {"different seeds": "failed"}
    assert statuses(fixed_seed, deterministic=True) == {}
    assert statuses(sound, output="cost", deterministic=True) == {"different seeds": "failed"}


def test_noise_in_one_part_of_the_space_counts():
    assert statuses(lambda x, rng: rng.normal() * (x["a"] > 0.8)) == {}


@pytest.mark.parametrize(("correlation", "expected"), [(0.9, 10), (0.5, 2)])
def test_the_gain_from_common_numbers_is_one_over_one_less_the_correlation(correlation, expected):
    def model(x, rng):
        shared, *own = rng.normal(size=3)
        return np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own[x["n"]]

    message = check_simulator(model, {"n": Integer(0, 1)}, replications=400)["common numbers"].message
    assert float(re.search(r"about ([\d.]+)", message)[1]) == pytest.approx(expected, rel=0.25)


def test_streams_that_fall_out_of_step_get_advice():
    report = check_simulator(
        lambda x, rng: rng.normal(size=2)[x["n"]], {"n": Integer(0, 1)}, replications=100
    )
    assert "help little" in report["common numbers"].message


def test_the_time_of_the_budget_is_projected(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])

    def slow(x, rng):
        clock[0] += 30
        return rng.normal()

    message = check_simulator(slow, SPACE, budget=600)["time"].message
    assert "takes 30 s. The budget of 600 will take about 5.0 hours" in message


def test_failures_everywhere_fail_with_the_traceback():
    report = check_simulator(lambda x, rng: x["b"], SPACE)
    assert not report.passed
    assert 'x["b"]' in str(report)


@pytest.mark.parametrize(
    ("simulator", "expected"),
    [
        (lambda x, rng: np.nan if 0.3 < x["a"] < 0.7 else rng.normal(), {"replications": "warning"}),
        (lambda x, rng: None if x["a"] > 0.8 else rng.normal(), {"replications": "failed"}),
        (lambda x, rng: "3", {"replications": "failed"}),
        (lambda x, rng: {"cost": rng.normal(), **({"b": 1} if x["a"] > 0.8 else {})}, {"outputs": "warning"}),
    ],
)
def test_faulty_results(simulator, expected):
    assert statuses(simulator, output="cost") == expected


@pytest.mark.parametrize(
    ("simulator", "expected"),
    [
        (lambda x, rngs: [rng.normal() for rng in rngs], {}),
        (lambda x, rngs: rngs[0].normal(size=len(rngs)), {"vectorised": "warning"}),
        (lambda x, rngs: [rngs[0].normal()], {"vectorised": "failed"}),
    ],
)
def test_vectorised_simulators(simulator, expected):
    assert statuses(simulator, vectorized=True) == expected


def test_only_feasible_points_are_tried_even_if_there_is_one():
    seen = set()

    def model(x, rng):
        seen.add((x["a"], x["b"]))
        return rng.normal()

    assert statuses(model, {"a": Integer(0, 9), "b": Integer(0, 9)}, constraints=["a + b <= 0"]) == {}
    assert seen == {(0, 0)}


def test_too_few_replications_are_refused():
    with pytest.raises(InputError, match="replications must be"):
        check_simulator(sound, SPACE, replications=2)
