import numpy as np
import pytest
from numpy.testing import assert_allclose

from simopt.kriging import Kriging
from simopt.kriging.kernels import kernel_named


def draw(rng, X, kernel, length_scale, exponent=None):
    R = kernel_named(kernel, exponent).matrix(X / length_scale, X / length_scale)
    return np.linalg.cholesky(R + 1e-10 * np.eye(len(X))) @ rng.normal(size=len(X))


@pytest.mark.parametrize("estimation", ["reml", "ml"])
def test_parameters_of_a_known_process_are_recovered(rng, estimation):
    X = rng.random((320, 2)) * [1, 100]  # Enough points for the search to begin on a subset.
    y = 5 + 3 * draw(rng, X, "matern52", np.array([0.12, 30])) + 0.2 * rng.normal(size=320)
    model = Kriging(estimation=estimation).fit(X, y)
    assert model.kernel_ == "matern52"
    assert_allclose(model.length_scale_, [0.12, 30], rtol=0.3)
    assert model.variance_ == pytest.approx(9, rel=0.6)
    assert model.nugget_ == pytest.approx(0.04, rel=0.35)


def test_the_exponent_is_recovered(rng):
    X = rng.random((120, 1))
    model = Kriging("power-exponential", nugget=0).fit(X, draw(rng, X, "power-exponential", 0.2, 1.5))
    assert model.exponent_ == pytest.approx(1.5, abs=0.26)


@pytest.mark.parametrize("given", [{"length_scale": 0.37}, {"variance": 0.37}, {"nugget": 0.37}])
def test_a_given_parameter_stays_fixed(hill, given):
    model = Kriging(**given).fit(hill.X, hill.y)
    assert np.all(getattr(model, f"{next(iter(given))}_") == 0.37)
    assert model.kernel_ == "matern52"


def test_noise_without_replications_is_smoothed(hill, rng, rmse):
    X = rng.random((100, 2))
    y = hill.f(X) + 0.2 * rng.normal(size=100)
    model = Kriging().fit(X, y)
    assert model.predict_noise(hill.new) == pytest.approx(0.04, rel=0.5)
    assert rmse(model, hill.f, hill.new) < 0.7 * rmse(Kriging(nugget=0).fit(X, y), hill.f, hill.new)


def test_faint_noise_is_found_in_a_large_sample(hill, rng):
    X = rng.random((400, 2))
    model = Kriging("matern52").fit(X, hill.f(X) + 1e-3 * rng.normal(size=400))
    assert model.nugget_ == pytest.approx(1e-6, rel=0.6)


def test_a_smooth_response_earns_a_smoother_kernel_and_a_kinked_one_does_not(hill, rng, rmse):
    X = rng.random((60, 2))
    model = Kriging().fit(X, hill.f(X))
    assert rmse(model, hill.f, hill.new) < rmse(Kriging("matern52").fit(X, hill.f(X)), hill.f, hill.new) / 3
    assert Kriging().fit(X, np.abs(X[:, 0] - X[:, 1])).kernel_ == "matern52"


def test_a_large_sample_is_not_bound_by_what_a_subset_suggests(rng):
    X = rng.random((300, 10))
    model = Kriging().fit(
        X, np.exp(X @ 0.5 ** np.arange(10))
    )  # To a subset, the weak inputs look like noise.
    assert model.nugget_ == 0
    assert model.kernel_ != "matern52"


def test_a_trend_term_that_one_row_of_many_determines(hill, rng):
    X = rng.random((260, 2))
    for row in range(4):
        flagged = np.column_stack([X, np.arange(260) == row])
        model = Kriging("matern52", 1).fit(flagged, hill.f(X) + flagged[:, 2])
        assert_allclose(model.predict(np.insert(hill.new, 2, 0, axis=1)), hill.f(hill.new), atol=0.02)


def test_an_input_without_effect_gets_a_long_length_scale(hill, rng):
    X = rng.random((40, 3))
    scales = Kriging().fit(X, hill.f(X)).length_scale_
    assert scales[2] > 30 * scales[:2].max()


@pytest.mark.parametrize(("before", "after"), [(0, 0), (0.2, 0.2), (0, 0.2), (0.2, 0)])
def test_a_warm_start_ends_where_a_cold_one_does_even_if_the_noise_changed(hill, rng, before, after):
    X, errors = rng.random((70, 2)), rng.normal(size=70)
    start = Kriging("matern52").fit(X[:60], hill.f(X[:60]) + before * errors[:60])
    y = hill.f(X) + after * errors
    warm, cold = Kriging("matern52").fit(X, y, start=start), Kriging("matern52").fit(X, y)
    assert (warm.nugget_ > 0) == (after > 0)
    assert_allclose(warm.predict(hill.new), cold.predict(hill.new), atol=0.03)


def test_auto_finds_the_log_transform_the_rough_kernel_and_the_trend(rng):
    X = rng.random((60, 2))
    skewed = np.exp(2 * draw(rng, X, "matern52", 0.4))
    assert Kriging(transform="auto").fit(X, skewed).transform_ == "log"
    assert Kriging(transform="auto").fit(X, np.log(skewed)).transform_ is None
    assert (
        Kriging("auto", nugget=0).fit(X[:, 0], draw(rng, X[:, :1], "exponential", 0.3)).kernel_
        == "exponential"
    )
    bowl = 30 * (X[:, 0] - X[:, 1]) ** 2 + 0.1 * draw(rng, X, "exponential", 0.1)
    assert Kriging("exponential", "auto").fit(X, bowl).trend_ == 2
