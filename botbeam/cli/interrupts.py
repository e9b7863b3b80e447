"""Ctrl-C or SIGTERM at any moment ends a command with one line, and no traceback."""

import os
import signal
import sys
import threading
from types import FrameType

# A shell reports an end by a signal as this plus its number.
SIGNALLED = 128


def end_at_once_on_signals() -> None:
    """For a process that is only this command. One told to ignore a signal goes on doing so.

    No exception is raised, since libraries swallow one, or abort on it. Nothing needs one: files
    are replaced in one step, and each finished run is on disk already.
    """
    # The helper process that clears up after ended workers would warn that it has had to.
    filters = os.environ.get("PYTHONWARNINGS"), "ignore:resource_tracker"
    os.environ["PYTHONWARNINGS"] = ",".join(filter(None, filters))
    for number in (signal.SIGINT, signal.SIGTERM):
        is_ignored = signal.getsignal(number) is signal.SIG_IGN
        if not is_ignored and threading.current_thread() is threading.main_thread():
            signal.signal(number, _end)


def _end(number: int, frame: FrameType | None) -> None:
    try:
        # Workers ignore Ctrl-C, and would outlive this process.
        for child in getattr(sys.modules.get("multiprocessing"), "active_children", list)():
            child.terminate()
        os.write(2, b"botbeam: interrupted\n")
        sys.stdout.flush()
    finally:
        os._exit(SIGNALLED + number)
