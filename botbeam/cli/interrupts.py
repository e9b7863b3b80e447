"""Ctrl-C or SIGTERM at any moment ends a command with one line, and no traceback."""

import os
import signal
import sys
from types import FrameType

# A shell reports an end by a signal as this plus its number.
_SIGNALLED = 128
_UNTOUCHED = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}


class Interrupts:
    def __init__(self) -> None:
        self.program = "botbeam"
        self.happened = False
        self._signal: int = signal.SIGINT
        self._taken: list[int] = []

    def take_over(self) -> None:
        """For a process that is only this command. One told to ignore a signal goes on doing so."""
        for number, untouched in _UNTOUCHED.items():
            if signal.getsignal(number) is untouched:
                try:
                    signal.signal(number, self._on_interrupt)
                except ValueError:  # Not the main thread.
                    return
                sys.unraisablehook = self._on_unraisable
                self._taken.append(number)

    def stand_down(self) -> None:
        """Python's own exit can take a second, in which a signal should simply end it."""
        for number in self._taken:
            signal.signal(number, signal.SIG_DFL)

    def report(self) -> int:
        print(f"{self.program}: interrupted", file=sys.stderr, flush=True)
        return _SIGNALLED + self._signal

    def _on_interrupt(self, number: int, frame: FrameType | None) -> None:
        self._signal = number
        # In an import, extension modules swallow the exception, or abort on it.
        if self.happened or _importing(frame):
            self._stop_at_once()
        self.happened = True
        raise KeyboardInterrupt

    def _on_unraisable(self, unraisable: "sys.UnraisableHookArgs") -> None:
        """In a finaliser or a C callback, Python would print the interrupt and carry on."""
        if isinstance(unraisable.exc_value, KeyboardInterrupt):
            self._stop_at_once()
        sys.__unraisablehook__(unraisable)

    def _stop_at_once(self) -> None:
        try:
            # Workers ignore Ctrl-C, and would outlive this process.
            for child in getattr(sys.modules.get("multiprocessing"), "active_children", list)():
                child.terminate()
            self.report()
            sys.stdout.flush()
        finally:
            os._exit(_SIGNALLED + self._signal)


def _importing(frame: FrameType | None) -> bool:
    while frame is not None and not frame.f_code.co_filename.startswith("<frozen importlib"):
        frame = frame.f_back
    return frame is not None
