import ctypes
import errno
import os
import types

from lqcd_mpi.io.atomic import reserve


def test_without_fallocate_no_block_is_written(tmp_path, monkeypatch):
    def unsupported(*_):
        ctypes.set_errno(errno.EOPNOTSUPP)
        return -1

    monkeypatch.setattr(
        ctypes, "CDLL", lambda *_, **__: types.SimpleNamespace(fallocate=unsupported)
    )
    (tmp_path / "file").touch()
    reserve(tmp_path / "file", 10**8)
    found = os.stat(tmp_path / "file")
    assert (found.st_size, found.st_blocks) == (10**8, 0)
