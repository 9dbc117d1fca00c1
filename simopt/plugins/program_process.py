"""Starts a program, waits for it, and says how it ended."""

import os
import shlex
import signal
import subprocess
from collections.abc import Sequence
from pathlib import Path

from simopt.errors import RunError
from simopt.plugins.program_output.reader import lenient_text

_WINDOWS = os.name == "nt"
_STDERR_BYTES_KEPT = 4000
_LONGEST_LINE = 200
_LONGEST_COMMAND = 1000
# Windows reports a crash as an exit status from here on, which its manuals list in hexadecimal.
_FIRST_WINDOWS_CRASH = 0xC0000000
_SPECIAL_TO_CMD = '&|<>^%!"\r\n'


def run_program(words: Sequence[str], given: str, root: Path) -> None:
    """Run in `root`/work with `given` on standard input, leaving the files stdout and stderr in `root`."""
    # Files, not pipes: a long log cannot fill the memory, nor a lingering child keep us waiting.
    (root / "stdin").write_text(given + "\n", encoding="utf-8")
    with (
        (root / "stdin").open("rb") as stdin,
        (root / "stdout").open("wb") as stdout,
        (root / "stderr").open("wb") as stderr,
    ):
        _require_no_shell(words)
        try:
            status = subprocess.call(words, stdin=stdin, stdout=stdout, stderr=stderr, cwd=root / "work")
        except OSError as error:
            needs = "" if _WINDOWS else "a right #! line, or "
            raise RunError(
                f"The program could not start ({error.strerror}). "
                f"A script needs {needs}its interpreter first in the command."
            ) from None
    if status < 0:
        raise RunError(f"The program was ended by signal {-status} ({signal.strsignal(-status)}).")
    if status >= _FIRST_WINDOWS_CRASH:
        raise RunError(f"The program crashed with status 0x{status:08X}.")
    if status:
        raise RunError(f"The program ended with exit status {status}.")


def _require_no_shell(words: Sequence[str]) -> None:
    """Windows hands a batch file's arguments to cmd.exe, whatever the caller asks, and no quoting is safe."""
    if _WINDOWS and words[0].lower().endswith((".bat", ".cmd")):
        for word in words[1:]:
            if set(word) & set(_SPECIAL_TO_CMD):
                raise RunError(
                    f"The program is a batch file, so Windows would take a part of {word!r} as a command. "
                    "Pass the value in a template, or on standard input."
                )


def failure_message(cause: str, words: Sequence[str], stderr: Path, *, quote_last_line: bool) -> str:
    """`cause`, the command as it could be typed again, and the end of the program's standard error."""
    with stderr.open("rb") as stream:
        stream.seek(max(0, stderr.stat().st_size - _STDERR_BYTES_KEPT))
        tail = lenient_text(stream.read()).strip()
    if tail and quote_last_line:
        # Summaries show only the start of a message, and the last line most often has the reason.
        cause = f"{cause.removesuffix('.')}: {tail.splitlines()[-1][-_LONGEST_LINE:]}"
    command = subprocess.list2cmdline(words) if _WINDOWS else shlex.join(words)
    message = f"{cause}\nCommand: {command[:_LONGEST_COMMAND]}"
    return message if tail in cause else f"{message}\nThe end of its standard error:\n{tail}"
