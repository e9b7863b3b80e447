"""Beam failure detection, after 3GPP TS 38.321, clause 5.17."""

import math

from botbeam._core.checks import check_integer, check_number


class FailureCounter:
    """Declares a failure at `max_count` instances. The count lapses after `timer` slots with none.

    The standard leaves an instance to the physical layer. Here it is a slot in which the serving
    beam reads `drop_db` under the level at which it was chosen, or puts a victim over its limit.
    """

    def __init__(self, drop_db: float, max_count: int, timer: int = 2) -> None:
        self._drop_db = check_number("drop_db", drop_db, above=0)
        self._max_count = check_integer("max_count", max_count)
        self._timer = check_integer("timer", timer)
        self._count = 0
        self._last_instance = -math.inf

    def fails(self, slot: int, fall_db: float, excess_db: float) -> bool:
        if fall_db <= self._drop_db and excess_db <= 0:
            return False
        self._count = 1 if slot - self._last_instance > self._timer else self._count + 1
        self._last_instance = slot
        failed = self._count >= self._max_count
        if failed:
            self._count = 0
        return failed
