import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import approx_fprime
from scipy.stats import multivariate_normal, norm

from simopt.methods.auto.budget import skewness
from simopt.methods.auto.domain import Domain
from simopt.methods.auto.fitting import NegativeLogPosterior, Targets
from simopt.methods.auto.improvement import log_improvement
from simopt.methods.auto.learning import Outlook
from simopt.methods.auto.ledger import Ledger
from simopt.methods.auto.link import Link
from simopt.methods.auto.posterior import Posterior, Slopes
from simopt.methods.auto.prior import Prior
from simopt.methods.auto.surrogate import Surrogate
from simopt.problem.definition import Problem
from simopt.problem.history import History
from simopt.problem.space import Space
from simopt.problem.variables import Real

PRIOR = Prior(np.array([0.7, 1.3]), np.array([0.8, 0.5, 0.3, 0.2, 0.01]), 0.4)


def serve(ledger, points, replications, simulate):
    for requests in ledger.simulate(points, replications):
        for point, count, purpose, first in requests:
            for stream in range(first, first + count):
                outputs = simulate(point[0], np.random.default_rng(stream))
                ledger.history.add(
                    purpose, point, stream, outputs if isinstance(outputs, dict) else {"y": outputs}
                )


def in_blocks(simulate, blocks=12, size=5, replications=8):
    """A ledger of random points on a line under common random numbers, and its model."""
    rng, space = np.random.default_rng(10**6), Space({"a": (0, 1)})
    ledger = Ledger(History(Problem(space, budget=1)))
    for _ in range(blocks):
        ledger.open_block()
        serve(ledger, space.from_unit(rng.random((size, 1))), replications, simulate)
    domain = Domain(space, rng)
    return ledger, Surrogate(domain, ledger.observations, 0, Surrogate(domain, ledger.observations, 0))


def test_the_likelihood_is_the_normal_density_and_its_gradient_matches_differences():
    rng = np.random.default_rng(0)
    x, y = rng.uniform(-1, 1, (15, 2)), rng.lognormal(size=15)
    link = Link(y)

    def targets(bend):
        link.set_bend(bend)
        return Targets(link(y), 0.01 * np.diag(link.slope(y) ** 2), np.log(link.slope(y)))

    parameters = np.r_[np.log(PRIOR.length_scales), np.log(PRIOR.variances), PRIOR.bend]
    objective = NegativeLogPosterior(x, targets, [])
    differences = approx_fprime(parameters, lambda p: objective(p)[0], 1e-6)
    assert objective(parameters)[1] == pytest.approx(differences, rel=1e-3, abs=1e-3)

    def density(z):
        return multivariate_normal(cov=PRIOR(x, x) + PRIOR.nugget * np.eye(15)).logpdf(z)

    def cost(z):
        return NegativeLogPosterior(x, lambda _: Targets(z, None, np.zeros(15)), [])(parameters)[0]

    assert cost(y) - cost(-y / 2) == pytest.approx(density(-y / 2) - density(y))


def test_the_posterior_is_the_conditional_normal():
    rng = np.random.default_rng(1)
    x, new, z = rng.uniform(-1, 1, (9, 2)), rng.uniform(-1, 1, (4, 2)), rng.normal(size=9)
    noise = 0.1 * np.eye(9) + 0.2
    weights = np.linalg.solve(PRIOR(x, x) + noise, PRIOR(x, new))
    mean, variance, _ = Posterior(PRIOR, x, z, noise).project(new)
    assert mean == pytest.approx(z @ weights)
    assert variance == pytest.approx(np.diag(PRIOR(new, new) - PRIOR(new, x) @ weights))


def test_the_posterior_takes_on_an_exact_slope():
    x, direction = np.array([[0.2, -0.1], [0.9, 0.9]]), np.array([[0.6, 0.8]])
    posterior = Posterior(
        PRIOR, x, np.zeros(2), np.eye(2), Slopes(x[:1], direction, np.array([3.0]), np.zeros((1, 1)))
    )
    assert np.diff(posterior.mean(x[0] + [[-1e-4], [1e-4]] * direction)) / 2e-4 == pytest.approx(3, rel=1e-3)


@pytest.mark.parametrize("gain", [-30.0, -4.0, 0.0, 0.5, 9.0])
def test_expected_improvement_matches_quadrature(gain):
    integral = quad(lambda t: t * norm.pdf(t, gain, 2), 0, 40, epsabs=0)[0]
    assert log_improvement(np.array([gain]), np.array([2.0]))[0] == pytest.approx(np.log(integral), abs=1e-6)


def test_the_link_is_invertible_with_the_slope_it_states():
    y = np.array([-3.0, -2.5, 0.0, 40.0, 1e6])
    link = Link(y)
    link.set_bend(0.9)
    assert link.inverse(link(y)) == pytest.approx(y, abs=1e-9)
    assert link.slope(y) == pytest.approx((link(y + 1e-3) - link(y - 1e-3)) / 2e-3, rel=1e-4)


def test_the_noise_model_tells_a_shared_offset_from_scatter():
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


def test_the_noise_model_follows_uneven_noise():
    _, model = in_blocks(lambda a, rng: np.exp(3 * a) * rng.normal())
    truth = np.exp(3 * model.unit[:, 0]) / np.sqrt(8)
    assert model.standard_errors == pytest.approx(truth, rel=0.4)


def test_a_point_on_fewer_of_a_blocks_seeds_does_not_make_even_noise_look_uneven():
    def simulate(a, rng):
        return 1 / (a + 0.1) + rng.normal()

    ledger, model = in_blocks(simulate, blocks=6)
    serve(ledger, [(0.999,)], 2, simulate)
    sigma = Surrogate(model.domain, ledger.observations, 0, model).noise.spread(np.linspace(0, 1, 9)[:, None])
    assert sigma.max() < 1.05 * sigma.min()


def test_skewed_noise_under_a_link_leaves_the_mean_unbiased():
    """The mean logarithm of these pairs of replications lies 24% below the mean."""

    def skewed(a, rng):
        return np.exp(7 * a) * np.random.default_rng(int((a + rng.random()) * 1e12)).exponential()

    _, model = in_blocks(skewed, blocks=60, replications=2)
    grid = np.linspace(0.1, 0.9, 9)
    ratios = model.link.inverse(model.mean(grid[:, None])) / np.exp(7 * grid)
    assert ratios.mean() == pytest.approx(1, abs=0.12)


def test_the_predicted_fall_in_variance_is_what_conditioning_gives():
    def simulate(a, rng):
        return np.sin(5 * a) + rng.normal(size=2) @ [1, np.cos(4 * a)]

    ledger, model = in_blocks(simulate, blocks=3)
    unit, rivals = np.array([[0.5], [0.1], [0.8], [0.33], [0.95]]), np.array([1, 2])
    outlook = Outlook(model, unit)
    outlook.prepare(rivals, ledger.block, 8)
    first = outlook.shares()[:, 3]
    outlook.take(3)

    x, future = model.inputs(unit), model.future_noise(unit, outlook.mean, ledger.block, 8)
    among_new = np.array([future.shared(i) for i in range(5)]) + np.diag(future.own)
    old = model.posterior

    def doubt(added):
        cross = future.with_old[:, added]
        noise = np.block([[old.noise, cross], [cross.T, among_new[np.ix_(added, added)]]])
        rows = np.vstack([old.x, x[added]])
        contrast = model.prior(rows, x[rivals]) - model.prior(rows, x[:1])
        prior = model.prior(x, x)
        explained = (contrast * np.linalg.solve(model.prior(rows, rows) + noise, contrast)).sum(axis=0)
        return prior[rivals, rivals] + prior[0, 0] - 2 * prior[0, rivals] - explained

    assert first == pytest.approx(1 - doubt([3]) / doubt([]), rel=1e-4)
    assert outlook.shares()[:, 4] == pytest.approx((doubt([3]) - doubt([3, 4])) / doubt([]), rel=1e-4)


def test_a_continued_run_finds_the_blocks_again():
    ledger, _ = in_blocks(lambda a, rng: rng.normal(), blocks=3)
    again = Ledger(ledger.history)
    assert [each.block for each in again.observations] == [0] * 5 + [1] * 5 + [2] * 5
    again.open_block()
    assert next(again.simulate([(0.5,)], 2))[0].first_stream == 24


def test_gradients_are_taken_to_the_unit_cube():
    history = History(Problem(Space({"a": Real(1, 100, log=True)}), budget=1, maximize=True))
    history.add("search", (10.0,), 0, {"y": 1.0, "gradient.a": 2.0})
    assert Ledger(history).observations[0].slopes == pytest.approx(-2 * 10 * np.log(100), rel=1e-5)


def test_skewness_of_the_exponential_is_two():
    ledger = Ledger(History(Problem(Space({"a": (0, 1e4)}), budget=1)))
    for a in range(0, 2000, 20):
        ledger.open_block()
        serve(ledger, [(float(a),)], 60, lambda a, rng: a + rng.exponential())
    assert skewness(ledger.observations) == pytest.approx(2, abs=0.4)
