"""The simopt command."""

from simopt.cli.app import main

__all__ = ["main"]
