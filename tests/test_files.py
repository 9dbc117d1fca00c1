import errno
import os
import sqlite3
from pathlib import Path
from unittest.mock import DEFAULT, Mock

import numpy as np
import pytest

import simopt
from simopt.engine.database import explained
from simopt.files import atomic_write
from simopt.problem.space import Space
from simopt.runs.keeping.folder import make_folder


def test_a_write_that_fails_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "summary.json"
    path.write_text("old")

    def write_half():
        with atomic_write(path) as stream:
            stream.write("half")
            raise OSError(28, "No space left on device")

    with pytest.raises(simopt.RunError, match=r"summary\.json \(No space left"):
        write_half()
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("summary.json", "old")]


def test_a_model_that_cannot_be_saved_names_the_path(tmp_path):
    x = np.linspace(0, 1, 6)
    kriging = simopt.Kriging().fit(x[:, None], x**2)
    path = tmp_path / "absent" / "model.json"
    with pytest.raises(simopt.InputError, match="Cannot save the model"):
        kriging.save(path)
    with pytest.raises(FileNotFoundError) as raised:
        simopt.Metamodel(Space({"a": (0.0, 1.0)}), kriging).save(path)
    assert raised.value.filename == str(path)


def test_a_table_open_in_excel_is_named_and_the_same_call_then_finishes(tmp_path, monkeypatch):
    replace, calls = os.replace, []

    def as_on_windows(new, old):
        if old.name == "replications.csv":
            raise PermissionError(13, "Access is denied")
        replace(new, old)

    def cost(x, rng):
        calls.append(x)
        return rng.normal()

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", as_on_windows)
        with pytest.raises(simopt.RunError, match=r"replications\.csv: another program, such as Excel"):
            simopt.optimize(cost, {"a": (0, 1)}, method="random", budget=20, out=tmp_path)
    assert len(simopt.optimize(cost, {"a": (0, 1)}, method="random", budget=20, out=tmp_path).history) == 20
    assert len(calls) == 20


def test_a_file_that_is_held_for_a_moment_is_replaced(tmp_path, monkeypatch):
    replace = Mock(wraps=os.replace, side_effect=[PermissionError, DEFAULT])
    monkeypatch.setattr(os, "replace", replace)
    with atomic_write(tmp_path / "file") as stream:
        stream.write("new")
    assert (tmp_path / "file").read_text() == "new"


@pytest.mark.parametrize(
    ("number", "reason"),
    [
        (errno.EROFS, "read-only"),
        (errno.EACCES, "read-only"),
        (errno.EDQUOT, "over quota"),
        (errno.ENOENT, "cannot be used"),
    ],
)
def test_a_refused_write_is_blamed_on_its_cause(tmp_path, monkeypatch, number, reason):
    monkeypatch.setattr(Path, "open", Mock(side_effect=OSError(number, "refused")))
    with pytest.raises(simopt.RunError, match=reason) as raised, atomic_write(tmp_path / "file"):
        pass
    assert ("full" in str(raised.value)) == (number == errno.EDQUOT)


def test_a_read_only_disk_is_not_called_full(tmp_path, monkeypatch):
    monkeypatch.setattr(Path, "mkdir", Mock(side_effect=OSError(errno.EROFS, "Read-only file system")))
    with pytest.raises(simopt.InputError, match=r"Read-only file system\). Choose another"):
        make_folder(tmp_path / "run")
    monkeypatch.setattr(os, "access", Mock(return_value=False))
    error = sqlite3.OperationalError("disk I/O error")
    error.sqlite_errorcode = sqlite3.SQLITE_IOERR_DELETE
    with pytest.raises(simopt.RunError, match="read-only"), explained(tmp_path / "run.sqlite"):
        raise error
