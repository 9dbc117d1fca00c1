"""What the local search shows before it has finished, against the true means."""

import numpy as np
import pytest

import simopt
from simopt import Integer, Vector

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::simopt.SimoptWarning")

LOAD = np.linspace(2, 8, 12)
ROTA = {
    "space": {"staff": Vector(Integer(1, 30), size=12)},
    "output": "sum(staff)",
    "output_constraints": ["wait <= 4"],
    "method": "local",
    "budget": 600,
}


def mean_wait(x):
    return float(np.sum(LOAD / x["staff"]))


def desk(x, rng):
    return {"wait": mean_wait(x) * rng.lognormal(-0.08, 0.4)}


@pytest.mark.parametrize("calls", [60, 150, 300])
def test_an_interrupt_gives_the_plan_of_the_search_and_not_one_that_met_the_limit_on_an_easy_seed(calls):
    seen = []

    def stop(progress):
        seen.append(progress)
        if progress.replications_used == calls:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as interrupt:
        simopt.optimize(desk, callback=stop, seed=1, **ROTA)
    result = interrupt.value.result
    assert result.x == seen[-1].x
    assert result.x["staff"] == result.tables["progress"].iloc[-1, 2:].tolist()
    assert all(each.mean == sum(each.x["staff"]) for each in seen if each.x)
    assert "not confirmed" in str(result)


def test_one_replication_does_not_say_how_many_more_would_settle_a_limit():
    with simopt.Optimizer(**ROTA) as optimizer:
        optimizer.tell(optimizer.ask()[0], {"wait": 3.0})
        warnings = " ".join(optimizer.result().warnings)
    assert "seems to meet the limit, but that is not certain" in warnings
    assert "settle" not in warnings


def test_the_estimate_does_not_dip_far_below_the_truth_while_the_slope_flattens():
    def cost(x, rng):
        return np.sum(x["v"] + LOAD**2 / x["v"] * rng.lognormal(-0.045, 0.3, 12))

    ratios = []
    for seed in range(10, 14):
        result = simopt.optimize(
            cost, {"v": Vector((0.5, 60.0), size=12)}, budget=300, method="local", seed=seed
        )
        plans = result.tables["progress"].iloc[:, 2:].to_numpy()
        ratios += list(result.tables["progress"]["estimate"] / np.sum(plans + LOAD**2 / plans, axis=1))
    assert min(ratios) > 0.85
