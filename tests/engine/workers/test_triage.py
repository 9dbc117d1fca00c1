"""Whose fault a failure is: the point's, or that of the process that ran it."""

import os
import warnings

import pytest

import simopt

SPACE = {"a": (0.0, 10.0)}
SCENARIOS = [{"a": a} for a in (1.0, 2.0, 9.5, 3.0)]
MODEL = """
    import os, shutil, tempfile
    scratch = tempfile.TemporaryDirectory()
    calls = 0

    def cost(x, rng):
        global calls
        calls += 1
        with open("calls", "a") as log:
            log.write(".")
        print("simulating")
        open(os.path.join(scratch.name, "input"), "w").close()
        if x["a"] > 9:
            {own}
        if calls >= 25:
            {decay}
        return x["a"] + rng.normal()
"""


def evaluate(model, **options):
    return simopt.optimize(
        model.cost, SPACE, method="evaluate", scenarios=SCENARIOS, replications=12, **options
    )


def failed_at(result):
    return sorted(result.history.query("error.notna() and error != ''")["a"])


@pytest.mark.parametrize(
    "decay",
    [
        "raise MemoryError",
        "shutil.rmtree(scratch.name)",
        "os.close(1); os.close(2)",
        "return float('nan')",
        "os._exit(9)",
    ],
    ids=["leaked memory", "lost folder", "broken output", "not finite", "killed for its size"],
)
def test_only_the_failures_of_a_point_are_stored_against_it(decay, load, tmp_path):
    model = load("model", MODEL.format(own="raise ValueError('too high')", decay=decay))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = evaluate(model, timeout=60, out="out")
    assert failed_at(result) == [9.5] * 12
    assert result.summary["failures"] == {"raised": 12}
    assert sum("worker was replaced" in str(each.message) for each in caught) == 1
    assert "worker was replaced" in (tmp_path / "out/model.log").read_text()


@pytest.mark.filterwarnings("ignore::simopt.SimoptWarning")
@pytest.mark.parametrize(("own", "most_extra_calls"), [("raise ValueError", 1), ("raise MemoryError", 14)])
def test_a_failure_of_the_point_costs_few_extra_calls(own, most_extra_calls, load, tmp_path):
    model = load("model", MODEL.format(own=own, decay="pass"))
    assert failed_at(evaluate(model, timeout=60)) == [9.5] * 12
    assert 48 <= len((tmp_path / "calls").read_text()) <= 48 + most_extra_calls


@pytest.mark.parametrize("decay", ["raise MemoryError", "raise OSError"])
def test_the_callers_own_process_going_bad_stops_the_run_which_then_resumes(decay, load):
    model = load("model", MODEL.format(own="pass", decay=decay))
    with pytest.raises(simopt.RunError, match=r"succeeded before.*n_jobs=2"):
        evaluate(model, out="out")
    assert simopt.load("out").replications_used == 24
    model.calls = 0
    result = evaluate(model, out="out")
    assert (result.replications_used, failed_at(result)) == (48, [])


def test_a_worker_that_ends_in_a_deleted_folder_with_a_closed_stream_is_mended(load, tmp_path):
    model = load(
        "model",
        """
        import os, sys, tempfile
        def cost(x, rng):
            print(os.getcwd(), os.getpid())
            sys.stdout.close()
            with tempfile.TemporaryDirectory() as folder:
                os.chdir(folder)
            return x["a"] + rng.normal()
        """,
    )
    assert failed_at(evaluate(model, timeout=60, out="out")) == []
    lines = (tmp_path / "out/model.log").read_text().splitlines()
    assert lines == [lines[0]] * 48
    assert lines[0].startswith(os.getcwd())


def test_a_point_that_crashes_does_not_excuse_a_worker_that_crashes_alike(load):
    model = load("model", MODEL.format(own="os._exit(9)", decay="os._exit(9)").replace("25", "5"))
    scenarios = [{"a": a} for a in (9.5, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0)]
    with pytest.warns(simopt.SimoptWarning, match="worker was replaced"):
        result = simopt.optimize(
            model.cost, SPACE, method="evaluate", scenarios=scenarios, replications=2, timeout=60
        )
    assert failed_at(result) == [9.5] * 2


def test_a_crash_is_tried_again_once_and_only_by_a_new_worker(load, tmp_path):
    own = "open('crashes', 'a').write('.' if calls > 1 else 'N'); os._exit(9)"
    model = load("model", MODEL.format(own=own, decay="pass"))
    scenarios = [{"a": a} for a in (1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0, 9.5)]
    result = simopt.optimize(
        model.cost, SPACE, method="evaluate", scenarios=scenarios, replications=1, n_jobs=3
    )
    assert failed_at(result) == [9.5]
    assert (tmp_path / "crashes").read_text() in ("N", ".N")
