"""What a model can see of its process besides its own modules: folder, path, environment and settings."""

import multiprocessing
import os
import sys
from collections.abc import Set
from contextlib import suppress
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

ONE_THREAD = {
    f"{library}_THREADS": "1"
    for library in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "BLIS_NUM", "NUMEXPR_NUM", "VECLIB_MAXIMUM")
}
"""The environment that keeps a worker's numerical libraries to one thread."""
_OF_THE_MACHINE = ("PATH", "HOME", "USER", "HOSTNAME", "PWD", "TMPDIR", "TEMP", "TMP", "LD_LIBRARY_PATH")
_OF_THE_CLUSTER = ("SLURM_", "PBS_", "SGE_", "LSB_", "DASK_", "CUDA_", "PYTHON")


def working_folder() -> str | None:
    """None if it has been deleted."""
    try:
        return os.getcwd()
    except OSError:
        return None


def return_to(folder: str | None) -> None:
    """Go to `folder`, if there is such a folder here."""
    if folder is not None and working_folder() != folder:
        with suppress(OSError):
            os.chdir(folder)


class Surroundings(NamedTuple):
    """Taken in the caller and adopted by each worker."""

    folder: str | None
    path: list[str] | None
    """None for another machine, whose libraries lie elsewhere."""
    environment: dict[str, str]
    arguments: list[str]
    main: dict[str, Any]
    """How a process that the model spawns finds the caller's script."""
    start_method: str | None
    recursion_limit: int
    numpy_errors: Any

    @classmethod
    def of_caller(cls, same_machine: bool, names: Set[str]) -> "Surroundings":
        """Another machine gets only the environment variables among `names`, the words in the model."""
        named = names if names & {"environ", "getenv"} else set()
        environment = {
            name: value
            for name, value in os.environ.items()
            if same_machine or (name in named and name not in _OF_THE_MACHINE)
            if (same_machine or not name.startswith(_OF_THE_CLUSTER)) and name not in ONE_THREAD
        }
        script = vars(sys.modules["__main__"])
        main = {"__file__": script["__file__"]} if "__file__" in script else {}
        if spec := script.get("__spec__"):
            main |= {"__spec__": ModuleSpec(spec.name, None), "__package__": spec.parent}
        start_method = multiprocessing.get_start_method(allow_none=True)
        return cls(
            working_folder(),
            list(sys.path) if same_machine else None,
            environment,
            sys.argv,
            main,
            start_method if start_method in multiprocessing.get_all_start_methods() else None,
            sys.getrecursionlimit(),
            np.geterr(),
        )

    def adopt(self) -> None:
        """In a worker, before the user's modules are imported."""
        sys.argv = self.arguments
        if self.path is not None:
            sys.path[:] = self.path
        main = sys.modules["__main__"] = sys.modules["__mp_main__"] = ModuleType("__main__")
        vars(main).update(self.main)
        os.environ.update(self.environment)
        return_to(self.folder)

    def restore_after_imports(self) -> None:
        """The caller's settings stand, whatever importing the user's modules has just set."""
        multiprocessing.set_start_method(self.start_method, force=True)
        os.environ.update(self.environment)
        sys.setrecursionlimit(self.recursion_limit)
        np.seterr(**self.numpy_errors)
        return_to(self.folder)
