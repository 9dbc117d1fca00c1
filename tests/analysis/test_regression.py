import numpy as np
import pytest

from simopt.analysis.regression import Regression, baselines
from simopt.errors import InputError

X = np.random.default_rng(0).uniform(1, 3, (15, 2))


def test_a_quadratic_is_recovered_in_the_users_units():
    a, b = (X * [1000, 0.01]).T
    model = Regression(2).fit(np.column_stack([a, b]), 5 + 2 * a - 300 * b + 0.001 * a**2 + 4 * a * b)
    assert model.term_names(["a", "b"]) == ["intercept", "a", "b", "a^2", "a * b", "b^2"]
    np.testing.assert_allclose(model.coefficients_, [5, 2, -300, 0.001, 4, 0], atol=1e-6)
    np.testing.assert_allclose(model.predict_gradient([[1000, 0.02]]), [[4.08, 3700]])


def test_a_power_law_is_log_linear():
    y = 2 * X[:, 0] ** 1.5 * np.exp(0.3 * X[:, 1])
    model = Regression(transform="log", log_inputs=[0]).fit(X, y)
    np.testing.assert_allclose(model.coefficients_, [np.log(2), 1.5, 0.3])
    np.testing.assert_allclose(model.predict_gradient(X), np.column_stack([1.5 * y / X[:, 0], 0.3 * y]))


@pytest.mark.parametrize("transform", [None, "log"])
def test_leave_one_out_equals_refitting(transform):
    y = np.exp(np.sin(3 * X[:, 0]) + X[:, 1])
    refitted = [
        Regression(2, transform=transform).fit(np.delete(X, i, 0), np.delete(y, i)).predict(X[[i]])[0]
        for i in range(len(X))
    ]
    np.testing.assert_allclose(Regression(2, transform=transform).fit(X, y).leave_one_out(), refitted)


def test_a_constant_input_and_an_offset_change_nothing():
    y = np.sin(X[:, 0]) * X[:, 1]
    awkward = np.column_stack([X + 1e6, np.full(len(X), 0.1)])
    expected = Regression(2).fit(X, y).predict(X)
    np.testing.assert_allclose(Regression(2).fit(awkward, y).predict(awkward), expected, atol=1e-8)


@pytest.mark.parametrize(
    ("model", "rows", "y", "message"),
    [
        (Regression(2), X[:5], np.ones(5), "6 terms, but there are only 5 rows"),
        (Regression(2), [0, 1, 0, 1], np.arange(4), "only 2 of the 3 terms"),
        (Regression(transform="log"), [1, 2, 3], [1, 0, 2], "y is 0 in row 1"),
        (Regression(log_inputs=[0]), [1, 2, -3], [1, 1, 2], "is -3 in row 2"),
        (Regression(), [1, np.nan, 3], [1, 1, 2], "X is nan in row 1"),
    ],
)
def test_impossible_fits_are_explained(model, rows, y, message):
    with pytest.raises(InputError, match=message):
        model.fit(rows, y)


def test_baselines_are_those_the_data_supports():
    assert list(baselines(X, X[:, 0])) == ["linear", "log-linear", "quadratic"]
    assert list(baselines(X[:4], -X[:4, 0])) == ["linear"]
