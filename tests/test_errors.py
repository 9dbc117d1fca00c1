import pytest

from simopt.errors import shell_word


@pytest.mark.parametrize(
    ("word", "posix", "windows"),
    [
        ("a/b.toml", "a/b.toml", "a/b.toml"),
        (r"a\b.toml", r"'a\b.toml'", r"a\b.toml"),
        ("R&D,cost", "'R&D,cost'", '"R&D,cost"'),
        ("my files\\", "'my files\\'", '"my files\\\\"'),
        ('5" pipe', "'5\" pipe'", '"5"" pipe"'),
    ],
)
def test_a_word_is_quoted_for_the_systems_shell(word, posix, windows, monkeypatch):
    for on_windows, expected in [(False, posix), (True, windows)]:
        monkeypatch.setattr("simopt.errors._WINDOWS", on_windows)
        assert shell_word(word) == expected
