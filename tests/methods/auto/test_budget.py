import pytest

from simopt.methods.auto.budget import skewness
from simopt.problem.definition import Problem
from simopt.problem.history import History
from simopt.problem.space import Space
from simopt.surrogates.observations import SeedBlocks


def test_skewness_of_the_exponential_is_two(serve):
    blocks = SeedBlocks(History(Problem(Space({"a": (0, 1e4)}), budget=1)))
    for a in range(0, 2000, 20):
        blocks.open_block()
        serve(blocks, [(float(a),)], 60, lambda a, rng: a + rng.exponential())
    assert skewness(blocks.observations) == pytest.approx(2, abs=0.4)
