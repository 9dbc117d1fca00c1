import numpy as np
import pytest
from scipy import stats

from simopt import InputError
from simopt.analysis.intervals import mean_interval, t_interval, tolerance_interval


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


@pytest.mark.parametrize(("law", "most"), [(stats.norm(), 0.965), (stats.gamma(1), 1), (stats.gamma(4), 1)])
def test_the_tolerance_interval_holds_a_high_quantile_from_six_values(law, most):
    samples = law.rvs((2000, 6), random_state=0)
    low, high = np.array([tolerance_interval(sample, 0.9) for sample in samples]).T
    assert 0.93 < np.mean((low <= law.ppf(0.9)) & (law.ppf(0.9) <= high)) < most
