import functools
import pickle
import runpy
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from simopt import InputError
from simopt.plugins.fingerprint import describe
from simopt.plugins.python_file import load_simulator

SCRIPT = """
RATES = {"a": 1.0}
calls = []

class Shop:
    def price(self):
        return 2

def helper(x):
    return x["a"] * RATES["a"] * Shop().price()

def cost(x, rng, scale=3):
    calls.append(x)
    return helper(x) * scale

BUDGET = 100
"""


@pytest.mark.parametrize(
    ("old", "new", "noticed"),
    [
        ("* scale", "+ scale", True),
        ("scale=3", "scale=4", True),
        ('x["a"] *', 'x["a"] +', True),
        ("1.0}", "1.5}", True),
        ("return 2", "return 5", True),
        ("BUDGET = 100", "BUDGET = 200", False),
        ("calls = []", "calls = [1, 2]", False),
    ],
)
def test_only_an_edit_that_the_function_reaches_changes_its_description(write, old, new, noticed):
    before = describe(runpy.run_path(write("one.py", SCRIPT))["cost"])
    after = describe(runpy.run_path(write("two.py", SCRIPT.replace(old, new)))["cost"])
    assert (before != after) == noticed


class Counting:
    def __init__(self, centre):
        self.centre, self.calls = centre, 0

    def __call__(self, x, rng):
        self.calls += 1
        return x["a"] - self.centre


def with_a_tally(centre):
    state = SimpleNamespace(calls=0, centre=centre)

    def cost(x, rng):
        state.calls += 1
        return x["a"] - state.centre

    return cost


@pytest.mark.parametrize(
    "make",
    [
        with_a_tally,
        lambda centre: lambda x, rng: x["a"] - centre,
        lambda centre: functools.partial(lambda x, rng, c: x["a"] - c, c=centre),
        lambda centre: functools.partial(lambda x, rng, c: c[0], c=np.array([centre])),
        lambda centre: functools.partial(lambda x, rng, c: c.mean(), c=stats.norm(centre)),
        Counting,
    ],
)
def test_captured_values_count_and_use_does_not(make):
    used = make(1.0)
    used({"a": 0}, None)
    assert describe(used) == describe(make(1.0)) != describe(make(2.0))


MODEL = "import rates\n\ndef cost(x, rng):\n    from parts.tax import TAX\n    return rates.RATE + TAX\n"


@pytest.fixture
def model(write, tmp_path):
    def model(folder, rate, tax=0):
        write(f"{folder}/queue.py", MODEL)
        write(f"{folder}/rates.py", f"RATE = {rate}")
        write(f"{folder}/parts/tax.py", f"TAX = {tax}")
        write(f"{folder}/parts/__init__.py", "")
        return load_simulator("queue.py:cost", tmp_path / folder)

    return model


def test_models_with_the_same_file_names_keep_their_own_neighbours(model):
    assert model("one", rate=1)({}, None) == 1
    assert model("two", rate=20, tax=3)({}, None) == 23


def test_an_edit_of_any_neighbour_shows_and_a_move_does_not(model):
    first, moved, edited = model("a", 1), model("b", 1), model("c", 1, tax=2)
    assert describe(first.function) == describe(moved.function) != describe(edited.function)


def test_a_worker_runs_the_source_as_it_was_when_the_run_began(model, write, monkeypatch):
    simulator = model("one", rate=1, tax=4)
    sent = pickle.dumps(simulator)
    write("one/rates.py", "RATE = 1000")
    monkeypatch.delitem(sys.modules, simulator.function._function.__module__)
    assert pickle.loads(sent)({}, None) == 5


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        ("model.py", "model.py:cost"),
        ("modle.py:cost", "There is no file"),
        ("model.py:cots", "Did you mean 'cost'"),
        ("broken.py:cost", "(?s)cannot be imported.*line 1.*ZeroDivisionError"),
    ],
)
def test_a_bad_reference_is_explained(write, tmp_path, reference, message):
    write("model.py", "def cost(x, rng): return 1")
    write("broken.py", "1 / 0")
    with pytest.raises(InputError, match=message):
        load_simulator(reference, tmp_path)
