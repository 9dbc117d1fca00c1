import numpy as np
import pytest

from simopt import Categorical, InputError, Integer
from simopt.problem.constraints import parse_limits
from simopt.problem.definition import Problem
from simopt.problem.history import History
from simopt.problem.space import Space

SPACE = Space({"n": Integer(1, 9), "rule": Categorical(["slow", "fast"])})
POINT = (4, "fast")
WAIT, STAY = np.random.default_rng(0).exponential([[3], [20]], (2, 40))


def sample_of(output="wait", limits=(), **more):
    scope = Problem(SPACE, 0, parameters={"wage": 55}).scope
    parsed = tuple(limit for text in limits for limit in parse_limits(text, scope))
    history = History(Problem(SPACE, 0, output, output_constraints=parsed, parameters={"wage": 55}))
    for stream, (wait, stay) in enumerate(zip(WAIT, STAY, strict=True)):
        history.add(
            "search", POINT, stream, {"wait": wait, "stay": stay} | dict.fromkeys(more.values(), -wait)
        )
    return history[POINT], history.problem


@pytest.mark.parametrize(
    ("text", "expected", "exact"),
    [
        ("wage * n + 3 * wait", 220 + 3 * WAIT.mean(), 220),
        ("2 * (n - wait) - (1 - stay)", 7 - 2 * WAIT.mean() + STAY.mean(), 7),
        ("10 * (rule == 'fast') + n", 14, 14),
        ("wait / stay", np.mean(WAIT / STAY), 0),
        ("P(wait > 4)", np.mean(WAIT > 4), 0),
        ("P(wait > n and stay < 20)", np.mean((WAIT > 4) & (STAY < 20)), 0),
        ("n + 100 * P(wait > 4) + mean(stay)", 4 + 100 * np.mean(WAIT > 4) + STAY.mean(), 4),
        ("quantile(wait, 0.9)", np.quantile(WAIT, 0.9, method="median_unbiased"), 0),
        ("n - 2 * quantile(wait, 0.9)", 4 - 2 * np.quantile(WAIT, 0.9, method="median_unbiased"), 4),
    ],
)
def test_a_measure_is_what_numpy_computes(text, expected, exact):
    sample, problem = sample_of(text)
    measure = problem.objectives[0].measure
    assert sample.loss == pytest.approx(expected)
    assert measure.exact([POINT]) == measure.exact_at(SPACE.to_unit([POINT])) == pytest.approx([exact])
    assert measure.known == (expected == exact)


@pytest.mark.parametrize("name", ["n", "stay - wait", "Cost ($)", "time in queue", "P(late)", "max(wait)"])
def test_a_text_that_names_an_output_means_that_output(name):
    sample, problem = sample_of(name, [f"-9 <= {name} <= -1"], name=name)
    assert sample.values.tolist() == (-WAIT).tolist()
    assert (sample.excess, problem.objectives[0].measure.known) == (0, False)


@pytest.mark.parametrize(("text", "name"), [("`a b`", "a b"), ("desk.wait", "desk.wait"), ("µ", "µ")])
def test_an_awkward_name_can_stand_in_a_formula(text, name):
    assert sample_of(f"2 * {text}", name=name)[0].mean == pytest.approx(-2 * WAIT.mean())


def test_the_margin_of_a_probability_is_positive_where_it_happens():
    for text, margin in (("P(wait > 4)", WAIT - 4), ("P(wait <= n)", 4 - WAIT)):
        sample, problem = sample_of(text)
        assert sample.margin(problem.objectives[0].measure) == pytest.approx(margin)


@pytest.mark.parametrize(
    ("template", "turning_point"),
    [
        ("wait <= {}", WAIT.mean()),
        ("{} >= wait", WAIT.mean()),
        ("0 <= wait <= {}", WAIT.mean()),
        ("wait <= {} * stay", WAIT.mean() / STAY.mean()),
        ("wait <= {} * wage", WAIT.mean() / 55),
        ("P(wait > 4) <= {}", np.mean(WAIT > 4)),
        ("quantile(wait, 0.9) <= {}", np.sort(WAIT)[35]),
        ("quantile(wait, 0.9) <= {} * n", np.sort(WAIT)[35] / 4),
        ("quantile(wait, 0.21) >= 1 / {}", 1 / np.sort(WAIT)[8]),
    ],
)
def test_a_limit_turns_where_the_data_say(template, turning_point):
    for factor, holds in ((1.0001, True), (0.9999, False)):
        sample, problem = sample_of(limits=[template.format(round(factor * turning_point, 8))])
        assert (sample.excess == 0) == holds
        for limit in problem.output_constraints:
            assert parse_limits(str(limit), problem.scope) == [limit]


def test_rounding_does_not_break_a_known_limit_or_a_constraint():
    assert sample_of(limits=["0.1 * (n - 1) <= 0.3"])[0].excess == 0
    assert Space({"n": Integer(1, 9)}, ["0.1 * n == 0.3"]).all_points() == [(3,)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("quantile(wait, 1.5) <= 3", "between 0 and 1"),
        ("quantile(wait, n) <= 3", "between 0 and 1"),
        ("P(wait > 4) <= 10", "Write 10% as 0.1"),
        ("P(wait > 4) <= 10%", "write 10% as 0.1"),
        ("P(wait > 4)", "must compare"),
        ("wait == 2", "must compare"),
        ("wait <= 2 and stay <= 3", "of its own"),
        ("3 <= wait <= 2", "Swap"),
        ("1 <= wait >= 2", "same way"),
        ("wait <= nan", "finite"),
        ("quantile(wait, 0.9) <= stay", "Put the rest inside"),
        ("P(wait > 4) * stay <= 1", r"like mean\(stay\)"),
        ("P(rule == 'fats' and wait > 1) <= 0.5", "Did you mean 'fast'"),
    ],
)
def test_a_mistaken_limit_is_refused_with_its_remedy(text, message):
    with pytest.raises(InputError, match=message):
        sample_of(limits=[text])
