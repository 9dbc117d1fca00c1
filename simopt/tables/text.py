"""From a file on disk to text, however an editor or a spreadsheet saved it."""

import codecs
from os import PathLike
from pathlib import Path

from simopt.errors import InputError

MAX_BYTES = 256 * 2**20

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class CodePageError(InputError):
    """The file is in some legacy code page, and nothing in it says which."""


def read_text(path: str | PathLike[str], encoding: str | None = None, *, max_bytes: int = MAX_BYTES) -> str:
    """The text of a file, with no byte-order mark and with "\\n" ending its lines.

    UTF-8, UTF-16 and UTF-32 are recognised. Any other `encoding` has to be named.
    """
    return decode(read_bytes(path, max_bytes), str(path), encoding)


def read_bytes(path: str | PathLike[str], max_bytes: int = MAX_BYTES) -> bytes:
    file = Path(path)
    too_large = f"{path} is over the limit of {megabytes(max_bytes)}. Give a smaller file."
    try:
        if file.stat().st_size > max_bytes:
            raise InputError(too_large)
        with file.open("rb") as stream:
            data = stream.read(max_bytes + 1)  # A pipe has no size to check beforehand.
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the folder.") from None
    except OSError as error:
        cause = "it is a folder, not a file" if file.is_dir() else error.strerror
        raise InputError(f"Cannot read {path}: {cause}.") from None
    if len(data) > max_bytes:
        raise InputError(too_large)
    return data


def megabytes(limit: int) -> str:
    """A limit as the round number that it was set to, be that in powers of two or of ten."""
    return f"{limit / (10**6 if limit % 2**20 else 2**20):g} MB"


def decode(data: bytes, name: str, encoding: str | None = None) -> str:
    """The text of `data`. What the bytes themselves declare outranks `encoding`."""
    chosen = evident_encoding(data) or encoding
    try:
        text = data.decode(chosen or "utf-8")
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Examples: utf-8, cp1252, cp1251, cp932.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        cause = f"{name}, line {line}: byte 0x{data[error.start]:02X} is not {chosen or 'UTF-8'}"
        if chosen is None and b"\0" not in data:
            raise CodePageError(f"{cause}; the file seems to use a code page. Save it as UTF-8.") from None
        raise InputError(f"{cause}. Check that it is a text file, and save it as UTF-8.") from None
    if "\0" in text:
        raise InputError(f"{name} is not a text file. Save it as text, in UTF-8.")
    # Ctrl-Z ends files written by old Windows tools.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def evident_encoding(data: bytes) -> str | None:
    """The encoding that the first bytes of a file show, if any."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows in the zero that pads every ASCII character.
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) < max(even, odd) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
