import itertools
from collections import Counter

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from scipy.stats import qmc

from simopt.designs import latin_hypercube, named_design, sobol, space_filling
from simopt.problem.space import Space
from simopt.problem.variables import Categorical, Integer, Real

NAMES = ["maximin", "latin", "blocked", "sobol", "uniform"]


@pytest.mark.parametrize("kind", ["plain", "maximin", "blocked"])
@pytest.mark.parametrize(("n", "d"), [(1, 1), (2, 3), (7, 1), (16, 2), (21, 3), (12, 80)])
def test_every_slice_of_every_axis_holds_one_point(kind, n, d):
    rows = latin_hypercube(n, d, np.random.default_rng(0), kind)
    assert (np.sort(np.floor(rows * n), axis=0) == np.arange(n)[:, None]).all()


@pytest.mark.parametrize(("n", "d"), [(16, 2), (24, 3), (16, 4)])
def test_blocks_share_the_points_evenly(n, d):
    rows = latin_hypercube(n, d, np.random.default_rng(1), "blocked")
    assert list(Counter(map(tuple, rows > 0.5)).values()) == [n // 2**d] * 2**d


@pytest.mark.parametrize(("n", "d"), [(20, 2), (50, 5)])
def test_maximin_beats_the_best_of_many_plain_designs(n, d):
    rng = np.random.default_rng(2)
    plain = max(pdist(latin_hypercube(n, d, rng)).min() for _ in range(100))
    assert pdist(latin_hypercube(n, d, rng, "maximin")).min() > plain


def test_sobol_is_even_and_nested():
    rows = sobol(100, 3, np.random.default_rng(3))
    assert qmc.discrepancy(rows) < qmc.discrepancy(np.random.default_rng(3).random((100, 3))) / 5
    assert (sobol(20, 3, np.random.default_rng(3)) == rows[:20]).all()


@pytest.mark.parametrize("name", NAMES)
def test_points_are_distinct_and_feasible(name):
    variables = {"a": Integer(0, 7), "b": Integer(0, 7), "rule": Categorical(["fifo", "lifo"])}
    points = named_design(name, Space(variables, ["a + b <= 7"]), 40, np.random.default_rng(4))
    assert len(set(points)) == 40
    assert all(a + b <= 7 for a, b, _ in points)


@pytest.mark.parametrize("name", [*NAMES, "grid"])
def test_a_small_space_gives_all_it_has(name):
    space = Space({"a": Integer(1, 3), "b": Integer(1, 3)})
    assert sorted(named_design(name, space, 20, np.random.default_rng(5))) == space.all_points()


def test_new_points_fill_the_gaps_between_old_ones():
    taken = [(x,) for x in np.linspace(0, 0.5, 11)]
    assert min(space_filling(Space({"x": (0, 1)}), 3, np.random.default_rng(6), taken)) > (0.55,)


def test_a_named_grid_runs_from_bound_to_bound_on_each_scale():
    space = Space({"x": (35, 80), "rate": Real(1, 100, log=True)})
    points = named_design("grid", space, 10, np.random.default_rng(7))
    assert np.allclose(points, list(itertools.product([35, 57.5, 80], [1, 10, 100])))
