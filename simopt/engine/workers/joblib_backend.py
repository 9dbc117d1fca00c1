"""A backend of joblib as an executor.

`joblib.Parallel` wants all its tasks at once, and a run's next tasks depend on the results of the last. So
they go to the backend one by one, through the interface that `joblib.ParallelBackendBase` documents.
"""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from typing import Any


class _Batch:
    """One call, in the form in which a backend gets its work from `Parallel`."""

    def __init__(self, *call: Any) -> None:
        self.items = [call]

    def __len__(self) -> int:
        return 1

    def __call__(self) -> list[Any]:
        return [function(*args, **kwargs) for function, args, kwargs in self.items]


class JoblibExecutor(Executor):
    """Takes tasks while it is `started`."""

    def __init__(self, backend: Any, num_workers: int) -> None:
        self.backend, self.num_workers = backend, num_workers

    @contextmanager
    def started(self) -> Iterator[None]:
        """Set the backend up, and free it afterwards."""
        from joblib import Parallel, parallel_config

        # On this backend, a loop in a callback or a method would shut our workers down as it ended.
        with Parallel(self.num_workers, self.backend), parallel_config("sequential"):
            self.backend.start_call()
            try:
                yield
            finally:
                self.backend.stop_call()

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        """A backend cannot take a single task back, so the future counts as running."""
        backend, batch, future = self.backend, _Batch(function, args, kwargs), Future[Any]()
        future.set_running_or_notify_cancel()

        def settle(retrieve: Callable[[Any], list[Any]], out: Any) -> None:
            try:
                future.set_result(retrieve(out)[0])
            except BaseException as error:
                future.set_exception(error)

        if backend.supports_retrieve_callback:
            backend.submit(batch, callback=lambda out: settle(backend.retrieve_result_callback, out))
        else:
            job = backend.submit(batch, callback=lambda *_: None)
            threading.Thread(target=settle, args=(backend.retrieve_result, job), daemon=True).start()
        return future
