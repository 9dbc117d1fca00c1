import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.stats import multivariate_normal

from simopt import tuning
from simopt.kriging.composite import CompositeCovariance, conditioned, correlated
from simopt.kriging.hyperparameters import Hyperparameters, NegativeLogPosterior, Targets
from simopt.surrogates.warp import OutputWarp

COVARIANCE = CompositeCovariance(np.array([0.7, 1.3]), 0.8, 0.5, 0.3, 0.2)


def test_the_posterior_density_is_normal_and_its_gradient_matches_differences():
    rng = np.random.default_rng(0)
    x, y = rng.uniform(-1, 1, (15, 2)), rng.lognormal(size=15)
    warp, shared, extra = OutputWarp(y), 0.01 * np.eye(15) + 0.005, np.outer(x[:, 0], x[:, 0])

    def targets(strength):
        warp.set_strength(strength)
        return Targets(warp(y), shared * np.outer(warp.slope(y), warp.slope(y)), np.log(warp.slope(y)).sum())

    theta = Hyperparameters(COVARIANCE, nugget=0.01, extra=0.3, warp=0.4).theta()
    posterior = NegativeLogPosterior(x, targets, extra, tuning.NUGGET)
    differences = approx_fprime(theta, lambda each: posterior(each).loss, 1e-6)
    assert posterior(theta).derivatives[0] == pytest.approx(differences, rel=1e-3, abs=1e-3)

    def loss(z):
        return NegativeLogPosterior(x, lambda _: Targets(z, shared), extra, tuning.NUGGET)(theta).loss

    normal = multivariate_normal(cov=COVARIANCE.between(x, x) + 0.3 * extra + shared + 0.01 * np.eye(15))
    assert loss(y) - loss(-y / 2) == pytest.approx(normal.logpdf(-y / 2) - normal.logpdf(y))


@pytest.mark.parametrize("at_once", [9, 6])
def test_correlated_noise_gives_the_conditional_normal(at_once):
    rng = np.random.default_rng(1)
    x, new, z = rng.uniform(-1, 1, (9, 2)), rng.uniform(-1, 1, (4, 2)), rng.normal(size=9)
    noise = 0.1 * np.eye(9) + 0.2 * np.equal.outer(np.arange(9) // 3, np.arange(9) // 3)
    process = conditioned(COVARIANCE, x[:at_once], z[:at_once], noise[:at_once, :at_once])
    if at_once < 9:
        process = process.extended(correlated(x[at_once:], z[at_once:], noise[at_once:, at_once:]))
    k = COVARIANCE.between
    weights = np.linalg.solve(k(x, x) + noise, k(x, new))
    for mean, variance, *_ in (process.whitened(new), process.moments(new)):
        assert mean == pytest.approx(z @ weights)
        assert variance == pytest.approx(np.diag(k(new, new) - k(new, x) @ weights))
