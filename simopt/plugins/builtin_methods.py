"""The methods that come with simopt, offered through the same hook as a plug-in's."""

from simopt.methods.base import Method
from simopt.plugins.hooks import hookimpl


@hookimpl
def simopt_methods() -> list[type[Method]]:
    return []
