import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist

from simopt.errors import InputError
from simopt.kriging import Kriging
from simopt.kriging.variogram import EmpiricalVariogram, Variogram, empirical_variogram, fit_variogram


def test_both_estimators_by_hand():
    x, y = [0, 1, 2], [0, 1, 5]
    assert_allclose(empirical_variogram(x, y, bins=2).semivariance, [(1 + 16) / 4, 25 / 2])
    robust = empirical_variogram(x, y, "cressie-hawkins", bins=2)
    assert_allclose(robust.semivariance, [1.5**4 / 2 / (0.457 + 0.247), 25 / 2 / (0.457 + 0.494)])
    assert_allclose([robust.distance, robust.pairs], [[1, 2], [2, 1]])


def test_a_large_sample_counts_each_pair_once(rng):
    X, y = rng.random((1100, 2)), rng.normal(size=1100)
    near = pdist(X) <= 0.5
    empirical = empirical_variogram(X, y, bins=1, max_distance=0.5)
    assert empirical.pairs[0] == near.sum()
    assert empirical.semivariance[0] == pytest.approx(np.mean(pdist(y[:, None])[near] ** 2) / 2)


@pytest.mark.parametrize(
    "truth",
    [
        Variogram("exponential", 3.0, 2.0, 0.5),
        Variogram("spherical", 6.0, 2.0),
        Variogram("gaussian", 4.0, 1e-6, 2e-7),
        Variogram("power", 1.0, 2.0, 0.1, exponent=1.5),
    ],
)
def test_an_exact_variogram_is_recovered(truth):
    r = np.arange(1.0, 13)
    fitted = fit_variogram(EmpiricalVariogram(r, truth(r), np.full(12, 30.0), "matheron"), truth.kernel)
    assert_allclose(fitted(r), truth(r), rtol=1e-3)
    assert (fitted.length_scale, fitted.variance) == pytest.approx((truth.length_scale, truth.variance), 0.01)
    assert fitted(0) == 0


def test_kriging_by_variogram_uses_the_fitted_model(hill):
    fitted = fit_variogram(empirical_variogram(hill.X, hill.y), "spherical")
    model = Kriging("spherical", estimation="variogram").fit(hill.X, hill.y)
    assert_allclose(model.length_scale_, fitted.length_scale)
    assert (model.variance_, model.nugget_) == pytest.approx((fitted.variance, fitted.nugget))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"estimator": "cressie"}, "cressie-hawkins"), ({"bins": 0}, "bins"), ({"max_distance": 0.1}, "two")],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        empirical_variogram([0, 1, 2], [0, 1, 5], **arguments)
