"""A worker must compute what the caller would, whatever the caller has done to the model."""

import os
import sqlite3
import subprocess
import sys

import pytest

import simopt
from simopt.engine.drive import Resources

SETTINGS = """
    import dataclasses, enum

    class Shift(enum.Enum):
        DAY = 1
        NIGHT = 2

    @dataclasses.dataclass
    class Costs:
        nurse: float = 1.0

    class Base:
        inherited = 1

    class g(Base):
        target = 3
        class inner:
            depth = 1

    rates = {"arrival": 1.0, "gone": 0}
    costs = Costs()
    same_costs = costs
    shift = Shift.DAY
    scale = 1
    named_in_text = 1
"""
MODEL = """
    import functools, logging, os, random, threading
    from random import gauss
    import numpy as np
    import pandas as pd
    import settings
    from settings import g, rates

    limit = 1
    demand = pd.DataFrame({"n": [1, 2, 3]})
    lock = threading.Lock()
    log = logging.getLogger("clinic")

    def service():
        return "as written"

    def with_default(value=1):
        return value

    @functools.cache
    def cached():
        return limit

    def look(_):
        import late
        random.seed(1)
        with lock:
            return {
                "class": (g.target, g.inherited, g.inner.depth, getattr(g, "added", None)),
                "removed": hasattr(g, "spare"),
                "dict": dict(rates),
                "instance": (settings.costs.nurse, settings.costs is settings.same_costs),
                "type": isinstance(settings.costs, settings.Costs),
                "enum": settings.shift is settings.Shift.NIGHT,
                "global": (limit, settings.scale, getattr(settings, "named_in" + "_text")),
                "frame": len(demand.query("n > @limit")),
                "functions": (service(), with_default(), cached()),
                "imported late": late.scale(),
                "generator": gauss(0, 1),
                "environment": os.environ.get("CLINIC"),
                "folder": os.getcwd(),
            }
"""


def in_worker(job):
    with Resources(2).workers(job) as workers:
        return dict(workers.run([0]))[0]


def test_every_kind_of_change_reaches_the_worker_run_after_run(load, write, monkeypatch, tmp_path):
    write("settings.py", SETTINGS.replace("target = 3", "target = spare = 3"))
    write("late.py", "import settings\ndef scale():\n    return settings.scale\n")
    model = load("model", MODEL)
    settings, before = model.settings, model.look(0)
    del sys.modules["late"]

    settings.g.target, settings.Base.inherited, settings.g.inner.depth, settings.g.added = 8, 7, 6, 5
    del settings.g.spare, settings.rates["gone"]
    settings.rates["arrival"], settings.costs.nurse, settings.shift = 2.5, 55.0, settings.Shift.NIGHT
    model.limit, settings.scale, settings.named_in_text = 2, 4, 9
    model.service, model.with_default.__defaults__ = lambda: "replaced", (2,)
    model.cached.cache_clear()
    monkeypatch.setenv("CLINIC", "north")
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    seen = in_worker(model.look)
    assert seen == model.look(0)
    assert [key for key in seen if seen[key] == before[key]] == ["type", "generator"]

    settings.g.target = 9
    sys.path.remove(str(tmp_path))  # as when the path holds "" and the folder has changed
    assert in_worker(model.look) == model.look(0)


def test_a_cached_function_reads_the_settings_of_the_caller(load):
    model = load(
        "model",
        """
        import functools
        rate = 1
        @functools.cache
        def table():
            return rate
        def look(_):
            return table(), table.cache_info().maxsize
        """,
    )
    model.rate = 2
    assert in_worker(model.look) == model.look(0) == (2, None)


LIVE = """
    import sqlite3
    database = sqlite3.connect(":memory:")
    arrivals = None
    def query(_):
        return database.execute("SELECT 7").fetchone()[0]
    def arrive(_):
        try:
            return next(arrivals)
        except Exception:
            return 0
"""


def test_a_live_object_that_the_import_makes_is_made_again_and_an_unused_one_is_no_obstacle(load):
    model = load("model", LIVE)
    model.arrivals = (n for n in range(3))
    assert in_worker(model.query) == 7


def test_a_live_object_that_the_caller_made_or_changed_is_refused_by_name(load):
    model = load("model", LIVE)
    model.arrivals = (n for n in range(3))
    with pytest.raises(simopt.InputError, match=r"model\.arrivals \(a generator\).*inside the function"):
        in_worker(model.arrive)
    model.database = sqlite3.connect("other.sqlite")
    with pytest.raises(simopt.InputError, match=r"model\.database"):
        in_worker(model.query)


def test_a_live_object_that_cannot_be_compared_is_warned_of(load):
    model = load("model", "import queue\nline = queue.Queue()\ndef look(_):\n    return line.qsize()\n")
    with pytest.warns(simopt.SimoptWarning, match=r"its own model\.line"):
        assert in_worker(model.look) == 0


def test_a_module_that_can_no_longer_be_imported_is_rebuilt(load, write):
    data = write("data.txt", "5")
    model = load("model", "size = int(open('data.txt').read())\ndef look(_):\n    return size\n")
    data.unlink()
    assert in_worker(model.look) == 5


def test_each_worker_keeps_the_scratch_folder_that_its_import_made(load):
    model = load("model", "import tempfile\nscratch = tempfile.mkdtemp()\ndef look(_):\n    return scratch\n")
    theirs = in_worker(model.look)
    assert theirs != model.scratch
    os.rmdir(theirs)
    os.rmdir(model.scratch)


SCRIPT = """
    import concurrent.futures, functools, multiprocessing, sys
    import joblib
    from simopt.engine.drive import Resources

    class g:
        target = 3

    @functools.lru_cache(maxsize=4)
    def target():
        return g.target

    def part(a):
        return a * target()

    def job(kind):
        if kind == "pool":
            with multiprocessing.Pool(1) as pool:
                return sum(pool.map(part, [1, 2]))
        if kind == "executor":
            with concurrent.futures.ProcessPoolExecutor(1) as pool:
                return sum(pool.map(part, [1, 2]))
        return sum(joblib.Parallel(2)(joblib.delayed(abs)(part(a)) for a in [1, 2]))

    def study(kinds):
        with Resources(1).workers(job, timeout=60) as workers:
            return [result for _, result in workers.run(kinds)]

    if __name__ == "__main__":
        multiprocessing.set_start_method(sys.argv[1])
        g.target = 8
        print(study(["pool", "executor", "joblib"]))
        with multiprocessing.get_context("fork").Pool(1) as own:
            print(own.apply(study, [["pool"]]))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="forking is unsafe elsewhere")
@pytest.mark.parametrize(("method", "total"), [("fork", 24), ("forkserver", 9)])
def test_a_script_may_use_pools_inside_the_model_and_around_the_study(method, total, write):
    # As without simopt, only a process that the model forks sees a setting made after the import.
    command = [sys.executable, write("study.py", SCRIPT), method]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.stdout.splitlines() == [f"[{total}, {total}, 24]", "[24]"], done.stderr


def test_code_inside_a_live_object_reads_the_callers_settings(load):
    model = load(
        "model",
        """
        import functools
        rate = 1
        @functools.singledispatch
        def price(value):
            return 0
        price.register(int, lambda value: rate)
        def look(item):
            return price(item)
        """,
    )
    model.rate = 5
    assert model.look(0) == in_worker(model.look) == 5


def test_settings_in_caches_enum_members_and_descriptors_travel(load):
    model = load(
        "model",
        """
        import ctypes, enum, functools, os, sqlite3
        class Shift(enum.Enum):
            DAY = 8
            NIGHT = {"hours": 10}
        class Setting:
            def __init__(self, value): self.value = value
            def __get__(self, instance, owner): return self.value
        class Ward:
            beds = Setting(1)
        @functools.cache
        def settings():
            return {"rate": 1}
        @functools.lru_cache(maxsize=4)
        def site(name, year=0):
            return [1]
        @functools.cache
        def own(kind):
            return sqlite3.connect(":memory:") if kind == "database" else f"scratch-{os.getpid()}"
        @functools.cache
        def library():
            return [ctypes.PyDLL(None)]
        def look(_):
            assert library()[0].Py_IsInitialized()
            assert own("database").execute("select 1") and own("folder") == f"scratch-{os.getpid()}"
            cached = settings()["rate"], site("a")[0], site("b", year=3)[0], site("c")[0]
            return *cached, Shift.DAY.pay, Shift.NIGHT.value["hours"], Ward.beds
        """,
    )
    model.own("database"), model.own("folder"), model.library()
    model.settings()["rate"], model.site("a")[0], model.site("b", year=3)[0] = 2, 3, 4
    model.Shift.DAY.pay, model.Shift.NIGHT.value["hours"], vars(model.Ward)["beds"].value = 5, 6, 7
    assert in_worker(model.look) == model.look(0) == (2, 3, 4, 1, 5, 6, 7)
