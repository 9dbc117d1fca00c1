import numpy as np

import simopt


def test_an_answer_that_fresh_replications_show_infeasible_is_not_presented():
    seen = []

    def worse_on_a_second_look(x, rng):
        seen.append(x)
        return {"cost": x["a"], "wait": (1 if len(seen) <= 20 else 3) + 0.01 * rng.normal()}

    class Hasty(simopt.Method):
        name = "hasty"
        handles = frozenset({"output constraints"})

        def run(self, problem, history, rng):
            yield [simopt.Request((0.5,), 20)]
            yield [simopt.Request((0.5,), 10, "confirm")]
            return simopt.Answer((0.5,), "budget")

    limit = {"output": "cost", "output_constraints": ["wait <= 2"]}
    result = simopt.optimize(worse_on_a_second_look, {"a": (0, 1)}, budget=30, method=Hasty, **limit)
    assert (result.x, result.stop_reason) == (None, "no feasible point")


def test_a_model_is_called_poor_for_its_misses_and_not_for_noise():
    def warned(simulator, **options):
        result = simopt.optimize(simulator, {"a": (0, 1)}, method="evaluate", design_points=20, **options)
        return any("cross-validates poorly" in warning for warning in result.warnings)

    assert warned(lambda x, rng: np.sin(1e6 * x["a"]), deterministic=True)
    assert not warned(lambda x, rng: 0.1 * x["a"] + rng.normal(), common_random_numbers=False)
