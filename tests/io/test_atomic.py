import errno
import os
import signal
import subprocess
import sys

import pytest

from botbeam.io import atomic
from botbeam.io.atomic import check_folder, prepare_file, write_atomically


def test_a_kill_leaves_the_file_whole(tmp_path):
    write_atomically(tmp_path / "state", b"whole")
    script = f"""
import os, runpy, signal
os.fsync = lambda _: os.kill(os.getpid(), signal.SIGKILL)
runpy.run_path({atomic.__file__!r})["write_atomically"]({str(tmp_path / "state")!r}, b"half")
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == -signal.SIGKILL
    assert (tmp_path / "state").read_bytes() == b"whole"


def test_a_save_survives_another_of_the_same_file_and_keeps_its_mode(tmp_path, monkeypatch):
    def intrude(_):
        monkeypatch.undo()
        write_atomically(tmp_path / "state", b"other")

    (tmp_path / "state").touch(0o640)
    monkeypatch.setattr(os, "fsync", intrude)
    write_atomically(tmp_path / "state", b"state")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"state": "state"}
    assert (tmp_path / "state").stat().st_mode & 0o777 == 0o640


def test_a_full_disk_names_the_file_and_keeps_it(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "state").write_bytes(b"whole")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"cannot write .*state: No space") as caught:
        write_atomically(tmp_path / "state", b"new")
    assert caught.value.errno == errno.ENOSPC
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"whole"]


@pytest.mark.parametrize("write", [prepare_file, lambda path: write_atomically(path, b"")])
def test_only_an_ordinary_file_is_replaced(write, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for path, message in ((tmp_path, "is a folder"), (tmp_path / "pipe", "a pipe")):
        with pytest.raises(OSError, match=message):
            write(path)
    assert (tmp_path / "pipe").is_fifo()


def test_checking_a_folder_leaves_nothing(tmp_path):
    check_folder(tmp_path / "new" / "deep")
    with pytest.raises(OSError, match="too long"):
        check_folder(tmp_path / "new" / ("x" * 300))
    assert not os.listdir(tmp_path)
