"""The user's own modules: which they are, and how a worker finds the same ones as the caller."""

import sys
import sysconfig
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import spec_from_file_location
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, NamedTuple

_LIBRARY_FOLDERS = tuple(sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib"))
_OUR_PACKAGES = ("simopt", "simopt_simulators")


def is_users_module(module: ModuleType) -> bool:
    """Python source that is neither installed nor ours."""
    return _is_users_file(module.__name__, str(vars(module).get("__file__")))


def _is_users_file(name: str, file: str) -> bool:
    return file.endswith(".py") and _is_users_path(name, file)


def _is_users_path(name: str, path: str) -> bool:
    ours = name.partition(".")[0] in _OUR_PACKAGES
    return not ours and not path.startswith(_LIBRARY_FOLDERS) and "-packages" not in path


class Origin(NamedTuple):
    """Where a worker gets one module."""

    file: str | None
    folders: list[str] | None
    """Where its submodules are, if it is a package."""
    run: bool
    """Whether the worker runs the file. If not, the module starts empty and is filled from the caller's."""
    source: bytes | None = None
    """The file's text, for a worker on another machine."""


class UserModules:
    """The caller's own modules. With `run_files` false, workers import none of them."""

    def __init__(self, run_files: bool) -> None:
        self._run_files = run_files
        self.origins: dict[str, Origin] = {}
        self._installed: set[str] = set()
        loaded = {name: each for name, each in sys.modules.copy().items() if type(each) is ModuleType}
        for name, module in loaded.items():
            if module.__name__ == name != "__main__" and is_users_module(module):
                self.origins[name] = self._origin(module)
        for name in list(self.origins):
            # A package without an __init__.py has no file to be known by.
            while (name := name.rpartition(".")[0]) and name not in self.origins:
                folders = list(getattr(loaded.get(name), "__path__", []))
                if getattr(loaded.get(name), "__file__", None) is None:
                    self.origins[name] = Origin(None, folders, run=False)

    def _origin(self, module: ModuleType) -> Origin:
        spec, file = module.__spec__, str(module.__file__)
        ordinary = isinstance(getattr(spec, "loader", None), SourceFileLoader) or _is_on_the_path(module)
        # A module that starts the study as it is imported would start it again in every worker.
        importing = getattr(spec, "_initializing", False)
        folders = vars(module).get("__path__")
        run = self._run_files and ordinary and not importing
        return Origin(file, None if folders is None else list(folders), run)

    def add_package_of(self, function: Any) -> None:
        """Count the simulator's package as the user's, even if it is installed."""
        package = str(getattr(function, "__module__", "")).partition(".")[0]
        if package not in (*_OUR_PACKAGES, *sys.stdlib_module_names):
            self._installed.add(package)

    def owns(self, name: str | None) -> bool:
        """Whether the state of the module `name` has to travel."""
        return name == "__main__" or name in self.origins or str(name).partition(".")[0] in self._installed

    def starts_empty(self, name: str) -> bool:
        """Whether all that the module holds must come from the caller."""
        return name == "__main__" or (name in self.origins and not self.origins[name].run)

    def find(self, name: str) -> Origin | None:
        """A module of the user's that the caller has not imported yet."""
        if name not in self.origins and name not in sys.modules:
            parent = name.rpartition(".")[0]
            folders = getattr(self.origins.get(parent), "folders", None) if parent else sys.path
            # By its last name alone: a dotted name would make the finder look for the parent in sys.modules.
            if spec := folders and PathFinder.find_spec(name.rpartition(".")[2], folders):
                inside = list(spec.submodule_search_locations or ())
                if _is_users_file(name, spec.origin) if spec.origin else _is_users_path(name, inside[0]):
                    self.origins[name] = Origin(spec.origin, inside or None, run=bool(spec.origin))
        return self.origins.get(name)

    def with_sources(self) -> dict[str, Origin]:
        """The origins, for workers that may not see the files."""
        return {name: each._replace(source=read_source(each)) for name, each in self.origins.items()}


def read_source(origin: Origin) -> bytes | None:
    """None if the file is not to be run, or has gone."""
    try:
        return Path(origin.file).read_bytes() if origin.file and origin.run else None
    except OSError:
        return None


def _is_on_the_path(module: ModuleType) -> bool:
    spec = PathFinder.find_spec(module.__name__.partition(".")[0])
    places = (spec.submodule_search_locations or [str(spec.origin)]) if spec else []
    return str(module.__file__).startswith(tuple(places))


class OriginFinder:
    """Makes a worker import the caller's files, whatever its own folder and path would lead it to."""

    def __init__(self, origins: dict[str, Origin]) -> None:
        self._origins, self._first_folder = origins, sys.path[:1]

    def find_spec(self, name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        """The import system's question."""
        if (origin := self._origins.get(name)) is None:
            return None
        # A folder that was put first on the path since, as a model file's is, keeps its precedence.
        if sys.path[:1] != self._first_folder and PathFinder.find_spec(name.partition(".")[0], sys.path[:1]):
            return None
        file = origin.file or name
        loader = SourceLoader(name, file, origin.source if origin.run else b"")
        return spec_from_file_location(name, file, loader=loader, submodule_search_locations=origin.folders)


class SourceLoader(SourceFileLoader):
    """Runs the given text, or else the file's. Cached bytecode would miss an edit made within a second."""

    def __init__(self, name: str, path: str, source: bytes | None = None) -> None:
        super().__init__(name, path)
        self._source = source

    def get_code(self, fullname: str) -> CodeType:
        """The import system's question."""
        source = self.get_data(self.path) if self._source is None else self._source
        return self.source_to_code(source, self.path)

    def is_package(self, fullname: str) -> bool:
        """The import system's question."""
        return Path(self.path).stem == "__init__"
