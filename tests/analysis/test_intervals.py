import numpy as np
import pytest
from scipy import stats

from simopt import InputError
from simopt.analysis.intervals import mean_interval, t_interval


def test_the_t_interval_is_scipys():
    values = np.random.default_rng(0).normal(size=12)
    assert t_interval(values, 0.9) == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval(0.9))


def test_symmetric_data_get_the_t_interval():
    assert mean_interval([1, 2, 3, 4, 5]) == pytest.approx(t_interval([1, 2, 3, 4, 5]))


def test_skewed_data_are_covered_where_the_t_interval_falls_short():
    samples = np.random.default_rng(1).exponential(size=(3000, 20))

    def coverage(interval):
        return np.mean([low <= 1 <= high for low, high in map(interval, samples)])

    assert coverage(t_interval) < 0.93 < 0.94 < coverage(mean_interval) < 0.975


def test_one_value_gives_no_interval():
    with pytest.raises(InputError, match="two values"):
        mean_interval([1.0])
