import errno
import os

import pytest

from ampel_blazar.core.errors import describe_failure
from ampel_blazar.core.stored import write_atomically


def test_a_failed_write_names_its_file_and_leaves_the_old_one(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    write_atomically(path := tmp_path / "report.html", b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space") as failure:
        write_atomically(path, b"new")
    assert describe_failure(failure.value) == f"{path}: No space left on device"
    assert [(file, file.read_bytes()) for file in tmp_path.iterdir()] == [(path, b"old")]
