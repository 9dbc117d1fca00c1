import pytest

import simopt
from simopt.plugins.builtin_methods import simopt_methods

METHODS = simopt_methods()


def label(method):
    return f"{method.goal}-{method.name}"


def run(method, space, **options):
    def never(x, rng):
        pytest.fail("The simulator was called.")

    if method.goal == "pareto":
        options["minimize"] = ["cost", "wait"]
    getattr(simopt, method.goal)(
        never, {"a": (0.0, 1.0), **space}, budget=5_000_000, method=method, **options
    )


@pytest.mark.parametrize("method", [m for m in METHODS if "design_points" in m.model_fields], ids=label)
def test_a_huge_design_is_refused_with_the_limit(method):
    with pytest.raises(simopt.InputError, match=r"design_points: .* less than or equal to \d+"):
        run(method, {}, design_points=1_000_000)


@pytest.mark.parametrize("method", METHODS, ids=label)
def test_too_many_choices_are_refused_with_the_limit(method):
    with pytest.raises(simopt.InputError, match=r"12,000 choices in all, and the limit is 10,000"):
        run(method, dict.fromkeys("jk", simopt.Categorical(range(6000))))


@pytest.mark.parametrize("method", [m for m in METHODS if m.name in ("auto", "soakea")], ids=label)
def test_kriging_takes_fewer_choices(method):
    with pytest.raises(simopt.InputError, match=r"3,000 choices in all, .* kriging is 2,000"):
        run(method, dict.fromkeys("jk", simopt.Categorical(range(1500))))
