import numpy as np
import pytest

from simopt.problem.definition import Problem
from simopt.problem.history import History
from simopt.problem.space import Space
from simopt.problem.variables import Real
from simopt.surrogates.observations import SeedBlocks


def test_a_continued_run_finds_the_blocks_again(in_blocks):
    blocks, _ = in_blocks(lambda a, rng: rng.normal(), count=3)
    again = SeedBlocks(blocks.history)
    assert [each.block for each in again.observations] == [0] * 5 + [1] * 5 + [2] * 5
    again.open_block()
    assert next(again.simulate([(0.5,)], 2))[0].first_stream == 24


def test_gradients_are_taken_to_the_unit_cube():
    history = History(Problem(Space({"a": Real(1, 100, log=True)}), budget=1, maximize=True))
    history.add("search", (10.0,), 0, {"y": 1.0, "gradient.a": 2.0})
    assert SeedBlocks(history).observations[0].slopes == pytest.approx(-2 * 10 * np.log(100), rel=1e-5)
