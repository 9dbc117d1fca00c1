import numpy as np
import pytest
from scipy import stats

from simopt.problem.history import History
from simopt.problem.simulator import Simulator
from simopt.runs.defining.arguments import RunArguments
from simopt.surrogates.measures import fit_measures
from simopt.surrogates.observations import SeedBlocks
from simopt.surrogates.quantiles import as_means, l_skewness

GRID = np.linspace(0.1, 0.9, 81)[:, None]


@pytest.mark.parametrize(
    "law", [stats.norm(), stats.expon(), stats.lognorm(0.5)], ids=lambda law: law.dist.name
)
@pytest.mark.parametrize("level", [0.1, 0.9])
@pytest.mark.parametrize("sign", [1, -1])
def test_samples_of_four_give_the_quantile_on_average(law, level, sign):
    samples = list(sign * law.rvs((2000, 4), random_state=0))
    truth = sign * law.ppf(level if sign > 0 else 1 - level)
    assert np.mean(as_means(samples, level, range(2000))) == pytest.approx(truth, abs=0.15 * law.std())


def test_l_skewness_agrees_with_scipy():
    values = np.random.default_rng(0).lognormal(size=30)
    assert l_skewness([values]) == pytest.approx(stats.lmoment(values, 3))


def fitted(serve, simulate, output, limits=(), maximize=False):
    arguments = RunArguments(
        Simulator(print), {"a": (0, 1)}, output=output, output_constraints=limits, maximize=maximize
    )
    blocks, rng, models = SeedBlocks(History(arguments.problem())), np.random.default_rng(0), []
    blocks.history.spent = -1
    for a in np.linspace(0, 1, 40).tolist():
        blocks.open_block()
        serve(blocks, [(a,)], 18, simulate)
    for _ in range(2):
        models = fit_measures(blocks.problem, blocks.observations, rng, models)
    return models


def predicted(model):
    return model.warp.inverse(model.mean(GRID))


def test_a_formula_of_variables_is_not_kriged(serve):
    cost, limit = fitted(serve, lambda a, rng: rng.normal(), "7 * (a > 0.5) + a", ["2 * a <= 1.01"])
    assert cost.kriged is limit.kriged is None
    assert predicted(cost) == pytest.approx((7 * (GRID > 0.5) + GRID).ravel())
    assert ((limit.margin(GRID) > 0) == (GRID[:, 0] < 0.505)).all()


def test_only_the_simulated_terms_are_kriged(serve):
    (model,) = fitted(serve, lambda a, rng: a + 0.1 * rng.normal(), "50 * sin(90 * a) + 2 * y", maximize=True)
    assert -predicted(model) == pytest.approx((50 * np.sin(90 * GRID) + 2 * GRID).ravel(), abs=0.05)


def test_a_quantile_follows_the_spread_where_the_mean_is_flat(serve):
    (model,) = fitted(serve, lambda a, rng: (1 + 2 * a) * rng.normal(), "quantile(y, 0.9)")
    assert predicted(model) == pytest.approx(1.2816 * (1 + 2 * GRID[:, 0]), rel=0.2)


@pytest.mark.parametrize(
    ("limit", "edge"),
    [
        ("P(y > 8) <= 0.1", 0.543),
        ("P(y >= 9) <= 0.1", 0.543),
        ("P(y <= 8) >= 0.9", 0.543),
        ("quantile(y, 0.9) <= 8", 0.543),
        ("P(y > 0) <= 0.9", 0.230),
    ],
)
def test_a_limit_on_a_tail_is_met_up_to_its_true_edge(serve, limit, edge):
    """The edges are those of the Poisson distribution with mean 10a."""
    _, model = fitted(serve, lambda a, rng: rng.poisson(10 * a), "a", [limit])
    assert GRID[model.margin(GRID) > 0].max() == pytest.approx(edge, abs=0.04)
