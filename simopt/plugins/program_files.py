"""Finds the files that a command names, and notices when they change."""

import os
import shutil
import sys
from collections.abc import Iterable
from pathlib import Path, PurePath

from simopt.errors import InputError, RunError
from simopt.plugins.fingerprint import file_digest
from simopt.plugins.placeholders import to_json
from simopt.plugins.python_file import ModelFile

_SCRIPTS = (".py", ".r", ".jl", ".sh", ".js", ".rb", ".pl")


def find_executable(word: str, folder: Path) -> Path:
    # Links stay unresolved: a virtual environment's python is one.
    beside = folder / os.path.expanduser(word)
    places = [str(beside)]
    if not os.path.dirname(word):
        places = [word, *places, os.path.join(os.path.dirname(sys.executable), word)]
    for place in places:
        if found := shutil.which(place):
            return Path(found).absolute()
    if os.path.isfile(beside):
        raise InputError(
            f"command: {beside} is not executable. Mark it so (chmod +x), or put its interpreter first, "
            f"like {to_json(['python', word])}."
        )
    remedy = "Give each argument as an item of its own." if " " in word else "Build or install it."
    raise InputError(f"command: The program {word!r} is neither in {folder} nor on the PATH. {remedy}")


def path_in(word: str, folder: Path, local: list[str]) -> tuple[str, Path | None]:
    """("--data=", path) for a word that names something beside the experiment file."""
    flag = word[: word.find("=") + 1] if word.startswith("-") else ""
    name = word.removeprefix(flag)
    if not PurePath(name).parts or _is_local(name, local):
        return flag, None
    path = folder / name
    # A bare word that matches a folder is more likely a subcommand.
    found = os.path.isfile(path) or ("/" in name and os.path.isdir(path))
    return flag, path if found else None


def require_script(command: list[str], found: Path | None, folder: Path, local: list[str]) -> None:
    """Other arguments may name files to be written, but a script after its interpreter has to exist."""
    word = command[1] if len(command) > 1 else ""
    plain = not word.startswith("-") and "{" not in word
    if plain and word.lower().endswith(_SCRIPTS) and not found and not _is_local(word, local):
        raise InputError(
            f"command: There is no file {folder / word}. Paths are relative to the experiment file."
        )


def _is_local(name: str, local: list[str]) -> bool:
    """Whether the name lies among those that are placed in the working folder."""
    return any(PurePath(own).parts[:1] == PurePath(name).parts[:1] for own in local)


class Sources:
    """The content that some files and folders had when the run began."""

    def __init__(self, paths: Iterable[Path]) -> None:
        files = [file for path in paths for file in _files_behind(path)]
        try:
            self._stamps = {file: _stamp(file) for file in files}
            self.digests = {file: file_digest(file) for file in files}
        except OSError as error:
            raise InputError(
                f"Cannot read {error.filename}: {error.strerror}. Check its permissions."
            ) from None

    def require_unchanged(self) -> None:
        for file, digest in self.digests.items():
            if (stamp := _stamp(file)) != self._stamps[file] and file_digest(file) != digest:
                raise RunError(
                    f"{file} changed during the run, and results of two versions must not be mixed. "
                    "Leave the program alone until the run ends."
                )
            self._stamps[file] = stamp


def _stamp(file: Path) -> tuple[int, int]:
    status = file.stat()
    return status.st_mtime_ns, status.st_size


def _files_behind(path: Path) -> list[Path]:
    """A folder stands for all that is in it, and a Python script for the neighbours that it imports too."""
    if path.is_dir():
        return sorted(file for file in path.rglob("*") if file.is_file() and "__pycache__" not in file.parts)
    return [path.parent / name for name in ModelFile(path).sources] if path.suffix == ".py" else [path]
