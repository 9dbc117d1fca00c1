import pytest

import simopt

SPACE = {"speed": (0.0, 10.0), "servers": simopt.Integer(1, 9)}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"budget": None}, "budget is missing"),
        ({"budget": 1}, "budget of 1 is too small"),
        ({"budget": 50.5}, "whole number"),
        ({"budget": 10**12}, "20,000,000"),
        ({"seed": -1}, "seed"),
        ({"maximise": True}, "Did you mean 'maximize'"),
        ({"method": "atuo"}, "Did you mean 'auto'"),
        ({"method": "ask"}, "simopt.emulate"),
        ({"parameters": {"scale": 1}}, "Unknown parameter"),
        ({"start": {"speed": 11, "servers": 1}}, "start: speed: 11 is outside"),
        ({"constraints": ["speed < -1"]}, "No feasible point"),
        ({"output_constraints": ["wait"]}, "wait <= 2"),
        ({"n_jobs": 0}, "jobs"),
        ({"timeout": -1}, "timeout"),
    ],
)
def test_a_mistake_is_reported_before_any_simulation(change, message):
    with pytest.raises(simopt.SimoptError, match=message):
        simopt.optimize(lambda x, rng: pytest.fail("simulated"), SPACE, **{"budget": 100} | change)


def test_a_function_of_the_wrong_shape_is_explained():
    with pytest.raises(simopt.InputError, match=r"\(x, rng"):
        simopt.optimize(lambda x: 1, SPACE, budget=100)
