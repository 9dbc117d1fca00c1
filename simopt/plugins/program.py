"""Any program as a simulator. It runs without a shell, in a folder of its own for each replication."""

import atexit
import os
import shlex
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path, PurePath
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, Field, field_validator

from simopt.errors import InputError, RunError, located
from simopt.plugins.fingerprint import digest
from simopt.plugins.placeholders import escape, fill, named_in, to_json
from simopt.plugins.program_files import Sources, find_executable, path_in, require_script
from simopt.plugins.program_output import parse_result
from simopt.problem.options import ExistingPath, Options
from simopt.problem.simulator import integer_seed
from simopt.problem.space import Space
from simopt.tables.text import decode, read_bytes, read_text

_TAIL_BYTES = 4000


def _inside_working_folder(name: str) -> str:
    path = PurePath(name)
    if path.anchor or ".." in path.parts or not path.parts:
        raise InputError(
            f"{name!r} must name a file inside the replication's own folder, like 'results.txt'."
        )
    return name


LocalName = Annotated[str, AfterValidator(_inside_working_folder)]


class ProgramKeys(Options):
    """The keys of [simulator] that describe a program."""

    command: Annotated[list[str], Field(min_length=1)] | None = None
    """A program and its arguments, in which {seed} and each {variable} and {parameter} are filled in."""
    templates: dict[LocalName, ExistingPath] = Field(default_factory=dict)
    """Input files to write for the program: the name that it reads = a file with placeholders."""
    files: list[ExistingPath] = Field(default_factory=list)
    """Other files or folders that the program needs, copied into its working folder."""
    output_file: LocalName | None = None
    """The file in which the program leaves its result; by default the result is on standard output."""

    @field_validator("command", mode="before")
    @classmethod
    def _as_words(cls, given: Any) -> Any:
        if isinstance(given, str):
            raise InputError(f"No shell is used, so give a list of words: {to_json(given.split())}.")
        if isinstance(given, list):
            return [to_json(word) if isinstance(word, int | float) else word for word in given]
        return given


@dataclass(frozen=True)
class Program:
    """A simulator function. The engine enforces timeouts, by ending the process group that it runs in."""

    command: tuple[str, ...]
    """With every path made absolute."""
    templates: Mapping[str, str]
    """File name to text."""
    files: tuple[Path, ...]
    output_file: str | None
    sources: Sources
    identity: str
    """Changes with the command and with the content of any file that it names, but not with their folder."""
    scratch: str

    @classmethod
    def of(cls, keys: ProgramKeys, folder: Path) -> "Program":
        """The program that `keys` describe, with paths taken as relative to `folder`."""
        assert keys.command
        if any("\0" in word for word in keys.command):
            raise InputError("command holds a NUL character, which no program can be given. Remove it.")
        local = [*keys.templates, *(file.name for file in keys.files), *filter(None, [keys.output_file])]
        if len(set(local)) < len(local):
            twice = max(local, key=local.count)
            raise InputError(
                f"templates, files and output_file name {twice!r} twice. Give each its own name."
            )
        executable = find_executable(keys.command[0], folder.absolute())
        found = [path_in(word, folder.absolute(), local) for word in keys.command[1:]]
        words = [
            flag + escape(str(path)) if path else word
            for word, (flag, path) in zip(keys.command[1:], found, strict=True)
        ]
        require_script(keys.command, found[0][1] if found else None, folder.absolute(), local)
        named = [path for _, path in found if path and path.is_file()]
        templates = {name: read_text(path) for name, path in keys.templates.items()}
        # A later argument may be a log that the program writes, so during the run only the script is watched.
        script = [path for _, path in found[:1] if path in named]
        sources = Sources([executable, *filter(None, script), *keys.files])
        digests = [*sources.digests.values(), *Sources(named[len(script) :]).digests.values()]
        identity = digest([keys.command, templates, local, digests])
        command = (str(executable), *words)
        return cls(command, templates, tuple(keys.files), keys.output_file, sources, identity, _scratch())

    def fingerprint(self) -> str:
        return self.identity

    def check(self, space: Space, parameters: Mapping[str, Any]) -> None:
        """Refuse placeholders that cannot be filled."""
        x = space.as_dict(space.from_unit(np.zeros(space.dimension))[0])
        names = [*x, *parameters, "seed"]
        if len(set(names)) < len(names):
            raise InputError(
                f"The program would get two values called {max(names, key=names.count)!r}. "
                "Variables and parameters need distinct names, other than 'seed'."
            )
        texts = [("command", word) for word in self.command[1:]]
        texts += [(f"templates.{name}", text) for name, text in self.templates.items()]
        for where, text in texts:
            with located(where):
                fill(text, {**x, **parameters, "seed": 1})
        used = {name for _, text in texts for name in named_in(text, names)}
        left_out = [name for name in x if name not in used]
        if 0 < len(left_out) < len(x):
            raise InputError(
                f"command: The variable {left_out[0]!r} has no placeholder, though others have. Add "
                f"{{{left_out[0]}}} to the command or a template, or read every variable from standard input."
            )

    def __call__(self, x: Mapping[str, Any], rng: np.random.Generator, /, **parameters: Any) -> Any:
        self.sources.require_unchanged()
        values = {**x, **parameters, "seed": integer_seed(rng)}
        words = [self.command[0], *(fill(word, values) for word in self.command[1:])]
        parent = self.scratch if os.path.isdir(self.scratch) else None  # not there on another machine
        with tempfile.TemporaryDirectory(prefix="simopt-", dir=parent, ignore_cleanup_errors=True) as name:
            root = Path(name)
            self._prepare(root / "work", values)
            try:
                _run(words, values, root)
                return self._result(root)
            except (RunError, InputError) as error:
                raise RunError(_failure(words, str(error), root / "stderr")) from None

    def _prepare(self, work: Path, values: Mapping[str, Any]) -> None:
        work.mkdir()
        for path in self.files:
            (shutil.copytree if path.is_dir() else shutil.copy)(path, work / path.name)
        for name in filter(None, [*self.templates, self.output_file]):
            (work / name).parent.mkdir(parents=True, exist_ok=True)
        for name, text in self.templates.items():
            (work / name).write_text(fill(text, values), encoding="utf-8")

    def _result(self, root: Path) -> Any:
        path = root / "work" / self.output_file if self.output_file else root / "stdout"
        where = self.output_file or "its standard output"
        if not path.is_file():
            raise RunError(f"wrote no {where} in its working folder")
        text = _lenient_text(read_bytes(path))
        result = parse_result(text)
        if result is None:
            raise RunError(
                f"left no result in {where}, which ends {text[-200:]!r}. Print a number alone on the last "
                "line, a JSON object, or name=value lines"
            )
        return result


def _run(words: list[str], values: Mapping[str, Any], root: Path) -> None:
    # Files, not pipes: a long log cannot fill the memory, nor a lingering child keep us waiting.
    (root / "stdin").write_text(to_json(values) + "\n", encoding="utf-8")
    with (
        (root / "stdin").open("rb") as stdin,
        (root / "stdout").open("wb") as stdout,
        (root / "stderr").open("wb") as stderr,
    ):
        try:
            status = subprocess.call(words, stdin=stdin, stdout=stdout, stderr=stderr, cwd=root / "work")
        except OSError as error:
            raise RunError(
                f"could not start ({error.strerror}). A script needs a right #! line, "
                "or its interpreter first in the command"
            ) from None
    if status < 0:
        raise RunError(f"was ended by signal {-status} ({signal.strsignal(-status)})")
    if status:
        raise RunError(f"ended with exit status {status}")


def _failure(words: list[str], what: str, stderr: Path) -> str:
    with stderr.open("rb") as stream:
        stream.seek(max(0, stderr.stat().st_size - _TAIL_BYTES))
        tail = _lenient_text(stream.read()).strip()
    # The last line comes first as well, since summaries show only the start of a message.
    last = f": {tail.splitlines()[-1][-200:]}" if tail else "."
    message = f"The program {what}{last}\nCommand: {shlex.join(words)[:1000]}"
    return (
        f"{message}\nThe end of its standard error:\n{tail}" if "\n" in tail or len(tail) > 200 else message
    )


def _lenient_text(data: bytes) -> str:
    """A log line in some other encoding must not cost the result."""
    try:
        return decode(data, "output")
    except InputError:
        return data.decode(errors="replace").replace("\r", "\n").replace("\0", "")


@cache
def _scratch() -> str:
    """Holds the working folders, so that those of killed workers go too when this process ends."""
    folder = tempfile.mkdtemp(prefix="simopt-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
