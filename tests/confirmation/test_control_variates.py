"""Estimates that allow for the luck of each replication."""

import numpy as np
import pytest
from scipy import stats

import simopt
from simopt.analysis.estimates import Variation, estimate, estimate_at, worth
from simopt.engine.tally import Generator, Tally
from simopt.problem.controls import SOURCE
from simopt.problem.definition import Problem
from simopt.problem.history import History
from simopt.problem.measures import Measure
from simopt.problem.space import Space

PROBLEM = Problem(Space({"a": (0.0, 1.0)}), 1000, output="y")
SPACE = {"speed": simopt.Integer(1, 12)}
PLANS = {"slow": {"speed": 4}, "fast": {"speed": 5}}


def sample_of(shape, count, rng):
    """Replications of shape(z), where the noted draws explain 80% of the standard normal z."""
    draws, history = rng.normal(size=(count, 2, 16)), History(PROBLEM)
    records = np.zeros((count, 2), SOURCE)
    records["part"] = [0, 1]
    terms = [draws**0, draws, draws**2 - 1, draws**3, draws * np.arange(16), draws * np.arange(16) ** 2]
    records["sums"] = np.stack(terms, -1).sum(axis=2)
    z = draws.sum(axis=2) @ [0.2, 0.1] + 0.2**0.5 * rng.normal(size=count)
    for stream, (y, own) in enumerate(zip(shape(z), records, strict=True)):
        history.add("confirm", (0.5,), stream, {"y": y}, own.tobytes())
    return history.sample("confirm", (0.5,))


@pytest.mark.parametrize(
    ("text", "shape", "truth", "narrowing"),
    [
        ("y", np.positive, 0, 0.55),
        ("y", lambda z: np.exp(0.7 * z), np.exp(0.245), 0.6),
        ("y", lambda z: np.maximum(z - 0.8, 0), stats.norm.pdf(0.8) - 0.8 * stats.norm.sf(0.8), 0.7),
        ("P(y > 0.8)", np.exp, stats.norm.sf(np.log(0.8)), 0.8),
        ("quantile(y, 0.8)", np.exp, np.exp(stats.norm.ppf(0.8)), 0.85),
    ],
)
def test_intervals_narrow_and_still_hold(text, shape, truth, narrowing):
    measure, rng, held, ratios = Measure.parse(text, PROBLEM.scope), np.random.default_rng(1), 0, []
    for _ in range(120):
        values = (sample := sample_of(shape, 100, rng)).measure(measure)
        found = estimate_at(sample, measure, Variation.of_values(measure, values))
        held += found.low <= truth <= found.high
        ratios.append(np.ptp(found.interval) / np.ptp(estimate(measure, values).interval))
    assert held >= 109
    assert np.median(ratios) < narrowing


def test_draws_count_by_when_they_came():
    """The plain sum of the draws explains only a quarter of this output's variance."""
    history, times = History(PROBLEM), np.linspace(-1, 1, 40)
    for stream in range(150):
        draws = (tally := Tally()).generator(np.random.PCG64(stream)).normal(size=40)
        history.add("confirm", (0.5,), stream, {"y": 3 + draws @ (0.2 + (1 / 3 - times**2))}, tally.sums())
    sample, y = history.sample("confirm", (0.5,)), Measure.of_output("y")
    assert worth(sample, y) > 20
    found = estimate_at(sample, y, Variation.of_values(y, sample.measure(y)))
    assert found.low < 3 < found.high


def test_draws_that_explain_nothing_are_left_alone():
    rng, y = np.random.default_rng(2), Measure.of_output("y")
    gains = [worth(sample_of(lambda z: rng.normal(size=len(z)), 100, rng), y) for _ in range(40)]
    assert np.mean(np.equal(gains, 1)) >= 0.9
    assert max(gains) < 1.1


def test_a_sample_with_a_failure_is_left_alone():
    sample, y = sample_of(np.positive, 100, np.random.default_rng(3)), Measure.of_output("y")
    assert worth(sample, y) > 3
    sample.add(100, None)
    assert worth(sample, y) == 1


def desk(x, rng):
    """The mean wait is 20 / speed."""
    return {"wait": rng.exponential(2, 10).sum() / x["speed"] * rng.spawn(1)[0].gamma(20, 1 / 20)}


def elsewhere(x, rng, rate=10):
    """The same with a generator of its own, as in a program."""
    own = np.random.default_rng(simopt.integer_seed(rng))
    work = own.exponential(2, rate).sum()
    return {"wait": work / x["speed"] * own.gamma(100, 1 / 100), "work": work}


def cheapest(model=desk, **more):
    question = {"output": "speed", "output_constraints": ["wait <= 4.25"], "budget": 160} | more
    return simopt.optimize(model, SPACE, **question)


def codes(result):
    return {each.code: each.text for each in result.findings}


def test_a_limit_is_shown_to_be_met_where_plain_averages_cannot():
    result, plain = cheapest(), cheapest(control_variates=False)
    assert (result.x, result.verdict) == ({"speed": 5}, "met")
    assert result.limits.low[0] < 4 < result.limits.high[0]
    assert result.summary["control_variates"]["wait"] > 4
    assert "replications as precise as about" in codes(result)["control_variates"]
    assert (plain.x, plain.verdict) != ({"speed": 5}, "met")
    assert "control_variates" not in codes(plain)


def test_the_result_is_the_same_on_two_workers_and_after_an_interruption(tmp_path):
    calls = []

    def interrupt(progress):
        calls.append(progress)
        if progress.replications_used >= 100:
            raise KeyboardInterrupt

    whole = cheapest()
    with pytest.raises(KeyboardInterrupt):
        cheapest(out=tmp_path, callback=interrupt)
    resumed = cheapest(out=tmp_path, n_jobs=2)
    assert calls[-1].replications_used < whole.replications_used
    assert resumed.limits.equals(whole.limits)
    assert resumed.history.equals(whole.history)
    with pytest.raises(simopt.InputError, match=r"control_variates \(was true, now false\)"):
        cheapest(out=tmp_path, control_variates=False)


def test_a_what_if_study_has_the_same_replications_and_changes_that_add_up():
    result, plain = (simopt.what_if(desk, PLANS, budget=201, control_variates=on) for on in (True, False))
    assert result.history.equals(plain.history)
    found = result.outputs
    assert (found.high - found.low < (plain.outputs.high - plain.outputs.low) / 2).all()
    assert (found.low < [5, 4]).all()
    assert (found.high > [5, 4]).all()
    assert found.change[1] == pytest.approx(found["mean"][1] - found["mean"][0])
    assert found.change_low[1] < -1 < found.change_high[1]


def test_a_vectorised_simulator_gains_as_much():
    def together(x, rngs):
        return {"wait": [desk(x, rng)["wait"] for rng in rngs]}

    alone = simopt.what_if(desk, PLANS, budget=101).outputs
    assert simopt.what_if(
        together, PLANS, budget=101, vectorized=True
    ).outputs.high.tolist() == pytest.approx(alone.high.tolist(), rel=0.01)


@pytest.mark.parametrize(
    ("draw", "most"),
    [(lambda rng: rng.normal(), 30), (lambda rng: np.sin(1e6 * rng.random(20).sum()), 450)],
    ids=["a formula with noise", "nothing to gain"],
)
def test_noting_stops_where_it_is_of_no_use(draw, most):
    kinds = []

    def model(x, rng):
        kinds.append(type(rng))
        return {"wait": draw(rng)}

    result = simopt.what_if(model, {"only": {}}, precision={"wait": 0.03}, budget=1000)
    assert len(kinds) > 900
    assert 0 < kinds.count(Generator) <= most
    assert "control_variates" not in codes(result)


def test_an_output_with_a_declared_mean_serves_too():
    terms = {"control_variates": {"work": "2 * rate"}, "parameters": {"rate": 10}}
    result = cheapest(elsewhere, **terms)
    assert result.verdict == "met"
    assert result.limits.low[0] < 20 / result.x["speed"] < result.limits.high[0]
    assert result.summary["control_variates"]["wait"] > 3
    assert "control_variates" not in cheapest(elsewhere).summary


def test_a_declared_mean_that_is_plainly_wrong_is_not_used():
    result = simopt.what_if(elsewhere, PLANS, budget=201, control_variates={"work": 30})
    assert "gives work a mean of 30, but 100 replications average" in codes(result)["known_means"]
    assert result.outputs.equals(simopt.what_if(elsewhere, PLANS, budget=201).outputs)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (["work"], "mapping from outputs to their known means"),
        ({"work": float("nan")}, "finite number or a formula"),
        ({"work": "2 * wait"}, "'wait' is neither a variable nor a parameter"),
        ({"wrok": 20}, "wrok.*work"),
    ],
)
def test_a_faulty_declaration_is_refused(given, message):
    with pytest.raises(simopt.SimoptError, match=message):
        cheapest(elsewhere, control_variates=given)
