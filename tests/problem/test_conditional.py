import pytest

from simopt import Categorical, InputError, Integer, Permutation, Real, Vector
from simopt.problem.expressions import Condition
from simopt.problem.reachable import refuse_never_active
from simopt.problem.space import Space

PLANT = {
    "lines": Integer(1, 4),
    "fuel": Categorical(["gas", "oil"]),
    "heat": Real(0, 5),
    "flow": Real(0, 5),
    "tanks": Integer(1, 3, when="fuel == 'oil'"),
    "crew": Vector(Integer(0, 9), size=12, total=30),
    "route": Permutation(["a", "b", "c"]),
}


def with_extra(when, **parameters):
    return Space(PLANT | {"extra": Real(0, 1, when=when)}, (), parameters)


@pytest.mark.parametrize(
    "when",
    [
        "lines > 4",
        "lines == 2.5",
        "lines ** 2 == 8",
        "fuel == 'gas' and fuel == 'oil'",
        "fuel == 'gas' and tanks >= 1",
        "tanks == 0",
        "heat > 5",
        "heat == 7",
        "3 < heat < 2",
        "heat < 0 or flow > 6",
        "heat + flow >= 11 and fuel == 'gas'",
        "sum(crew) > 40",
        "route[0] == route[1]",
        "1 > 2",
    ],
)
def test_a_when_that_is_never_true_is_refused(when):
    space = with_extra(when)  # The space of a stored run still opens.
    with pytest.raises(InputError, match=r"variables\.extra: when .* can never be true"):
        refuse_never_active(space)


@pytest.mark.parametrize(
    "when",
    [
        "heat >= 5",
        "heat > 4.99999",
        "heat == 0",
        "heat + flow >= 10",
        "heat > 9 or flow <= 0",
        "(heat - 1.2345) ** 2 < 1e-12",
        "heat + tanks < 0.0001",
        "crew[0] == 9 and crew[1] == 9 and crew[2] == 9",
        "lines > most",
    ],
)
def test_a_when_that_is_seldom_true_or_set_by_a_parameter_is_kept(when):
    refuse_never_active(with_extra(when, most=9))


CHAIN = {"v0": Real(0, 1)} | {f"v{i}": Real(0, 1, when=f"v{i - 1} > 0.1") for i in range(1, 200)}


def test_a_chain_is_decided_once_for_a_point_and_its_neighbors(monkeypatch):
    space, fails, calls = Space(CHAIN), Condition.fails, []
    monkeypatch.setattr(Condition, "fails", lambda *given: calls.append(1) or fails(*given))
    point = space.point(dict.fromkeys(CHAIN, 0.7))
    for j in range(200):
        (lowered,) = space.distinct([(*point[:j], 0.0, *point[j + 1 :])])
        assert list(space.as_dict(lowered).values()) == [0.7] * j + [0.0] + [None] * (199 - j)
    assert len(calls) <= 3 * 200


def test_only_the_mistake_in_an_active_variable_is_named():
    space, x = Space(CHAIN), {"v0": 0.5, "v1": 0.0, "v2": "unused"}
    assert space.as_dict(space.point(x))["v2"] is None
    with pytest.raises(InputError, match="v1: 7 is outside"):
        space.point(x | {"v1": 7})
