"""Writing a file so that it is always whole, and finding out early that it cannot be written."""

import os
import re
import shutil
import sys
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

if sys.platform != "win32":
    import fcntl

FilePath = str | os.PathLike[str]

_DRAFT = re.compile(r"\.botbeam-[0-9a-f]{32}\.tmp")
_ENTRIES_SCANNED_PER_SAVE = 256
_saves_until_scan: dict[Path, int] = {}


def write_atomically(path: FilePath, content: bytes) -> None:
    """Replace the file in one step: a kill or a full disk leaves the previous one as it was.

    The draft that a kill leaves is cleared by a later save in the same folder.
    """
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: create the folder {target.parent} first")
    with _blaming(path):
        _check_replaceable(target)
        _clear_abandoned_drafts(target.parent)
        while not _replace_from_draft(target, content):
            pass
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


def _replace_from_draft(target: Path, content: bytes) -> bool:
    """False if another save cleared the draft, in the instant for which it was not held."""
    draft = target.with_name(f".botbeam-{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            if sys.platform != "win32":
                # Where locks do not work, nobody can take one to clear the draft either.
                with suppress(OSError):
                    fcntl.flock(file, fcntl.LOCK_EX)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
            if sys.platform == "win32":
                file.close()
            try:
                if target.is_file():
                    shutil.copymode(target, draft)
                draft.replace(target)
            except FileNotFoundError:
                return False
        return True
    finally:
        draft.unlink(missing_ok=True)


def _clear_abandoned_drafts(folder: Path) -> None:
    """A live writer holds its draft: by a lock, or on Windows by having it open."""
    if (saves := _saves_until_scan.pop(folder, 0)) > 0:
        _saves_until_scan[folder] = saves - 1
        return
    names: list[str] = []
    with suppress(OSError):
        names = os.listdir(folder)
    if saves := len(names) // _ENTRIES_SCANNED_PER_SAVE:
        _saves_until_scan[folder] = saves
    for draft in (folder / name for name in names if _DRAFT.fullmatch(name)):
        with suppress(OSError):
            if sys.platform == "win32":
                draft.unlink()
            else:
                with draft.open("r+b") as file:
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    draft.unlink()
