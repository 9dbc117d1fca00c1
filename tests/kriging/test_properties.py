import numpy as np
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose

from simopt.kriging import Kriging

examples = settings(derandomize=True, deadline=None, max_examples=40, database=None)
kernels = st.sampled_from([None, "matern52", "matern32", "gaussian", "exponential", "product-linear"])
powers_of_ten = st.integers(-9, 9).map(lambda power: 10.0**power)


@st.composite
def problems(draw):
    """A Latin hypercube, a random wave on it, and the generator."""
    n, d = draw(st.integers(5, 20)), draw(st.integers(1, 4))
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    X = (rng.random((n, d)).argsort(axis=0) + rng.uniform(0.2, 0.8, (n, d))) / n
    return X, np.sin(X @ rng.normal(0, 4, d)) + X[:, 0] ** 2, rng


@examples
@given(problems(), kernels, st.sampled_from([None, 0]))
def test_without_a_nugget_any_values_are_interpolated(problem, kernel, trend):
    X, _, rng = problem
    y = rng.normal(size=len(X))
    mean, std = Kriging(kernel, trend, nugget=0).fit(X, y).predict(X, return_std=True)
    assert_allclose(mean, y, atol=1e-6)
    assert std.max() < 1e-4


@examples
@given(problems())
def test_the_default_interpolates_a_deterministic_response(problem):
    X, y, _ = problem
    assert_allclose(Kriging().fit(X, y).predict(X), y, atol=1e-5)


@examples
@given(problems(), kernels, powers_of_ten, powers_of_ten, st.sampled_from([0.0, 0.2]))
def test_units_and_row_order_do_not_matter(problem, kernel, x_unit, y_unit, noise):
    X, y, rng = problem
    y = y + noise * rng.normal(size=len(y))
    new, order, x_units = rng.random((9, X.shape[1])), rng.permutation(len(X)), x_unit * (1 + X[0])
    mean, std = Kriging(kernel).fit(X, y).predict(new, return_std=True)
    moved = Kriging(kernel).fit((X[order] + 5) * x_units, (y[order] - 3) * y_unit)
    assert_allclose(np.divide(moved.predict((new + 5) * x_units, True), y_unit), (mean - 3, std), atol=1e-4)


@examples
@given(problems(), st.sampled_from(["matern32", "matern52", "gaussian"]), st.sampled_from([None, 0]))
def test_variance_falls_with_each_point_and_with_gradients(problem, kernel, trend):
    """The theorems of Wang (2016), chapter 2."""
    X, y, rng = problem
    (n, d), new = X.shape, rng.random((20, X.shape[1]))
    roots = 0.3 * rng.normal(size=(n, d + 1, d + 1))
    noise, slopes = roots @ roots.mT, rng.normal(size=(n, d))
    model = Kriging(kernel, trend, length_scale=0.5, variance=1.0)
    plain = [model.fit(X[:k], y[:k], noise[:k, 0, 0]).predict(new, True)[1] for k in range(1, n + 1)]
    sloped = [
        model.fit(X[:k], y[:k], None, slopes[:k], noise[:k]).predict(new, True)[1] for k in range(1, n + 1)
    ]
    assert np.diff([plain, sloped], axis=1).max() < 1e-9
    assert np.subtract(sloped, plain).max() < 1e-9
