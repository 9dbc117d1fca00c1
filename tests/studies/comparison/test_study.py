from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import simopt
from simopt import Answer, InputError, Kriging, Metamodel, Method, Request
from simopt.plugins.registry import Entry, registry
from simopt.runs.keeping.workspace import Execution
from simopt.studies.experiment import load_experiment
from simopt.studies.running import run_experiment

MODEL = """
    import simopt

    def mean(x, top=False):
        cost = 1 + (x["x"] - 3) ** 2
        return {"cost": -cost if top else cost, "wait": x["x"]}

    def blind(x, rng, top=False):
        return {name: value + 0.1 * rng.normal() for name, value in mean(x, top).items()}

    def line(x, rng, noise=0.0):
        return x["x"] + noise * rng.normal()

    known = simopt.Simulator(
        blind, variables={"x": (0.0, 10.0)}, output="cost", true_mean=mean,
        optimum=lambda top=False: ({"x": 3.0}, 1.0),
    )
    exact = simopt.Simulator(lambda x, rng: mean(x), deterministic=True)
"""


class Walk(Method):
    """Visits `xs` in turn, recommending each, and answers with the last."""

    name = "walk"
    handles: ClassVar = frozenset({"output constraints"})
    xs: tuple[float, ...] = (3.0,)
    at_once: bool = False

    def run(self, problem, history, rng):
        points = [(x,) for x in self.xs]
        for batch in [points] if self.at_once else [[point] for point in points]:
            yield [Request(point) for point in batch]
            history.recommend(batch[-1], history[batch[-1]].mean)
        if not problem.deterministic:
            yield [Request(points[-1], 5, "confirm")]
        details = {"visits": len(points), "gap": "mine", "model": {"kernel": "none"}}
        return Answer(points[-1], "done", details=details, tables={"visits": [{"x": x} for x in self.xs]})


class Flat(Method):
    """Predicts each of `levels` in turn, everywhere, with a standard deviation of 1."""

    name = "flat"
    goal = "emulate"
    levels: tuple[float, ...] = (5.0,)

    def run(self, problem, history, rng):
        for step, level in enumerate(self.levels):
            yield [Request((float(step),), 2)]
            kriging = Kriging("gaussian", None, mean=level, length_scale=1.0, variance=1.0, nugget=0.0)
            model = Metamodel(problem.space, kriging.fit([[100.0], [200.0]], [level + 1, level - 1]))
            history.recommend_model(model)
        return Answer(None, "done", model)


@pytest.fixture
def compare(write, monkeypatch):
    write("model.py", MODEL)
    for method in (Walk, Flat):
        monkeypatch.setitem(registry().methods, (method.goal, method.name), Entry(method, "tests"))

    def compare(text, out=None, **options):
        path = write("study.toml", f'study = "compare"\nmethod.budget = 50\n{text}')
        return run_experiment(load_experiment(path), out, Execution(**options))

    return compare


KNOWN = 'simulator.python = "model.py:known"\n'
BLIND = (
    'simulator.python = "model.py:blind"\nvariables.x = { low = 0, high = 10 }\nobjective.minimize = "cost"\n'
)
EXACT = BLIND.replace("blind", "exact")
LINE = 'simulator.python = "model.py:line"\nvariables.x = { low = 0, high = 10 }\n'
TWO = 'methods.near = { name = "walk", xs = [9, 3.5, 3.1] }\nmethods.far = { name = "walk", xs = [9, 5] }\n'


def test_runs_are_scored_against_the_truth(compare):
    result = compare(f"macro_replications = 3\ntolerance = 0.3\n{KNOWN}{TWO}")
    runs = result.tables["runs"].set_index(["method", "macro"])
    assert runs.loc["near", "gap"].tolist() == pytest.approx([0.01] * 3)
    assert runs.loc["far", "gap"].tolist() == pytest.approx([4] * 3)
    assert runs.loc[("near", 1), ["success", "replications_to_tolerance", "replications"]].tolist() == [
        1,
        2,
        8,
    ]
    assert runs.loc["far", "replications_to_tolerance"].isna().all()
    assert runs.loc[("far", 2), ["visits", "details.gap", "model.kernel"]].tolist() == [2, "mine", "none"]
    assert runs["estimate"].nunique() == 6
    progress = result.tables["progress"].query("method == 'near' and macro == 1")
    assert progress["gap"].tolist() == pytest.approx([36, 0.25, 0.01, 0.01])
    assert result.tables["visits"].query("method == 'far' and macro == 3")["x"].tolist() == [9, 5]
    assert result.replications_used == 3 * (8 + 7)
    assert "near did best" in result.summary["headline"]


def test_means_and_paired_differences_agree_with_scipy(compare):
    tables = compare(f"macro_replications = 12\n{KNOWN}methods.random = {{}}\n{TWO}").tables
    gaps = tables["runs"].pivot(index="macro", columns="method", values="gap")
    mean = tables["means"].query("method == 'random' and measure == 'gap'").iloc[0]
    assert [mean["mean"], mean["standard_error"]] == pytest.approx(
        [gaps["random"].mean(), stats.sem(gaps["random"])]
    )
    paired = tables["paired"].query("method == 'random' and versus == 'far' and measure == 'gap'").iloc[0]
    expected = stats.ttest_rel(gaps["random"], gaps["far"]).confidence_interval()
    assert [paired["low"], paired["high"]] == pytest.approx(list(expected))


def test_honest_intervals_cover_about_95_percent(compare):
    runs = compare(f"macro_replications = 200\n{KNOWN}methods.walk = {{}}").tables["runs"]
    assert 0.9 < runs["covered"].mean() < 1


def test_without_a_truth_the_gap_is_to_the_best_found_on_fresh_replications(compare):
    tables = compare(f"macro_replications = 2\n{BLIND}{TWO}").tables
    assert tables["problems"].loc[0, ["scored_by", "optimum_is"]].tolist() == [
        "fresh replications",
        "best found",
    ]
    assert tables["runs"]["gap"].tolist() == pytest.approx([0, 0, 3.99, 3.99])
    assert tables["runs"]["true_mean"][0] == pytest.approx(1.01, abs=0.03)


def test_a_gap_is_positive_when_maximising(compare):
    text = KNOWN + 'simulator.parameters.top = true\nobjective.maximize = "cost"\noptimum = -1\n'
    assert compare(f"macro_replications = 1\n{text}{TWO}").tables["runs"]["gap"].tolist() == pytest.approx(
        [0.01, 4]
    )


@pytest.mark.parametrize(
    ("change", "optimum_is"),
    [
        ("variables.x = { low = 2, high = 9 }", "known"),
        ("variables.x = { low = 3.05, high = 9 }", "best found"),
        ("variables.x = { low = -5, high = 10 }", "best found"),
        ('objective.minimize = "wait"', "best found"),
        ('objective.output_constraints = ["wait >= 4"]', "best found"),
    ],
)
def test_the_simulators_optimum_counts_only_for_its_own_problem(compare, change, optimum_is):
    tables = compare(f"macro_replications = 1\n{KNOWN}{change}\n{TWO}").tables
    assert tables["problems"]["optimum_is"][0] == optimum_is


def test_an_infeasible_answer_has_no_gap_and_does_not_win(compare):
    result = compare(f'macro_replications = 2\n{KNOWN}objective.output_constraints = ["wait >= 4"]\n{TWO}')
    assert result.tables["runs"]["feasible"].tolist() == [0, 0, 1, 1]
    assert result.tables["runs"]["gap"].isna().tolist() == [True, True, False, False]
    assert "far did best" in result.summary["headline"]


@pytest.mark.parametrize(("at_once", "spent"), [("true", 4), ("false", 3)])
def test_a_deterministic_run_counts_to_the_first_close_evaluation(compare, at_once, spent):
    walk = f"methods.walk = {{ xs = [9, 5, 3.01, 3.0], at_once = {at_once} }}"
    text = f"macro_replications = 1\noptimum = 1\ntolerance = 1e-3\nstop_at_tolerance = true\n{EXACT}{walk}"
    run = compare(text).tables["runs"].iloc[0]
    assert run[["replications_to_tolerance", "replications", "success"]].tolist() == [3, spent, 1]


@pytest.mark.parametrize(("noise", "error"), [(0, 1e-3), (3, 0.05)])
def test_aise_and_band_coverage_match_their_integrals(compare, noise, error):
    text = f"macro_replications = 1\n{LINE}simulator.parameters.noise = {noise}\nscoring_replications = 4\n"
    tables = compare(f"{text}test_points = 1000\nmethods.flat.levels = [0, 5]").tables
    assert tables["progress"]["aise"].tolist() == pytest.approx([100 / 3, 100 / 12], rel=2 * error)
    assert tables["runs"].loc[0, ["estimated_mse", "added_points"]].tolist() == pytest.approx([1, 1])
    assert tables["surfaces"]["mean"].to_numpy() == pytest.approx(5)
    if not noise:
        assert tables["runs"]["band_coverage"][0] == pytest.approx(2 * 1.96 / 10, abs=0.002)


def test_an_emulation_can_stop_at_a_true_error(compare):
    text = f"macro_replications = 1\ntolerance = 10\nstop_at_tolerance = true\n{LINE}"
    run = (
        compare(f"{text}scoring_replications = 2\nmethods.flat.levels = [0, 1, 4, 5]").tables["runs"].iloc[0]
    )
    assert run[["stop_reason", "points", "added_to_tolerance"]].tolist() == ["tolerance", 3, 2]
    assert run["aise_at_tolerance"] == pytest.approx(100 / 12 + 1, rel=1e-3)


def test_the_more_particular_key_wins(compare):
    text = f"""macro_replications = 1\nskip = ["c"]\n{KNOWN}{TWO}
        problems.a = {{ method.xs = [1], methods.far.xs = [2] }}
        problems.b = {{ skip = ["near"], macro_replications = 2 }}
        problems.c = {{}}"""
    runs = compare(text).tables["runs"]
    assert runs[["problem", "method", "x.x"]].to_numpy().tolist() == [
        ["a", "near", 1],
        ["a", "far", 2],
        ["b", "far", 5],
        ["b", "far", 5],
    ]


def test_more_macro_replications_reuse_the_stored_ones(compare, tmp_path, capsys):
    text = "macro_replications = {}\n" + KNOWN + "methods.random.budget = 20"
    compare(text.format(2), tmp_path / "out")
    resumed = compare(text.format(3), tmp_path / "out", progress=True)
    assert [line.split()[1] for line in capsys.readouterr().err.splitlines()] == ["3/3"]
    parallel = compare(text.format(3), n_jobs=2)
    pd.testing.assert_frame_equal(*(r.tables["runs"].drop(columns="seconds") for r in (resumed, parallel)))
    assert np.unique(resumed.tables["runs"]["gap"]).size == 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (KNOWN, "methods is missing"),
        (TWO, "There is no problem"),
        (f"{KNOWN}methods.wallk = {{}}", "methods.wallk: .*Did you mean 'walk'"),
        (f'skip = ["neer"]\n{KNOWN}{TWO}', "skip: .*Did you mean 'near'"),
        (f'skip = ["near", "far"]\n{KNOWN}{TWO}', "nothing to run"),
        (f"{TWO}problems.ruoting = {{}}", "problems.ruoting: .*Did you mean 'routing'"),
        (f"{KNOWN}{TWO}problems.a.methods.fra.xs = [1]", "problems.a: methods: .*Did you mean 'far'"),
        (f"{KNOWN}{TWO}methods.flat = {{}}", "is there to optimize"),
        (f"stop_at_tolerance = true\n{KNOWN}{TWO}", "needs a tolerance"),
        (f"stop_at_tolerance = true\ntolerance = 1\n{BLIND}{TWO}", "needs a known optimum"),
    ],
)
def test_mistakes_are_named_before_anything_runs(compare, text, message):
    with pytest.raises(InputError, match=message):
        compare(text)


def test_warnings_that_differ_only_in_their_figures_are_given_once(write):
    study = """
        study = "compare"
        simulator.name = "wang1"
        macro_replications = 3
        methods.smse = { budget = 120, target_mse = 1e-9 }
        """
    (warning,) = simopt.run(write("study.toml", study)).warnings
    assert warning.startswith("smse, in 3 of its runs, for example: The estimated MSE")
