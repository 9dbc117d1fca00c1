import numpy as np

from simopt.methods.run_off import RunOff
from simopt.problem.constraints import OutputConstraint
from simopt.problem.definition import Problem
from simopt.problem.history import History
from simopt.problem.measures import Measure
from simopt.problem.space import Space

A, B = (0.0,), (1.0,)
NOISE = np.array([9.0, -4, 2, -7, 5, -5])


def run_off(gains, waits=(1, 1)):
    """B is better than A by `gains` on six fresh seeds, and was far worse on one earlier seed."""
    limit = OutputConstraint(Measure.of_output("wait"), 2, upper=True)
    history = History(Problem(Space({"a": (0, 1)}), budget=1, output="y", output_constraints=(limit,)))
    for point, values, wait in ((A, [0, *NOISE], waits[0]), (B, [99, *(NOISE - gains)], waits[1])):
        for stream, value in enumerate(values):
            history.add("search", point, stream, {"y": value, "wait": wait})
    return RunOff(history, first_stream=1)


def test_only_a_significant_paired_gain_overrules_the_ranking():
    steady, erratic = np.array([1, 1.1, 0.9, 1, 1.2, 0.8]), np.array([4.0, -2, 3, -1, 2, 0])
    assert run_off(steady).winner([A, B], 0.99) == B
    assert run_off(erratic).winner([A, B], 0.99) == A
    assert run_off(erratic).winner([A, B]) == B
    assert run_off(steady).winner([A, B], 0.99, least_error=lambda *_: 1.0) == A


def test_a_better_finalist_that_breaks_a_limit_does_not_win():
    assert run_off(np.ones(6), waits=(1, 3)).winner([A, B]) == A
