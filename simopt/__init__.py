"""Simulation optimisation with kriging."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from simopt.api.ask_tell import Optimizer
    from simopt.api.functions import emulate, optimize, run
    from simopt.errors import InputError, RunError, SimoptError, SimoptWarning
    from simopt.kriging import Kriging
    from simopt.methods.base import Method
    from simopt.plugins.hooks import hookimpl
    from simopt.problem.requests import Answer, Request
    from simopt.problem.simulator import Simulator, integer_seed
    from simopt.problem.variables import Categorical, Integer, Real
    from simopt.runs.result import Result, load
    from simopt.surrogates.metamodel import Metamodel

__all__ = [
    "Answer",
    "Categorical",
    "InputError",
    "Integer",
    "Kriging",
    "Metamodel",
    "Method",
    "Optimizer",
    "Real",
    "Request",
    "Result",
    "RunError",
    "SimoptError",
    "SimoptWarning",
    "Simulator",
    "emulate",
    "hookimpl",
    "integer_seed",
    "load",
    "optimize",
    "run",
]

# Names load on first use, so that the command line and each worker start quickly.
_HOMES = {
    "api.ask_tell": ["Optimizer"],
    "api.functions": ["emulate", "optimize", "run"],
    "errors": ["InputError", "RunError", "SimoptError", "SimoptWarning"],
    "kriging": ["Kriging"],
    "methods.base": ["Method"],
    "surrogates.metamodel": ["Metamodel"],
    "plugins.hooks": ["hookimpl"],
    "problem.requests": ["Answer", "Request"],
    "problem.simulator": ["Simulator", "integer_seed"],
    "problem.variables": ["Categorical", "Integer", "Real"],
    "runs.result": ["Result", "load"],
}


def __getattr__(name: str) -> Any:
    if name in ("plot", "testing"):
        return import_module(f"simopt.{name}")
    if name == "__version__":
        return import_module("importlib.metadata").version("simopt-kriging")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"simopt.{home}"), name)
    raise AttributeError(f"module 'simopt' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "plot", "testing"]
