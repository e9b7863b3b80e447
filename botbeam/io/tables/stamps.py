"""Dates and times of day, as seconds."""

import functools
import re
from datetime import UTC, datetime

import numpy as np
from dateutil import parser

# DeepSense joins its fields with dashes. A count after the last is of milliseconds or microseconds.
_DEEPSENSE = re.compile(r"[\['\" ]*(\d\d?)[-:](\d\d?)[-:](\d\d?)(?:-(\d+)|(\.\d+))[\]'\" ]*")
_STAMP = re.compile(r"(.*?\d:\d\d):(\d\d(?:[.,]\d+)?)(.*)|(\d{4}-\d\d-\d\d.*)")
_SOME_DAY = datetime(2000, 1, 1, tzinfo=UTC)


def is_stamp(label: str) -> bool:
    return bool(_STAMP.fullmatch(label) or _DEEPSENSE.fullmatch(label))


def seconds_of_stamps(labels: list[str]) -> np.ndarray | None:
    """From the earliest, or None unless all are stamps.

    01/02 could be either of two dates. The order that makes the log shorter is taken.
    """
    found = [match for match in map(_STAMP.fullmatch, _with_colons(labels)) if match]
    if len(found) < len(labels):
        return None
    # The parser is slow, so it sees each minute only once.
    minutes = [match[4] or f"{match[1]}:00{match[3]}" for match in found]
    within = np.array([(match[2] or "0").replace(",", ".") for match in found], float)
    try:
        readings = [
            np.array([_seconds(text, first) for text in minutes]) for first in (False, True)
        ]
    except (OverflowError, ValueError):
        return None
    shorter = min(readings, key=np.ptp)
    return shorter - shorter.min() + within


@functools.lru_cache(4096)
def _seconds(minute: str, day_first: bool) -> float:
    # A zone that has only a name is taken to stay the same.
    time = parser.parse(
        minute, default=_SOME_DAY, dayfirst=day_first, fuzzy=True, tzinfos=lambda _, gap: gap or 0
    )
    return time.timestamp()


def _with_colons(labels: list[str]) -> list[str]:
    found = [match for match in map(_DEEPSENSE.fullmatch, labels) if match]
    if len(found) < len(labels):
        return labels
    unit = 1e-6 if any(len(match[4] or "") > 3 for match in found) else 1e-3
    seconds = [int(m[3]) + (float(m[5]) if m[5] else int(m[4]) * unit) for m in found]
    return [f"{m[1]}:{m[2]:0>2}:{s:012.9f}" for m, s in zip(found, seconds, strict=True)]
