import numpy as np

from simopt.problem.definition import Problem
from simopt.problem.history import History
from simopt.problem.space import Space
from simopt.surrogates.failures import FailureModel


def fitted(fails):
    history, rng = History(Problem(Space({"a": (0, 1)}), budget=1)), np.random.default_rng(0)
    for a in np.linspace(0, 1, 40).tolist():
        for stream in range(4):
            history.add("search", (a,), stream, None if fails(a, rng) else {"y": a})
    model = FailureModel(history)
    model.update()
    return model


def test_a_failing_region_is_ruled_out_up_to_its_edge():
    rows = np.array([[0.1], [0.55], [0.66], [0.9]])
    assert fitted(lambda a, rng: a > 0.6).safe(rows).tolist() == [True, True, False, False]


def test_failures_that_strike_anywhere_rule_out_nothing():
    assert fitted(lambda a, rng: rng.random() < 0.2).safe(np.linspace(0, 1, 50)[:, None]).all()
