import pytest

import simopt
from simopt.findings.question import stored_problem
from simopt.report.simulated import SimulatedPlans


@pytest.mark.parametrize(("today", "searched"), [(3, True), (9, False)])
def test_a_baseline_that_was_searched_is_drawn_from_all_its_replications(today, searched):
    def noisy(x, rng):
        return x["n"] + rng.normal()

    result = simopt.optimize(noisy, {"n": simopt.Integer(1, 5)}, baseline={"n": today}, budget=40)
    problem, rows = stored_problem(result.summary), result.history.query("purpose != 'check'")
    plans = SimulatedPlans(result, problem)
    drawn = plans.estimates(problem.objectives[0].measure)[plans.among([{"n": today}])]
    assert drawn == pytest.approx([rows.value[rows.n == today].mean()] * searched)
