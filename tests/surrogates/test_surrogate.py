import numpy as np
import pytest

from simopt.kriging.composite import CompositeCovariance, conditioned
from simopt.surrogates.gradients import SlopeCovariance
from simopt.surrogates.surrogate import Surrogate
from simopt.surrogates.warp import OutputWarp


def test_the_warp_is_invertible_with_the_slope_it_states():
    y = np.array([-3.0, -2.5, 0.0, 40.0, 1e6])
    warp = OutputWarp(y)
    warp.set_strength(0.9)
    assert warp.inverse(warp(y)) == pytest.approx(y, abs=1e-9)
    assert warp.slope(y) == pytest.approx((warp(y + 1e-3) - warp(y - 1e-3)) / 2e-3, rel=1e-4)


def test_the_noise_model_tells_a_shared_offset_from_scatter(in_blocks):
    def correlation(simulate):
        noise = in_blocks(simulate)[1].noise
        return noise.shared(np.array([[0.2]]), np.array([[0.8]]))[0, 0] / noise.total

    def own(a):
        return np.random.default_rng(int(a * 1e12))

    assert correlation(lambda a, rng: a + rng.normal()) > 0.99
    assert correlation(lambda a, rng: a + own(a + rng.random()).normal()) < 0.15
    assert correlation(lambda a, rng: rng.normal() + own(a + rng.random()).normal()) == pytest.approx(
        0.5, abs=0.15
    )


def test_the_noise_model_follows_uneven_noise(in_blocks):
    _, model = in_blocks(lambda a, rng: np.exp(3 * a) * rng.normal())
    truth = np.exp(3 * model.unit[:, 0]) / np.sqrt(8)
    assert model.standard_errors == pytest.approx(truth, rel=0.4)


def test_a_point_on_fewer_of_a_blocks_seeds_does_not_make_even_noise_look_uneven(serve, in_blocks):
    def simulate(a, rng):
        return 1 / (a + 0.1) + rng.normal()

    blocks, model = in_blocks(simulate, count=6)
    serve(blocks, [(0.999,)], 2, simulate)
    sigma = Surrogate(model.space, blocks.observations, np.random.default_rng(0), previous=model).noise.level(
        np.linspace(0, 1, 9)[:, None]
    )
    assert sigma.max() < 1.05 * sigma.min()


def test_skewed_noise_under_a_warp_leaves_the_mean_unbiased(in_blocks):
    """The mean logarithm of these pairs of replications lies 24% below the mean."""

    def skewed(a, rng):
        return np.exp(7 * a) * np.random.default_rng(int((a + rng.random()) * 1e12)).exponential()

    _, model = in_blocks(skewed, count=60, replications=2)
    grid = np.linspace(0.1, 0.9, 9)
    ratios = model.warp.inverse(model.mean(grid[:, None])) / np.exp(7 * grid)
    assert ratios.mean() == pytest.approx(1, abs=0.12)


def test_the_process_takes_on_an_exact_slope():
    x, direction = np.array([[0.2, -0.1], [0.2, -0.1], [0.9, 0.9]]), np.array([[0.6, 0.8]])
    covariance = SlopeCovariance(
        CompositeCovariance(np.array([0.7, 1.3]), 0.8, 0.5, 0.3, 0.2), direction, 1e-3
    )
    process = conditioned(covariance, x, np.array([3.0, 0, 0]), np.diag([0.0, 1, 1]))
    assert np.diff(process.mean(x[0] + [[-1e-4], [1e-4]] * direction)) / 2e-4 == pytest.approx(3, rel=1e-3)
