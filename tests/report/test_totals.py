import numpy as np
import pytest

import simopt
from simopt import plot


def wards(x, rng):
    return (x["a"] - 3) ** 2 + 2 * (x["b"] - 2) ** 2 + x.get("c", 0)


def share_out(names, total, **arguments):
    space = dict.fromkeys(names, simopt.Integer(0, 10))
    return simopt.optimize(
        wards, space, constraints=[total], method="random", budget=40, deterministic=True, **arguments
    )


def test_a_map_under_a_fixed_total_has_a_cell_for_every_plan(ax, tmp_path, page):
    result = share_out("abc", "a + b + c == 10", out=tmp_path)
    heights = plot.surface(result, ["a", "b"], ax=ax).collections[0].get_array().reshape(11, 11)
    b, a = np.indices((11, 11))
    assert (heights.mask == (a + b > 10)).all()
    assert heights.compressed() == pytest.approx(
        wards({"a": a, "b": b, "c": 10 - a - b}, None)[a + b <= 10], abs=1
    )
    assert ax.get_xticks().tolist() == list(range(11))
    found = page(tmp_path)
    assert "The total is kept by changing" in found.text
    assert "What matters" not in found.figures


def test_two_variables_with_a_weighted_total_make_a_curve(ax):
    result = share_out("ab", "a + 2 * b == 10")
    a, predicted = plot.cross_section(result, "a", ax=ax).lines[0].get_data()
    possible = a % 2 == 0
    assert predicted[possible] == pytest.approx(wards({"a": a, "b": (10 - a) / 2}, None)[possible], abs=0.1)
    assert np.isnan(predicted[~possible]).all()
    ax.clear()
    assert not plot.surface(result, ax=ax).get_ylabel().startswith(("a", "b"))


def test_a_few_dozen_integers_are_cells_and_not_contours(ax):
    space = {"a": simopt.Integer(0, 30), "b": simopt.Integer(0, 100, step=5)}
    result = simopt.optimize(wards, space, method="random", budget=20, deterministic=True)
    assert plot.surface(result, ax=ax).collections[0].get_array().size == 31 * 21
