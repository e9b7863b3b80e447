"""Finding the line of a user's own code from which an error came."""

import itertools
import sysconfig
import traceback
from types import FrameType

_NOTE = "raised in "
_LIBRARIES = tuple(map(sysconfig.get_path, ("stdlib", "purelib", "platlib")))


def note_origin(error: BaseException) -> None:
    """Add that line as a note, which a worker's error keeps on its way back. Code that called
    botbeam does not count: only code that botbeam called."""
    if origin_of(error):
        return
    frames: list[tuple[FrameType, int]] = []
    cause: BaseException | None = error
    while cause is not None:
        frames += traceback.walk_tb(cause.__traceback__)
        cause = cause.__cause__
    called = itertools.dropwhile(lambda entry: not _is_ours(entry[0]), frames)
    if theirs := [(frame, line) for frame, line in called if _is_the_users(frame)]:
        frame, line = theirs[-1]
        error.add_note(f"{_NOTE}{frame.f_code.co_filename}, line {line}")


def origin_of(error: BaseException) -> str:
    """What `note_origin` found, or nothing."""
    return next((note for note in getattr(error, "__notes__", ()) if note.startswith(_NOTE)), "")


def _is_ours(frame: FrameType) -> bool:
    return frame.f_globals.get("__name__", "").partition(".")[0] == "botbeam"


def _is_the_users(frame: FrameType) -> bool:
    """A policy counts even if it is installed among the libraries."""
    bases = type(frame.f_locals.get("self")).__mro__
    in_a_policy = any(base.__module__ == "botbeam.policies.base" for base in bases)
    in_a_library = frame.f_code.co_filename.startswith(("<", *_LIBRARIES))
    return not _is_ours(frame) and (in_a_policy or not in_a_library)
