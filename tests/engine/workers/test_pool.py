import os
import signal
import time

import pytest
import simpy

from simopt import InputError
from simopt.engine.drive import Resources
from simopt.engine.workers import Batcher


@pytest.mark.parametrize("seconds", [0, 0.004], ids=["in large batches", "with a batch in hand"])
def test_a_hang_and_a_crash_cost_only_their_own_item_and_nothing_runs_twice(tmp_path, seconds):
    log = tmp_path / "log"

    def job(item):
        with log.open("a") as stream:
            stream.write(f"{item}\n")
        if item == 120:
            os.kill(os.getpid(), signal.SIGKILL)
        time.sleep(600 if item == 210 else seconds)
        return item * item

    with Resources(2).workers(job, timeout=2) as workers:
        results = dict(workers.run(range(300)))
    assert (results.pop(120).fault, results.pop(210).fault) == ("crashed", "timeout")
    assert results == {item: item * item for item in range(300) if item not in (120, 210)}
    assert sorted(map(int, log.read_text().split())) == list(range(300))


def test_workers_are_separate_processes_with_one_blas_thread():
    def job(_):
        import numpy  # noqa: F401
        from threadpoolctl import threadpool_info

        return os.getpid(), {pool["num_threads"] for pool in threadpool_info()}

    with Resources(1, isolate=True).workers(job) as workers:
        ((_, (pid, threads)),) = workers.run([0])
    assert pid != os.getpid()
    assert threads == {1}


def test_a_live_environment_gets_advice():
    env = simpy.Environment()
    env.process(env.timeout(1) for _ in range(3))
    with pytest.raises(InputError, match="inside the function"), Resources(2).workers(lambda _: env.now):
        pass


def test_cheap_items_are_batched_and_slow_ones_are_not():
    cheap, slow = Batcher(), Batcher()
    for _ in range(20):
        cheap.timed(100, 0.01)
        slow.timed(1, 2.0)
    assert (cheap.size(10_000, 2), cheap.size(10, 2), slow.size(10_000, 2)) == (500, 5, 1)
