from contextlib import nullcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose

from simopt.errors import SimoptWarning
from simopt.kriging import Kriging, correlations
from simopt.kriging.kernels import KERNELS
from simopt.kriging.likelihood import Likelihood
from simopt.kriging.noise import IndependentNoise
from simopt.kriging.sample import Observations
from simopt.kriging.trend import Trend

SMOOTH = [name for name, kernel in KERNELS.items() if kernel.smooth]
DEFINITE = [name for name, kernel in KERNELS.items() if kernel.has_sill and kernel.max_dimension >= 2]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("logarithmic", -np.log(0.5)),
        ("product-linear", 0.7 * 0.6),
        ("product-exponential", np.exp(-0.7)),
        ("power-exponential", np.exp(-(0.3**1.5) - 0.4**1.5)),
        ("product-matern52", KERNELS["matern52"].correlation(np.array([0.3, 0.4])).prod()),
    ],
)
def test_values_that_no_other_library_checks(name, expected):
    kernel = KERNELS[name].with_exponent(1.5)
    assert kernel.matrix(np.zeros((1, 2)), np.array([[0.3, -0.4]]))[0, 0] == pytest.approx(expected)


@pytest.mark.parametrize("name", KERNELS)
def test_every_kernel_interpolates_and_differentiates(hill, differences, name):
    indefinite = name in ("linear", "cubic1")
    with pytest.warns(SimoptWarning, match="not positive definite") if indefinite else nullcontext():
        model = Kriging(name, 1, nugget=0).fit(hill.X, hill.y)
    mean, std = model.predict(hill.X, return_std=True)
    assert_allclose(mean, hill.y, atol=1e-7)
    assert std.max() < 1e-5
    assert_allclose(model.predict_gradient(hill.new), differences(model.predict, hill.new), atol=1e-4)


@pytest.mark.parametrize("name", SMOOTH)
def test_slope_correlations_are_derivatives_of_the_kernel(rng, differences, name):
    A, B, scales, kernel = rng.random((3, 2)), rng.random((4, 2)), np.array([0.4, 0.9]), KERNELS[name]

    def right(A):
        def values(B):
            return kernel.matrix(A / scales, B / scales)

        return np.concatenate([values(B)[..., None], differences(values, B, 1e-4)], axis=2)

    blocks = correlations.with_slopes(kernel, A / scales, B / scales, scales, True, True).reshape(3, 3, 4, 3)
    assert_allclose(blocks[:, 0], right(A), atol=1e-5)
    assert_allclose(blocks[:, 1:], np.moveaxis(differences(right, A, 1e-4), -1, 1), atol=1e-4)


@pytest.mark.parametrize("restricted", [True, False])
@pytest.mark.parametrize(
    ("name", "n", "q"),
    [(name, 12, 1) for name in DEFINITE]
    + [(name, 6, 3) for name in SMOOTH]
    + [("matern52", 140, 1), ("product-matern52", 140, 1)],  # Large enough to be built in strips.
)
def test_likelihood_gradient_matches_differences(rng, differences, name, n, q, restricted):
    X, roots = rng.random((n, 2)), 0.2 * rng.normal(size=(n, q, q))
    data = Observations(X, rng.normal(size=(n, q)), IndependentNoise(roots @ roots.mT))
    F = Trend.around(1, X).rows(X, q > 1)
    likelihood = Likelihood(KERNELS[name].with_exponent(1.5), data, F, rng.uniform(0.2, 1, n), restricted)
    theta = np.log([0.5, 1.3, 0.8, 0.1, 0.3])
    expected = differences(lambda theta: likelihood.at(theta).loss, theta, 1e-6)
    assert_allclose(likelihood.at(theta).derivatives[0], expected, rtol=1e-5, atol=1e-6)
