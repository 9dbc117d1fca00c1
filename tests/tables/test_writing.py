import csv
import io

import numpy as np
import pandas as pd
from hypothesis import given, settings, strategies as st

from simopt.tables.writing import guard, unguard, write_csv


def written(frame):
    stream = io.StringIO()
    write_csv(frame, stream)
    return list(csv.reader(io.StringIO(stream.getvalue())))


def test_formulas_stay_text_and_negative_numbers_stay_numbers():
    frame = pd.DataFrame({"=SUM(A1)": [-1.5, np.nan], "label": ["@cmd", "-2"], "mixed": [-3, '+a,"b"']})
    assert written(frame) == [
        ["'=SUM(A1)", "label", "mixed"],
        ["-1.5", "'@cmd", "-3"],
        ["", "-2", '\'+a,"b"'],
    ]


def test_floats_keep_every_digit(tmp_path):
    values = np.random.default_rng(0).lognormal(0, 30, 60_000)
    write_csv(pd.DataFrame({"y": values}), tmp_path / "y.csv")
    np.testing.assert_array_equal(np.loadtxt(tmp_path / "y.csv", skiprows=1), values)


def test_missing_values_of_every_type_are_empty():
    frame = pd.DataFrame(
        {"a": pd.array([1, None], "Int64"), "b": ["x", None], "c": [True, None], "d": [True, False]}
    )
    assert written(frame)[1:] == [["1", "x", "True", "True"], ["", "", "", "False"]]


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(st.text("'=+-@ \t1a", max_size=5))
def test_the_guard_can_be_undone(text):
    assert unguard(guard(text)) == text
    assert not guard(text).lstrip().startswith(("=", "@"))
