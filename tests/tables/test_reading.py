import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

from simopt.errors import InputError, SimoptWarning
from simopt.tables import find_column, numeric_columns, read_table, write_csv
from simopt.tables.columns import input_columns

CLEAN = "size,rate,cost\n1,0.5,10754\n2,-1.25,980.5\n4,3,240000\n"
VALUES = [[1, 0.5, 10754], [2, -1.25, 980.5], [4, 3, 240000]]
ROWS = CLEAN.partition("\n")[2]

SAVED = {
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "blanks": CLEAN.replace(",", "   "),
    "comma and blank": CLEAN.replace(",", ", "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas between blanks": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": 'size,rate,cost\n1,"0,5","10.754"\n2,"-1,25","980,5"\n4,3,"240.000"\n',
    "declared delimiter": "sep=:\n" + CLEAN.replace(",", ":"),
    "dollars": 'size,rate,cost\n1,0.5,"$10,754"\n2,(1.25),$980.50\n4,3," $ 240,000 "\n',
    "euros": "size;rate;cost\n1;0,5;10.754 €\n2;−1,25;980,50 €\n4;3;240\u202f000 €\n",
    "exponents": "size rate cost\n1 5D-1 1.0754E+04\n+2 -.125e1 980.5\n4. 3 2.4e5\n",
    "units in cells": CLEAN.replace("\n1,", "\n1 mm,").replace("\n2,", "\n2 mm,").replace("\n4,", "\n4 mm,"),
    "title": "Results of run 3, March 2024\n\n" + CLEAN,
    "padded titles": "Results,,\nYear,2024,\n,,\n" + CLEAN,
    "title as long as the header": "My own results\n" + CLEAN.replace(",", " "),
    "blank rows and columns": "\n" + ("," + CLEAN.replace("\n", ",\n\n,")),
    "stray spaces and case": " Size ,RATE\u00a0, Cost\n" + ROWS,
    "labels": 'Run,name,size,rate,cost\n1,"a, b",1,0.5,10754\n2,c;d,2,-1.25,980.5\n3,e,4,3,240000\n',
    "aligned labels": "a name  size  rate  cost\na b  1  0.5  10754\nc  2  -1.25  980.5\nd e  4  3  240000\n",
    "units row": "size,rate,cost\n(mm),[1/s],($)\n" + ROWS,
    "bare units row": "size,rate,cost\n-,-,$\n" + ROWS,
    "worded units row": "size,rate,cost\nmm,1/s,USD\n" + ROWS,
    "comments and a footnote": "# made by hand\n"
    + CLEAN.replace("\n2,", "\n# again\n2,")
    + "\nSource: us, 2024\n",
    "repeated header": CLEAN.replace("\n4,", "\nsize,rate,cost\n4,"),
    "numpy": "# " + CLEAN.replace(",", " "),
    "R": '"size" "rate" "cost"\n"1" 1 0.5 10754\n"2" 2 -1.25 980.5\n"3" 4 3 240000\n',
    "pandas": pd.read_csv(io.StringIO(CLEAN)).to_csv(),
    "markdown": "|size|rate|cost|\n|---|---|---|\n"
    + "".join(f"|{r}|\n" for r in ROWS.replace(",", "|").split()),
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(tmp_path / "t.csv", **options)

    return read


def workbook(**sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(stream)
    return stream.getvalue()


@pytest.mark.parametrize("form", SAVED)
def test_every_way_of_saving_gives_the_clean_table(read, form):
    table = read(SAVED[form])
    assert [name.casefold() for name in input_columns(table, [])] == ["size", "rate", "cost"]
    assert numeric_columns(table, ["size", "rate", "cost"]).tolist() == VALUES


def test_a_code_page_is_assumed_aloud_and_can_be_named(read):
    with pytest.warns(SimoptWarning, match="Größe.*--encoding"):
        assert read(CLEAN.replace("size", "Größe").encode("cp1252")).columns[0] == "Größe"
    assert read(CLEAN.replace("size", "размер").encode("cp1251"), encoding="cp1251").columns[0] == "размер"


def test_a_doubtful_decimal_mark_is_settled_by_the_option(read):
    with pytest.raises(InputError, match=r"line 2, column 'b': '1,234' may be 1234 or 1.234.*--decimal"):
        read("a;b\n1;1,234\n2;5,678\n")
    assert read("a;b\n1;1,234\n", decimal=",")["b"].tolist() == [1.234]
    assert read("a;b\n1;1,234\n", decimal=".")["b"].tolist() == [1234]
    assert read("a\tb\n1\t$10,754\n")["b"].tolist() == [10754]
    assert read("a,b\n1,1.234\n")["b"].tolist() == [1.234]
    assert read("a\tb\n1\t1.234\n2\t5.600\n")["b"].tolist() == [1.234, 5.6]
    for doubtful in ("a\tb\n1\t1.200\n2\t900\n", "a;b\n1;$10.754\n", "a;b\n1;1.234\n"):
        with pytest.raises(InputError, match="--decimal"):
            read(doubtful)
    with pytest.warns(SimoptWarning, match="was read as 1234"):
        assert read('a,b\n1,"1,234"\n')["b"].tolist() == [1234]


def test_single_columns(read):
    assert read("y\n1,5\n2,25\n")["y"].tolist() == [1.5, 2.25]
    assert read("Queue length\n1\n2\n")["Queue length"].tolist() == [1, 2]
    assert read("share\n5%\n12.5 %\n")["share"].tolist() == [0.05, 0.125]
    assert read("rule\nfifo\nnone\n")["rule"].tolist() == ["fifo", "none"]


def test_a_table_without_a_header_gets_names(read):
    assert read(ROWS).columns.tolist() == ["x1", "x2", "y"]
    assert read("Results\n" + ROWS).to_numpy().tolist() == VALUES
    assert read("x,2020,2021\n" + ROWS, header_row=1).columns.tolist() == ["x", "2020", "2021"]
    with pytest.raises(InputError, match="No header was found"):
        find_column(read(ROWS), "cost")


def test_the_layout_of_lius_program(read):
    table = read("3 2 2\n" + ROWS.replace(",", " ") + "1.5 0\n3 1\n")
    assert table.attrs["layout"] == "counted"
    np.testing.assert_array_equal(table, [*VALUES, [1.5, 0, np.nan], [3, 1, np.nan]])
    assert read("2 50 1\n0\t5\n1 6\n" + "0.5\n" * 50).shape == (52, 2)
    assert read("3 2 2\n" + ROWS.replace(",", " ")).attrs["layout"] == "unnamed"
    with pytest.raises(InputError, match="announces 4 known points"):
        read("4 1 2\n" + ROWS.replace(",", " ") + "1.5 0\n")


def test_workbooks(read):
    rows = [["Costs"], [], [None, "size", "rate", "cost"], *([None, *row] for row in VALUES)]
    assert read(workbook(notes=[["Read me"]], data=rows)).to_numpy().tolist() == VALUES
    assert read(workbook(a=[["x", "y"], [1.234, "2,5"]])).to_numpy().tolist() == [[1.234, 2.5]]
    both = workbook(old=[["x"], [1]], new=rows)
    with pytest.raises(InputError, match=r"'old', 'new'.*--sheet"):
        read(both)
    assert read(both, sheet="NEW").index.tolist() == [4, 5, 6]
    with pytest.raises(InputError, match="not a readable"):
        read(both[:500])


def test_a_summary_row_is_left_out_aloud(read):
    with pytest.warns(SimoptWarning, match="line 4: the row 'Total'"):
        assert read("name,x,y\na,1,2\nb,3,4\nTotal,4,6\n")["y"].tolist() == [2, 4]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("size,cost\n", "no rows of data"),
        ("n,size,cost\n1,1,$10,754\n2,2,$11,000\n", "line 2 has 4 cells.*quotes"),
        ("size rate cost\n1 2 3\n4 5\n6 7 8\n", "line 3 has 2 cells.*NA"),
        ('size,cost\n1,2\n"3,4\n5,6\n', "line 3: a quotation mark"),
        ("cost,cost\n1,2\n", "two columns are called 'cost'"),
        ("size,Cost,COST\n1,2,3\n", "may be 'Cost' or 'COST'"),
        ("size,costs\n1,2\n", "Did you mean 'costs'"),
        ("size,cost\n1,oops\n2,3\n4,5\n", "line 2, column 'cost': 'oops'"),
        ("size,cost\n1,2\n\n2,#N/A\n", "line 4, column 'cost': the value is missing"),
        ("size,cost\n1,2\n2,inf\n", "line 3, column 'cost': 'inf'"),
        ("size,cost\n1,$2\n2,€3\n", "line 3, column 'cost': '€3'"),
        ("size;cost\n1;2.5\n2;3,5\n3;1.5\n", "line 3, column 'cost': '3,5'"),
        (",".join(["1"] * 2001), "limit of 2,000 columns"),
    ],
)
def test_faults_name_their_place(read, content, message):
    with pytest.raises(InputError, match=message):
        numeric_columns(read(content), ["size", "cost"])


def test_an_oversized_file_is_refused_unread(tmp_path):
    with open(tmp_path / "big.csv", "wb") as stream:
        stream.truncate(2**28 + 1)
    with pytest.raises(InputError, match="limit of 256 MB"):
        read_table(tmp_path / "big.csv")


def test_a_column_that_counts_the_rows_is_pointed_out(read):
    rows = "".join(f"{i},{i * i},1\n" for i in range(6))
    with pytest.raises(InputError, match=r"'Vessel' counts the rows.*--inputs x"):
        input_columns(read("Vessel,x,y\n" + rows), ["y"])
    assert input_columns(read("x1,x2,y\n" + rows), ["y"]) == ["x1", "x2"]
    assert input_columns(read("servers,wait,y\n" + rows), ["wait", "y"]) == ["servers"]


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(
    st.lists(
        st.tuples(
            st.sampled_from(["=A1", "'=A1", "-x", 'say "a, b"', "a;b", "two\nlines", "é", "# 5"]),
            st.floats(allow_nan=False),
            st.integers(-(2**53), 2**53),
        ),
        min_size=1,
        max_size=6,
    )
)
def test_our_own_files_come_back_unchanged(tmp_path_factory, rows):
    frame = pd.DataFrame(rows, columns=["=SUM(A1)", "<b>, x", "count"])
    path = tmp_path_factory.getbasetemp() / "own.csv"
    write_csv(frame, path)
    pd.testing.assert_frame_equal(read_table(path).reset_index(drop=True), frame)


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(st.text('1205a,;.\t "#-\n\n', max_size=30))
@pytest.mark.filterwarnings("ignore::simopt.errors.SimoptWarning")
def test_any_text_gives_a_table_or_a_message(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text(text)
    try:
        outcome = read_table(path).attrs["source"]
    except InputError as error:
        outcome = str(error)
    assert outcome.startswith(str(path))
