"""A real scheduler and two worker processes, on loopback."""

import socket
import subprocess
import sys

import psutil
import pytest
from distributed import Client, LocalCluster

import simopt
from simopt.engine.drive import Resources


@pytest.fixture
def cluster(tmp_path_factory, wait_until):
    options = {"n_workers": 0, "host": "127.0.0.1", "processes": True, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as scheduler:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", scheduler.scheduler_address]
        command += ["--nthreads", "1", "--host", "127.0.0.1", "--no-dashboard", "--no-nanny"]
        elsewhere = tmp_path_factory.mktemp("node")
        workers = [subprocess.Popen(command, cwd=elsewhere, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            wait_until(lambda: len(scheduler.scheduler.workers) == 2)
            yield scheduler.scheduler_address, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_a_cluster_gives_the_serial_result_though_a_worker_is_killed(
    cluster, slow_study, launch, cli, tmp_path, wait_until
):
    address, workers = cluster
    assert cli("run", "study.toml", "--out", "serial").exit_code == 0
    (tmp_path / "calls").write_text("")
    process = launch("run", "study.toml", "--out", "out", "--scheduler", address)
    wait_until(lambda: (tmp_path / "out" / "run.sqlite").exists())
    # From here on the workers cannot see the model's files: they must run what was sent to them.
    wait_until(lambda: (tmp_path / "out" / "run.sqlite").stat().st_size and slow_study())
    (tmp_path / "shape.py").unlink()
    wait_until(lambda: len(slow_study()) >= 15)
    ancestors = [each.pid for each in psutil.Process(slow_study()[-1][1]).parents()]
    (victim,) = [worker for worker in workers if worker.pid in ancestors]
    victim.kill()
    _, errors = process.communicate()
    assert process.returncode == 0, errors
    assert (tmp_path / "out/replications.csv").read_text() == (
        tmp_path / "serial/replications.csv"
    ).read_text()


def test_a_run_resumes_after_its_driver_is_killed(
    cluster, slow_study, write, launch, cli, tmp_path, wait_until, stored_seeds, monkeypatch
):
    monkeypatch.setattr("simopt.report.write_report", lambda result: None)  # It is slow to draw.
    shape = f"""
        import os, time

        def bowl(x):
            if os.path.exists({str(tmp_path / "hang")!r}):
                os.mkdir({str(tmp_path / "hung")!r} + str(os.getpid()))
                time.sleep(600)
            return x["a"] ** 2
        """
    write("shape.py", shape)
    study = (tmp_path / "study.toml").read_text()
    write(
        "study.toml",
        study.replace('"auto", budget = 100', '"evaluate", design_points = 8, replications = 10'),
    )
    command = "run", "study.toml", "--out", "out", "--scheduler", cluster[0]
    process = launch(*command)
    wait_until(lambda: len(stored_seeds("out")) >= 5)
    # Both threads are left in replications that would never end.
    (tmp_path / "hang").touch()
    wait_until(lambda: len(list(tmp_path.glob("hung*"))) == 2)
    process.kill()
    process.wait()
    (tmp_path / "hang").unlink()
    (tmp_path / "calls").write_text("")
    stored = stored_seeds("out")
    assert cli(*command).exit_code == 0
    # The first replication is repeated once, to check its seed.
    assert set(stored) & set(dict(slow_study())) <= set(stored[:1])
    assert cli("run", "study.toml", "--out", "unbroken", "--jobs", 2).exit_code == 0
    resumed, unbroken = ((tmp_path / each / "replications.csv").read_text() for each in ("out", "unbroken"))
    assert resumed == unbroken


def test_a_frozen_worker_holds_nothing_up(cluster, monkeypatch):
    monkeypatch.setattr("simopt.engine.workers.cluster_survey._SILENT_SECONDS", 1.5)
    monkeypatch.setattr("simopt.engine.workers.cluster._FAREWELL_SECONDS", 0.1)
    address, processes = cluster
    with Resources(scheduler=address).workers(abs) as workers:
        psutil.Process(processes[0].pid).suspend()
        assert dict(workers.run([-1, -2, -3])) == {0: 1, 1: 2, 2: 3}


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setattr("simopt.engine.workers.cluster._CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(simopt.InputError, match="No Dask scheduler answers"):
            simopt.optimize("routing", budget=100, scheduler=address)


def test_a_client_gets_the_callers_settings_and_refusals_and_stays_open(cluster, load, tmp_path):
    model = load(
        "model",
        """
        class g:
            target = 3
        source = None
        def cost(x, rng):
            print("simulating")
            return g.target + (next(source) if source else 0)
        """,
    )
    (tmp_path / "model.py").rename(tmp_path / "model.txt")
    options = {"method": "evaluate", "scenarios": [{"a": 0.5}], "deterministic": True}
    with Client(cluster[0], set_as_default=False) as client:
        for model.g.target in (8, 9):
            out = tmp_path / str(model.g.target)
            result = simopt.optimize(model.cost, {"a": (0.0, 1.0)}, scheduler=client, out=out, **options)
            assert result.mean == model.g.target
            assert (out / "model.log").read_text() == "simulating\n"
            (tmp_path / "model.py").write_text((tmp_path / "model.txt").read_text())
        model.source = (n for n in range(9))
        with pytest.raises(simopt.InputError, match=r"model\.source"):
            simopt.optimize(model.cost, {"a": (0.0, 1.0)}, scheduler=client, **options)
        assert client.submit(abs, -1).result() == 1
