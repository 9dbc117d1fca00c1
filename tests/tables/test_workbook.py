import datetime
import re
import zipfile

import openpyxl
import pytest

from simopt import InputError
from simopt.tables import read_table


def edited(folder, pattern, replacement):
    book = openpyxl.Workbook()
    for row in [("day", "rule", "y"), (datetime.date(2024, 1, 2), "<fills/>", 1.5)]:
        book.active.append(row)
    book.save(folder / "plain.xlsx")
    with zipfile.ZipFile(folder / "plain.xlsx") as old, zipfile.ZipFile(folder / "t.xlsx", "w") as new:
        assert any(re.search(pattern, old.read(name)) for name in old.namelist())
        for name in old.namelist():
            new.writestr(name, re.sub(pattern, replacement, old.read(name)))
    return folder / "t.xlsx"


@pytest.mark.parametrize(
    ("pattern", "replacement"),
    [
        (rb"<fills.*</fills>", b"<fills><fill/></fills>"),
        (rb'<color theme="1" ?/>', b'<color rgb="red"/>'),
        (rb'<family val="2" ?/>', b'<family val="34"/>'),
        (rb"<xf ", b'<xf xxid="1" '),
        (rb"<workbookView ", b'<workbookView WindowWidth="1" '),
        (rb"<sheetView ", b'<sheetView zoom="1" '),
        (rb"(<dcterms:created[^>]*>)[^<]*", rb"\1yesterday"),
    ],
    ids=["empty fill", "colour", "font", "style", "window", "view", "date of saving"],
)
def test_looks_that_openpyxl_refuses_do_not_matter(tmp_path, pattern, replacement):
    table = read_table(edited(tmp_path, pattern, replacement))
    assert table.to_numpy().tolist() == [["2024-01-02 00:00:00", "<fills/>", 1.5]]


def test_damaged_cells_are_refused(tmp_path):
    with pytest.raises(InputError, match="not a readable"):
        read_table(edited(tmp_path, rb"</sheetData>", b""))
