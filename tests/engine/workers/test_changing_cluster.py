"""Dask workers that come late, go early, take no work or lack simopt."""

import os
import subprocess
import sys
import time

import joblib
import pytest
from distributed import Client, LocalCluster

import simopt
from simopt.engine.drive import Resources
from simopt.engine.workers import Lost
from simopt.engine.workers.placement import DEFAULT_JOBS


@pytest.fixture
def empty():
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, threads_per_worker=1, processes=False, **options) as cluster:
        yield cluster


@pytest.fixture
def job(load, tmp_path):
    """Each item leaves a file as it starts, and ends once there is one called go."""
    model = load(
        "model",
        f"""
        import pathlib, time

        def job(item):
            pathlib.Path({str(tmp_path)!r}, f"started-{{item}}").touch()
            while not pathlib.Path({str(tmp_path)!r}, "go").exists():
                time.sleep(0.05)
            return -item
        """,
    )
    return model.job


def test_a_run_waits_for_workers_and_uses_each_as_it_comes(empty, job, tmp_path, wait_until, caplog):
    with Resources(scheduler=empty).workers(job) as workers:
        workers.submit({item: item for item in range(4)})
        wait_until(lambda: "waiting for workers" in caplog.text)
        for count in (1, 2):
            empty.scale(count)
            wait_until(lambda count=count: len(list(tmp_path.glob("started-*"))) == workers.count == count)
        empty.scale(1)
        wait_until(lambda: workers.count == 1)
        (tmp_path / "go").touch()
        results = []
        wait_until(lambda: results.extend(workers.collect(0.1)) or len(results) == 4)
    assert sorted(results) == [(item, -item) for item in range(4)]
    assert caplog.text.count("waiting for workers") == 1
    assert "never retrieved" not in caplog.text
    assert empty.status.name == "running"


@pytest.fixture
def pair(empty, monkeypatch):
    """A client of two workers, and their addresses."""
    monkeypatch.setattr("simopt.engine.workers.cluster._START_SECONDS", 0.3)
    empty.scale(2)
    with Client(empty) as client:
        client.wait_for_workers(2)
        yield client, list(client.nthreads())


def pause(client, addresses, at=1e-9):
    def set_limit(dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = at

    client.run(set_limit, workers=addresses)


def finish(workers, count, wait_until):
    results = {}
    wait_until(lambda: results.update(workers.collect(0.1)) or len(results) == count)
    return results


def test_paused_workers_are_passed_over_until_they_go_on(pair, wait_until, caplog):
    client, addresses = pair
    pause(client, addresses)
    wait_until(lambda: not client.cluster.scheduler.running)
    with Resources(scheduler=client).workers(abs) as workers:
        workers.submit({item: -item for item in range(4)})
        wait_until(lambda: "paused, closing or busy" in caplog.text)
        pause(client, addresses[:1], at=1000)
        assert finish(workers, 4, wait_until) == {item: item for item in range(4)}
        assert workers.count == 1


@pytest.mark.parametrize("which", [0, 1], ids=["the worker that gets the job", "another"])
def test_work_leaves_a_worker_that_never_starts_it(which, pair, job, tmp_path, wait_until):
    def occupy():
        (tmp_path / "occupied").touch()
        while not (tmp_path / "free").exists():
            time.sleep(0.05)

    client, addresses = pair
    # Dask lets a cancelled task run on, and shows its worker as idle.
    other = client.submit(occupy, workers=[addresses[which]])
    wait_until((tmp_path / "occupied").exists)
    other.cancel()
    (tmp_path / "go").touch()
    try:
        with Resources(scheduler=client).workers(job) as workers:
            workers.submit({item: item for item in range(4)})
            assert finish(workers, 4, wait_until) == {item: -item for item in range(4)}
            (tmp_path / "free").touch()
            wait_until(lambda: workers.count == 2)
    finally:
        (tmp_path / "free").touch()


def test_a_retiring_worker_finishes_what_it_runs_and_gets_no_more(pair, job, tmp_path, wait_until):
    client, addresses = pair
    with Resources(scheduler=client).workers(job) as workers:
        workers.submit({0: 0})
        wait_until((tmp_path / "started-0").exists)
        (tmp_path / "started-0").unlink()
        client.retire_workers(addresses[:1], close_workers=False, remove=False)
        wait_until(lambda: workers.count == 1)
        time.sleep(1.5)  # long enough for a task that seemed stuck to be moved
        (tmp_path / "go").touch()
        workers.submit({1: 1, 2: 2})
        assert finish(workers, 3, wait_until) == {0: 0, 1: -1, 2: -2}
    assert not (tmp_path / "started-0").exists()


def test_joblibs_backend_for_dask_leads_to_the_cluster_except_from_inside_it(pair):
    client, _ = pair
    with joblib.parallel_config("dask"):
        assert (Resources(DEFAULT_JOBS).scheduler, Resources(1).scheduler) == (client, None)
        assert joblib.Parallel()([joblib.delayed(lambda: Resources(DEFAULT_JOBS).scheduler)()]) == [None]
    with joblib.parallel_config("dask", priority=1), Resources(DEFAULT_JOBS).workers(abs) as workers:
        assert (workers.count, list(workers.run([-4]))) == (2, [(0, 4)])


def test_an_adaptive_cluster_grows_to_the_work(empty, job, tmp_path, wait_until):
    empty.adapt(maximum=3, interval="100ms", wait_count=1000)
    with Resources(scheduler=empty).workers(job) as workers:
        workers.submit({item: item for item in range(3)})
        wait_until(lambda: len(list(tmp_path.glob("started-*"))) == 3)
    wait_until(lambda: not empty.scheduler.tasks)


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_a_replication_whose_job_is_being_cancelled_runs_again(empty, load, tmp_path):
    model = load(
        "model",
        f"""
        import os, pathlib, signal

        def job(item):
            mark = pathlib.Path({str(tmp_path)!r}, "signalled")
            if item == "always" or not mark.exists():
                mark.touch()
                os.kill(os.getpid(), signal.SIGTERM)
            return item
        """,
    )
    empty.scale(1)
    with Resources(scheduler=empty).workers(model.job) as workers:
        assert list(workers.run(["once"])) == [(0, "once")]
        ((_, lost),) = workers.run(["always"])
    assert isinstance(lost, Lost)
    assert "signal 15" in lost.message


def test_a_scheduler_needs_no_simopt_and_a_worker_without_it_is_named(write, tmp_path, wait_until, cli):
    stub = write("site/simopt/__init__.py", "raise ModuleNotFoundError(\"No module named 'simopt'\")")
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site"), "PYTHONDONTWRITEBYTECODE": "1"}
    script = """
        import sys
        from distributed import LocalCluster
        options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
        with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as cluster:
            print(cluster.scheduler_address, flush=True)
            sys.stdin.read()
        """
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, write("cluster.py", script)], env=environment, **pipes) as process:
        address = process.stdout.readline().strip()
        outcome = cli("run", "routing", "--scheduler", address)
        assert outcome.exit_code == 2
        assert "has no simopt that it can use (No module named 'simopt')" in outcome.stderr
        assert sys.executable in outcome.stderr
        stub.write_text("__version__ = '0.0.7'")
        with pytest.raises(
            simopt.InputError, match=rf"has simopt 0\.0\.7, .* needs simopt {simopt.__version__}"
        ):
            simopt.optimize("routing", budget=100, scheduler=address)
        assert "Traceback" not in process.communicate("")[1]
