"""A large file must give what reading it cell by cell gives."""

import warnings

import numpy as np
import pandas as pd
import pytest

from simopt.errors import InputError
from simopt.tables import bulk, large_file, read_table
from simopt.tables.reading import TableFile

RNG = np.random.default_rng(0)
ROWS = [f"{i},{RNG.integers(9)},{RNG.random() * 10.0 ** RNG.integers(-9, 9)},r{i % 7}" for i in range(700)]


def table(*changes, head="run,n,cost,rule\n", tail=""):
    """Each change takes the place of a row from the middle."""
    rows = list(ROWS)
    for number, change in enumerate(changes):
        rows[400 + 3 * number] = change
    return head + "\n".join(rows) + "\n" + tail


FILES = {
    "plain": table(),
    "no last line end": table().rstrip(),
    "no header": table(head=""),
    "column numbers": table(head="0,1,2,3\n"),
    "title and footnote": table(head="Results\n\nrun,n,cost,rule\n", tail="Mean,4.5,1.5,\n\nSource: us\n"),
    "Windows": "\ufeff" + table().replace("\n", "\r\n"),
    "carriage returns": table().replace("\n", "\r"),
    "UTF-16": table().encode("utf-16"),
    "code page": table("1,2,3.5,größe").encode("cp1252"),
    "decimal commas": table().replace(",", ";").replace(".", ","),
    "a point among commas": table("1,2,3!5,a").replace(",", ";").replace(".", ",").replace("!", "."),
    "tabs": table("", "1,,,", ",,,").replace(",", "\t"),
    "blanks": table("1,2,NA,a", '1,2,3,"a b"', "# note").replace(",", "  "),
    "a short row between blanks": table("1,2,a").replace(",", " "),
    "quoted": '"' + table().replace(",", '","').replace("\n", '"\n"')[:-1],
    "trailing commas": "run,n,cost,rule\n" + table(head="").replace("\n", ",\n"),
    "remarks": table("", "# a, b, c, d, e, f", "run,n,cost,rule", ",,,", "-----", "#1,2,3.5,a", "Total,1,2,"),
    "gaps": table("1,NA,,", "1,2,#N/A,NA", "1,2", "1, 2 , nAn , a "),
    "stray text": table("1,2,failed,a", "1,True,inf,'=b"),
    "formatted numbers": table('1,2,"$1,234.50",a', "1,(2),1.5D+03,a"),
    "long integers": table("12345678901234567890123,9907199254740993,1,a"),
    "a cell of several lines": table('1,2,3,"a\n# b\n\nc"', '1,2,3,5" disk', '1,2,3,7" disk'),
    "a long row": table("1,2,3,a,b"),
    "an open quote": table('1,2,3,"a'),
    "a late doubtful mark": "a;b\n" + "1;2\n" * 400 + "1;2.345\n" + "1;2\n" * 300,
    "a late column without a name": "a,,b\n" + "1,,2\n" * 400 + "1,5,2\n" + "1,,2\n" * 300,
    "Liu's layout": "400 300 1\n" + "1 2.5\n" * 400 + "3\n" * 300,
}


def outcome(read):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            return read(), [str(each.message) for each in caught]
        except InputError as error:
            return pd.DataFrame(), [str(error)]


@pytest.fixture
def treat_as_large(monkeypatch):
    def switch():
        monkeypatch.setattr(large_file, "LARGE_BYTES", 0)
        monkeypatch.setattr(large_file, "BLOCK_CHARACTERS", 4000)

    return switch


@pytest.mark.parametrize("form", FILES)
def test_blocks_give_what_cells_give(tmp_path, treat_as_large, form):
    path, content = tmp_path / "t.csv", FILES[form]
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    readers = [lambda: read_table(path), lambda: TableFile(path).texts()]
    expected = [outcome(read) for read in readers]
    treat_as_large()
    for read, (frame, messages) in zip(readers, expected, strict=True):
        found, said = outcome(read)
        assert said == messages
        pd.testing.assert_frame_equal(found, frame, check_exact=True)


@pytest.mark.parametrize(
    "form", ["plain", "decimal commas", "quoted", "remarks", "gaps", "stray text", "tabs"]
)
@pytest.mark.filterwarnings("ignore::simopt.errors.SimoptWarning")
def test_ordinary_files_are_left_to_pandas(tmp_path, treat_as_large, monkeypatch, form):
    (tmp_path / "t.csv").write_text(FILES[form])
    treat_as_large()
    monkeypatch.delattr(bulk._BlockReader, "_by_cell")
    monkeypatch.delattr("simopt.tables.reading.read_grid")
    assert read_table(tmp_path / "t.csv")["cost"].iloc[500:].tolist()[-1] == float(ROWS[-1].split(",")[2])
