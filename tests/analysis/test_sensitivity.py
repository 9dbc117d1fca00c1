import numpy as np
import pytest

from simopt.analysis.regression import Regression
from simopt.analysis.sensitivity import local_sensitivities, sobol_indices
from simopt.errors import InputError


def test_slopes_are_in_the_users_units():
    X = np.random.default_rng(0).uniform(size=(10, 2)) * [10, 1000]
    table = local_sensitivities(Regression().fit(X, X @ [3, -2]), names=["a", "b"])
    assert table["input"].tolist() == ["a", "b"]
    np.testing.assert_allclose(table["mean_slope"], [3, -2])
    np.testing.assert_allclose(table["effect"], [3, 2] * np.ptp(X, axis=0))


def test_sobol_indices_match_the_closed_form_for_the_ishigami_function():
    def ishigami(X):
        return np.sin(X[:, 0]) * (1 + 0.1 * X[:, 2] ** 4) + 7 * np.sin(X[:, 1]) ** 2

    alone = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0])
    together = 0.01 * np.pi**8 * (1 / 18 - 1 / 50) * np.array([1, 0, 1])
    variance = alone.sum() + together[0]
    table = sobol_indices(lambda X: 1e6 + ishigami(X), [(-np.pi, np.pi)] * 3)
    np.testing.assert_allclose(table["first_order"], alone / variance, atol=0.015)
    np.testing.assert_allclose(table["total"], (alone + together) / variance, atol=0.015)
    assert table["total_error"].between(1e-6, 0.01).all()


def test_degenerate_surfaces():
    assert sobol_indices(lambda X: X[:, 0] ** 2, [(0, 1)])["total"].tolist() == [1]
    assert sobol_indices(lambda X: np.full(len(X), 7.0), [(0, 1)] * 2)["total"].tolist() == [0, 0]
    assert sobol_indices(lambda X: X.sum(axis=1), [(0, 1), (2, 2)])["total"].round(2).tolist() == [1, 0]
    with pytest.raises(InputError, match="not finite"):
        sobol_indices(lambda X: np.where(X[:, 0] > 0.8, np.nan, 1), [(0, 1)] * 2)
