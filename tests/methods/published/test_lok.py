from importlib import resources

import numpy as np
import pandas as pd
import pytest
from pykrige import OrdinaryKriging

from simopt import InputError, Integer
from simopt.methods.published import lok_grid
from simopt.problem.space import Space

TABLE = pd.read_csv(resources.files("simopt_experiments") / "data" / "balaban2018-table1.csv")
PERCENT = {"p1": Integer(35, 80), "p2": Integer(35, 80)}
PUBLISHED = {
    "variogram": {"variance": 0.3, "length_scale": 20, "nugget": 0},
    "ordinary_variogram": {"variance": 3650, "length_scale": 61, "nugget": 0},
}


@pytest.fixture
def published(run):
    return run("lok", None, PERCENT, 0, warm_start=TABLE, **PUBLISHED)


def grid_of(outcome, model):
    return pd.DataFrame(outcome.answer.tables["grid"]).query("model == @model").set_index(["x.p1", "x.p2"])


def test_the_papers_table_gives_the_independently_recomputed_values(published):
    lok, ok = grid_of(published, "lok"), grid_of(published, "ok")
    assert list(lok.index[:4]) == [(56, 62), (55, 62), (56, 63), (55, 63)]
    assert published.best["x"] == {"p1": 56, "p2": 62}
    assert published.best["mean"] == pytest.approx(33.20)
    cell = lok.loc[55, 63]
    assert (round(cell.kriging_variance, 5), round(cell.modeled, 5)) == (0.03534, 3.49678)
    assert round(cell.predicted, 4) == 33.5990
    assert cell.predicted == pytest.approx(np.exp(cell.modeled + cell.kriging_variance / 2 - cell.multiplier))
    assert (ok.index[0], round(ok.predicted.iloc[0], 3)) == ((49, 58), 29.298)


def test_a_table_alone_gives_no_interval_and_says_so(published):
    assert published.best["interval"] is None
    assert "no simulation has validated it" in published.answer.warnings[0]


def test_a_fitted_variogram_predicts_as_pykrige_does_with_it(run):
    outcome = run(
        "lok", None, PERCENT, 0, warm_start=TABLE, estimator="cressie-hawkins", variogram={"nugget": 0}
    )
    fitted = outcome.answer.details["variograms"]["lok"]
    parameters = {"psill": fitted["variance"], "range": 3 * fitted["length_scale"], "nugget": 0}
    peer = OrdinaryKriging(TABLE.p1, TABLE.p2, np.log(TABLE.cost), "exponential", parameters)
    cells = grid_of(outcome, "lok").reset_index()
    mean, variance = peer.execute("points", cells["x.p1"].astype(float), cells["x.p2"].astype(float))
    assert cells.modeled.tolist() == pytest.approx(mean.tolist())
    assert cells.kriging_variance.tolist() == pytest.approx(variance.tolist(), abs=1e-9)


def test_a_fitted_variogram_does_not_depend_on_a_variables_units(run):
    rescaled = PERCENT | {"p2": Integer(35_000, 80_000, step=1000)}
    plain = run("lok", None, PERCENT, 0, warm_start=TABLE)
    other = run("lok", None, rescaled, 0, warm_start=TABLE.assign(p2=1000 * TABLE.p2))
    assert grid_of(other, "lok").predicted.tolist() == pytest.approx(grid_of(plain, "lok").predicted.tolist())


def test_the_neighborhood_search_walks_from_the_models_optimum_to_the_true_one(run):
    def truth(x, rng):
        return 33 + ((x["p1"] - 52) ** 2 + (x["p2"] - 64) ** 2) / 100 + rng.normal(0, 0.1)

    outcome = run("lok", truth, PERCENT, 200, warm_start=TABLE, replications=2, **PUBLISHED)
    path = [(row["x.p1"], row["x.p2"]) for row in outcome.answer.tables["neighborhood"]]
    assert (path[0], outcome.answer.point, outcome.answer.stop_reason) == ((56, 62), (52, 64), "converged")
    assert {(51, 64), (53, 64), (52, 63), (52, 65)} <= set(path)
    assert {row["replications"] for row in outcome.answer.tables["metamodels"]} == {2}


def test_the_default_budget_gives_the_papers_design(run):
    outcome = run("lok", lambda x, rng: x["p1"] + x["p2"] + rng.random(), PERCENT)
    assert (
        len({tuple(x.values()) for x in outcome.calls[:160]}) == outcome.answer.details["design_points"] == 16
    )
    assert outcome.answer.tables["metamodels"][0]["replications"] == 10


def test_the_grid_search_in_chunks_agrees_with_brute_force(monkeypatch):
    monkeypatch.setattr(lok_grid, "_CHUNK", 37)
    space = Space(
        {"a": Integer(0, 5), "b": Integer(0, 3), "c": Integer(1, 6), "d": Integer(0, 2)}, ["a + c <= 7"]
    )

    def wavy(X):
        return np.sin(X @ [1.1, 2.3, 3.7, 0.13])

    points = space.all_points()
    expected = [points[i] for i in np.argsort(wavy(np.array(points)))[:5]]
    assert lok_grid.SearchGrid(space, None).lowest(wavy, 5) == expected


@pytest.mark.parametrize(
    ("variables", "options", "message"),
    [
        ({"a": (0, 1), "b": (0, 1)}, {"grid_levels": 5000}, "Lower grid_levels"),
        ({f"x{j}": (0, 1) for j in range(30)}, {}, "Use auto"),
        (PERCENT, {"kernel": "exponental"}, "Did you mean 'exponential'"),
        (PERCENT, {"variogram": {"sill": 1}}, "Unknown key 'sill'"),
        (PERCENT, {"warm_start": TABLE[:2]}, "at least 3 different points"),
        (PERCENT, {"warm_start": TABLE, "design_points": 16}, "Remove design_points"),
        (PERCENT, {"warm_start": TABLE.assign(cost=TABLE.cost - 40)}, "'p1': 56.* is -6.8"),
    ],
)
def test_mistakes_are_named_before_any_simulation(run, variables, options, message):
    with pytest.raises(InputError, match=message):
        run("lok", None, variables, 1000, **options)
