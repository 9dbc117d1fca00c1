import pandas as pd
import pytest

from simopt.plugins.program_output.reader import OutputReader
from simopt.plugins.program_output.reading import UnreadableError, Wanted

DAYS = "day,Total cost,wait\n1,10.5,4\n2,30.5,1\n3,19.0,2\n"


@pytest.fixture
def read(tmp_path):
    def read(text, objective="cost", name="out.csv", **keys):
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return OutputReader(Wanted(objective), **keys).read(tmp_path / name, {"servers": 3, "seed": 99})

    return read


@pytest.mark.parametrize(
    "text",
    [
        "servers,cost,mode\n3,41.5,fast\n",
        "servers;Cost\r\n3;41,5\r\n",
        '"","cost"\n"1",41.5\n',
        "servers\tcost\n3\t41.5\n".encode("utf-16"),
        "metric,value\ncost,41.5\nwait,2\n",
        "cost,41.5\nwait,2\n",
        "cost=41.5\n",
    ],
)
def test_a_csv_file_needs_no_further_key(read, text):
    assert read(text).values["cost"] == 41.5


def test_a_workbook(read, tmp_path):
    pd.DataFrame({"cost": [1.5, 41.5]}).to_excel(tmp_path / "made.xlsx", index=False)
    reading = read((tmp_path / "made.xlsx").read_bytes(), name="out.xlsx", rows="last")
    assert (reading.result(), reading.origins["cost"]) == ({"cost": 41.5}, "column 'cost', row 3")


def test_columns_that_repeat_the_inputs_are_not_the_objective(read):
    assert read("seed,servers,cost\n99,3,41.5\n", None).result() == {"cost": 41.5}


def test_a_single_column_ends_in_a_lone_number(read):
    reading = read("cost\n1\n2\n3\n")
    assert reading.result() == 3
    assert "last of several rows" in reading.doubts[-1]


@pytest.mark.parametrize(
    ("rows", "expected"),
    [("first", 10.5), ("last", 19), ("mean", 20), ("sum", 60), ("min", 10.5), ("max", 30.5)],
)
def test_rows_become_one_value(read, rows, expected):
    assert read(DAYS, name="stdout", columns={"cost": "Total cost"}, rows=rows).result() == {"cost": expected}


def test_each_output_may_have_its_own_rule(read):
    reading = read(DAYS, columns={"cost": "Total cost"}, rows={"cost": "sum", "wait": "last"})
    assert reading.result() == {"cost": 60, "wait": 2}
    assert reading.origins == {
        "cost": "column 'Total cost', the sum of lines 2 to 4",
        "wait": "column 'wait', line 4 ('3,19.0,2')",
    }


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("day,cost\n1,2\n2,3\n", {}, "has 2 rows"),
        ("day,costs\n1,2\n", {}, "Did you mean 'costs'"),
        ("day,cost\n1,2\n2,3\n3,*****\n", {"rows": "last"}, "line 4"),
        ("day,cost\n1,2\n2,3\n***,*****\n", {"rows": "last"}, "line 4"),
        ("day,cost,wait\n1,2,3\n2,3,4\nERROR: diverged\n", {"rows": "last"}, "line 4"),
        ("day,cost\n1,2\n2,\n3,4\n", {"rows": "mean"}, "line 3"),
        ("day,cost\n1,2.5\n2,3.5\n3,4.5\n4", {"rows": "last"}, "line 5"),
        ("day,cost\n1,2.5\n2,3.5\n3,4.5\n4", {}, "has 4 rows"),
        ("day,cost\n", {}, "no rows"),
        ('day,cost\n1,"1,234"\n', {}, "decimal = "),
    ],
)
def test_a_table_without_a_certain_value_is_refused(read, text, keys, message):
    with pytest.raises(UnreadableError, match=message) as caught:
        read(text, **keys)
    assert "--" not in str(caught.value)
