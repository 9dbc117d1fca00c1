"""Turns a job into bytes that another process can run."""

import sys
import sysconfig
from importlib.machinery import PathFinder
from types import ModuleType

from simopt.engine.workers import Job
from simopt.errors import InputError

_LIBRARY_FOLDERS = tuple(sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib"))
_OUR_PACKAGES = ("simopt", "simopt_simulators")


def is_users_module(module: ModuleType) -> bool:
    """Python source that is neither installed nor ours."""
    file = str(vars(module).get("__file__"))
    ours = module.__name__.partition(".")[0] in _OUR_PACKAGES
    return (
        file.endswith(".py")
        and not ours
        and not file.startswith(_LIBRARY_FOLDERS)
        and "-packages" not in file
    )


def pack(job: Job, same_machine: bool) -> bytes:
    """Lambdas, notebook functions and the user's code that a worker cannot import travel whole."""
    import cloudpickle

    registered = cloudpickle.list_registry_pickle_by_value()
    carried = [
        module
        for name, module in list(sys.modules.items())
        if type(module) is ModuleType and module.__name__ == name and name not in registered
        if is_users_module(module) and not (same_machine and _on_the_path(name, module))
    ]
    for module in carried:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(job)
    except Exception as error:
        raise InputError(
            f"The simulator cannot be sent to a worker ({type(error).__name__}: {error}). It holds something "
            "live, such as a SimPy environment, an open file or a lock. Create that inside the function, "
            "or run with n_jobs=1 and no timeout."
        ) from None
    finally:
        for module in carried:
            cloudpickle.unregister_pickle_by_value(module)


def _on_the_path(name: str, module: ModuleType) -> bool:
    spec = PathFinder.find_spec(name.partition(".")[0])
    places = (spec.submodule_search_locations or [str(spec.origin)]) if spec else []
    return str(module.__file__).startswith(tuple(places))
