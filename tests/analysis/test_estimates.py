import math
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from simopt.analysis.estimates import Variation, estimate_at
from simopt.analysis.intervals import quantile_interval, share_interval
from simopt.analysis.verdicts import replications_to_settle, verdict
from simopt.problem.constraints import parse_limits
from simopt.problem.definition import Problem
from simopt.problem.formulas import Scope
from simopt.problem.history import History
from simopt.problem.space import Space

BENCHMARK = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "intervals.py"))


def limit(text):
    return parse_limits(text, Scope())[0]


@pytest.mark.parametrize("events", [0, 3, 12])
def test_the_interval_of_a_share_is_scipys(events):
    assert share_interval(events, 12) == pytest.approx(stats.binomtest(events, 12).proportion_ci())


@pytest.mark.parametrize(("count", "share"), [(10, 0.5), (35, 0.9), (36, 0.9), (75, 0.05), (3, 0.5)])
def test_the_interval_of_a_quantile_is_scipys(count, share):
    values = np.random.default_rng(0).normal(size=count)
    low, high = stats.quantile_test(values, p=share).confidence_interval()
    expected = np.nan_to_num(low, nan=-math.inf), np.nan_to_num(high, nan=math.inf)
    assert quantile_interval(values, share) == expected


def test_each_kind_of_interval_covers():
    rng = np.random.default_rng(0)
    found = [
        BENCHMARK["rates"](
            BENCHMARK["scaled_pairs"](BENCHMARK["NOISES"][noise], 200 * 15, rng), text, first, second, 15
        )
        for _, noise, text, first, second in BENCHMARK["cases"]()
    ]
    assert np.min(found, axis=0)[:2].min() >= 0.9  # Two standard errors below 93%.
    assert np.mean(found, axis=0)[:2].min() >= 0.95


@pytest.mark.parametrize(
    ("here", "elsewhere", "interval"),
    [
        ([0] * 12, [0, 1], (0, 0.2646)),
        ([0] * 12, [1, 1], (0, 0.2646)),
        ([5] * 12, [5, 15], (5, 7.646)),
        ([5] * 12, [7, 7], (5, 5)),
        ([5] * 2, [7], (-math.inf, math.inf)),
    ],
)
def test_identical_values_are_certain_only_if_the_whole_run_shows_no_noise(here, elsewhere, interval):
    history = History(Problem(Space({"a": (0, 1)}), 0, "y"))
    for point, values in (((0.0,), here), ((1.0,), elsewhere)):
        for stream, value in enumerate(values):
            history.add("search", point, stream, {"y": value})
    measure = history.problem.objectives[0].measure
    found = estimate_at(history[(0.0,)], measure, Variation.of(history, measure))
    assert found.interval == pytest.approx(interval, abs=1e-3)


def test_zeros_show_a_small_share_only_when_there_are_enough():
    late = limit("P(late > 0) <= 0.01")
    assert verdict(limit("late <= 0.01"), np.zeros(5000)) == "undecided"
    assert [verdict(late, np.zeros(n)) for n in (12, 298, 299)] == ["undecided", "undecided", "met"]
    assert replications_to_settle(late, np.zeros(12)) == 299 - 12
    assert [verdict(late, 1.0 * (np.arange(12) < k)) for k in (1, 2)] == ["undecided", "broken"]
    assert verdict(late, np.zeros(299), alpha=0.01) == "undecided"


@pytest.mark.parametrize("text", ["wait <= 1.15", "wait >= 1.15", "wait >= 0.85"])
def test_the_replications_to_settle_a_mean_about_do(text):
    values = stats.expon.ppf((np.arange(20) + 0.5) / 20)
    total = 20 + replications_to_settle(limit(text), values)
    assert verdict(limit(text), np.resize(values, 20 * round(0.6 * total / 20))) == "undecided"
    assert verdict(limit(text), np.resize(values, 20 * round(1.4 * total / 20))) != "undecided"
