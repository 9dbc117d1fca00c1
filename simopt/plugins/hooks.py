"""The hooks that a plug-in may implement. It registers its module under the entry-point group "simopt"."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import pluggy

if TYPE_CHECKING:
    from simopt.methods.base import Method
    from simopt.problem.simulator import Simulator

GROUP = "simopt"

hookspec = pluggy.HookspecMarker(GROUP)
hookimpl = pluggy.HookimplMarker(GROUP)
"""The decorator that marks a plug-in's `simopt_simulators` or `simopt_methods`."""


@hookspec
def simopt_simulators() -> "Iterable[Simulator]":
    """The simulators that this plug-in offers."""
    raise NotImplementedError


@hookspec
def simopt_methods() -> "Iterable[type[Method]]":
    """The method classes that this plug-in offers."""
    raise NotImplementedError
