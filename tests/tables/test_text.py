import pytest

from simopt.errors import InputError
from simopt.tables.text import read_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_unicode_files_give_the_same_text(tmp_path, encoding, newline):
    text = 'name = "Größe"\nseed = 1\n'
    (tmp_path / "a").write_bytes(text.replace("\n", newline).encode(encoding))
    assert read_text(tmp_path / "a") == text


def test_a_code_page_has_to_be_named(tmp_path):
    (tmp_path / "a").write_bytes("a\nцена\n".encode("cp1251"))
    with pytest.raises(InputError, match=r"line 2.*code page"):
        read_text(tmp_path / "a")
    assert read_text(tmp_path / "a", "cp1251") == "a\nцена\n"
    with pytest.raises(InputError, match="Unknown encoding 'windows'"):
        read_text(tmp_path / "a", "windows")


def test_unreadable_files_are_explained(tmp_path):
    (tmp_path / "binary").write_bytes(b"ab\0\0cd\0\0")
    with pytest.raises(InputError, match="not a text file"):
        read_text(tmp_path / "binary")
    with pytest.raises(InputError, match="over the limit"):
        read_text(tmp_path / "binary", max_bytes=4)
    with pytest.raises(InputError, match="does not exist"):
        read_text(tmp_path / "absent")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)


@pytest.mark.parametrize(("limit", "shown"), [(2_000_000, "2 MB"), (2**20, "1 MB")])
def test_a_limit_is_a_round_number(tmp_path, limit, shown):
    (tmp_path / "big").write_bytes(b"x" * (limit + 1))
    with pytest.raises(InputError, match=f"limit of {shown}"):
        read_text(tmp_path / "big", max_bytes=limit)
