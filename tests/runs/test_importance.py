"""Which variables matter, against Sobol indices in closed form."""

import numpy as np
import pytest

import simopt
from simopt.findings.importance import importance
from simopt.problem.space import Space

EMULATION = {"study": "emulate"}


def judged(variables, function, points, noise=0.0, spread=1.0, summary=EMULATION):
    """From two replications at random points. The kriging's own fit is poor, and costs nothing."""
    space, rng = Space(variables), np.random.default_rng(4)
    chosen = space.from_unit(0.5 + spread * (rng.random((points, space.dimension)) - 0.5))
    features = space.encode(chosen)
    y = np.repeat([function(space.for_simulator(point)) for point in chosen], 2)
    kriging = simopt.Kriging(length_scale=np.ptp(features, axis=0) + 1)
    kriging.fit(np.repeat(features, 2, axis=0), y + noise * rng.standard_normal(len(y)))
    sentence, table = importance(simopt.Metamodel(space, kriging), summary)
    return sentence, table if table is None else table.set_index("input")


def ishigami(x):
    a, b, c = x["v"][[7, 31, 52]]
    return np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)


MANY = {"v": simopt.Vector((-np.pi, np.pi), size=60)}


def test_three_of_sixty_are_found_though_one_has_no_effect_alone():
    sentence, table = judged(MANY, ishigami, 350, noise=0.5)
    assert list(table.index[:3]) == ["v[7]", "v[31]", "v[52]"]
    assert table["total"][:3].tolist() == pytest.approx([0.5576, 0.4424, 0.2437], abs=0.04)
    assert table["first_order"][:3].tolist() == pytest.approx([0.3139, 0.4424, 0], abs=0.04)
    assert table["total"][3:].sum() < 0.01
    assert "Fixing the other 57 loses at most about" in sentence


def test_five_of_a_hundred_with_a_pair_that_acts_only_together():
    def function(x):
        v = x["v"]
        return 3 * v[90] + 2 * v[4] + 3 * v[33] ** 2 + 3 * v[11] * v[70]

    _, table = judged({"v": simopt.Vector((-1, 1), size=100)}, function, 150, noise=0.2)
    parts = {"v[90]": 3, "v[4]": 4 / 3, "v[33]": 0.8, "v[11]": 1, "v[70]": 1}
    true = {name: part / (3 + 4 / 3 + 0.8 + 1) for name, part in parts.items()}
    assert table["total"][:5].to_dict() == pytest.approx(true, abs=0.03)
    assert all(table["total_low"][name] < true[name] < table["total_high"][name] for name in true)


@pytest.mark.parametrize(
    ("function", "points", "noise", "spread", "cause"),
    [
        (ishigami, 40, 0.0, 1.0, "unexplained"),
        (lambda x: 0.0, 100, 1.0, 1.0, "unexplained"),
        (lambda x: x["v"][0], 100, 0.0, 0.3, "too little of the ranges"),
    ],
    ids=["few points", "noise alone", "one small region"],
)
def test_it_says_when_the_data_cannot_tell(function, points, noise, spread, cause):
    sentence, table = judged(MANY, function, points, noise, spread)
    assert table is None
    assert sentence.startswith("The data cannot tell")
    assert cause in sentence


def test_an_effect_that_the_model_misses_is_not_called_fixable():
    sentence, table = judged(MANY, lambda x: x["v"][0] + 1.2 * np.sin(40 * x["v"][1]), 200)
    assert "cannot tell whether the other" in sentence
    assert table["total"]["v[1]"] < 0.05 < 0.72 / (0.72 + np.pi**2 / 3) < table["total_high"]["v[1]"]


def test_an_order_counts_as_a_whole_and_a_conditional_variable_where_it_is_active():
    variables = {
        "order": simopt.Permutation(list("abcd")),
        "rule": simopt.Categorical(["on", "off"]),
        "level": simopt.Real(-1, 1, when="rule == 'on'"),
        "idle": (0, 1),
    }
    _, table = judged(variables, lambda x: x["order"].index("a") + 3 * (x["level"] or 0), 100)
    true = {"order": 1.25 / 2.75, "level": 1.5 / 2.75, "rule": 0.75 / 2.75, "idle": 0}
    assert table["total"].to_dict() == pytest.approx(true, abs=0.05)


def test_an_emulation_says_it_in_its_headline_table_and_page(tmp_path):
    space = {"v": simopt.Vector((0, 1), size=4, label="Dose")}
    result = simopt.emulate(
        lambda x, rng: 2 * x["v"][2] + x["v"][0], space, budget=30, deterministic=True, out=tmp_path
    )
    sentence = "Dose[2] 80%, Dose[0] 20%. Fixing the other 2 loses at most about 1% of it."
    assert sentence in str(result)
    assert simopt.load(tmp_path).tables["sobol"]["input"][:2].tolist() == ["v[2]", "v[0]"]
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert sentence in page
    assert "could not be drawn" not in page
