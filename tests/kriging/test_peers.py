"""Against other libraries and published values."""

from dataclasses import asdict

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pykrige import OrdinaryKriging, UniversalKriging
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern, WhiteKernel

from simopt.kriging import Kriging
from simopt.kriging.variogram import Variogram

SCALES = np.array([0.3, 0.5])


@pytest.mark.parametrize(
    ("name", "theirs"),
    [
        ("gaussian", RBF(SCALES / np.sqrt(2))),
        ("exponential", Matern(SCALES, nu=0.5)),
        ("matern32", Matern(SCALES, nu=1.5)),
        ("matern52", Matern(SCALES, nu=2.5)),
        ("matern92", Matern(SCALES, nu=4.5)),
    ],
)
def test_simple_kriging_matches_scikit_learn(hill, rng, name, theirs):
    noise = rng.uniform(0.001, 0.1, 16)
    peer = GaussianProcessRegressor(1.7 * theirs, alpha=noise, optimizer=None).fit(hill.X, hill.y - 2)
    model = Kriging(name, None, length_scale=SCALES, variance=1.7, mean=2).fit(hill.X, hill.y, noise)
    mean, covariance = peer.predict(hill.new, return_cov=True)
    assert_allclose(model.predict(hill.new, return_std=True), (mean + 2, np.sqrt(covariance.diagonal())))
    assert_allclose(model.predict(hill.new, return_cov=True)[1], covariance, atol=1e-10)
    assert model.log_likelihood_ == pytest.approx(peer.log_marginal_likelihood_value_)


def test_likelihood_reaches_the_maximum_that_scikit_learn_finds(hill, rng):
    X = rng.random((80, 2))
    y = hill.f(X) - 2 + 0.1 * rng.normal(size=80)
    kernel = ConstantKernel() * Matern(SCALES, nu=2.5) + WhiteKernel(0.01)
    peer = GaussianProcessRegressor(kernel).fit(X, y)
    model = Kriging(trend=None).fit(X, y)
    assert model.log_likelihood_ == pytest.approx(peer.log_marginal_likelihood_value_, abs=0.15)
    assert model.nugget_ == pytest.approx(peer.kernel_.k2.noise_level, rel=0.1)


@pytest.mark.parametrize(
    ("ours", "theirs", "parameters"),
    [
        (Variogram("exponential", 0.4, 2.0), "exponential", {"psill": 2.0, "range": 1.2, "nugget": 0}),
        (Variogram("spherical", 0.7, 2.0, 0.3), "spherical", {"psill": 2.0, "range": 0.7, "nugget": 0.3}),
        (Variogram("gaussian", 0.2, 2.0), "gaussian", {"psill": 2.0, "range": 0.35, "nugget": 0}),
        (Variogram("power", 1.0, 2.0, exponent=1.5), "power", {"scale": 2.0, "exponent": 1.5, "nugget": 0}),
    ],
)
@pytest.mark.parametrize("trend", [0, 1])
def test_ordinary_and_universal_kriging_match_pykrige(hill, ours, theirs, parameters, trend):
    drift = {"drift_terms": ["regional_linear"]} if trend else {}
    peer = (UniversalKriging if trend else OrdinaryKriging)(*hill.X.T, hill.y, theirs, parameters, **drift)
    mean, variance = peer.execute("points", *hill.new.T)
    predicted, std = Kriging(trend=trend, **asdict(ours)).fit(hill.X, hill.y).predict(hill.new, True)
    assert_allclose(predicted, mean, rtol=1e-7)
    assert_allclose(std**2 + ours.nugget, variance, rtol=1e-6)  # PyKrige's variance includes the nugget.


def test_lognormal_kriging_on_the_table_of_balaban_and_dengiz():
    p2 = [77, 38, 59, 47, 68, 74, 71, 62, 56, 44, 53, 65, 80, 41, 50, 35]
    cost = [88.98, 175.7, 35.15, 41.3, 33.76, 35.21, 33.8, 33.2, 33.65, 34.8, 34.28, 34.81, 35.7, 37.28]
    X, y = np.column_stack([np.arange(35, 81, 3), p2]), [*cost, 38.89, 40.58]
    model = Kriging("exponential", length_scale=20, variance=0.3, nugget=0, transform="log").fit(X, y)
    mean, std = model.predict([55, 63], return_std=True, transformed=True)
    assert (mean[0], std[0] ** 2) == pytest.approx((3.49678, 0.03534), abs=5e-6)
    assert model.predict([55, 63])[0] == pytest.approx(33.5990, abs=5e-5)
    plain = Kriging("exponential", length_scale=61, variance=3650, nugget=0).fit(X, y)
    assert plain.predict([49, 58])[0] == pytest.approx(29.298, abs=5e-4)


# Liu (2009), Table 6.1: height, diameter, thickness and cost of 20 pressure vessels.
VESSELS = np.fromstring(
    """1200 1066 10 10754   4500 1526 15 18172   6500 1500 16 23605   12250 1200 12 23956
    21800 1050 12 28400   23300 900 14 31400   26700 1500 15 42200   12100 3000 11 47970
    17500 2400 12 48000   26500 1348 14 51000   28300 1800 14 53900   14700 2400 10 54600
    26600 1500 15 58040   24800 2500 13 61790   25000 2100 14 61800   24700 2000 16 67460
    29500 2250 13 80400   21900 3150 12 85750   32300 5100 17 207800   53500 3000 29 240000""",
    sep=" ",
).reshape(20, 4)


@pytest.mark.filterwarnings("ignore:.*not positive definite")
@pytest.mark.parametrize(
    ("kernel", "multiple", "trend", "printed"),
    [
        ("nugget", None, None, 72.12),
        ("nugget", None, 2, 13.31),
        ("linear", 2, 1, 14.95),
        ("cubic1", 2, None, 236.59),
        ("cubic2", 3, 0, 112.42),
        ("spherical", 5, 2, 16.03),
    ],
)
def test_cells_of_lius_table_6_3(kernel, multiple, trend, printed):
    low, span = VESSELS.min(axis=0), np.ptp(VESSELS, axis=0)
    unit = (VESSELS - low) / span
    model = Kriging(kernel, trend, influence_sd=multiple, nugget=0)
    predicted = [
        model.fit(np.delete(unit[:, :3], i, 0), np.delete(unit[:, 3], i)).predict(unit[i, :3])[0]
        for i in range(20)
    ]
    cost = np.clip(predicted, 0, 1) * span[3] + low[3]
    assert 100 * np.mean(np.abs(cost / VESSELS[:, 3] - 1)) == pytest.approx(printed, abs=0.02)
