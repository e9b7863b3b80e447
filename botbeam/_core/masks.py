"""Skipping work that a mask would undo, without waiting for a device."""

from torch import Tensor


def may_hold(mask: Tensor) -> bool:
    """False only if `mask` holds nowhere. The work that this guards must itself obey the mask.

    Off the CPU it is always true. A round there never waits for the answer, and costs the same
    however many trials need the work.
    """
    return not mask.is_cpu or bool(mask if mask.numel() == 1 else mask.any())
