"""Any program as a simulator. It runs without a shell, in a folder of its own for each replication."""

import atexit
import os
import shutil
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from simopt.errors import InputError, RunError, located
from simopt.plugins.fingerprint import describe, digest
from simopt.plugins.placeholders import escape, fill, named_in, refuse_misspelt_entries, to_json
from simopt.plugins.program_files import Copies, Sources, find_executable, path_in, require_script, stamp
from simopt.plugins.program_keys import ProgramKeys
from simopt.plugins.program_output.reader import OutputReader
from simopt.plugins.program_output.reading import Reading, UnreadableError, Wanted
from simopt.plugins.program_process import failure_message, run_program
from simopt.problem.simulator import integer_seed
from simopt.problem.space import Space
from simopt.tables.text import read_text

_LONG_AGO = 1_000_000_000  # seconds since 1970


@dataclass(frozen=True)
class Program:
    """A simulator function. The engine enforces timeouts, by ending the process group that it runs in."""

    command: tuple[str, ...]
    """With every path made absolute."""
    templates: Mapping[str, str]
    """File name to text."""
    files: Copies
    output_file: str | None
    reader: OutputReader
    sources: Sources
    identity: str
    """Changes with the command and with the content of any file that it names, but not with their folder."""
    scratch: str
    """The folder in which the working folders are made."""

    runs_in_own_process = True
    """Tells the engine that a failure is never the worker's."""

    @classmethod
    def of(cls, keys: ProgramKeys, folder: Path, wanted: Wanted) -> "Program":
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
        files = Copies(keys.files)
        sources = Sources([executable, *filter(None, script), *keys.files], files.holding_runs)
        digests = [*sources.digests.values(), *Sources(named[len(script) :]).digests.values()]
        # These keys count only where they are given, so that a run stored without them resumes.
        reading = keys.model_dump(include={"patterns", "columns", "rows", "decimal"}, exclude_defaults=True)
        identity = digest(
            [keys.command, templates, local, digests, *([describe(reading)] if reading else [])]
        )
        reader = OutputReader(wanted, keys.patterns, keys.columns, keys.rows, keys.decimal)
        command = (str(executable), *words)
        return cls(command, templates, files, keys.output_file, reader, sources, identity, _scratch())

    def fingerprint(self) -> str:
        """What a stored run knows the program by."""
        return self.identity

    def check(self, space: Space | None, parameters: Mapping[str, Any]) -> None:
        """Refuse placeholders that cannot be filled."""
        x = {}
        if space:
            # Without its condition a variable has a value, on which formats and indices can be tried.
            tables = {name: table | {"when": None} for name, table in space.describe().items()}
            x = (always := Space(tables)).as_dict(always.from_unit(np.zeros(space.dimension))[0])
        lists = {name: len(value) for name, value in x.items() if isinstance(value, list)}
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
                refuse_misspelt_entries(text, lists)
        used = {name for _, text in texts for name in named_in(text, names)}
        left_out = [
            part for name in x if name not in used for part in _unused(name, lists.get(name, 0), used)
        ]
        if left_out and left_out != list(x):
            raise InputError(
                f"command: The variable {left_out[0]!r} has no placeholder, though others have. Add "
                f"{{{left_out[0]}}} to the command or a template, or read every variable from standard input."
            )

    def __call__(self, x: Mapping[str, Any], rng: np.random.Generator, /, **parameters: Any) -> Any:
        return self.replicate(x, rng, **parameters).labelled_result()

    def replicate(self, x: Mapping[str, Any], rng: np.random.Generator, /, **parameters: Any) -> Reading:
        """Run the program once. Returns its outputs, with the line that each came from."""
        self.sources.require_unchanged()
        values = {**x, **parameters, "seed": integer_seed(rng)}
        words = [self.command[0], *(fill(word, values) for word in self.command[1:])]
        parent = self.scratch if os.path.isdir(self.scratch) else None  # not there on another machine
        with tempfile.TemporaryDirectory(prefix="simopt-", dir=parent, ignore_cleanup_errors=True) as name:
            root = Path(name)
            self._prepare(root / "work", values)
            try:
                return self.reader.read(self._run(words, values, root), values)
            except RunError as error:
                message = failure_message(str(error), words, root / "stderr", quote_last_line=True)
            except (UnreadableError, InputError) as error:
                cause = f"The program left no result in {self.output_place}. {error}"
                message = failure_message(cause, words, root / "stderr", quote_last_line=False)
            raise RunError(message)

    @property
    def output_place(self) -> str:
        """Where the program leaves its result, in words."""
        return self.output_file or "its standard output"

    def _prepare(self, work: Path, values: Mapping[str, Any]) -> None:
        work.mkdir()
        self.files.copy_into(work)
        for name in filter(None, [*self.templates, self.output_file]):
            (work / name).parent.mkdir(parents=True, exist_ok=True)
        for name, text in self.templates.items():
            (work / name).write_text(fill(text, values), encoding="utf-8")

    def _run(self, words: list[str], values: Mapping[str, Any], root: Path) -> Path:
        """Returns the file that holds the program's output."""
        path = root / "work" / self.output_file if self.output_file else root / "stdout"
        # A folder in `files` may bring along the output of an earlier run by hand. It is dated back, so that
        # any new writing shows, however coarse the file system's clock.
        copied = None
        if path.is_file():
            os.utime(path, (_LONG_AGO, _LONG_AGO))
            copied = stamp(path)
        run_program(words, to_json(values), root)
        if not path.is_file() or stamp(path) == copied:
            raise RunError(f"The program wrote no {self.output_place} in its working folder.")
        return path


def _unused(name: str, size: int, used: set[str]) -> list[str]:
    """A variable without a placeholder or, if some of its entries have one, the other entries."""
    entries = [f"{name}[{i}]" for i in range(size) if not {f"{name}[{i}]", f"{name}[{i - size}]"} & used]
    return [name] if len(entries) == size else entries


@cache
def _scratch() -> str:
    """Holds the working folders, so that those of killed workers go too when this process ends."""
    folder = tempfile.mkdtemp(prefix="simopt-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
