"""Finds the installed plug-ins, and the simulators and methods in them."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from typing import Any, Generic, NamedTuple, TypeVar

import pluggy

from simopt.errors import InputError, suggest
from simopt.methods.base import Goal, Method
from simopt.plugins import hooks
from simopt.problem.simulator import Simulator

DISTRIBUTION = "simopt-kriging"

_AIMS = {"optimize": "optimize", "emulate": "emulate", "pareto": "trade several objectives off"}
_T = TypeVar("_T")


class Entry(NamedTuple, Generic[_T]):
    item: _T
    origin: str


@dataclass
class Registry:
    simulators: dict[str, Entry[Simulator]] = field(default_factory=dict)
    methods: dict[tuple[Goal, str], Entry[type[Method]]] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    """One sentence for each plug-in that is broken or repeats a name."""

    def simulator(self, name: str) -> Simulator:
        if name not in self.simulators:
            raise self._unknown("simulator", name, self.simulators)
        return self.simulators[name].item

    def method(self, name: str, goal: Goal) -> type[Method]:
        if (goal, name) in self.methods:
            return self.methods[goal, name].item
        if others := self.goals_of(name):
            raise InputError(
                f"The method {name} is there to {_AIMS[others[0]]}, not to {_AIMS[goal]}. "
                f'Call simopt.{others[0]}, or set study = "{others[0]}".'
            )
        raise self._unknown("method", name, [known for _, known in self.methods])

    def goals_of(self, name: str) -> list[Goal]:
        return [goal for goal, known in self.methods if known == name]

    def _unknown(self, what: str, name: str, valid: Iterable[str]) -> InputError:
        return InputError(" ".join([f"Unknown {what} {name!r}.", suggest(name, valid), *self.problems]))

    def load(self, entry_point: metadata.EntryPoint) -> None:
        origin = _distribution(entry_point) or entry_point.name
        label = f"The plug-in {entry_point.name!r} from {origin}"
        try:
            simulators, methods = _offers(entry_point.load())
        except (Exception, SystemExit) as error:
            self.problems.append(
                f"{label} is broken ({type(error).__name__}: {error}). Mend or uninstall it."
            )
            return
        offered: list[tuple[dict[Any, Any], Any, Any]] = [(self.simulators, s.name, s) for s in simulators]
        offered += [(self.methods, (method.goal, method.name), method) for method in methods]
        for table, key, item in offered:
            if key in table:
                self.problems.append(
                    f"{label} repeats the name {item.name!r}; "
                    f"the one from {table[key].origin} is used. Rename it."
                )
            else:
                table[key] = Entry(item, origin)


def _offers(plugin: object) -> tuple[list[Simulator], list[type[Method]]]:
    # A manager of its own for each plug-in, so that one that raises cannot hide the others' results.
    manager = pluggy.PluginManager(hooks.GROUP)
    manager.add_hookspecs(hooks)
    manager.register(plugin)
    manager.check_pending()
    if not manager.get_hookcallers(plugin):
        raise InputError("it marks neither simopt_simulators nor simopt_methods with @simopt.hookimpl")
    simulators = [item for items in manager.hook.simopt_simulators() for item in items]
    methods = [item for items in manager.hook.simopt_methods() for item in items]
    if not all(isinstance(item, Simulator) for item in simulators):
        raise InputError("simopt_simulators must return a list of simopt.Simulator")
    if not all(isinstance(item, type) and issubclass(item, Method) and item.name for item in methods):
        raise InputError("simopt_methods must return a list of subclasses of Method, each with a name")
    return simulators, methods


def _distribution(entry_point: metadata.EntryPoint) -> str:
    return entry_point.dist.name if entry_point.dist else ""


def discover(entry_points: Iterable[metadata.EntryPoint]) -> Registry:
    """Our own come first, so that no plug-in can take a built-in name; the rest in a fixed order."""
    found = Registry()
    for point in sorted(
        entry_points, key=lambda p: (_distribution(p) != DISTRIBUTION, _distribution(p), p.name)
    ):
        found.load(point)
    return found


@cache
def registry() -> Registry:
    return discover(metadata.entry_points(group=hooks.GROUP))
