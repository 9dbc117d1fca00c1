"""Executors, and what `joblib.parallel_config` names."""

import multiprocessing
import os
import random
import time
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from multiprocessing.pool import ThreadPool

import joblib
import numpy as np
import psutil
import pytest

import simopt
from simopt.engine.drive import Resources
from simopt.engine.workers.placement import DEFAULT_JOBS


class Foreign(joblib.ParallelBackendBase):
    """A third party's backend, of the kind whose results are fetched."""

    batches = 0

    def effective_n_jobs(self, n_jobs):
        return n_jobs

    def start_call(self):
        self.pool = ThreadPool(2)

    def stop_call(self):
        self.pool.terminate()

    def submit(self, func, callback=None):
        self.batches += 1
        return self.pool.apply_async(func, callback=callback)


class Relay(Executor):
    """An executor that does not say how many workers it has."""

    def __init__(self, inner):
        self.inner, self.sizes = inner, []

    def submit(self, function, *args):
        self.sizes.append(sum(len(each) for each in args if isinstance(each, bytes)))
        return self.inner.submit(function, *args)


def history(**where):
    def cost(x, rng):
        first = random.random()
        time.sleep(0.002)  # Another thread would now reseed the global generators.
        return x["a"] + first + np.random.random() + rng.random()

    options = {"method": "evaluate", "design_points": 4, "replications": 10, "seed": 3}
    result = simopt.optimize(cost, {"a": (0.0, 1.0)}, **options, **where)
    return result.history.drop(columns="seconds", errors="ignore")


@pytest.mark.parametrize("backend", ["sequential", "threading", "loky", "multiprocessing", Foreign()])
def test_every_backend_gives_the_serial_result(backend):
    with joblib.parallel_config(backend, n_jobs=2):
        assert Resources(DEFAULT_JOBS).n_jobs == (1 if backend == "sequential" else 2)
        # A loop of the caller's own must not shut down the backend under the run.
        found = history(n_jobs=DEFAULT_JOBS, callback=lambda _: joblib.Parallel()([]) and None)
    assert found.equals(history(n_jobs=1))
    assert isinstance(backend, str) or backend.batches > 1


def test_only_the_default_gives_way_to_the_configured_number():
    assert (repr(DEFAULT_JOBS), Resources(DEFAULT_JOBS)) == ("1", Resources(1))
    with joblib.parallel_config(n_jobs=3):
        assert [Resources(each).n_jobs for each in (DEFAULT_JOBS, None, 1, 2)] == [3, 3, 1, 2]
    with joblib.parallel_config("threading", n_jobs=3):
        assert (Resources(1).scheduler, Resources().scheduler) == (None, None)
        resources = Resources(DEFAULT_JOBS)
    assert replace(resources) == resources


def test_negative_numbers_count_back_from_all(monkeypatch):
    for n_jobs in (-1, -2, -500):
        assert Resources(n_jobs).n_jobs == joblib.effective_n_jobs(n_jobs)
    monkeypatch.setattr("joblib.cpu_count", lambda: 8)
    with joblib.parallel_config(n_jobs=-3), ThreadPoolExecutor(5) as executor:
        assert (Resources(DEFAULT_JOBS).n_jobs, Resources(-2).n_jobs) == (6, 7)
        assert [Resources(each, executor).n_jobs for each in (DEFAULT_JOBS, -2, 2)] == [5, 4, 2]


def test_a_study_inside_a_loop_of_joblibs_keeps_its_own_workers():
    def placed():
        return [(each.n_jobs, each.scheduler) for each in (Resources(DEFAULT_JOBS), Resources(3))]

    with joblib.parallel_config("threading", n_jobs=2):
        assert joblib.Parallel()([joblib.delayed(placed)()]) == [[(1, None), (3, None)]]


def test_bad_choices_name_the_remedy():
    with pytest.raises(simopt.InputError, match=r"must be a concurrent\.futures\.Executor"):
        Resources(scheduler=ThreadPoolExecutor)
    with (
        joblib.parallel_config(n_jobs=0),
        pytest.raises(simopt.InputError, match="parallel_config cannot be 0"),
    ):
        Resources(DEFAULT_JOBS)
    with ThreadPoolExecutor() as executor:
        pass
    with pytest.raises(simopt.InputError, match="Give one that is running"):
        history(scheduler=executor)


def test_an_executor_names_a_crash_and_a_hang_and_stays_open():
    def job(item):
        return os._exit(3) if item == 1 else time.sleep(600) if item == 2 else item

    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        with Resources(DEFAULT_JOBS, executor).workers(job, timeout=1) as workers:
            results = dict(workers.run(range(5)))
        assert (results.pop(1).fault, results.pop(2).fault) == ("crashed", "timeout")
        assert results == {0: 0, 3: 3, 4: 4}
        assert executor.submit(abs, -1).result() == 1


def test_the_end_of_a_run_ends_what_is_running_on_an_executor(tmp_path, wait_until):
    def job(_):
        (tmp_path / str(os.getpid())).touch()
        time.sleep(600)

    with ThreadPoolExecutor(1) as executor:
        with Resources(3, executor).workers(job) as workers:
            workers.submit({item: item for item in range(4)})
            wait_until(lambda: any(tmp_path.iterdir()))
            assert workers.withdraw() == [1, 2, 3]
        assert not psutil.pid_exists(int(next(tmp_path.iterdir()).name))


def test_a_large_model_goes_only_to_a_worker_that_lacks_it(caplog, monkeypatch, wait_until):
    table = np.arange(100_000)
    with ThreadPoolExecutor(1) as threads:
        relay = Relay(threads)
        assert Resources(DEFAULT_JOBS, relay).n_jobs == joblib.cpu_count()
        assert "Give their number as n_jobs" in caplog.text
        with Resources(1, relay).workers(lambda item: (table[item], os.getpid())) as workers:
            process_id = dict(workers.run([5, 6, 7]))[0][1]
            assert sum(size > table.nbytes for size in relay.sizes) == 1
            with monkeypatch.context() as patch:
                patch.setattr("simopt.engine.workers.remote_task._IDLE_SECONDS", 0)
                wait_until(lambda: not psutil.pid_exists(process_id))
            assert dict(workers.run([8]))[0][0] == 8


def test_an_executor_that_breaks_stops_the_run_with_its_cause():
    with ThreadPoolExecutor(1) as executor, Resources(1, executor).workers(abs) as workers:
        executor.shutdown()
        with pytest.raises(simopt.RunError, match=r"after shutdown.*resume"):
            list(workers.run([1]))
