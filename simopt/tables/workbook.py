"""The values in the sheets of an .xlsx workbook."""

import io
import re
import warnings
import zipfile
import zlib
from typing import Any

from simopt.errors import InputError
from simopt.tables.text import MAX_BYTES, megabytes

Sheets = dict[str, list[tuple[Any, ...]]]

# A workbook that openpyxl does not expect can raise any of these.
_UNREADABLE = (
    zipfile.BadZipFile,
    zlib.error,
    AttributeError,
    EOFError,
    LookupError,
    OSError,
    SyntaxError,
    TypeError,
    ValueError,
)
_LOOKS = re.compile(
    rb"<((?:\w+:)?(?:fonts|fills|borders|cellStyleXfs|cellStyles|dxfs|tableStyles|colors|alignment|protection"
    rb"|bookViews|definedNames|calcPr|sheetPr|sheetViews|sheetFormatPr|cols|autoFilter|conditionalFormatting"
    rb"|dataValidations|printOptions|pageMargins|pageSetup|extLst))\b[^>]*?(?:/>|>.*?</\1>)",
    re.DOTALL,
)
_CELL_STYLE = re.compile(rb'(<(?:\w+:)?xf)\b(?:[^>]*?( numFmtId="\d+"))?[^>]*?(/?>)')


def read_sheets(data: bytes, name: str) -> Sheets:
    """The rows of each sheet, by its title."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) <= MAX_BYTES:
                try:
                    return _load(data)
                except _UNREADABLE:
                    return _load(_without_looks(archive))
    except _UNREADABLE as error:
        raise InputError(
            f"{name} is not a readable .xlsx workbook. Save it again as .xlsx or CSV."
        ) from error
    raise InputError(f"{name} unpacks to over {megabytes(MAX_BYTES)}. Save the sheet alone, as CSV.")


def _load(data: bytes) -> Sheets:
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About styles and extensions, which hold no data.
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
        for page in book.worksheets:
            page.reset_dimensions()  # Some programs declare a wrong extent, which would cut the table short.
        return {page.title: list(page.iter_rows(values_only=True)) for page in book.worksheets}


def _without_looks(archive: zipfile.ZipFile) -> bytes:
    """The workbook without what only affects its looks, about which openpyxl is stricter than Excel.

    Number formats stay, as they tell a date from a number.
    """
    plain = io.BytesIO()
    with zipfile.ZipFile(plain, "w") as copy:
        for member in archive.namelist():
            if not member.startswith("docProps/"):
                copy.writestr(member, _CELL_STYLE.sub(rb"\1\2\3", _LOOKS.sub(b"", archive.read(member))))
    return plain.getvalue()
