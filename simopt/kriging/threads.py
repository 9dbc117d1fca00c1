"""One BLAS thread for small systems, where waking more costs many times the arithmetic."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

PARALLEL_EQUATIONS = 1000


@cache
def _libraries() -> list[Any]:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def threads_for(equations: int) -> Iterator[None]:
    """Sets the libraries directly: threadpoolctl's own context would take longer than a small prediction."""
    libraries = _libraries() if equations < PARALLEL_EQUATIONS else []
    parallel = [(library, count) for library in libraries if (count := library.num_threads or 1) > 1]
    for library, _ in parallel:
        library.set_num_threads(1)
    try:
        yield
    finally:
        for library, count in parallel:
            library.set_num_threads(count)
