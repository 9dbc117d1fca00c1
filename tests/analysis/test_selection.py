import numpy as np
import pytest
from scipy import stats

from simopt.analysis import selection


def test_h2_for_two_scenarios_tends_to_its_known_variance_limit():
    assert selection.kim_nelson_h2(2, 10**7, 0.95) == pytest.approx(-2 * np.log(0.1), rel=1e-5)


def test_difference_variances_match_the_definition():
    losses = np.random.default_rng(0).normal(size=(4, 9))
    direct = (losses[:, None] - losses).var(axis=2, ddof=1)
    assert selection.difference_variances(losses) == pytest.approx(direct)


def test_a_scenario_goes_once_it_trails_by_more_than_the_slack():
    # The slack is 8 * 5 / (2 * 1 * 10) - 1/2 = 1.5.
    widths = 8 * 5 * (1 - np.eye(3))
    stay = selection.kim_nelson_survivors(np.array([0, 1.4, 1.6]), widths, 10, indifference=1)
    assert stay.tolist() == [True, True, False]


def test_identical_scenarios_do_not_tie_for_ever():
    stay = selection.kim_nelson_survivors(np.zeros(3), np.zeros((3, 3)), 10, indifference=1)
    assert stay.tolist() == [True, False, False]


def test_ocba_shares_by_hand():
    shares = selection.ocba_shares(np.array([1.0, 0.0, 2.0]), np.array([4.0, 9.0, 4.0]))
    by_hand = np.array([4, 3 * np.sqrt(16 / 4 + 1 / 4), 1])
    assert shares == pytest.approx(by_hand / by_hand.sum())


@pytest.mark.parametrize(("means", "variances"), [([0, 0, 1], [1, 1, 1]), ([0, 1], [0, 1]), ([0, 1], [0, 0])])
def test_ties_and_constant_scenarios_still_get_an_allocation(means, variances):
    shares = selection.ocba_shares(np.array(means, float), np.array(variances, float))
    more = selection.allocate(shares, np.full(len(means), 10), 7)
    assert more.sum() == 7
    assert (more >= 0).all()


def test_the_approximate_probability_is_students_for_two_scenarios():
    means, variances, counts = np.array([1.0, 0.0]), np.array([8.0, 5.0]), np.array([16, 10])
    assert selection.approximate_pcs(means, variances, counts, counts - 1) == pytest.approx(stats.t.cdf(1, 9))


def test_only_rows_with_many_ties_are_given_an_unseen_event():
    quiet, rare, plain = np.zeros(10), np.r_[np.zeros(19), 4], np.arange(10.0)
    assert selection.unseen_variances([quiet, rare, plain]) == pytest.approx([16 / 10, 16 / 20, 0])
    assert selection.unseen_variances([quiet, plain]) == pytest.approx([81 / 10, 0])
    assert selection.unseen_variances([quiet, quiet], reach=1) == pytest.approx([0.1, 0.1])


def test_the_welch_interval_matches_scipy():
    rng = np.random.default_rng(1)
    first, second = rng.normal(0, 1, 7), rng.normal(1, 3, 12)
    expected = stats.ttest_ind(first, second, equal_var=False).confidence_interval()
    assert selection.welch_interval(first, second) == pytest.approx(tuple(expected))
