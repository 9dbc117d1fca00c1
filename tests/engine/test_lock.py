import multiprocessing
import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

import simopt
from simopt.engine.lock import claim
from simopt.engine.store import Store

pytestmark = pytest.mark.skipif(os.name != "posix", reason="is about POSIX locks")

# Release 0.1.0 locks a folder in this way.
RIVAL = "import sqlite3, sys; sqlite3.connect(sys.argv[1], timeout=0).execute('BEGIN EXCLUSIVE')"


def test_copying_a_folder_in_use_keeps_its_lock_and_leaves_the_copy_free(tmp_path):
    with simopt.Optimizer({"a": (0, 1)}, budget=30, out=tmp_path / "out") as optimizer:
        optimizer.tell(optimizer.ask()[0], 1.0)
        shutil.copytree(tmp_path / "out", tmp_path / "copy")
        rival = [sys.executable, "-S", "-c", RIVAL, tmp_path / "out/run.lock"]
        assert "locked" in subprocess.run(rival, capture_output=True, text=True).stderr
        with simopt.Optimizer({"a": (0, 1)}, budget=30, out=tmp_path / "copy") as copy:
            assert copy.ask() == optimizer.ask()


@pytest.mark.parametrize("platform", [sys.platform, "darwin"])
def test_a_lock_excludes_this_process_too_and_is_not_kept_by_a_fork(platform, tmp_path, monkeypatch):
    monkeypatch.setattr("sys.platform", platform)
    with claim(tmp_path):
        (tmp_path / "run.lock").read_bytes()
        with pytest.raises(simopt.InputError, match="already using"):
            claim(tmp_path)
        pool = multiprocessing.get_context("fork").Pool(1)
        pool.apply(int)
    with pool:
        claim(tmp_path).close()


def test_a_store_that_another_tool_put_in_wal_mode_is_taken_out_of_it(tmp_path):
    path = tmp_path / "run.sqlite"
    Store(path).close()
    with closing(sqlite3.connect(path)) as tool:
        tool.execute("PRAGMA journal_mode = WAL")
    with Store(path) as store:
        store.set_meta(key=1)
        assert not path.with_name("run.sqlite-wal").exists()
