"""Plans that tie in one objective and are far worse in another, and claims against the baseline."""

import numpy as np
import pytest

import simopt
from simopt.methods.pareto.ties import worthwhile

LINE = {"machines": simopt.Integer(1, 6), "buffer": simopt.Integer(0, 12)}


def own_noise(x, rng):
    """Draws that common seeds do not share between plans."""
    return np.random.default_rng([int(rng.integers(2**62)), *x.values()])


def common(x, rng):
    """The buffer does nothing for what is made, and 6 is best for the wait."""
    made, wait = rng.gamma(20, 1 / 20, 2)
    return {"made": x["machines"] * made, "wait": (1 + (x["buffer"] - 6) ** 2) * wait}


def separate(x, rng):
    return common(x, own_noise(x, rng))


def rounded(x, rng):
    return {"made": x["machines"] + 1e-6 * abs(x["buffer"] - 6), "wait": 1 + (x["buffer"] - 6) ** 2}


@pytest.mark.parametrize("method", ["auto", "design"])
@pytest.mark.parametrize("model", [common, separate, rounded])
def test_no_plan_waits_five_times_as_long_for_nothing(model, method):
    options = {"deterministic": True, "budget": 30} if model is rounded else {"budget": 120}
    for seed in (1, 2, 5):
        front = simopt.pareto(
            model, LINE, maximize="made", minimize="wait", method=method, seed=seed, **options
        ).front
        machines, wait = front["x.machines"].to_numpy(), 1 + (front["x.buffer"].to_numpy() - 6) ** 2
        assert len(front)
        assert not ((machines[:, None] <= machines) & (wait[:, None] >= 5 * wait)).any(), front


@pytest.mark.parametrize("unit", [1e-200, 1, 1e200])
@pytest.mark.parametrize(
    ("values", "kept"),
    [
        ([(0.1 + 0.2, 1), (0.3, 5)], [0]),
        ([(1e-17, 1), (0, 5), (4, 0.5)], [0, 2]),
        ([(1e6, 5), (1e6 + 1, 1)], [0, 1]),
        ([(10, 1e-2), (11, 1e-3), (12, 1e-4), (1, 50)], [0, 1, 2, 3]),
        ([(1, 1e9), (2, 2.0), (3, 1.9)], [0, 1, 2]),
    ],
    ids=["rounding", "rounding at zero", "a fixed cost", "a fading wait", "an exploded queue"],
)
def test_without_noise_only_a_trifle_is_a_tie(values, kept, unit):
    values = unit * np.array(values, float)
    seen = np.vstack([values, np.tile(values.max(axis=0), (20, 1))])
    assert worthwhile(values, seen).tolist() == kept


def test_noise_makes_a_tie_only_if_it_leaves_no_room_for_a_real_gain():
    values, seen = np.array([(10.0, 1), (9.9, 5)]), np.array([(0.0, 0), (20, 20)])

    def kept(half_width):
        return worthwhile(values, seen, np.full((2, 2, 2), (half_width, 0.5))).tolist()

    assert (kept(0.01), kept(1), kept(20)) == ([0, 1], [0], [0, 1])


def test_where_no_plan_beats_the_baseline_one_is_seldom_said_to():
    class Twelve(simopt.Method):
        name, goal = "twelve", "pareto"
        handles = frozenset({"discrete variables"})

        def run(self, problem, history, rng):
            plans = [(k,) for k in range(12)]
            yield [simopt.Request(plan, 2) for plan in plans]
            yield [simopt.Request(plan, 8, "confirm") for plan in plans]
            return simopt.Answer(None, "budget", front=dict.fromkeys(plans))

    def level(x, rng):
        return {"wait": 5 + rng.normal(size=13)[x["k"]]}

    question = {"minimize": ["k", "wait"], "baseline": {"k": 12}, "method": Twelve, "budget": 130}
    said = by_itself = 0
    for seed in range(100):
        result = simopt.pareto(level, {"k": simopt.Integer(0, 11)}, seed=seed, **question)
        changes = result.tables["changes"].query("objective == 'wait'")
        said += (changes.verdict == "better").any()
        by_itself += (changes.high < 0).any()
    assert said <= 4 < by_itself


def test_a_limit_on_an_objective_shows_an_interval_from_which_its_verdict_follows():
    def desk(x, rng):
        return {"wait": 12 / x["staff"] * rng.gamma(16, 1 / 16)}

    question = {"minimize": ["staff", "wait"], "output_constraints": ["wait <= 2.5"], "method": "design"}
    limits = simopt.pareto(desk, {"staff": simopt.Integer(1, 12)}, budget=100, **question).limits
    assert set(limits.verdict) == {"met", "undecided"}
    assert ((limits.verdict == "met") == (limits.high <= 2.5)).all()
