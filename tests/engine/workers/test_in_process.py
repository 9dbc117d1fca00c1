import os
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

import simopt
from simopt.engine.drive import Resources
from simopt.engine.workers import one_thread

SPACE = {"a": (0.0, 10.0)}


def test_studies_in_two_threads_equal_the_same_alone_and_leave_the_generators():
    def cost(x, rng):
        first = random.random()
        time.sleep(0.001)
        return x["a"] + first + random.random() + np.random.random()

    def study(seed):
        return simopt.optimize(cost, SPACE, method="random", budget=40, seed=seed).mean

    alone, before = [study(1), study(2)], random.getstate()
    with ThreadPoolExecutor(2) as threads:
        assert list(threads.map(study, [1, 2])) == alone
    assert random.getstate() == before


def test_a_study_that_waits_long_for_another_thread_moves_to_a_worker(monkeypatch):
    monkeypatch.setattr("simopt.engine.workers.in_process._LONGEST_WAIT", 0.05)

    def run(job):
        with Resources().workers(job) as workers:
            return dict(workers.run([0]))[0]

    with ThreadPoolExecutor(1) as thread:
        assert run(lambda _: thread.submit(run, lambda _: os.getpid()).result()) != os.getpid()


def test_blas_stays_pinned_until_the_last_thread_leaves():
    def limits():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    def second():
        with one_thread():
            entered.set()
            first_left.wait()
            return limits()

    entered, first_left = threading.Event(), threading.Event()
    with one_thread():  # loads the libraries
        pass
    with ThreadPoolExecutor(1) as passing:
        original = passing.submit(threadpool_limits, 2).result()
    before = limits()
    simopt.Kriging().fit([[0.0], [0.4], [1.0]], [0.0, 1.0, 3.0])
    with ThreadPoolExecutor(1) as thread:
        assert thread.submit(one_thread()(limits)).result() == {1}
        with one_thread():
            seen = thread.submit(second)
            entered.wait()
        first_left.set()
        assert (seen.result(), limits()) == ({1}, before)
    with original:
        pass


def test_a_model_may_change_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "work").mkdir()

    def cost(x, rng):
        os.chdir("work")
        return x["a"] + rng.normal()

    result = simopt.optimize(cost, SPACE, method="random", budget=20, out="out")
    assert result.summary["failures"] == {}
    assert os.path.samefile(".", tmp_path)
    assert (tmp_path / "out/report.html").exists()


def test_a_model_file_runs_where_its_import_went_and_the_run_folder_does_not(cli, write, tmp_path):
    write("project/data/size.txt", "4")
    write(
        "project/model.py",
        """
        import os
        os.chdir(os.path.join(os.path.dirname(__file__), "data"))
        def cost(x, rng):
            return x["a"] + int(open("size.txt").read())
        """,
    )
    write(
        "project/study.toml",
        """
        simulator = { python = "model.py:cost", deterministic = true }
        variables.a = { low = 0, high = 1 }
        method = { name = "evaluate", scenarios = [{ a = 0.5 }] }
        """,
    )
    assert cli("run", "project/study.toml", "--out", "out").exit_code == 0
    assert simopt.load(tmp_path / "out").mean == 4.5
