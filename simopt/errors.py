"""The exceptions and the warning that simopt raises."""

import inspect
import os
import re
import shlex
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

_WINDOWS = os.name == "nt"


class SimoptError(Exception):
    """Base of every error that simopt raises on purpose."""


class InputError(SimoptError, ValueError):
    """A mistake in what the user gave. The message names the cause and the remedy."""


class RunError(SimoptError, RuntimeError):
    """A run that could not go on, though its input was valid."""


class SimoptWarning(UserWarning):
    """A result was produced, but there is reason to doubt it. The message gives the reason."""


def warn(message: str) -> None:
    """A warning at the caller's own line, however deep within simopt the doubt arose."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith("simopt."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, SimoptWarning, stacklevel=level)


def suggest(name: object, valid: Iterable[str]) -> str:
    """The sentence that follows "unknown name": the nearest valid one, or else all of them."""
    by_folded = {option.casefold(): option for option in valid}
    nearest = get_close_matches(str(name).strip().casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean {by_folded[nearest[0]]!r}?"
    if not by_folded:
        return "None is accepted here."
    return f"Choose from: {', '.join(by_folded.values())}."


def unknown(what: str, name: object, valid: Iterable[str]) -> InputError:
    """The error for a name that is not among the `valid` ones."""
    return InputError(f"Unknown {what} {name!r}. {suggest(name, valid)}")


def shell_word(word: object) -> str:
    """`word` as it is typed in this system's shell, for a command that a message proposes."""
    text = str(word)
    if not _WINDOWS:
        return shlex.quote(text)
    if re.fullmatch(r"[\w./\\:+-]+", text):
        return text
    # A backslash is special only before a quotation mark, the closing one included.
    return '"' + re.sub(r'(\\+)(?="|\Z)', r"\1\1", text).replace('"', '""') + '"'


@contextmanager
def located(where: object) -> Iterator[None]:
    """Put `where` (a file, a key, a row) in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from error.__cause__
