"""The generator that notes its draws."""

import copy
import inspect
import pickle

import numpy as np
import pytest
from scipy import stats

import simopt
from simopt.engine import tally as tally_module
from simopt.engine.laws import LAWS
from simopt.engine.streams import generator
from simopt.engine.tally import Tally
from simopt.problem.controls import SOURCE, Controls

CASES = [
    ("uniform", (2, 5), stats.uniform(2, 3)),
    ("random", (), stats.uniform()),
    ("integers", (7,), stats.randint(0, 7)),
    ("integers", (2, 7), stats.randint(2, 7)),
    ("integers", (2, 7, None, np.int64, True), stats.randint(2, 8)),
    ("triangular", (1, 2, 6), stats.triang(0.2, 1, 5)),
    ("beta", (2, 5), stats.beta(2, 5)),
    ("normal", (3, 2), stats.norm(3, 2)),
    ("standard_normal", (), stats.norm()),
    ("lognormal", (1, 0.5), stats.lognorm(0.5, scale=np.e)),
    ("gamma", (3, 2), stats.gamma(3, scale=2)),
    ("standard_gamma", (3,), stats.gamma(3)),
    ("exponential", (4,), stats.expon(scale=4)),
    ("standard_exponential", (), stats.expon()),
    ("weibull", (1.5,), stats.weibull_min(1.5)),
    ("poisson", (3.5,), stats.poisson(3.5)),
    ("binomial", (9, 0.2), stats.binom(9, 0.2)),
    ("negative_binomial", (2.5, 0.4), stats.nbinom(2.5, 0.4)),
    ("geometric", (0.3,), stats.geom(0.3)),
]


def noted(model, seed=1):
    """What the model returns, and the sums of each source."""
    tally = Tally()
    result = model(tally.generator(np.random.PCG64(seed)))
    return result, np.frombuffer(tally.sums(), SOURCE)["sums"]


def test_every_law_is_tested():
    assert {name for name, *_ in CASES} == set(LAWS)


@pytest.mark.parametrize(("name", "arguments", "law"), CASES)
def test_the_draws_are_numpys_and_are_standardised_as_scipy_would(name, arguments, law):
    keywords = dict(zip(inspect.signature(LAWS[name]).parameters, arguments, strict=False))

    def one_by_one(rng):
        return np.array([getattr(rng, name)(*arguments) for _ in range(30)])

    def at_once(rng):
        return getattr(rng, name)(**keywords | {"size": 30})

    for model in (one_by_one, at_once):
        values, (sums,) = noted(model)
        assert values.tobytes() == model(generator(1)).tobytes()
        z, skewness = (values - law.mean()) / law.std(), law.stats("s")
        expected = [30, z.sum(), np.sum(z**2 - skewness * z - 1), np.sum(z**3 - skewness)]
        expected += [z @ np.arange(30), z @ np.arange(30) ** 2]
        assert sums == pytest.approx(expected, rel=1e-5, abs=1e-5)


def test_spawned_generators_give_the_same_draws_and_count_apart():
    def model(rng):
        first, second = rng.spawn(2)
        return [each.normal(size=size).tolist() for each, size in ((first, 3), (second.spawn(1)[0], 5))]

    values, sums = noted(model)
    assert values == model(generator(1))
    assert sums[:, :2] == pytest.approx(np.array([[len(each), sum(each)] for each in values]), abs=1e-5)


def helper(rng):
    return rng.random(5)


def two_callers(rng):
    helper(rng)
    helper(rng)


def through_scipy(rng):
    stats.expon(scale=2).rvs(4, random_state=rng)
    stats.expon(scale=3).rvs(6, random_state=rng)


@pytest.mark.parametrize(
    ("model", "counts"),
    [
        (lambda rng: [rng.exponential(mean) for mean in (1, 2, 1, 3, 1, 2)], [3, 2, 1]),
        (lambda rng: [rng.exponential(size=size) for size in (20, 30)], [20, 30]),
        (lambda rng: rng.exponential([1, 2, 3], (50, 3)), [50] * 3),
        (lambda rng: rng.exponential(size=(2, 50, 2)), [50] * 4),
        (lambda rng: [rng.poisson([1, 2]) for _ in range(40)], [40] * 2),
        (lambda rng: rng.poisson(np.arange(1, 25)), [3] * 8),
        (lambda rng: [rng.normal(0, 0), rng.random(0), rng.poisson(0)], []),
        (two_callers, [5, 5]),
        (through_scipy, [4, 6]),
    ],
)
def test_stations_and_products_are_sources_of_their_own(model, counts):
    assert noted(model)[1][:, 0].tolist() == counts


def test_what_the_model_does_to_its_arrays_afterwards_changes_nothing():
    def model(rng, spoil):
        means = np.array([1.0, 2.0])
        values = rng.exponential(means, (20, 2))
        values *= spoil
        means *= spoil

    assert np.array_equal(*(noted(lambda rng, k=k: model(rng, k))[1] for k in (1, 5)))


def test_the_sums_have_a_mean_of_0_though_the_draws_decide_when_to_stop():
    def until_closing(rng):
        clock = 0.0
        while clock < 3:
            clock += rng.exponential(1.0)

    count, first, *higher = np.array([noted(until_closing, seed)[1][0] for seed in range(1500)]).T
    for control in (first, *higher, first**2 - count):
        assert abs(stats.ttest_1samp(control, 0).statistic) < 3.5
    assert stats.ttest_1samp(first / count, 0).statistic > 5  # A mean of the draws would not do.


def test_the_sums_over_time_and_their_covariances_are_those_of_orthonormal_polynomials():
    sizes, tallies = [20, 30, 40], [Tally() for _ in range(3)]
    draws = [t.generator(np.random.PCG64(n)).standard_normal(n) for n, t in zip(sizes, tallies, strict=True)]
    timed, covariances = Controls.of([each.sums() for each in tallies], np.empty((3, 0))).over_time()
    powers = np.vander(np.arange(40.0), 3, increasing=True)
    triangle = np.linalg.qr(powers[:30])[1]
    weights = powers @ np.linalg.inv(triangle) * np.sign(triangle.diagonal())
    for z, found, covariance in zip(draws, timed[:, 0], covariances[:, 0], strict=True):
        own = weights[: len(z)]
        assert found == pytest.approx(z @ own, abs=0.02)
        assert covariance == pytest.approx(own.T @ own, rel=0.01, abs=0.01)


def test_the_squares_over_time_have_their_known_means_though_the_draws_decide_when_to_stop():
    def until_closing(rng):
        clock = 0.0
        while clock < 12:
            clock += rng.exponential(1.0)

    tallies = [Tally() for _ in range(1500)]
    for seed, tally in enumerate(tallies):
        until_closing(tally.generator(np.random.PCG64(seed)))
    timed, covariances = Controls.of([each.sums() for each in tallies], np.empty((1500, 0))).over_time()
    controls = (timed[..., None] * timed[..., None, :] - covariances).reshape(1500, -1)
    assert np.abs(stats.ttest_1samp(controls, 0).statistic).max() < 3.5


def test_noting_stops_once_the_model_could_wind_its_generator_back():
    def rewinds(rng):
        simopt.integer_seed(rng)
        rng.random(3)
        state = rng.bit_generator.state
        first = rng.random(10)
        rng.bit_generator.state = state
        return np.array_equal(first, rng.random(10))

    same, sums = noted(rewinds)
    assert same
    assert sums[:, 0].tolist() == [3]


def test_the_work_for_one_replication_is_bounded(monkeypatch):
    monkeypatch.setattr(tally_module, "MOST_NUMBERS", 1000)
    _, sums = noted(lambda rng: [rng.random(2000), *(rng.random(300) for _ in range(9))])
    assert 900 <= sums[:, 0].sum() <= 1200


def test_a_copy_of_the_generator_goes_on_alike():
    def model(rng):
        return [each.random() for each in (copy.deepcopy(rng), pickle.loads(pickle.dumps(rng)), rng)]

    assert noted(model)[0] == [generator(1).random()] * 3
