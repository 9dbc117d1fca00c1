"""Values held by name are read by name, text is kept as a label, and masked values are not data."""

import enum
import pickle
from collections import namedtuple
from dataclasses import make_dataclass
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import simopt
from simopt.analysis.bootstrap import distribution_free_variance
from simopt.analysis.intervals import mean_interval
from simopt.analysis.output import batch_means
from simopt.analysis.regression import Regression
from simopt.problem.outputs import read_outputs

SPACE = {"a": (0.0, 1.0), "b": (0.0, 1.0)}
HOLDERS = {
    "dict": dict,
    "series": lambda **values: pd.Series(values),
    "named tuple": lambda **values: namedtuple("Row", values)(**values),
    "dataclass": lambda **values: make_dataclass("Row", values, slots=True)(**values),
    "namespace": SimpleNamespace,
    "frame": lambda **values: pd.DataFrame([values]),
}
holders = pytest.mark.parametrize("hold", HOLDERS.values(), ids=HOLDERS)


@pytest.fixture(autouse=True)
def no_pages(monkeypatch):
    monkeypatch.setattr("simopt.report.write_report", lambda result: None)


def run(function, **arguments):
    design = {"method": "evaluate", "design_points": 3, "replications": 2}
    return simopt.optimize(function, SPACE, **design | arguments)


def day(x, rng):
    return {"cost": x["a"] + rng.normal(), "served": 3, "season": "winter", "note": None}


@holders
def test_a_result_is_the_same_in_any_container(hold):
    history = run(lambda x, rng: hold(**day(x, rng)), output="cost").history
    pd.testing.assert_frame_equal(history, run(day, output="cost").history)
    assert (set(history.season), set(history.served), history.note.isna().all()) == ({"winter"}, {3}, True)


@pytest.mark.parametrize(
    "gather",
    [
        pd.DataFrame,
        lambda rows: [HOLDERS["dataclass"](**row) for row in rows],
        lambda rows: HOLDERS["named tuple"](**rows[0] | dict(pd.DataFrame(rows)[["cost", "served"]].items())),
    ],
)
def test_and_so_is_that_of_a_vectorised_simulator(gather):
    result = run(lambda x, rngs: gather([day(x, rng) for rng in rngs]), output="cost", vectorized=True)
    pd.testing.assert_frame_equal(result.history, run(day, output="cost").history)


@holders
def test_a_simulator_may_name_its_slopes_in_any_order(hold):
    history = run(lambda x, rng: {"cost": rng.normal(), "gradient": hold(b=-2.0, a=3.0)}).history
    assert (set(history["gradient.a"]), set(history["gradient.b"])) == ({3}, {-2})


def test_labels_are_stored_as_text_and_survive_resuming(tmp_path):
    texts = iter(["=1+1", "007", None, 2.5, "caf\udce9", enum.Enum("Shift", "night").night])

    def model(x, rng):
        return {"cost": rng.normal(), "why": next(texts)}

    run(model, out=tmp_path, output="cost")
    again = run(model, out=tmp_path, output="cost", accept_changed_source=True)
    expected = ["=1+1", "007", "", 2.5, "caf?", "night"]
    assert again.history.why.fillna("").tolist() == expected
    assert simopt.load(tmp_path).history.why.fillna("").tolist() == expected
    assert ",'=1+1," in (tmp_path / "replications.csv").read_text()
    assert set(again.tables["scenarios"].output) == {"cost", "why"}


@pytest.mark.parametrize(
    ("returned", "arguments"),
    [
        ({"cost": "3.2", "count": 1}, {}),
        ({"cost": "high"}, {}),
        ({"cost": None, "count": 1}, {"output": "cost"}),
        ({"cost": "high", "count": 1}, {"output": "2 * cost + count"}),
        ({"cost": "high", "count": 1}, {"output_constraints": ["cost <= 1"]}),
    ],
)
def test_a_label_is_never_taken_for_a_number_nor_passed_over_for_another(returned, arguments):
    with pytest.raises(simopt.InputError, match="as the output 'cost'"):
        run(lambda x, rng: returned, **arguments)


def test_the_only_number_beside_labels_is_the_objective():
    assert run(lambda x, rng: {"note": "dry", "cost": rng.normal()}).summary["output"] == "cost"


@pytest.mark.parametrize("missing", [np.ma.masked, np.ma.masked_equal([-9999.0], -9999), pd.NA])
def test_a_masked_result_is_a_failure(missing):
    with pytest.warns(simopt.SimoptWarning):
        history = run(lambda x, rng: missing if x["a"] > 0.67 else 5 + rng.normal()).history
    assert history.error.notna().tolist() == (history.a > 0.67).tolist()


X = pd.DataFrame(np.random.default_rng(0).random((12, 2)), columns=["a", "b"])
Y = 3 * X.a - 2 * X.b


@pytest.fixture(scope="module")
def models():
    model = simopt.optimize(
        lambda x, rng: 3 * x["a"] - 2 * x["b"],
        SPACE,
        budget=12,
        method="evaluate",
        design_points=12,
        deterministic=True,
        constraints=[lambda x: x["a"] < 2],
    ).model
    return simopt.Kriging().fit(X, Y), Regression(1).fit(X, Y), model


@holders
def test_a_point_is_read_by_its_names(models, hold):
    for model in models:
        assert model.predict(hold(b=0.1, a=0.9)) == pytest.approx([2.5], abs=0.02)
        assert model.predict([hold(b=0.1, a=0.9), hold(a=0.2, b=0.3)]) == pytest.approx([2.5, 0], abs=0.02)
        with pytest.raises(simopt.InputError, match="'a'"):
            model.predict(hold(b=0.1, c=0.9))


def test_a_start_may_be_a_row():
    start = pd.Series({"b": 0.1, "a": 0.9})
    result = simopt.optimize(lambda x, rng: rng.normal(), SPACE, budget=8, method="random", start=start)
    assert (result.history.a[0], result.history.b[0]) == (0.9, 0.1)


def test_with_one_input_a_series_of_named_rows_is_a_column():
    column = pd.Series([0.2, 0.7], index=["low", "high"])
    assert simopt.Kriging().fit(X[["a"]], X.a).predict(column) == pytest.approx([0.2, 0.7], abs=0.01)


@pytest.mark.parametrize("prefix", ["", "gradient."])
def test_gradients_and_their_variances_are_read_by_their_names(prefix):
    slopes = pd.DataFrame({"b": [-2.0] * 6, "a": [3.0] * 6}).add_prefix(prefix)
    variances = pd.DataFrame({"b": [1.0] * 6, "a": [0.01] * 6})

    def fit(gradients, covariance, row):
        model = simopt.Kriging().fit(X[:6], Y[:6], gradients=gradients, gradient_covariance=covariance)
        return model.update(X.iloc[6], Y[6], gradients=row, gradient_covariance=0.1).predict(
            X, return_std=True
        )

    by_position = fit(slopes.to_numpy()[:, ::-1], variances.to_numpy()[:, ::-1], [3.0, -2.0])
    assert np.array(fit(slopes, variances, slopes.iloc[0])) == pytest.approx(np.array(by_position))
    with pytest.raises(simopt.InputError, match="gradients lacks the column 'a'"):
        simopt.Kriging().fit(X[:6], Y[:6], gradients=slopes.set_axis(["db", "da"], axis=1))


def test_the_bootstrap_reads_gradients_by_their_names():
    rng, twice = np.random.default_rng(1), pd.concat([X[:4]] * 2)
    y = 3 * twice.a - 2 * twice.b + rng.normal(0, 0.1, 8)
    slopes = pd.DataFrame(rng.normal([3, -2], 0.1, (8, 2)), columns=["a", "b"])
    model = simopt.Kriging().fit(twice, y, gradients=slopes)
    first, second = (
        distribution_free_variance(model, twice, y, X[4:6], gradients=given, resamples=3)
        for given in (slopes.to_numpy(), slopes[["b", "a"]])
    )
    assert second == pytest.approx(first)


def test_masked_values_are_refused_with_their_row(models):
    column = np.ma.array(Y, mask=np.arange(12) == 5)
    table = np.ma.column_stack([X.a, column])
    for attempt in [
        lambda: simopt.Kriging().fit(X, column),
        lambda: simopt.Kriging().fit(list(table), Y),
        lambda: simopt.Kriging().fit(X, Y, gradients=table),
        lambda: mean_interval(column),
        lambda: batch_means(column),
        lambda: models[2].predict({"a": column, "b": 0.5}),
        *(lambda model=model: model.predict(table) for model in models),
    ]:
        with pytest.raises(simopt.InputError, match="masked in row 5"):
            attempt()
    assert simopt.Kriging().fit(X, np.ma.array(Y)).predict(X) == pytest.approx(Y, abs=0.01)


@pytest.mark.parametrize("study", [simopt.optimize, simopt.emulate])
def test_a_result_pickles_with_its_model_and_history(study):
    result = study(day, SPACE, output="cost", budget=24, constraints=[lambda x: x["a"] > 0.1, "b <= 0.9"])
    again = pickle.loads(pickle.dumps(result))
    assert (again.summary, again.history.equals(result.history)) == (result.summary, True)
    assert again.model.predict(X).tolist() == result.model.predict(X).tolist()


@pytest.mark.parametrize("value", [np.timedelta64(3, "ms"), np.timedelta64(3, "ns"), np.complex64(1 + 2j)])
def test_a_number_that_would_lose_a_part_is_refused(value):
    with pytest.raises(simopt.InputError, match=type(value).__name__):
        read_outputs({"cost": value}, ["a"], "cost")


def test_an_integer_beyond_all_floats_is_not_finite():
    assert np.isnan(read_outputs(10**400, ["a"], "cost")["cost"])
