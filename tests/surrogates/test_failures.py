import numpy as np
import pytest

import simopt
from simopt import Integer, tuning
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


def safe_counts(records, *tolerated, deterministic=False):
    """The safe values of n, given the failures and the attempts at some."""
    space = Space({"n": Integer(1, 12)})
    history = History(Problem(space, budget=1, deterministic=deterministic))
    for n, (failures, attempts) in records.items():
        for stream in range(attempts):
            history.add("search", (n,), stream, None if stream < failures else {"y": 1.0})
    model = FailureModel(history)
    model.update()
    return {n for n in range(1, 13) if model.safe(space.to_unit([(n,)]), *tolerated)[0]}


def test_a_long_record_overrules_the_neighbors():
    failing, working = dict.fromkeys([1, 2, 3, 5, 6], (2, 2)), dict.fromkeys([7, 8, 9, 11, 12], (0, 4))
    safe = safe_counts(failing | working | {4: (1, 60), 10: (45, 60), 2: (1, 2)})
    assert 4 in safe
    assert safe.isdisjoint([3, 5, 10])


def test_an_untried_step_to_the_edge_may_be_tried_but_is_no_answer():
    records = {2: (2, 2), 4: (2, 2), 6: (0, 2), 8: (0, 2), 11: (0, 2)}
    assert 5 not in safe_counts(records)
    assert min(safe_counts(records, tuning.EXPLORED_FAILURES)) == 5
    assert min(safe_counts(records, deterministic=True)) == 5


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("deterministic", "budget"), [(False, 200), (True, 18)])
def test_the_fewest_pumps_that_work_are_found(deterministic, budget):
    def station(x, rng):
        if x["pumps"] < 12:
            raise OverflowError("the basin floods")
        return {"level": 6 / (x["pumps"] - 11) * (1 if deterministic else rng.lognormal(0, 0.2))}

    space, options = {"pumps": Integer(1, 28)}, {"budget": budget, "deterministic": deterministic}
    best = simopt.optimize(station, space, output="9 * pumps", output_constraints="level <= 15", **options)
    front = simopt.pareto(station, space, minimize=["9 * pumps", "level"], **options).front
    assert best.x["pumps"] == front["x.pumps"].min() == 12
