"""Rules for which readings still count. The exact and the incremental GPs obey the same ones."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from botbeam._core.checks import check_integer, check_number

_MOST_ASKED = 10**6


class Memory:
    """Keeps everything. A subclass overrides the ways in which it forgets.

    Example:
        >>> class RestartOnce(Memory):
        ...     def restarts(self, slot):
        ...         return slot == 100
    """

    #: Whether `detect` should be shown each reading.
    detects = False

    def restarts(self, slot: int) -> bool:
        """Whether to drop everything on entering `slot`, counted from 0.

        Args:
            slot: The slot that begins.

        Example:
            >>> PeriodicRestart(50).restarts(100)  # True
        """
        return False

    def fading(self) -> tuple[float, float]:
        """`(discount, window)`: a reading from `k` slots before the last weighs `discount**k`,
        or nothing once `k ≥ window`.

        Example:
            >>> discount, window = SlidingWindow(30).fading()
        """
        return 1.0, math.inf

    def detect(self, evidence: Tensor, surprise: Tensor) -> tuple[Tensor, Tensor]:
        """The new evidence `[..., outputs]` of a change, and whether `[...]` to restart now.

        `surprise` is the reading's error in predictive standard deviations, or NaN.

        Args:
            evidence: What the last call returned, or zeros at the start.
            surprise: Of the same shape.

        Example:
            >>> evidence, alarm = RestartOnChange().detect(torch.zeros(2), torch.tensor([6.0, 0.1]))
        """
        return evidence, torch.zeros_like(evidence[..., 0], dtype=torch.bool)

    def _last_restart(self, first: int, last: int) -> int | None:
        """The last slot to restart on the way from `first` to `last`, if any does."""
        if type(self).restarts is Memory.restarts:
            return None
        if isinstance(self, PeriodicRestart) and type(self).restarts is PeriodicRestart.restarts:
            slot = last - last % self.restart_every
            return slot if slot > first else None
        for slot in range(last, max(first, last - _MOST_ASKED), -1):
            if self.restarts(slot):
                return slot
        if last - first > _MOST_ASKED:
            raise ValueError(
                f"{type(self).__name__} has to be asked about every slot, so let at most "
                f"{_MOST_ASKED:,} slots pass at once"
            )
        return None

    def _set(self, **checked: float) -> None:
        """Store settings as plain numbers, which can be saved, in a frozen rule."""
        vars(self).update(checked)


@dataclass(frozen=True)
class NeverRestart(Memory):
    """Keep every reading. This turns Algorithm 1 into CKB-UCB.

    Example:
        >>> DataManager(NeverRestart(), dim=1, noise_variance=0.01)
    """


@dataclass(frozen=True)
class PeriodicRestart(Memory):
    """Drop everything at regular times, as the paper does.

    Args:
        restart_every: The slots from one restart to the next: the paper's W.

    Example:
        >>> DataManager(PeriodicRestart(50), dim=1, noise_variance=0.01)
    """

    restart_every: int

    def __post_init__(self) -> None:
        self._set(restart_every=check_integer("restart_every", self.restart_every))

    def restarts(self, slot: int) -> bool:
        return slot % self.restart_every == 0


@dataclass(frozen=True)
class SlidingWindow(Memory):
    """Keep only the latest readings.

    Args:
        window: How many slots a reading is kept for.

    Example:
        >>> DataManager(SlidingWindow(30), dim=1, noise_variance=0.01)
    """

    window: int

    def __post_init__(self) -> None:
        self._set(window=check_integer("window", self.window))

    def fading(self) -> tuple[float, float]:
        return 1.0, self.window


@dataclass(frozen=True)
class ExponentialWeights(Memory):
    """Multiply every reading's weight by `discount` in each slot, so that its noise grows.

    That is all it does. A point that was read often, or with little noise, still looks certain
    long after it has gone stale.

    Args:
        discount: Over 0, and at most 1.

    Example:
        >>> DataManager(ExponentialWeights(0.98), dim=1, noise_variance=0.01)
    """

    discount: float

    def __post_init__(self) -> None:
        self._set(discount=check_number("discount", self.discount, above=0, maximum=1))

    def fading(self) -> tuple[float, float]:
        return self.discount, math.inf


@dataclass(frozen=True)
class RestartOnChange(Memory):
    """Restart when the readings have been too surprising for too long, by a CUSUM test.

    The reading that raises the alarm is the first of the new stretch.

    Args:
        threshold: It restarts when the running sum of squared surprises passes this.
        allowance: What is taken off the sum for each reading.

    Example:
        >>> DataManager(RestartOnChange(), dim=1, noise_variance=0.01)
    """

    threshold: float = 20.0
    allowance: float = 3.0
    detects = True

    def __post_init__(self) -> None:
        self._set(threshold=check_number("threshold", self.threshold, above=0))
        self._set(allowance=check_number("allowance", self.allowance, minimum=0))

    def detect(self, evidence: Tensor, surprise: Tensor) -> tuple[Tensor, Tensor]:
        evidence = (evidence + (surprise.square() - self.allowance).nan_to_num(0.0)).clamp_min(0)
        changed = (evidence > self.threshold).any(-1)
        return torch.where(changed[..., None], 0.0, evidence), changed


def planned_restart(memory: Memory, first: int, last: int) -> int | None:
    """The last slot at which `memory` restarts on the way from `first` to `last`, if it does.

    It is no method, since a user's rule may have a member of any public name.
    """
    return memory._last_restart(first, last)
