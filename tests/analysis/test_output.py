import numpy as np
import pytest
from scipy import signal, stats

from simopt import InputError, SimoptWarning
from simopt.analysis.output import batch_means, mser, replications_needed, welch


def autoregression(seed, shape, correlation=0.8):
    return signal.lfilter([1], [1, -correlation], np.random.default_rng(seed).standard_normal(shape))


@pytest.mark.parametrize("batch_size", [1, 5])
@pytest.mark.parametrize("seed", range(5))
def test_mser_is_the_minimum_found_by_brute_force(seed, batch_size):
    run = autoregression(seed, 1003) + 20 * 0.97 ** np.arange(1003)
    means = [run[i : i + batch_size].mean() for i in range(0, 1004 - batch_size, batch_size)]
    statistic = [np.var(means[d:]) / len(means[d:]) for d in range(len(means) // 2 + 1)]
    assert mser(run, batch_size) == batch_size * np.argmin(statistic)
    assert mser(1e9 + run, batch_size) == mser(run, batch_size)


def test_mser_finds_a_step_in_the_average_of_replications():
    runs = np.random.default_rng(0).standard_normal((10, 1000)) + 3 * (np.arange(1000) < 200)
    assert 200 <= mser(runs) <= 230
    assert mser(np.full(100, 0.1)) == 0


def test_mser_warns_of_a_run_that_never_settles():
    with pytest.warns(SimoptWarning, match="not settled"):
        mser(np.arange(1000) / 50 + autoregression(0, 1000))


def test_welch_narrows_its_window_at_the_start():
    runs = [[0, 2, 4, 12, 8, 10, 14], [2, 4, 0, 0, 8, 0, 0]]  # means 1, 3, 2, 6, 8, 5, 7
    assert welch(runs, 2) == pytest.approx([1, 2, 4, 4.8, 5.6])
    assert welch(runs, 0) == pytest.approx([1, 3, 2, 6, 8, 5, 7])
    assert len(welch(np.ones(200))) == 190


def test_batch_means_drop_the_warm_up_and_what_fills_no_batch():
    found = batch_means([99, 99, 99, 1, 3, 7, 9, 4, 6], 3, warm_up=2, level=0.9)
    assert (found.mean, found.batch_size) == (5, 2)
    assert found.interval == pytest.approx(stats.t.interval(0.9, 2, 5, stats.sem([2, 8, 5])))


@pytest.mark.filterwarnings("ignore::simopt.SimoptWarning")
def test_batch_means_cover_the_mean_of_a_correlated_series():
    intervals = np.array([batch_means(run).interval for run in autoregression(1, (500, 4000))])
    assert 0.92 <= np.mean((intervals[:, 0] < 0) & (intervals[:, 1] > 0)) <= 0.98


def test_batches_that_are_too_short_draw_a_warning():
    with pytest.warns(SimoptWarning, match="too narrow"):
        assert batch_means(autoregression(2, 400, 0.99), 40).correlation > 0.5
    assert batch_means(np.full(100, 0.1)).correlation == 0


@pytest.mark.parametrize("half_width", [0.01, 0.3, 2.0, 50.0])
def test_the_replications_needed_are_the_fewest_that_suffice(half_width):
    pilot, counts = [9, 11, 10, 13, 7], np.arange(2, 200_000)
    needed = replications_needed(pilot, half_width)
    counts = counts[abs(counts - needed) < 100]
    enough = stats.t.ppf(0.975, counts - 1) * np.sqrt(5 / counts) <= half_width
    assert needed == counts[enough][0]


def test_a_relative_precision_is_relative_to_the_true_mean():
    assert replications_needed([-9, -11, -13], relative=0.1) == replications_needed([-9, -11, -13], 1.0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mser(range(49)), "needs 50 observations"),
        (lambda: mser([[1, 2], [3]]), "all as long"),
        (lambda: mser([]), "not shape"),
        (lambda: welch([[1, 2, 3], [1, np.nan, 3]]), "Observation 2 of replication 2 is nan"),
        (lambda: welch(range(10), 5), "below half"),
        (lambda: batch_means(range(30), warm_up=15), "cannot fill 20 batches"),
        (lambda: batch_means(range(30), 2.5), "batches must be an integer"),
        (lambda: batch_means(np.ones((3, 40))), "one long run"),
        (lambda: replications_needed([1], 0.1), "at least two"),
        (lambda: replications_needed([1, 2]), "one precision"),
        (lambda: replications_needed([1, 2], 0), "above 0"),
        (lambda: replications_needed([1, 2], 1e-300), "Ask for less"),
        (lambda: replications_needed([1, 2], relative=5), "like 0.05"),
        (lambda: replications_needed([1, -1], relative=0.1), "mean is 0"),
    ],
)
def test_bad_input_is_refused_with_a_remedy(call, message):
    with pytest.raises(InputError, match=message):
        call()
