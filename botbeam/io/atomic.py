"""Writing a file so that it is always whole, and finding out early that it cannot be written."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

FilePath = str | os.PathLike[str]


def write_atomically(path: FilePath, content: bytes) -> None:
    """Replace the file in one step: a kill or a full disk leaves the previous one as it was."""
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: create the folder {target.parent} first")
    with _blaming(path):
        _check_replaceable(target)
        # In a folder of its own, the draft gets the permissions of any new file.
        with tempfile.TemporaryDirectory(prefix=".botbeam-", dir=target.parent) as drafts:
            draft = Path(drafts, "draft")
            with draft.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            if target.is_file():
                shutil.copymode(target, draft)
            draft.replace(target)
        if os.name == "posix":
            # The rename is only sure to survive a power cut once its folder is flushed too.
            folder = os.open(target.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)


def check_folder(path: FilePath) -> None:
    """Raise an OSError unless this folder can be made and written in. Nothing is left behind."""
    folder = Path(path).resolve()
    with _blaming(path):
        missing = [each for each in (folder, *folder.parents) if not each.exists()]
        nearest = missing[-1].parent if missing else folder
        if not nearest.is_dir():
            raise NotADirectoryError(f"it must be a folder, but {nearest} is a file")
        # Tried out in a folder of its own, where no other process can be starting work.
        with tempfile.TemporaryDirectory(prefix=".botbeam-", dir=nearest) as trial:
            (Path(trial) / folder.relative_to(nearest)).mkdir(parents=True, exist_ok=True)


def prepare_folder(path: FilePath) -> Path:
    """Make the folder for a run's results, before the run, or say why it cannot take them."""
    check_folder(path)
    Path(path).resolve().mkdir(parents=True, exist_ok=True)
    return Path(path)


def prepare_file(path: FilePath) -> None:
    """The same for one file, which is left as it is."""
    with _blaming(path):
        _check_replaceable(Path(path).resolve())
    prepare_folder(Path(path).resolve().parent)


@contextmanager
def _blaming(path: FilePath) -> Iterator[None]:
    """Name the user's path in an error, rather than a draft that they never heard of."""
    try:
        yield
    except OSError as error:
        renamed = type(error)(f"cannot write {path}: {error.strerror or error}")
        renamed.errno = error.errno
        raise renamed from error


def _check_replaceable(target: Path) -> None:
    if target.is_dir():
        raise IsADirectoryError("it is a folder; give a file's name")
    if target.exists() and not target.is_file():
        raise OSError("it is a device or a pipe; give an ordinary file's name")
