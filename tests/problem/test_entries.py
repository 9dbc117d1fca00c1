"""Outputs with several entries: how they are read, and what formulas and limits make of them."""

import math

import numpy as np
import pandas as pd
import pytest

import simopt
from simopt.engine.replicate import ResultReader
from simopt.errors import InputError
from simopt.problem.entries import MAX_ENTRIES, grouped
from simopt.problem.history import History
from simopt.problem.outputs import read_outputs, split_vectorized
from simopt.problem.space import Space
from simopt.runs.defining.arguments import RunArguments

SHIFTS = simopt.Vector(simopt.Integer(0, 9), 3, labels=["early", "late", "night"])
QUEUE = np.array([3.0, 9.0, 4.0, 1.0])
RETURNED = {
    "queue": QUEUE,
    "served": [2, 3, 4, 5],
    "load": pd.Series({"triage": 0.5, "x ray": 0.75}),
    "open": pd.Series([5.0, 6.0, 7.0], index=[8, 9, 10]),
    "Queue length": {"08:00": 1, "<18": 2},
    "wait": 2.0,
}


def problem_of(output="wait", limits=()):
    given = {"output": output, "output_constraints": limits, "parameters": {"peak": 1, "rush": [1, 2]}}
    return RunArguments(None, {"staff": SHIFTS}, **given).problem()


def sample_of(problem):
    outcome = ResultReader.of(problem)(RETURNED, point=(1, 2, 3))
    if outcome.error:
        raise InputError(outcome.error)
    (history := History(problem)).add("search", (1, 2, 3), 0, outcome.outputs)
    return history[1, 2, 3], history.problem


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ([1, True, None], {"q[0]": 1, "q[1]": 1, "q[2]": math.nan}),
        (np.ma.array([1, 2], mask=[0, 1]), {"q[0]": 1, "q[1]": math.nan}),
        (pd.Series([1, 2], index=[8.0, 9.0]), {"q[8]": 1, "q[9]": 2}),
        ({"a": 1, "b [2]": 2}, {"q[a]": 1, "q[b (2)]": 2}),
        (np.array([4]), {"q": 4}),
    ],
)
def test_each_entry_is_an_output(given, expected):
    assert read_outputs({"q": given}, (), None) == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (np.ones((2, 2)), "must lie in one row"),
        (["a", "b"], r"str as the entry q\[0\]"),
        (pd.Series([1, 2], index=[3, 3]), "'3' stands twice"),
        (range(MAX_ENTRIES + 1), "the limit is 10,000.*ratio|the limit is 10,000.*mean\\(late\\)"),
    ],
)
def test_what_has_no_entries_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        read_outputs({"q": given}, (), None)


def test_a_vectorised_simulator_gives_a_row_for_each_replication():
    returned = {"q": np.arange(4).reshape(2, 2), "t": pd.DataFrame([[1, 2], [3, 4]], columns=[8, 9])}
    second = read_outputs(split_vectorized(returned, 2)[1], (), None)
    assert second == {"q[0]": 2, "q[1]": 3, "t[8]": 3, "t[9]": 4}


def test_entries_are_grouped_in_order():
    names = ["q[b]", "cost", "q[a]", "gradient.v[0]", "cost[EUR]"]
    assert grouped(names) == {"q": ["q[b]", "q[a]"]}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("queue[1]", 9),
        ("2 * queue[-1]", 2),
        ("max(queue) - min(queue)", np.ptp(QUEUE)),
        ("sum(queue[1:3]) + wait", QUEUE[1:3].sum() + 2),
        ("sum(queue / served)", (QUEUE / [2, 3, 4, 5]).sum()),
        ("queue[peak] + sum(queue[rush])", 22),
        ("sum(queue > 3)", 2),
        ("P(max(queue) > 5)", 1),
        ("quantile(sum(queue), 0.9)", 17),
        ("load[triage] + load['x ray'] + load[0]", 1.75),
        ("open[9] + sum(open[9:11])", 19),
        ("max(`Queue length`)", 2),
        ("sum(staff * open) + staff['night'] + staff[late]", 38 + 3 + 2),
    ],
)
def test_formulas_take_entries(text, expected):
    assert sample_of(problem_of(text))[0].values == pytest.approx([expected])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("load <= 0.9", ["load[triage] <= 0.9", "load[x ray] <= 0.9"]),
        ("5 >= queue[2:]", ["queue[2] <= 5", "queue[3] <= 5"]),
        ("P(open[9:] > 5) <= 0.1", ["P(open[9] > 5) <= 0.1", "P(open[10] > 5) <= 0.1"]),
        ("queue[:2] <= 2 * served[:2]", ["queue[0] <= 2 * served[0]", "queue[1] <= 2 * served[1]"]),
        ("load / max(load) >= peak", [f"load[{n}] / max(load) >= peak" for n in ("triage", "x ray")]),
        ("Queue length <= 3", ["Queue length[08:00] <= 3", "`Queue length[<18]` <= 3"]),
        ("max(queue) <= 5", ["max(queue) <= 5"]),
    ],
)
def test_a_limit_holds_for_every_entry(text, expected):
    sample, problem = sample_of(problem_of(limits=[text]))
    assert list(map(str, problem.output_constraints)) == expected
    assert all(np.isfinite(sample.output(limit.output)).all() for limit in problem.output_constraints)
    assert problem.given(sample.output_names).output_constraints == problem.output_constraints


@pytest.mark.parametrize(
    ("output", "limits", "message"),
    [
        ("queue", [], r"4 entries, but must be one number. Use sum\(queue\)"),
        ("queue[4]", [], "Count from 0 to 3"),
        ("load[triaje]", [], "Did you mean 'triage'"),
        ("open[0]", [], "Unknown entry of open"),
        ("sum(wait)", [], "single value"),
        ("wait", ["queue <= open"], "entries differ"),
        ("wait", ["queu <= 5"], "no output 'queu'. Did you mean 'queue'"),
        ("staff[noon] + wait", [], "Unknown entry of staff"),
    ],
)
def test_a_mistake_is_named(output, limits, message):
    with pytest.raises(InputError, match=message):
        sample_of(problem_of(output, limits))


def test_a_vector_has_labels():
    hours = simopt.Vector((0.0, 9.0), 3, labels=range(8, 11))
    space = Space({"staff": SHIFTS, "on": hours}, ["staff[night] <= 2", "on[8] >= on[10]"])
    assert space.names == ("staff[early]", "staff[late]", "staff[night]", "on[8]", "on[9]", "on[10]")
    assert space.allows([(9, 9, 2, 5, 0, 4), (0, 0, 3, 5, 0, 4), (0, 0, 0, 4, 9, 5)]).tolist() == [1, 0, 0]
    assert Space(space.describe()).names == space.names
    assert "labels" not in Space({"v": simopt.Vector((0, 1), 2)}).describe()["v"]
    for labels, message in [(["a"], "size is 2"), (["a", "a"], "twice"), ("ab", "list of 2 labels")]:
        with pytest.raises(InputError, match=message):
            simopt.Vector((0, 1), 2, labels=labels)
