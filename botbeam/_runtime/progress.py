"""Progress: a bar on a terminal or in a notebook, and a line a minute in a log."""

import math
import sys
import threading
import time
import weakref
from collections.abc import Callable
from typing import TypeAlias

from tqdm import auto, std

_LOG_SECONDS = 60.0
# How often in that time it looks for a stall.
_LOOKS = 60
ProgressBar: TypeAlias = std.tqdm


def progress_bar(
    total: int,
    unit: str,
    shown: bool = True,
    initial: int = 0,
    why_stalled: Callable[[], str] = str,
) -> ProgressBar:
    """A context manager, whose `update(count)` reports work done.

    While nothing is done, it still speaks once a minute, and adds what `why_stalled` says.
    """
    bar = _new_bar(total, unit, shown, initial)
    if shown:
        threading.Thread(
            target=_report_stalls, args=(weakref.ref(bar), why_stalled), daemon=True
        ).start()
    return bar


def _report_stalls(reference: Callable[[], ProgressBar | None], why: Callable[[], str]) -> None:
    done = None
    since = 0.0
    # A bar that is closed is disabled.
    while (bar := reference()) is not None and not bar.disable:
        now = bar._time()
        if bar.n != done:
            done = bar.n
            since = now
        if now - bar.last_print_t >= _LOG_SECONDS:
            bar.last_print_t = now
            usual = bar.postfix
            idle = now - since >= _LOG_SECONDS / 2
            stall = idle and f"none finished for {bar.format_interval(now - since)}"
            bar.postfix = ", ".join(filter(None, (usual, stall, idle and why())))
            bar.refresh()
            bar.postfix = usual
        del bar
        time.sleep(_LOG_SECONDS / _LOOKS)


def _new_bar(total: int, unit: str, shown: bool, initial: int) -> ProgressBar:
    settings = {"total": total, "unit": unit, "initial": initial, "disable": not shown}
    in_notebook = any(base.__module__ == "tqdm.notebook" for base in auto.tqdm.__mro__)
    if not shown or in_notebook or _on_a_terminal():
        return auto.tqdm(**settings)
    return std.tqdm(
        **settings,
        file=_Log(),
        bar_format="{desc}{n} of {total} {unit}s in {elapsed}, {remaining} left{postfix}",
        delay=_LOG_SECONDS,
        mininterval=_LOG_SECONDS,
        maxinterval=math.inf,
        miniters=1,
    )


def _on_a_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


class _Log:
    """Turns a bar's redrawing into whole lines."""

    def write(self, text: str) -> None:
        if line := text.replace("\x1b[A", "").strip():
            print(line, file=sys.stderr, flush=True)
