"""The paths for macOS and Windows, against stand-ins for their system calls."""

import ctypes
import os
import subprocess
import sys
from unittest.mock import Mock

import pytest

from simopt.engine.workers import process_tree


@pytest.mark.skipif(os.name != "posix", reason="has process groups")
def test_a_group_of_zombies_on_macos_is_no_error(monkeypatch):
    with subprocess.Popen([sys.executable, "-S", "-c", ""], start_new_session=True) as leader:
        killpg = Mock(side_effect=PermissionError)
        monkeypatch.setattr(os, "killpg", killpg)
        process_tree.ProcessGroup(leader.pid).kill()
    assert killpg.call_args.args[0] == leader.pid


class BasicLimits(ctypes.Structure):
    _fields_ = (
        ("PerProcessUserTimeLimit", ctypes.c_int64),
        ("PerJobUserTimeLimit", ctypes.c_int64),
        ("LimitFlags", ctypes.c_uint32),
        ("WorkingSetSizes", ctypes.c_size_t * 2),
        ("ActiveProcessLimit", ctypes.c_uint32),
        ("Affinity", ctypes.c_size_t),
        ("Classes", ctypes.c_uint32 * 2),
    )


class ExtendedLimits(ctypes.Structure):
    _fields_ = (("Basic", BasicLimits), ("IoInfo", ctypes.c_uint64 * 6), ("Memory", ctypes.c_size_t * 4))


def test_on_windows_the_worker_joins_a_job_that_ends_with_its_handle(monkeypatch):
    kernel = Mock(**{"CreateJobObjectW.return_value": 11, "OpenProcess.return_value": 22})
    monkeypatch.setattr(process_tree, "_kernel32", lambda: kernel)
    job = process_tree.JobObject(1234)
    _, _, limits, size = kernel.SetInformationJobObject.call_args.args
    assert size == ctypes.sizeof(ExtendedLimits)
    assert ExtendedLimits.from_buffer_copy(limits).Basic.LimitFlags == 0x2000
    assert [handle.value for handle in kernel.AssignProcessToJobObject.call_args.args] == [11, 22]
    job.kill()
    assert [call.args[0].value for call in kernel.CloseHandle.call_args_list] == [22, 11]
