"""One BLAS thread for small systems, where waking more costs many times the arithmetic."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any

PARALLEL_EQUATIONS = 1000

_lock = threading.Lock()
_open_blocks = 0
_lowered: dict[Any, int] = {}


@cache
def _libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  (its own BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().lib_controllers


def threads_for(equations: int) -> AbstractContextManager[None]:
    """One thread, unless the system is large."""
    return single_threaded() if equations < PARALLEL_EQUATIONS else nullcontext()


@contextmanager
def single_threaded() -> Iterator[None]:
    """OpenBLAS has one limit for the whole process, so only the last block to end in any thread lifts it."""
    global _open_blocks
    libraries = _libraries()
    with _lock:
        _open_blocks += 1
        for library in libraries:
            if (count := library.num_threads or 1) > 1:
                _lowered[library] = count
                _set(library, 1)
    try:
        yield
    finally:
        with _lock:
            _open_blocks -= 1
            while _lowered and not _open_blocks:
                _set(*_lowered.popitem())


def _set(library: Any, count: int) -> None:
    """Directly: threadpoolctl's own context would take longer than a small prediction."""
    library.set_num_threads(count)
    # Recent versions of threadpoolctl ignore every other thread until this one lets go.
    if hasattr(library, "clear_controlling_thread"):
        library.clear_controlling_thread()
