"""A simulator from a user's file: `python = "model.py:cost"`."""

import ast
import atexit
import contextlib
import importlib
import inspect
import shutil
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from importlib.machinery import PathFinder
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any

from simopt.engine.packing.surroundings import return_to, working_folder
from simopt.engine.packing.user_modules import SourceLoader
from simopt.engine.replicate import describe_exception
from simopt.errors import InputError, unknown
from simopt.plugins.fingerprint import describe, digest
from simopt.problem.simulator import Simulator

# A process that the model spawns looks for the model's functions by the name of their module.
_ALIAS = """import sys
from importlib.machinery import SourceFileLoader

__file__ = {path!a}
SourceFileLoader(__name__, __file__).exec_module(sys.modules[__name__])
"""

_chosen_folders: dict[ModuleType, str | None] = {}
"""Where the import of a model changed folder to. Its functions run there; the caller does not move."""


class ModelFile:
    """A file and the neighbours that it imports, as they were when first read.

    It carries their text to the workers. One that cannot see the files, or starts after they were edited,
    runs the carried copy.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.sources: dict[str, bytes] = {}
        self._gather(path)
        self.digest = digest({k: digest(v.replace(b"\r\n", b"\n")) for k, v in sorted(self.sources.items())})

    def _gather(self, path: Path) -> None:
        name = path.relative_to(self.path.parent).as_posix()
        if name not in self.sources:
            self.sources[name] = path.read_bytes()
            for neighbour in _imported_files(self.sources[name], self.path.parent):
                self._gather(neighbour)

    def module(self) -> ModuleType:
        """The file as a module, imported once."""
        # A name of its own, because the file may be called queue.py, or like a model in another folder.
        name = f"_simopt_model_{digest([str(self.path), self.digest])}"
        if name not in sys.modules:
            before = working_folder()
            try:
                self._import(name, self._folder() / self.path.name)
                if working_folder() != before:
                    _chosen_folders[sys.modules[name]] = working_folder()
            finally:
                return_to(before)
        return sys.modules[name]

    def _folder(self) -> Path:
        with contextlib.suppress(OSError):
            if all((self.path.parent / name).read_bytes() == text for name, text in self.sources.items()):
                return self.path.parent
        copy = _temporary_folder()
        for name, text in self.sources.items():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            (copy / name).write_bytes(text)
        return copy

    def _import(self, name: str, path: Path) -> None:
        _enter(path.parent)
        spec = spec_from_file_location(name, path, loader=SourceLoader(name, str(path)))
        assert spec
        assert spec.loader
        sys.modules[name] = module_from_spec(spec)
        try:
            with contextlib.redirect_stdout(sys.stderr):  # standard output is for the answer
                spec.loader.exec_module(sys.modules[name])
        except (Exception, SystemExit) as error:
            del sys.modules[name]
            raise InputError(
                f"{self.path} cannot be imported. Mend it; anything that should not run on import goes under "
                f'`if __name__ == "__main__":`.\n{describe_exception(error)[1].rstrip()}'
            ) from None
        if PathFinder.find_spec(name) is None:
            aliases = _temporary_folder()
            (aliases / f"{name}.py").write_text(_ALIAS.format(path=str(path)), encoding="ascii")
            sys.path.append(str(aliases))


def _temporary_folder() -> Path:
    folder = Path(tempfile.mkdtemp(prefix="simopt-model-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


_entered: list[str] = []


def _enter(folder: Path) -> None:
    """Let the model import its neighbours, and not those of a model loaded earlier."""
    for earlier in _entered:
        for name, module in list(sys.modules.items()):
            stem = Path(earlier, *name.split("."))
            own_files = (f"{stem}.py", str(stem / "__init__.py"))
            if getattr(module, "__file__", None) in own_files and name.partition(".")[0] != "simopt":
                del sys.modules[name]
        with contextlib.suppress(ValueError):
            sys.path.remove(earlier)
    _entered[:] = [str(folder)]
    sys.path.insert(0, str(folder))
    importlib.invalidate_caches()


def _imported_files(source: bytes, folder: Path) -> Iterator[Path]:
    """The files in `folder` that `source` imports anywhere; a package counts whole."""
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return  # importing it reports this in full
    for node in ast.walk(tree):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        if isinstance(node, ast.ImportFrom) and node.module and not node.level:
            names = [node.module]
        for top in (name.partition(".")[0] for name in names):
            if (folder / f"{top}.py").is_file():
                yield folder / f"{top}.py"
            elif (folder / top).is_dir() and top != "simopt":
                yield from sorted((folder / top).rglob("*.py"))


class FileFunction:
    """Stands for a function in a model file, here and in any worker. `field` picks it from a `Simulator`."""

    def __init__(self, file: ModelFile, name: str, field: str | None = None) -> None:
        self.file, self._address = file, (file, name, field)
        found = getattr(file.module(), name)
        self._function = getattr(found, field) if field else found
        self._folder = _chosen_folders.get(file.module())
        self.__name__ = name

    def __call__(self, /, *arguments: Any, **parameters: Any) -> Any:
        if self._folder is None:
            return self._function(*arguments, **parameters)
        with contextlib.chdir(self._folder):
            return self._function(*arguments, **parameters)

    def __reduce__(self) -> tuple[Any, ...]:
        return FileFunction, self._address

    def reduce_for_worker(self) -> tuple[Any, ...]:
        """With the function itself, through which the state of the file and its neighbours is found."""
        return FileFunction, self._address, {"_function": self._function}

    @property
    def __signature__(self) -> inspect.Signature:
        return inspect.signature(self._function)

    def fingerprint(self) -> list[str]:
        """The text of the file and its neighbours, and the function's name."""
        return [self.file.digest, self.__name__]


def other_descriptions(function: Any) -> list[Any]:
    """How `function` is described when an experiment file names it or, if one does, when Python passes it."""
    if isinstance(function, FileFunction):
        return [describe(function._function)]
    members = getattr(inspect.unwrap(function), "__globals__", {})
    names = [k for k, v in members.items() if (v.function if type(v) is Simulator else v) is function]
    try:
        file = ModelFile(Path(members["__file__"]).resolve())
    except (KeyError, OSError):  # It was typed at a prompt, or its file is gone.
        return []
    return [[file.digest, name] for name in names]


def load_simulator(reference: str, folder: Path) -> Simulator:
    """The simulator that a reference like "model.py:cost" names, relative to `folder`."""
    file_name, _, name = reference.rpartition(":")
    if not file_name or not name.isidentifier():
        raise InputError(f'Write the file and the function like "model.py:cost", not {reference!r}.')
    path = (folder / Path(file_name).expanduser()).resolve()
    if not path.is_file():
        raise InputError(f"There is no file {path}. A path in an experiment file is relative to that file.")
    file = ModelFile(path)
    members = vars(file.module())
    if not callable(members.get(name)):
        raise unknown(f"function in {path.name}:", name, [k for k, v in members.items() if callable(v)])
    if not isinstance(found := members[name], Simulator):
        return Simulator(FileFunction(file, name))
    functions = [key for key, value in vars(found).items() if callable(value)]
    stand_ins: dict[str, Any] = {key: FileFunction(file, name, key) for key in functions}
    return replace(found, **stand_ins)
