"""Machine code kept on disk, in the user's cache folder if that is writable and safe.

Numba's own cache misses a change in another file, fails without a writable folder, and can mix
up two processes' entries in its index. Here a file's name says all that its content depends on.
None is kept in the package, whose folder would then outlive `pip uninstall` and still import.
"""

import contextlib
import hashlib
import os
import stat
import uuid
from pathlib import Path

import platformdirs

_DIGEST_BYTES = hashlib.sha256().digest_size
_INSTALLATION = hashlib.sha256(os.fsencode(__file__)).hexdigest()[:8]


def load(name: str, version: str) -> bytes | None:
    """What `store` kept for any installation, or None if it is missing or damaged."""
    with contextlib.suppress(OSError):
        for path in _folder().glob(f"{name}.*.{version}.code"):
            content = path.read_bytes()
            if hashlib.sha256(content[_DIGEST_BYTES:]).digest() == content[:_DIGEST_BYTES]:
                return content[_DIGEST_BYTES:]
    return None


def store(name: str, version: str, code: bytes) -> None:
    """Keep `code` in place of this installation's other versions of `name`, if it can."""
    stem = f"{name}.{_INSTALLATION}"
    with contextlib.suppress(OSError):
        folder = _folder()
        path = folder / f"{stem}.{version}.code"
        # A draft that a kill leaves looks like an outdated version, and so is cleared too.
        draft = folder / f"{stem}.{uuid.uuid4().hex}.code"
        draft.write_bytes(hashlib.sha256(code).digest() + code)
        draft.replace(path)
        for outdated in set(folder.glob(f"{stem}.*.code")) - {path}:
            outdated.unlink(missing_ok=True)


def _folder() -> Path:
    """What is in it gets run, so it must not be open to other users."""
    folder = platformdirs.user_cache_path("botbeam")
    folder.mkdir(0o700, parents=True, exist_ok=True)
    status = folder.lstat()
    is_own = os.name != "posix" or (status.st_uid == os.getuid() and not status.st_mode & 0o022)
    if not (is_own and stat.S_ISDIR(status.st_mode)):
        raise PermissionError(folder)
    return folder
