"""Machine code kept on disk, in the first folder that is both writable and safe.

Numba's own cache misses a change in another file, fails without a writable folder, and can mix
up two processes' entries in its index. Here a file's name says all that its content depends on.
None is kept in the package, whose folder would then outlive `pip uninstall` and still import.
"""

import contextlib
import hashlib
import os
import stat
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path

_DIGEST_BYTES = hashlib.sha256().digest_size
_INSTALLATION = hashlib.sha256(os.fsencode(__file__)).hexdigest()[:8]


def load(name: str, version: str) -> bytes | None:
    """What `store` kept for any installation, or None if it is missing or damaged."""
    for folder in _folders(create=False):
        for path in folder.glob(f"{name}.*.{version}.code"):
            with contextlib.suppress(OSError):
                content = path.read_bytes()
                if hashlib.sha256(content[_DIGEST_BYTES:]).digest() == content[:_DIGEST_BYTES]:
                    return content[_DIGEST_BYTES:]
    return None


def store(name: str, version: str, code: bytes) -> None:
    """Keep `code` in place of this installation's other versions of `name`, if a folder will."""
    stem = f"{name}.{_INSTALLATION}"
    for folder in _folders(create=True):
        with contextlib.suppress(OSError):
            path = folder / f"{stem}.{version}.code"
            # A draft that a kill leaves looks like an outdated version, and so is cleared too.
            draft = folder / f"{stem}.{uuid.uuid4().hex}.code"
            draft.write_bytes(hashlib.sha256(code).digest() + code)
            # If the draft is gone, another process has just stored its own.
            with contextlib.suppress(FileNotFoundError):
                draft.replace(path)
            for outdated in set(folder.glob(f"{stem}.*.code")) - {path}:
                outdated.unlink(missing_ok=True)
            return


def _folders(create: bool) -> Iterator[Path]:
    """What is in these folders gets run, so they must not be open to other users."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield from _private(Path(chosen), create)
    with contextlib.suppress(RuntimeError):
        yield from _private(
            Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"), create
        )
    with contextlib.suppress(OSError):
        yield from _private(Path(tempfile.gettempdir()), create)


def _private(parent: Path, create: bool) -> Iterator[Path]:
    """This user's own folder in `parent`, unless someone else could have written to it."""
    user = os.getuid() if hasattr(os, "getuid") else None
    folder = parent / ("botbeam" if user is None else f"botbeam-{user}")
    with contextlib.suppress(OSError):
        if create:
            folder.mkdir(0o700, parents=True, exist_ok=True)
        status = folder.lstat()
        own = user is None or (status.st_uid == user and not status.st_mode & 0o022)
        if own and stat.S_ISDIR(status.st_mode):
            yield folder
