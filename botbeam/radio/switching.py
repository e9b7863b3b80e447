"""What it takes to change the data beam."""

from typing import Any


class Switch:
    """A switch acts `delay` slots after it is asked for, and then loses `cost` slots.

    No other starts until the new beam has carried a slot. The first beam is in use at once.
    """

    def __init__(self, delay: int, cost: int) -> None:
        self._delay = delay
        self._cost = cost
        self._in_use: Any = None
        self._coming: Any = None
        #: Slots since the last switch acted; negative while one is on its way.
        self._age: Any = cost

    def step(self, wanted: Any) -> tuple[Any, Any]:
        """The next slot's beam in use, and whether the slot is lost: plain values, or `[batch]`."""
        if self._in_use is None:
            self._in_use = self._coming = wanted
        # Products stand for branches, so that a batch never waits on its device.
        age = self._age + 1
        starts = (wanted != self._coming) & (age > self._cost)
        self._coming = self._coming + starts * (wanted - self._coming)
        self._age = age - starts * (age + self._delay)
        self._in_use = self._in_use + (self._age == 0) * (self._coming - self._in_use)
        return self._in_use, (self._age >= 0) & (self._age < self._cost)
