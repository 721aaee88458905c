"""What a cluster's file systems and libraries ask of the way that files are read, written and locked."""

import ctypes
import errno
import os
import shlex
import shutil
import signal
import types
from pathlib import Path

import h5py
import numpy as np
import psutil
import pytest
from runs import small_case

import parlbm
from parlbm.output import disk_space, files, hdf5, lock
from parlbm.reading import open_hdf5


@pytest.mark.skipif(not Path("/proc/self/io").exists(), reason="counts through Linux's /proc")
def test_reading_a_patch_moves_only_its_bytes_and_a_strided_read_is_still_buffered(tmp_path):
    with h5py.File(tmp_path / "wide.h5", "w") as file:
        file["u1"] = np.ones((64, 8192))
    counters = psutil.Process().io_counters
    with open_hdf5(tmp_path / "wide.h5") as file:
        field = file["u1"]
        for width in (64, 256, 512):
            before, patch = counters(), field[:, 1024 : 1024 + width]
            assert counters().read_chars - before.read_chars < 1.05 * patch.nbytes
        before, sample = counters(), field[::2, ::2]
        assert counters().read_count - before.read_count < sample.size / 16


def test_no_partial_name_comes_twice(tmp_path, monkeypatch):
    names, publish = [], files.publish
    monkeypatch.setattr(files, "publish", lambda written, path: (names.append(written), publish(written, path)))
    small_case(output_checkpoint_minutes=0).run(tmp_path)
    assert sum("checkpoint" in name.name for name in names) > 2
    assert len(set(names)) == len(names)


def test_room_is_set_aside(tmp_path):
    with (tmp_path / "probe").open("wb") as probe:
        if disk_space._allocate(probe.fileno(), 1):
            pytest.skip("this file system cannot set blocks aside")
    disk_space.reserve(tmp_path / "file", 2**20)
    assert (tmp_path / "file").stat().st_blocks * 512 >= 2**20


def test_without_fallocate_nothing_is_written_and_a_full_disk_is_still_seen(tmp_path, monkeypatch):
    monkeypatch.setattr(disk_space, "_allocate", lambda *_: errno.EOPNOTSUPP)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: types.SimpleNamespace(total=2**30, free=2**20))
    disk_space.reserve(tmp_path / "file", 2**20)
    assert (tmp_path / "file").stat().st_size == 0
    with pytest.raises(OSError, match="No space left"):
        disk_space.reserve(tmp_path / "file", 2**21)


@pytest.mark.parametrize("version", [(1, 10, 5), (1, 12, 0)])
def test_an_hdf5_without_the_locking_setting_is_told_through_the_environment(version, tmp_path, monkeypatch):
    class OldFile(h5py.File):
        def __init__(self, *arguments, **keywords):
            assert "locking" not in keywords
            super().__init__(*arguments, **keywords)

    monkeypatch.setattr(h5py, "File", OldFile)
    monkeypatch.setattr(h5py.version, "hdf5_version_tuple", version)
    monkeypatch.setattr(os, "environ", {k: v for k, v in os.environ.items() if k != "HDF5_USE_FILE_LOCKING"})
    assert small_case().run(tmp_path)
    assert parlbm.Results(tmp_path).at()["u1"].any()
    assert os.environ["HDF5_USE_FILE_LOCKING"] == "FALSE"


def test_files_are_laid_out_for_any_number_of_dimensions(tmp_path):
    domain = types.SimpleNamespace(grid=parlbm.Grid([6, 5, 4]))
    sums = np.zeros(1, np.uint64)
    hdf5._lay_out(domain, tmp_path / "a.h5", {}, {"u1": ((4, 5, 6), sums), "f": ((10, 4, 5, 6), sums)}, None, {}, None)
    with open_hdf5(tmp_path / "a.h5") as file:
        assert [axis[0].name for axis in file["u1"].dims] == ["/z", "/y", "/x"]
        assert [axis[0].size for axis in file["f"].dims] == [10, 4, 5, 6]


def test_the_lock_is_touched_while_a_library_keeps_the_interpreter_and_after_a_request_to_stop(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT", 0.01)
    held = lock.DirectoryLock(tmp_path)
    heart = psutil.Process(held._heart.pid)
    try:
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1):
            heart.send_signal(number)
        wait = "touch mark; for n in $(seq 3000); do [ .lock -nt mark ] && exit 0; sleep 0.01; done; exit 1"
        assert ctypes.PyDLL(None).system(f"cd {shlex.quote(str(tmp_path))}; {wait}".encode()) == 0  # keeps the GIL
    finally:
        held.release()
    assert not heart.is_running()


def test_the_heartbeat_ends_with_its_owner(tmp_path):
    held = lock.DirectoryLock(tmp_path)
    held._heart.stdin.close()  # as the owner's death does
    assert held._heart.wait(60) == 0
    assert held.is_held(reclaim=False) and held._heart.poll() is None
    held.release()
