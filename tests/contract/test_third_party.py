"""Programs written against release 0.1.0, from its manual alone. They must run unchanged for good."""

import json
import os
from dataclasses import asdict

import numpy as np
import pytest

import simopt

SPACE = {
    "speed": (0.0, 10.0),
    "servers": simopt.Integer(1, 4),
    "rule": simopt.Categorical(["fifo", "lifo"]),
}
START = {"speed": 2.0, "servers": 2, "rule": "fifo"}


def shop(x, rng):
    if x["speed"] > 9:
        raise OverflowError("the belt slips")
    profit = 20 - (x["speed"] - 3) ** 2 + x["servers"] + rng.normal(0, 0.1)
    return {"profit": profit, "staff": x["servers"], "gradient": {"speed": 6 - 2 * x["speed"]}}


class Inspector(simopt.Method):
    """Uses all that the manual offers to a method."""

    name = "inspector"
    goal = "optimize"
    handles = frozenset(
        {"discrete variables", "categorical variables", "constraints", "output constraints", "a start"}
    )

    replications: int = 2

    def minimum_budget(self, problem):
        return 4 * self.replications + 5

    def run(self, problem, history, rng):
        space = problem.space
        assert (space.dimension, list(space.names)) == (3, list(SPACE))
        assert (problem.sign, problem.deterministic, problem.common_random_numbers) == (-1, False, True)
        assert (len(problem.output_constraints), problem.start) == (1, (2.0, 2, "fifo"))
        assert isinstance(rng, np.random.Generator)

        good, overstaffed, failing = (2.5, 2, "lifo"), (3.0, 3, "fifo"), (10.0, 1, "fifo")
        rows = space.to_unit([good, (10.0, 4, "fifo")])
        assert space.from_unit(rows) == [good, (10.0, 4, "fifo")]
        assert list(space.feasible(rows)) == [True, False]

        assert (history.remaining, history.samples, history.best()) == (20, [], None)
        points = [problem.start, good, overstaffed, failing]
        yield [simopt.Request(point, self.replications) for point in points]
        assert (history.remaining, history.failed_points) == (8, [failing])
        assert [sample.point for sample in history.samples] == points[:3]

        sample = history[good]
        assert (sample.count, history[failing].count) == (3, 0)
        assert list(sample.values) == pytest.approx([21.75] * 3, abs=0.5)
        assert sample.mean == pytest.approx(np.mean(sample.values))
        assert sample.variance == pytest.approx(np.var(sample.values, ddof=1))
        assert sample.loss == -sample.mean
        assert sample.gradients[:, 0].tolist() == [1.0] * 3
        assert sample.output("staff").tolist() == [2] * 3

        best = history.best()
        history.recommend(best.point, best.mean)
        yield [simopt.Request(best.point, history.remaining, "confirm")]
        return simopt.Answer(best.point, "budget", details={"tried": 4}, tables={"own": [{"a": 1}]})


def test_a_method_finds_all_that_the_manual_lists_and_so_does_the_reader_of_its_result():
    with pytest.warns(simopt.SimoptWarning, match="3 of the replications failed"):
        result = simopt.optimize(
            shop,
            SPACE,
            method=Inspector,
            replications=3,
            budget=20,
            output="profit",
            maximize=True,
            constraints=["speed + servers <= 12"],
            output_constraints=["staff <= 2"],
            start=START,
        )
    assert result.x == {"speed": 2.5, "servers": 2, "rule": "lifo"}
    assert result.interval[0] < result.mean < result.interval[1]
    assert result.mean == pytest.approx(result.history.query("purpose == 'confirm'").profit.mean())
    assert (result.replications_used, result.stop_reason) == (20, "budget")
    assert (result.model, result.folder) == (None, None)
    assert any("the belt slips" in warning for warning in result.warnings)
    assert (result.tables["own"].a.tolist(), len(result.tables["progress"])) == ([1], 1)
    assert result.summary["details"]["tried"] == 4
    columns = "id step purpose replication seed speed servers rule profit staff gradient.speed error"
    assert set(columns.split()) <= set(result.history)
    keys = """format versions study seed headline warnings replications_used stop_reason tables model best
        simulator method budget variables output maximize deterministic common_random_numbers constraints
        output_constraints points failures cross_validation details"""
    assert set(keys.split()) <= set(result.summary)
    assert {"x", "mean", "interval", "confirmations", "output_constraints"} <= set(result.summary["best"])


class Grid(simopt.Method):
    """Emulates from an even grid."""

    name = "grid"
    goal = "emulate"

    def run(self, problem, history, rng):
        points = problem.space.from_unit(np.linspace(0, 1, history.remaining)[:, None])
        yield [simopt.Request(point) for point in points]
        kriging = simopt.Kriging().fit(points, [history[point].mean for point in points])
        model = simopt.Metamodel(problem.space, kriging)
        history.recommend_model(model)
        return simopt.Answer(None, "budget", model=model)


def test_a_method_that_emulates_hands_over_its_model():
    model = simopt.emulate(lambda x, rng: np.sin(x["a"]), {"a": (0.0, 3.0)}, method=Grid, budget=9).model
    mean, error = model.predict({"a": [1.0, 2.0]}, return_std=True)
    low, high = model.interval([1.0, 2.0], level=0.95)
    assert mean == pytest.approx(np.sin([1, 2]), abs=0.01)
    assert high - low == pytest.approx(2 * 1.96 * error, rel=0.01)
    assert (model.widening, len(model.kriging.X_)) == (1, 9)


PLUGIN = """
    import simopt


    def bowl(x, rng, centre=3.0):
        return (x["speed"] - centre) ** 2 + rng.normal(0, 0.01)


    class Darts(simopt.Method):
        '''Try points at random and keep the best.'''

        name = "darts"
        replications: int = 5

        def run(self, problem, history, rng):
            while history.remaining >= self.replications + 10:
                (point,) = problem.space.from_unit(rng.random(problem.space.dimension))
                yield [simopt.Request(point, self.replications)]
            best = history.best()
            yield [simopt.Request(best.point, history.remaining, "confirm")]
            return simopt.Answer(best.point, "budget")


    @simopt.hookimpl
    def simopt_simulators():
        return [simopt.Simulator(bowl, name="bowl", variables={"speed": (0.0, 10.0)})]


    @simopt.hookimpl
    def simopt_methods():
        return [Darts]
"""


def test_a_package_offers_a_simulator_and_a_method_through_the_entry_point(write, launch, tmp_path):
    write("site/theirs.py", PLUGIN)
    write("site/theirs-1.dist-info/METADATA", "Metadata-Version: 2.1\nName: theirs\nVersion: 1\n")
    write("site/theirs-1.dist-info/entry_points.txt", "[simopt]\ntheirs = theirs\n")
    write(
        "bowl.toml",
        """
        simulator = { name = "bowl", parameters = { centre = 6.0 } }
        method = { name = "darts", replications = 2, budget = 70 }
        """,
    )
    installed = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    process = launch("run", "bowl.toml", "--out", "out", "--seed", 1, env=installed)
    _, errors = process.communicate()
    assert process.returncode == 0, errors
    summary = json.loads((tmp_path / "out/summary.json").read_text(encoding="utf-8"))
    assert (summary["simulator"], summary["method"], summary["points"]) == ("bowl", "darts", 30)
    assert summary["best"]["x"]["speed"] == pytest.approx(6, abs=1)


def test_trials_carry_their_settings_and_streams():
    with simopt.Optimizer(SPACE, method="random", budget=30, seed=1) as optimizer:
        while trials := optimizer.ask():
            for trial in trials:
                assert trial.seed == simopt.integer_seed(trial.rng)
                optimizer.tell(trial.id, trial.x["speed"] + trial.rng.normal())
        assert optimizer.result().history.id.tolist() == list(range(1, 31))


def test_the_errors_keep_their_family():
    assert issubclass(simopt.InputError, simopt.SimoptError)
    assert issubclass(simopt.RunError, simopt.SimoptError)
    assert issubclass(simopt.SimoptWarning, Warning)


def test_returned_objects_have_the_attributes_that_the_manual_shows():
    from simopt.analysis.diagnostics import reset_test
    from simopt.analysis.output import batch_means
    from simopt.analysis.regression import Regression
    from simopt.kriging.variogram import empirical_variogram, fit_variogram

    rng = np.random.default_rng(1)
    X = rng.random((20, 2))
    y = np.sin(4 * X[:, 0]) + X[:, 1]
    variogram = fit_variogram(empirical_variogram(X, y, "cressie-hawkins", bins=8), "exponential", nugget=0.0)
    model, linear = simopt.Kriging(**asdict(variogram)).fit(X, y), Regression(1).fit(X, y)
    report = simopt.testing.check_simulator(lambda x, rng: rng.normal(), {"a": (0.0, 1.0)})
    shown = [
        (model, "kernel_ trend_ transform_ offset_ length_scale_ variance_ nugget_ exponent_ X_ y_ counts_"),
        (model, "noise_variance_ jitter_ log_likelihood_ uses_gradients_ n_features_in_"),
        (model.explain(X[:1]), "weights multipliers dual_coefficients trend_coefficients trend_terms"),
        (model.explain(X[:1]), "matrix right_hand_side observations mean"),
        (linear, "coefficients_"),
        (reset_test(linear), "statistic degrees_of_freedom p_value critical"),
        (batch_means(rng.normal(size=400)), "mean interval batch_size correlation"),
    ]
    assert [name for thing, names in shown for name in names.split() if not hasattr(thing, name)] == []
    assert (report.passed, report["same seed"].status) == (True, "ok")


def test_a_model_fitted_to_a_table_knows_its_columns():
    import pandas as pd

    model = simopt.Kriging().fit(pd.DataFrame({"a": [0.0, 1, 2, 3, 4]}), [0.0, 1, 4, 9, 16])
    assert list(model.feature_names_in_) == ["a"]
