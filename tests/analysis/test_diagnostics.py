from importlib.resources import files

import numpy as np
import pytest
from scipy import stats

from simopt.analysis import diagnostics
from simopt.analysis.regression import Regression

VESSELS = np.loadtxt(files("simopt_simulators") / "data/pressure-vessel.csv", delimiter=",", skiprows=1)
X, COST = VESSELS[:, :3], VESSELS[:, 3]
LINEAR = Regression().fit(X, COST)
LOG_LINEAR = Regression(transform="log", log_inputs=[0, 1]).fit(X, COST)


def test_the_tests_give_lius_values_for_the_pressure_vessels():
    assert diagnostics.white_test(LINEAR)[:2] == (pytest.approx(16.7755, abs=5e-5), 9)
    assert diagnostics.j_test(LOG_LINEAR, LINEAR)[:3] == pytest.approx((3.23, 15, 0.0056), rel=0.01)
    assert diagnostics.reset_test(LINEAR, 2).p_value == pytest.approx(7.45e-7, rel=0.002)
    assert diagnostics.reset_test(LINEAR, 3).p_value == pytest.approx(7.18e-6, rel=0.002)


def test_reset_keeps_its_rank_whatever_the_units():
    for scale in (1e-9, 1, 1e9):
        outcome = diagnostics.reset_test(Regression().fit(X, scale * COST), 4)
        assert (outcome.degrees_of_freedom, outcome.p_value) == (3, pytest.approx(4.44e-5, rel=0.002))


def test_correlations_and_paired_t_agree_with_scipy():
    pair = diagnostics.correlations(X, "abc").iloc[1]
    assert (pair["first"], pair["second"]) == ("a", "c")
    assert (pair["correlation"], pair["p_value"]) == pytest.approx(tuple(stats.pearsonr(X[:, 0], X[:, 2])))
    outcome = diagnostics.paired_t_test(COST, LOG_LINEAR.predict(X))
    assert (outcome.statistic, outcome.p_value) == pytest.approx(
        tuple(stats.ttest_rel(COST, LOG_LINEAR.predict(X)))
    )


def test_anova_agrees_with_scipy_and_with_the_paired_test():
    groups = {"a": COST[:7], "b": COST[7:12], "c": COST[12:]}
    row = diagnostics.anova(groups).iloc[0]
    assert (row["statistic"], row["p_value"]) == pytest.approx(tuple(stats.f_oneway(*groups.values())))
    blocked = diagnostics.anova({"actual": COST, "fitted": LOG_LINEAR.predict(X)}, blocked=True)
    assert blocked["degrees_of_freedom"].tolist() == [1, 19, 19, 39]
    assert blocked["statistic"][0] == pytest.approx(stats.ttest_rel(COST, LOG_LINEAR.predict(X))[0] ** 2)


def test_tests_that_cannot_be_made_are_named():
    table, skipped = diagnostics.regression_diagnostics({"linear": Regression().fit(X[:6], COST[:6])})
    assert table["against"].tolist() == ["powers to 2"]
    assert "White's test needs at least 11 rows" in skipped[0]
    assert "fit is exact" in diagnostics.regression_diagnostics({"a": Regression().fit(X, X[:, 0])})[1][0]
